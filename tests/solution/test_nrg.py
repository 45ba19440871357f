"""NRG on continuous baths against other methods: the Matsubara vertex, the Keldysh vertex and the spectral function."""

import numpy as np
import pytest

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


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=physics)])
def test_the_error_estimate_holds_at_real_frequencies(accuracy):
    U, gamma, T, nu = 1e-4, 0.1, 5e-3, np.linspace(-0.3, 0.3, 9)
    solution, points = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, accuracy=accuracy), (0.05, nu[:, None], nu)

    def vertex(x):
        return x.vertex(*references.legs("upup")).keldysh(*points)

    error = references.error(vertex(solution), second_order.correction(U, gamma, T, "upup", *points))
    assert error / 2 < nk.estimate_error(solution, vertex) < 5 * error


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
