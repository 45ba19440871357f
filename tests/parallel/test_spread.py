"""A vertex whose PSFs and sweeps are spread over ranks and threads."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.parallel import Workers
from nrgkit.psf import totals
from nrgkit.psf.multipoint import Traces
from nrgkit.psf.plan import Plan
from nrgkit.psf.sweeps import Step
from tests.parallel.rank_program import four_point_values, small_solution
from tests.parallel.test_ranks import launch

pytestmark = pytest.mark.filterwarnings("ignore::nrgkit.AccuracyWarning")


@pytest.fixture(scope="module")
def expected():
    return four_point_values(small_solution(Workers(threads=1)))


def assert_same(values, expected):
    assert_allclose(values, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(("ranks", "threads"), [(2, 1), pytest.param(5, 2, marks=pytest.mark.physics)])
def test_spread_psfs_are_evaluated_saved_and_loaded_as_on_one_rank(ranks, threads, expected, tmp_path):
    result = launch(ranks, "spread", tmp_path, threads)
    assert result.returncode == 0, result.stderr
    for rank in range(ranks):
        for values in np.load(tmp_path / f"values-{rank}.npy"):
            assert_same(values, expected)
    assert_same(four_point_values(nk.load(tmp_path / "spread.h5")), expected)


def test_threads_do_not_repeat_each_others_sweeps(expected, monkeypatch):
    def counted(step, q, composites, advance=Step.advance):
        advanced.extend((step.index, q, channel) for channel in composites)
        return advance(step, q, composites)

    advanced = []
    monkeypatch.setattr(Step, "advance", counted)
    assert_same(four_point_values(small_solution(Workers(threads=6))), expected)
    assert len(advanced) == len(set(advanced))


@pytest.mark.parametrize(("is_cut", "closes_triples"), [(True, True), (True, False), (False, False)])
def test_a_run_of_many_ranks_or_an_earlier_release_continues_on_one(is_cut, closes_triples, tmp_path, monkeypatch):
    def counted(self, share, run=Traces._run):
        for report in run(self, share):
            if len(reports) == stop:
                raise KeyboardInterrupt
            reports.append(report[0])
            yield report

    with monkeypatch.context() as patch:
        patch.setattr(Plan, "covering", lambda *x, new=Plan.covering: replace(new(*x), closes_triples=closes_triples))
        expected, reports, stop = four_point_values(small_solution(Workers(threads=1))), [], 2
        monkeypatch.setattr(Traces, "_run", counted)
        patch.setattr(totals.Totals, "_is_cut", lambda *_: is_cut)
        with pytest.raises(KeyboardInterrupt):
            four_point_values(small_solution(Workers(threads=1, checkpoint=tmp_path)))
    stop = None
    assert_same(four_point_values(small_solution(Workers(threads=1, checkpoint=tmp_path))), expected)
    keys = [task.key for tasks in reports for task in tasks]
    assert len(reports) > 2 and len(keys) == len(set(keys))
