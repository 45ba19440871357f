"""DMFT at the normal accuracy against independent results."""

import numpy as np
import pytest

import nrgkit as nk
from tests.published import figures, holds
from tests.references import error, load, records, vertex_error

pytestmark = [pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]
COLD = 1e-4
SPIN = (nk.n("up") - nk.n("dn")) / 2


@pytest.fixture(scope="module")
def phases():
    return {phase: nk.solve_dmft(nk.anderson(2.6), COLD, start=phase) for phase in ("metal", "insulator")}


@pytest.mark.quick
def test_against_exact_diagonalization():
    reference, solution = load(name := "bethe_U2_T0.02"), nk.solve_dmft(nk.anderson(2), 0.02).solution
    (n,), G = records(reference["G"])
    holds("| G(i nu), relative | {8e-4} |", error(solution.green().matsubara(n)[:, 0, 0], G))
    double_occupancy = solution.expectation(nk.n("up") * nk.n("dn"))
    holds("| double occupancy | {4e-5} |", double_occupancy - reference["double_occupancy"])
    holds("up-up, relative | {3e-3}, {4e-3} |", *(vertex_error(solution, name, x) for x in ("updn", "upup")))


@pytest.mark.parametrize(
    ("phase", "height", "quote"),
    [
        pytest.param("metal", 2 / np.pi, "| A(0) against 2/pi | {9e-6} |", id="metal"),
        pytest.param("insulator", 0, "| A(0) against 0 | {1.4e-10} |", id="insulator"),
    ],
)
def test_two_phases_coexist(phases, phase, height, quote):
    result = phases[phase]
    for A in (result.spectral[:, 0], result.solution.green().spectral(result.omega)[:, 0, 0]):
        holds(quote, np.interp(0, result.omega, A) - height)
        holds("| spectral weight against 1 | {2e-4} |", np.trapezoid(A, result.omega) - 1)
    assert result.Sigma.imag.max() <= 0


def test_the_estimated_errors_of_the_spectra(phases):
    def estimate(result, function):
        return nk.estimate_error(result.solution, lambda x: getattr(x, function)().retarded(result.omega))

    holds("the estimated error of G is up to {6%}", [estimate(result, "green") for result in phases.values()])
    holds("in Sigma itself, with an estimate of {19%}", estimate(phases["metal"], "self_energy"))


def test_the_ends_of_the_coexistence(phases):
    def is_metal(result):
        assert not 1e-3 < result.history[-1].A0 < 0.6
        return result.history[-1].A0 > 0.6

    below, above = figures("the insulator ends between U = {2.36} and {2.40}")
    survivor = nk.solve_dmft(nk.anderson(above), COLD, start=phases["insulator"])
    assert not is_metal(survivor) and is_metal(nk.solve_dmft(nk.anderson(below), COLD, start=survivor))

    below, above = figures("the metal between {2.85} and {2.90}")
    survivor = nk.solve_dmft(nk.anderson(below), COLD, start=phases["metal"])
    assert is_metal(survivor) and not is_metal(nk.solve_dmft(nk.anderson(above), COLD, start=survivor))


def test_the_residuals_of_the_cold_metal():
    solution, nu = nk.solve_dmft(nk.anderson(2.6), COLD, accuracy="high").solution, 0.003
    with pytest.warns(nk.AccuracyWarning, match="uncertain"):
        residuals = solution.ward_residual([nu / 2, -2 * nu], nu), solution.schwinger_dyson_residual(nu)
    holds("| 0.003 | {17%} | {46%}", *residuals)
    holds("violated by {17%} and the Schwinger-Dyson equation by {46%}", *residuals)


@pytest.mark.xfail(strict=True, reason="the extrapolated bath turns negative, and cutting that off spoils the step")
def test_anderson_mixing_halves_the_iterations(phases):
    plain = nk.solve_dmft(nk.anderson(2.6), COLD, mixing=1.0)
    assert len(phases["metal"].history) < len(plain.history) / 2
    assert error(plain.G, phases["metal"].G) < 1e-2


def test_doping():
    result = nk.solve_dmft(nk.anderson(3), 0.01, density=0.8)
    density = result.solution.expectation(nk.n("up") + nk.n("dn"))
    holds("| density against the target | {9e-5} |", density - 0.8)
    holds("| lattice's against impurity's density | {8e-4} |", result.lattice_density - density)


def test_the_uniform_susceptibility_is_the_response_to_a_field():
    paramagnet, B = nk.solve_dmft(nk.anderson(2), 0.05), 2e-3
    response = -nk.solve_dmft(nk.anderson(2, B=B), 0.05, start=paramagnet).solution.expectation(SPIN) / B
    chi = paramagnet.spin_susceptibility()
    holds("the response to B = 0.002, relative | {2e-3} |", chi.uniform / response - 1)

    # The lattice's equation with the irreducible vertex, and the bubble alone outside the box.
    magnetic = nk.bethe_salpeter(paramagnet.solution, "magnetic", n_max=64)
    T, U, bubble = 0.05, 2, magnetic.bubble / (1 + magnetic.bubble / 4)
    outside = 1 / (2 * np.pi**2 * T * 64)
    enhancement = 1 / (1 - U * outside)
    Gamma = magnetic.irreducible - U**2 * outside * enhancement
    inside = T * np.linalg.inv(np.diag(1 / bubble) + T * Gamma).sum().real
    assert (enhancement**2 * inside + enhancement * outside) / 2 == pytest.approx(response, rel=0.05)


@pytest.mark.parametrize(("T", "ordered"), [(0.08, True), (0.11, False)])
def test_neel_order_sets_in_where_the_staggered_susceptibility_diverges(T, ordered):
    staggered = nk.solve_dmft(nk.anderson(2), T, accuracy="draft").spin_susceptibility().staggered
    moment = nk.solve_dmft(nk.anderson(2), T, antiferromagnet=True, accuracy="draft").solution.expectation(SPIN)
    assert (staggered < 0) == (abs(moment) > 0.01) == ordered


def test_a_crystal_field_polarizes_impurity_and_lattice_alike():
    """The loop fixes only the sum of the impurity's occupations. Those of the lattice follow from Sigma."""
    T, eps, n = 0.01, np.array([-1.5, -1.2]), np.arange(20_000)
    result = nk.solve_dmft(nk.kanamori(2.0, 0.3, eps=eps), T, density=0.75)
    holds("converges in {8} iterations", len(result.history))
    nu, Sigma = (2 * n[:, None] + 1) * np.pi * T, result.solution.self_energy().matsubara(n)[:, [0, 2], [0, 2]]
    G = 2 * nk.Semicircle(1.0).retarded(1j * nu + result.history[-1].mu - eps - Sigma)
    impurity = [result.solution.expectation(nk.n("up", a)).real for a in (0, 1)]
    holds("occupations of the impurity within {4e-3}", 0.5 + 2 * T * G.real.sum(0) - impurity)


def test_two_orbitals_without_coupling_are_two_hubbard_models():
    models = [nk.kanamori(1, 0, count, Up=0) for count in (1, 2)]
    one, two = (nk.solve_dmft(model, 0.1, tolerance=1e-3, accuracy="draft") for model in models)
    double = [result.solution.expectation(nk.n("up") * nk.n("dn")) for result in (one, two)]
    assert double[1] == pytest.approx(double[0], rel=0.02)
