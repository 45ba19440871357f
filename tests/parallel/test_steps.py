"""Checkpoints of shells, two-point PSFs and evaluations, through `solve(checkpoint=...)`."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.estimators.vertex import Amputated
from nrgkit.nrg import iteration
from nrgkit.parallel import steps
from nrgkit.parallel.summation import RunningTotal
from nrgkit.psf import nrg as nrg_psfs
from nrgkit.psf import two_point

OPTIONS = {"accuracy": "draft", "keep": 12, "nz": 2}

pytestmark = pytest.mark.filterwarnings("ignore:states were discarded")


@pytest.fixture
def work(monkeypatch):
    """Counts the costly calls, with every step worth saving."""
    for name, value in {"SHORTEST": 0, "UNSAVED_SECONDS": 0, "SAVE_SHARE": np.inf}.items():
        monkeypatch.setattr(steps, name, value)
    counts = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: counts.update([name]) or function(*arguments))

    for place in (
        (iteration, "_hopping_terms"),
        (nrg_psfs, "two_point"),
        (RunningTotal, "add"),
        (Amputated, "evaluate"),
    ):
        count(*place)
    return counts


def vertex(solution, spin="dn", m=1):
    return solution.vertex("up", "up", spin, spin).matsubara(m, [0, 1], -1)


def job(folder, U=0.2, gamma=0.04, T=0.1):
    solution = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, checkpoint=folder, **OPTIONS)
    return np.r_[vertex(solution), vertex(solution, "up"), vertex(solution, m=2), nk.estimate_error(solution, vertex)]


def test_a_restart_repeats_no_shell_no_psf_and_no_evaluation_also_of_the_estimate(work, tmp_path):
    expected = job(None)
    assert len(work) == 4
    assert_allclose(job(tmp_path), expected, rtol=1e-10, atol=1e-15)
    work.clear()
    assert_allclose(job(tmp_path), expected, rtol=1e-10, atol=1e-15)
    assert not work
    for i, path in enumerate(sorted(tmp_path.glob("steps/*"))):
        if i % 3 == 0:
            path.write_bytes(path.read_bytes()[:-40] if i % 2 else path.read_bytes().replace(b"\0\0", b"\0\1", 9))
    assert_allclose(job(tmp_path), expected, rtol=1e-10, atol=1e-15)
    assert work


@pytest.mark.parametrize("change", [{"U": 0.3}, {"gamma": 0.05}, {"T": 0.11}])
def test_another_model_takes_nothing_from_the_same_folder(change, work, tmp_path):
    def G(folder, U=0.2, gamma=0.04, T=0.1):
        solution = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, checkpoint=folder, **OPTIONS)
        return solution.correlator(nk.c("up"), nk.c_dag("up")).matsubara([0, 1])

    G(tmp_path)
    assert_allclose(G(tmp_path, **change), G(None, **change), rtol=1e-12)


def test_a_sweep_of_two_point_psfs_continues_in_the_middle_of_the_chain(work, tmp_path, monkeypatch):
    def G(folder):
        solution = nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04)), 1e-3, checkpoint=folder, **OPTIONS | {"nz": 1})
        return solution.green().matsubara(range(4))

    def sweep(*arguments, original=two_point._sweep):
        calls.append(len(arguments[0]))
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(*arguments)

    expected, calls = G(None), []
    monkeypatch.setattr(two_point, "_sweep", sweep)
    with pytest.raises(KeyboardInterrupt):
        G(tmp_path)
    assert_allclose(G(tmp_path), expected, rtol=1e-12)
    assert len(calls) == two_point.STRETCHES + 1


def test_line_shapes_with_one_repr_do_not_share_their_values(work, tmp_path):
    class Nameless(nk.Lorentzian):
        def __repr__(self):
            return "the same"

    solution = nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04)), 0.1, checkpoint=tmp_path, **OPTIONS)
    chi = solution.susceptibility(nk.n("up"))
    for width in (1.0, 2.0):
        assert_allclose(*(chi.retarded(0.1, broadening=shape(width)) for shape in (Nameless, nk.Lorentzian)))


def test_shells_are_not_mixed_with_those_whose_eigenvectors_have_other_signs(work, tmp_path, monkeypatch):
    def pairs(folder):
        solution = nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04)), 0.01, checkpoint=folder, **OPTIONS)
        return solution.expectation(nk.n("up") * nk.n("dn"))

    expected, eigh = pairs(tmp_path), np.linalg.eigh
    for i, path in enumerate(sorted(tmp_path.glob("steps/*"))):
        with np.load(path) as step:
            is_summary = step["arr_0"].dtype.kind == "i"
        if is_summary or i % 2:
            path.unlink()

    def other_processor(matrix):
        values, vectors = eigh(matrix)
        return values, vectors * (-1.0) ** (np.arange(len(values)) * (len(values) > 4))

    monkeypatch.setattr(np.linalg, "eigh", other_processor)
    assert pairs(tmp_path) == pytest.approx(expected, rel=1e-10)


def test_dmft_keeps_only_the_shells_of_its_last_iteration(work, tmp_path):
    def saved(iterations):
        with pytest.warns(nk.AccuracyWarning, match="not converged"):
            nk.solve_dmft(
                nk.anderson(2.0), 0.2, max_iterations=iterations, checkpoint=tmp_path / str(iterations), **OPTIONS
            )
        return len(list(tmp_path.glob(f"{iterations}/steps/*")))

    assert 0 < saved(3) < 1.5 * saved(1)


def test_a_folder_that_cannot_be_made_is_refused_before_any_work(work, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(nk.InputError, match="cannot make the folder"):
        job(tmp_path / "file" / "folder")
    assert not work
