"""Three-point PSFs come from the half products where a run has these, and else from two outer legs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.parallel import Workers
from nrgkit.psf import totals
from nrgkit.psf.multipoint import Traces
from nrgkit.psf.plan import Plan
from tests import references
from tests.parallel.rank_program import four_point_values, small_solution

pytestmark = pytest.mark.filterwarnings("ignore::nrgkit.AccuracyWarning")
up, dn = nk.c("up"), nk.c("dn")
FOUR = up, up.dag(), dn, dn.dag()
THREE = [(up, up.dag(), nk.n("dn")), (up, dn, (up * dn).dag()), (up, dn.dag(), 1j * up.dag() * dn)]
INDICES = np.array([-3, 0, 1])[:, None], np.array([-1, 0, 4])
FLIP = 0.05j * up.dag() * dn


def three_point(solution, beside_four=False):
    correlators = [solution.correlator(*operators, connected=True) for operators in THREE]
    if beside_four:
        spectra, products = solution.solver.spectra, [FOUR, *(x for each in correlators for x in each.products())]
        assert spectra.plan(products).closed_triples
        spectra.prepare(products)
    return np.array([correlator.matsubara(*INDICES) for correlator in correlators])


@pytest.mark.parametrize("field", [0 * FLIP, FLIP + FLIP.dag()], ids=["real", "complex"])
def test_closed_triples_equal_exact_diagonalization(field):
    model = nk.Model(nk.anderson(1.0, -0.3).hamiltonian + field, nk.Levels([-0.4, 0.2], [0.3, 0.2]))
    exact = three_point(nk.solve_exact(model, 0.1))
    closed, nested = (three_point(nk.solve(model, 0.1), x) for x in (True, False))
    assert references.error(closed, nested) < 1e-9  # so what is left is the error of the grid
    assert references.error(closed, exact) < 1e-4


def test_both_ways_agree_on_a_truncated_chain():
    model = nk.anderson(0.2, -0.06, bath=nk.FlatBand(0.04))
    closed, nested = (three_point(nk.solve(model, 0.01, accuracy="draft", nz=1), x) for x in (True, False))
    assert 0 < references.error(closed, nested) < 3e-4  # as far as compression moves a vertex at "draft"


@pytest.mark.parametrize("is_cut", [False, True], ids=["whole", "planes"])
def test_sums_that_began_without_closed_triples_are_finished_so(is_cut, tmp_path, monkeypatch):
    def counted(self, share, run=Traces._run):
        for report in run(self, share):
            if len(reports) == stop:
                raise KeyboardInterrupt
            reports.append(report[0])
            yield report

    with monkeypatch.context() as patch:
        patch.setattr(Plan, "covering", lambda *x, new=Plan.covering: replace(new(*x), closes_triples=False))
        expected, reports, stop = four_point_values(small_solution(Workers(threads=1))), [], 2
        monkeypatch.setattr(Traces, "_run", counted)
        patch.setattr(totals.Totals, "_is_cut", lambda *_: is_cut)
        with pytest.raises(KeyboardInterrupt):
            four_point_values(small_solution(Workers(threads=1, checkpoint=tmp_path)))
    stop = None
    assert_allclose(four_point_values(small_solution(Workers(threads=1, checkpoint=tmp_path))), expected, rtol=1e-9)
    keys = [task.key for tasks in reports for task in tasks]
    assert len(reports) > 2 and len(keys) == len(set(keys))
