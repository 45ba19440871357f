import numpy as np
import pytest

import nrgkit as nk
from tests.published import holds

LEVELS = nk.Levels([-0.8, -0.25, 0.3, 0.7], [1, 1, 1, 1])
CORE = nk.n("p")
# Two interacting orbitals, so that the hole can be filled from another one than it was made in.
MIXING = (0.3 + 0.1j) * nk.c_dag("a") * nk.c("b") + 0.4 * nk.c_dag("b") * nk.c("bath")
FINITE = nk.Model(
    0.2 * nk.n("a")
    - 0.5 * nk.n("b")
    + 0.1 * nk.n("bath")
    + 0.7 * nk.n("a") * nk.n("b")
    + MIXING
    + MIXING.dag()
    - 9 * CORE
    - 0.6 * nk.n("a") * (1 - CORE),
    core="p",
)


def exponent(omega, values):
    return -np.polyfit(np.log(omega), np.log(values), 1)[0]


def kramers_heisenberg(model, T, emitter, incident, loss, Gamma, width):
    """The sum over initial, intermediate and final states, with a Lorentzian for the delta function."""
    H, filled = model.space.matrix(model.hamiltonian), model.space.matrix(CORE).diagonal() == 1
    (E, valence), (E_hole, hole) = (np.linalg.eigh(H[np.ix_(part, part)]) for part in (filled, ~filled))
    E, E_hole = E - E[0], E_hole - E_hole[0]
    absorb, unemit = (
        hole.conj().T @ model.space.matrix(nk.c_dag(f) * nk.c("p"))[np.ix_(~filled, filled)] @ valence
        for f in ("a", emitter)
    )
    amplitudes = unemit.conj().T @ (absorb / (incident + E - E_hole[:, None] + 1j * Gamma))
    rho = np.exp(-E / T) if T else 1.0 * (E == 0)
    lines = width / np.pi / ((loss[:, None, None] + E - E[:, None]) ** 2 + width**2)
    return (lines * np.abs(amplitudes) ** 2 * rho).sum((1, 2)) / rho.sum()


@pytest.mark.parametrize(("T", "emitter"), [(0, "a"), (0.3, "a"), (0.3, "b")])
def test_rixs_equals_the_kramers_heisenberg_sum(T, emitter):
    loss, incident = np.linspace(-1, 2, 31), np.array([-0.2, 0.1, 0.9])
    values = (
        nk.solve_exact(FINITE, T).xray("a").rixs(incident[:, None], loss, 0.1, nk.Lorentzian(0.05), emitter=emitter)
    )
    expected = [kramers_heisenberg(FINITE, T, emitter, w, loss, 0.1, 0.05) for w in incident]
    assert values == pytest.approx(np.array(expected), rel=1e-10)


def test_rixs_by_nrg_equals_the_exact_one_within_the_grid():
    model, arguments = nk.mahan(0.5, bath=LEVELS), ([[-0.3], [0.2]], np.linspace(0, 2, 21), 0.5, nk.Lorentzian(0.5))
    expected = nk.solve_exact(model, 0.05).xray().rixs(*arguments)
    assert nk.solve(model, 0.05).xray().rixs(*arguments) == pytest.approx(expected, abs=0.02 * expected.max())


@pytest.mark.parametrize("model", [nk.mahan(0.5, bath=LEVELS), FINITE])
def test_vertex_is_the_amputated_correlator_at_the_papers_frequencies(model):
    solution, narrow, (omega, nu, nu2) = nk.solve_exact(model, 0), nk.Lorentzian(1e-9), (0.13, 0.41, -0.77)
    valence = solution.xray().flavour
    expected = solution.vertex(valence, "p", "p", valence, "amputation")
    assert solution.xray().vertex(omega, nu, nu2, narrow) == pytest.approx(
        expected.time_ordered(-omega, omega - nu, omega - nu2, narrow), rel=1e-6
    )


def test_finite_band_has_the_threshold_of_free_fermions_and_no_phase_shift():
    model = nk.mahan(0.5, bath=LEVELS)
    attracted = np.linalg.eigvalsh(np.diag(LEVELS.energies) - 0.5 / 4)
    expected = -model.levels[1, 1] + attracted[attracted < 0].sum() - LEVELS.energies[:2].sum()
    for solution in (nk.solve_exact(model, 0), nk.solve(model, 0)):
        assert solution.xray().threshold == pytest.approx(expected)
        assert solution.xray().phase_shift is None


def edge_errors(U, accuracy):
    """Of the phase shift and of the exponent, against Nozieres and De Dominicis."""
    xray, omega = nk.solve(nk.mahan(U), 0, accuracy=accuracy).xray(), np.geomspace(1e-6, 1e-3, 61)
    charge = np.arctan(np.pi * U / 2) / np.pi
    return xray.phase_shift - np.pi * charge, exponent(omega, -xray.chi(omega).imag) - (2 * charge - charge**2)


@pytest.mark.parametrize("U", [1.0, -0.3])
def test_edge_follows_nozieres_and_de_dominicis(U):
    phase_shift, alpha = edge_errors(U, "draft")
    assert abs(phase_shift) < 4e-3 and abs(alpha) < 0.01


@pytest.mark.physics
@pytest.mark.parametrize("U", [pytest.param(0.5, marks=pytest.mark.quick), 0.2, 1.0, -0.3])
def test_edge_at_the_normal_accuracy(U):
    phase_shift, alpha = edge_errors(U, "normal")
    holds("| phase shift delta | {1.4e-6} |", phase_shift)
    holds("| alpha, from chi | {3e-4} |", alpha)


def test_spin_screens_the_hole_twice():
    H = -0.3 * (nk.n("up") + nk.n("dn")) * (1 - CORE) - 10 * CORE
    xray = nk.solve(nk.Model(H, nk.ConductionBand(nk.Semicircle(1)), core="p"), 0, accuracy="draft").xray("dn")
    omega, charge = np.geomspace(1e-6, 1e-3, 61), np.arctan(2 * 0.3) / np.pi
    assert xray.phase_shift == pytest.approx(np.pi * charge, rel=0.01)
    assert exponent(omega, -xray.chi(omega).imag) == pytest.approx(2 * charge - 2 * charge**2, abs=0.01)


def vertex_errors(U, accuracy):
    """Of the limit at large frequencies, and of the exponents above and below the smaller frequency."""
    xray, charge = nk.solve(nk.mahan(U), 0, accuracy=accuracy).xray(), np.arctan(np.pi * U / 2) / np.pi
    omega, between, below = np.geomspace(1e-7, 0.1, 61), np.geomspace(1e-5, 1e-2, 31), np.geomspace(1e-7, 1e-5, 21)
    limits = np.array([(xray.vertex(omega, nu, nu2) + U) / U**2 for nu, nu2 in ((100, 300), (1e4, -3e3))])
    # Below the smaller frequency a constant stands beside the power law; a difference removes it.
    singular = np.diff(xray.vertex(-below, -0.01, 100).real)
    return (
        np.abs(limits / xray.chi(omega) - 1).max(),
        exponent(between, -xray.vertex(-between, -1e-7, 100).real) - charge,
        exponent(below[1:], singular) - (2 * charge - charge**2),
    )


def test_vertex_has_the_limit_chi_and_two_further_power_laws():
    limit, above, below = vertex_errors(0.5, "draft")
    assert limit < 0.05 and abs(above) < 0.01 and abs(below) < 0.01


@pytest.mark.physics
@pytest.mark.parametrize("U", [0.5, 0.2, 1.0])
def test_vertex_at_the_normal_accuracy(U):
    limit, above, below = vertex_errors(U, "normal")
    holds("large `nu` and `nu2`, relative | {1.8%} |", limit)
    holds("| delta / pi and alpha, from the vertex | {4e-4}, {1.6e-4} |", above, below)


def test_a_lifetime_too_sharp_for_the_grid_warns():
    with pytest.warns(nk.AccuracyWarning, match="raise Gamma"):
        nk.solve(nk.mahan(0.5, bath=LEVELS), 0.1).xray().rixs(1.0, 0.5, 0.01)


def test_bad_input():
    solution = nk.solve_exact(FINITE, 0)
    for call, message in [
        (nk.solve_exact(nk.anderson(1), 0.1).xray, "need a core level"),
        (lambda: solution.xray("p"), "can go to the flavours"),
        (lambda: solution.xray().rixs(0, 0, 0.1, emitter="x"), "can go to the flavours"),
        (lambda: solution.xray().rixs(0, 0, 0), "Gamma must be positive"),
        (lambda: solution.xray().rixs([0, 1], [0, 1, 2], 0.1), "do not broadcast"),
        (lambda: solution.xray().vertex(np.nan, 0, 0), "finite"),
    ]:
        with pytest.raises(nk.InputError, match=message):
            call()
