"""Three-point PSFs come from the half products where a run has these, and else from two outer legs."""

import numpy as np
import pytest

import nrgkit as nk
from tests import references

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
