"""NRG on continuous baths against other methods: the Matsubara vertex, the Keldysh vertex and the spectral function."""

import numpy as np
import pytest
from scipy.special import expit

import nrgkit as nk
from runs.paper import second_order
from tests import references

BAND = nk.FlatBand(0.04)
PAPER = nk.anderson(0.2, bath=BAND)
LOWEST = 0, np.array([[-1], [0]]), np.array([-1, 0])
physics = pytest.mark.physics


@pytest.mark.parametrize(
    ("accuracy", "limit"),
    [("draft", 1e-2), pytest.param("normal", 3e-3, marks=physics), pytest.param("high", 1e-3, marks=physics)],
)
def test_the_vertex_equals_exact_diagonalization_with_a_fitted_bath_within_its_error_bar(accuracy, limit):
    solution = nk.solve(PAPER, 0.01, accuracy=accuracy)
    for component in ("updn", "upup"):
        indices, expected = references.records(references.load("anderson_flat_T0.01")["F"][component])

        def vertex(x, legs=references.legs(component), indices=indices):  # noqa: B008
            return x.vertex(*legs).matsubara(*indices)

        error = references.error(vertex(solution), expected)
        assert error < limit
        assert error / 2 < nk.estimate_error(solution, vertex) < 10 * error


@pytest.mark.parametrize(("accuracy", "limit"), [("draft", 0.2), pytest.param("normal", 0.1, marks=physics)])
def test_weak_coupling_gives_second_order_theory_in_every_keldysh_component(accuracy, limit):
    U, gamma, T, nu = 0.005, 0.1, 1e-3, np.linspace(-0.3, 0.3, 13)
    solution, points = (
        nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, accuracy=accuracy),
        ([[[0]], [[0.05]]], nu[:, None], nu),
    )
    for component in ("updn", "upup"):
        found = solution.vertex(*references.legs(component)).keldysh(*points) - second_order.bare(U, component)
        expected = second_order.correction(U, gamma, T, component, *points)
        differences, sizes = (np.abs(x).max((0, 1, 2)) for x in (found - expected, expected))
        assert (differences < limit * np.where(sizes > 1e-6 * sizes.max(), sizes, sizes.max())).all()


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=physics)])
def test_the_error_estimate_holds_at_real_frequencies(accuracy):
    U, gamma, T, nu = 1e-4, 0.1, 5e-3, np.linspace(-0.3, 0.3, 9)
    solution, points = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, accuracy=accuracy), (0.05, nu[:, None], nu)

    def vertex(x):
        return x.vertex(*references.legs("upup")).keldysh(*points)

    error = references.error(vertex(solution), second_order.correction(U, gamma, T, "upup", *points))
    assert error / 2 < nk.estimate_error(solution, vertex) < 5 * error


@physics
def test_the_default_broadening_keeps_thermal_equilibrium():
    solution, nu = nk.solve(PAPER, 0.01), np.linspace(-0.3, 0.3, 41)
    for component in ("updn", "upup"):
        vertex = solution.vertex(*references.legs(component))
        assert max(vertex.equilibrium_residual(omega, nu[:, None], nu) for omega in (0, 0.05)) < 0.05


@pytest.mark.parametrize(
    ("accuracy", "limit"),
    [("draft", 0.04), pytest.param("normal", 0.04, marks=physics), pytest.param("high", 0.01, marks=physics)],
)
def test_the_cold_vertex_is_the_quasiparticle_interaction_of_the_level_flow(accuracy, limit):
    solution = nk.solve(PAPER, 1e-4, accuracy=accuracy)
    liquid, vertex = solution.fermi_liquid(), solution.vertex("up", "up", "dn", "dn")
    expected = liquid.vertex
    assert vertex.matsubara(*LOWEST).mean() == pytest.approx(expected, rel=limit)
    assert 2 * vertex.keldysh(0, 0, 0)[0, 1, 1, 1] == pytest.approx(expected, rel=0.08)
    assert np.pi * 0.04 * solution.green().spectral(0)[0, 0] == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize(("U", "eps", "B", "T"), [(0.5, -0.15, 0, 1e-3), (0.2, -0.02, 0.02, 0.02)])
def test_the_spectral_function_is_positive_and_keeps_its_sum_rules(U, eps, B, T):
    solution = nk.solve(nk.anderson(U, eps, B, nk.FlatBand(0.05)), T)
    inside = T * np.sinh(np.linspace(0, np.arcsinh(0.9 / T), 400))
    half = np.unique(np.concatenate([inside, 1 - np.geomspace(1e-7, 0.1, 100), 1 + np.geomspace(1e-7, 50, 200)]))
    omega = np.concatenate([-half[:0:-1], half])
    for A, spin in zip(np.einsum("waa->aw", solution.green().spectral(omega)), ("up", "dn")):
        assert A.min() >= 0
        assert np.trapezoid(A, omega) == pytest.approx(1, abs=1e-3)
        assert np.trapezoid(A * expit(-omega / T), omega) == pytest.approx(solution.expectation(nk.n(spin)), abs=2e-3)


def test_a_frequency_on_the_band_edge_makes_no_spike():
    omega = np.linspace(-3, 3, 601)
    A = nk.solve(PAPER, 0.02, accuracy="draft").green().spectral(omega)[:, 0, 0]
    assert np.trapezoid(A, omega) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("broadening", "advice"),
    [
        (nk.LogGaussian(0.05, 0.05), "raise sigma"),
        (nk.LogGaussian(1, 1e-5), "raise gamma"),
        (nk.Lorentzian(1e-3), "raise gamma0"),
    ],
)
def test_a_narrow_broadening_gets_advice(broadening, advice):
    with pytest.warns(nk.AccuracyWarning, match=advice):
        nk.solve(PAPER, 0.05, accuracy="draft").green().retarded(0.0, broadening)


def test_a_time_ordered_leg_at_zero_frequency_makes_no_spike():
    vertex = nk.solve(PAPER, 0, accuracy="draft", nz=1, keep=30).vertex("up", "up", "dn", "dn")
    below, *zero, above = vertex.time_ordered(0.05, [-1e-7, 0, 1e-23, 1e-7], 0.03)
    assert zero == pytest.approx([(below + above) / 2] * 2, rel=1e-3)
