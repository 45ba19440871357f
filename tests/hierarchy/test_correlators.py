"""One truncated hierarchy: against Wick's theorem, and its reduced terms against solving at every point."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.hierarchy.problem import Problem, Truncation
from nrgkit.hierarchy.reduction import steady_state
from nrgkit.hierarchy.spectra import HierarchySpectra
from nrgkit.parallel import Workers
from nrgkit.solution.hierarchy import HierarchySolver

T, BATH = 0.1, nk.Semicircle(0.1, 2.0)
UP, DN = nk.c("up"), nk.c("dn")
FLIP = (0.05 + 0.03j) * UP.dag() * DN
DOPED = nk.anderson(0.5, -0.1, bath=BATH)
TILTED = nk.Model(DOPED.hamiltonian + FLIP + FLIP.dag(), {"up": BATH, "dn": nk.Semicircle(0.2, 2.0)})
POINTS = np.array([(0, 0.1, 0.1), (0, -0.3, 0.05), (0.2, 0.1, -0.3), (0.07, -0.4, 0.5)]).T  # most are on a ridge


def truncated(model, depth, few_points=False, poles=3):
    workers = Workers(threads=1)
    spectra = HierarchySpectra(Problem(model, T), Truncation((poles, poles), depth), 0.003, workers, few_points)
    return HierarchySolver(spectra, workers).solution()


def test_the_generator_conserves_the_trace_and_damps_all_else():
    generator = Problem(TILTED, T).generator(Truncation((2, 2), 3))
    L = generator.matrix(generator.basis.neutral).toarray()
    assert len(L) == generator.size(generator.basis.neutral)
    assert_allclose(generator.trace @ L, 0, atol=1e-14)
    assert_allclose(L @ steady_state(generator, 0.1).right, 0, atol=1e-9)
    assert np.sort(np.linalg.eigvals(L).imag)[-2] < -0.01


def test_free_fermions_have_no_connected_four_point_function_even_on_the_ridges():
    free = truncated(nk.anderson(0.0, 0.05, bath=BATH), depth=9, few_points=True, poles=2)
    omega, nu, nu2 = POINTS
    G4 = free.correlator(UP, UP.dag(), UP, UP.dag(), connected=True).keldysh(nu, -nu - omega, nu2 + omega)
    assert np.abs(G4).max() < 1e-3 * np.abs(free.green().retarded(0.05)).max() ** 3


def test_the_three_point_function_of_free_fermions_is_a_product_of_two_propagators():
    free = truncated(nk.anderson(0.0, 0.05, bath=BATH), depth=8, poles=2)
    G, (omega, nu, _) = free.correlator(UP, UP.dag()), POINTS
    found = free.correlator(UP, UP.dag(), nk.n("up"), connected=True).contour(nu, -nu - omega)
    assert_allclose(found, np.einsum("pac,pcb->pabc", G.contour(nu), G.contour(nu + omega)), atol=0.02)


@pytest.mark.parametrize(
    ("model", "legs"),
    [
        (DOPED, (UP, UP.dag(), DN, DN.dag())),
        (DOPED, (DN, nk.n("up"), 10 * FLIP.dag(), UP.dag())),
        (TILTED, (UP, DN.dag(), UP, UP.dag())),
    ],
    ids=["by symmetry", "two bosons", "tilted field"],
)
def test_the_reduced_terms_equal_solving_at_each_point(model, legs):
    omega, nu, nu2 = POINTS
    reduced, solved = (
        truncated(model, 3, few_points).correlator(*legs, connected=True).keldysh(nu, -nu - omega, nu2 + omega)
        for few_points in (False, True)
    )
    assert np.abs(solved).max() > 0.1
    assert_allclose(reduced, solved, atol=1e-3 * np.abs(solved).max())
