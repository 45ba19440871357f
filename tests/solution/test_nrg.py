"""NRG on continuous baths against other methods: the Matsubara vertex, the Keldysh vertex and the spectral function."""

import numpy as np
import pytest

import nrgkit as nk
from runs.paper import second_order
from tests import references
from tests.published import holds

BAND = nk.FlatBand(0.04)
PAPER = nk.anderson(0.2, bath=BAND)
LOWEST = 0, np.array([[-1], [0]]), np.array([-1, 0])
physics, quick = pytest.mark.physics, pytest.mark.quick


@physics
@pytest.mark.parametrize(
    ("accuracy", "quote"),
    [
        pytest.param("draft", "| `draft` | {1.8e-3}, {2.0e-3} |", marks=quick, id="draft"),
        pytest.param("normal", "| `normal` | {8e-5}, {1.3e-4} |", marks=quick, id="normal"),
        pytest.param("high", "| `high` | {4e-5}, {6e-5} |", id="high"),
    ],
)
def test_the_vertex_equals_exact_diagonalization_with_a_fitted_bath_within_its_error_bar(accuracy, quote):
    solution, errors = nk.solve(PAPER, 0.01, accuracy=accuracy), []
    for component in ("updn", "upup"):
        indices, expected = references.records(references.load("anderson_flat_T0.01")["F"][component])

        def vertex(x, legs=references.legs(component), indices=indices):  # noqa: B008
            return x.vertex(*legs).matsubara(*indices)

        errors.append(error := references.error(vertex(solution), expected))
        assert error / 2 < nk.estimate_error(solution, vertex) < 10 * error
    holds(quote, *errors)
    if accuracy != "draft":
        holds("within that reference's own uncertainty of {2e-4}", errors, factor=1)


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=physics)])
def test_the_error_estimate_holds_at_real_frequencies(accuracy):
    U, gamma, T, nu = 1e-4, 0.1, 5e-3, np.linspace(-0.3, 0.3, 9)
    solution, points = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, accuracy=accuracy), (0.05, nu[:, None], nu)

    def vertex(x):
        return x.vertex(*references.legs("upup")).keldysh(*points)

    error = references.error(vertex(solution), second_order.correction(U, gamma, T, "upup", *points))
    assert error / 2 < nk.estimate_error(solution, vertex) < 5 * error


@physics
@pytest.mark.parametrize(
    ("accuracy", "quote"),
    [
        pytest.param("draft", "level flow | `draft` | {1.7%} |", marks=quick, id="draft"),
        pytest.param("normal", "| | | `normal` | {1.1%} |", id="normal"),
        pytest.param("high", "| | | `high` | {0.4%} |", id="high"),
    ],
)
def test_the_cold_vertex_is_the_quasiparticle_interaction_of_the_level_flow(accuracy, quote):
    solution = nk.solve(PAPER, 1e-4, accuracy=accuracy)
    found = solution.vertex("up", "up", "dn", "dn").matsubara(*LOWEST).mean()
    holds(quote, found / solution.fermi_liquid().vertex - 1)


@pytest.mark.parametrize(
    ("accuracy", "quote"),
    [
        ("draft", "U~/Z^2 from the level flow | `normal` | {7%} |"),
        pytest.param("normal", "U~/Z^2 from the level flow | `normal` | {7%} |", marks=physics),
        pytest.param("high", "| | | `high` | {8%} |", marks=physics),
    ],
)
def test_at_zero_frequency_a_cold_model_is_the_fermi_liquid_of_its_level_flow(accuracy, quote):
    solution = nk.solve(PAPER, 1e-4, accuracy=accuracy)
    assert np.pi * 0.04 * solution.green().spectral(0)[0, 0] == pytest.approx(1, abs=5e-3)
    found = 2 * solution.vertex("up", "up", "dn", "dn").keldysh(0, 0, 0)[0, 1, 1, 1]
    holds(quote, found / solution.fermi_liquid().vertex - 1, factor=1.15)


@physics
@pytest.mark.parametrize("T", [0.01, 1e-4])
def test_the_lightest_states_need_only_two_nodes(T, monkeypatch):
    def vertex():
        return nk.solve(PAPER, T, nz=1).vertex("up", "up", "dn", "dn").matsubara(0, n[:, None], n)

    n = np.arange(-8, 8)
    found = vertex()
    monkeypatch.setattr("nrgkit.psf.initial_states.LIGHT", 0.0)
    holds("this moves the Anderson vertex by up to {3e-5}", references.error(found, vertex()))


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
