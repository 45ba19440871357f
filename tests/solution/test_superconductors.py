"""Dots on superconductors against published values, closed forms and the free energy."""

import numpy as np
import pytest
from scipy.optimize import brentq

import nrgkit as nk
from nrgkit.nrg.free_chain import free_shells
from tests.dense import Dots
from tests.published import holds
from tests.references import error, load
from tests.solution.test_matrix_baths import JUNCTION, T, U, model_of

UP, DN = nk.n("up"), nk.n("dn")
QUICK = {"nz": 2, "keep": 60}


def junction(U, phase, eps=None, gamma=0.45):
    band = nk.FlatBand(gamma, 50)
    return nk.anderson(U, eps, bath=[nk.Lead(band, gap=1, phase=phase), nk.Lead(band, gap=1)])


@pytest.mark.parametrize("index", [pytest.param(0, marks=pytest.mark.physics), 1])
def test_published_splitting_and_occupations(index):
    reference = load("superconductor")
    model, case, charge = reference["model"], reference["cases"][index], UP + DN - 1
    lead = nk.Lead(nk.FlatBand(model["gamma"], model["D"]), gap=model["gap"])
    solution = nk.solve(nk.Model(model["U"] / 2 * charge**2 + case["detuning"] * charge, [lead]), 0)
    states = solution.subgap_states()
    P = [solution.expectation(x) for x in ((1 - UP) * (1 - DN), 1 - charge**2, UP * DN)]
    assert states.spins.tolist() == [0.5, 0, 0]
    holds(
        "splitting is within {0.07%} and the occupations within {1e-5}",
        states.energies[1] / -case["splitting"] - 1,
        np.subtract(P, case["doublet"]["P"]),
    )


@pytest.mark.physics
def test_a_free_dot_has_its_andreev_levels_with_their_weights_and_nothing_else_in_the_gap():
    model, w = nk.anderson(0, 0.2, bath=nk.Lead(nk.FlatBand(0.4, 10), gap=1, phase=0.7)), np.linspace(-0.98, 0.98, 981)

    def inverse(w):
        return w * np.eye(2) - np.diag([0.2, -0.2]) - model.hybridization_matrix(w, nambu=True)

    level = brentq(lambda w: np.linalg.det(inverse(w)).real, 0, 0.99)
    residues = [1e-7 * np.linalg.inv(inverse(x + 1e-7)) for x in (-level, level)]
    solution = nk.solve(model, 0)
    A = solution.green(nambu=True).spectral(w)
    weights = [np.trapezoid(A[side], w[side], axis=0) for side in (w < 0, w > 0)]
    holds("weights are within {0.02%}", error(weights, residues))
    assert abs(w[A[:, 0, 0].real.argmax()] - level) < 0.002
    assert np.abs(A[np.abs(np.abs(w) - level) > 0.04]).max() < 1e-4
    assert solution.subgap_states().energies == pytest.approx([0, level, 2 * level], rel=1e-3)


def test_the_real_axis_of_an_interacting_dot_integrates_to_its_matsubara_values():
    solution = nk.solve(nk.anderson(2, -0.8, bath=nk.Lead(nk.FlatBand(0.4, 10), gap=1)), 0.01, **QUICK)
    beyond = 1 + np.geomspace(1e-5, 60, 400)
    w, n = np.r_[-beyond[::-1], np.linspace(-1, 1, 1001), beyond], np.array([5, 30])
    z = 1j * np.pi * 0.01 * (2 * n + 1)[:, None, None, None]
    G, Sigma = solution.green(nambu=True), solution.self_energy(nambu=True)
    assert error(np.trapezoid(G.spectral(w) / (z - w[:, None, None]), w, axis=1), G.matsubara(n)) < 0.01
    dynamic = np.trapezoid(Sigma.retarded(w).imag / -np.pi / (z - w[:, None, None]), w, axis=1)
    assert error(dynamic[0] - dynamic[1], np.subtract(*Sigma.matsubara(n))) < 0.05


@pytest.mark.parametrize("solve", [nk.solve, nk.solve_exact])
def test_the_current_through_levels_is_the_derivative_of_the_dense_free_energy(solve):
    levels, (first, second) = JUNCTION
    above, below = (Dots(U, levels, [(*first[:3], first[3] + x), second], T).free_energy() for x in (1e-4, -1e-4))
    solution = solve(model_of(*JUNCTION), T)
    assert solution.supercurrent(0) == pytest.approx((above - below) / 2e-4, rel=1e-5)
    assert solution.supercurrent(1) == pytest.approx(-solution.supercurrent(0), rel=1e-5)


@pytest.mark.physics
@pytest.mark.parametrize(("phase", "spin"), [(0.7, 0), (2.0, 0.5)])
def test_the_current_is_the_derivative_of_the_ground_state_energy_and_turns_with_the_spin(phase, spin):
    """The energy is that of the many-body levels, less that of the chain without the dot."""

    def energy(phase):
        solver = nk.solve(junction(3, phase), 0).solver
        pairs = zip(solver.spectra.summaries, solver.settings.shifts)
        return np.mean([free_shells(solver.problem, z)[0].offset - x.shells[0].offset for x, z in pairs])

    solution = nk.solve(junction(3, phase), 0)
    current, derivative = solution.supercurrent(0), (energy(phase + 0.02) - energy(phase - 0.02)) / 0.04
    holds("derivative of the ground-state energy within {0.03%}", current / derivative - 1)
    assert solution.subgap_states().spins[0] == spin and (current < 0) == (spin > 0)


def test_subgap_states_do_not_depend_on_the_symmetry_in_use_or_on_the_solver():
    model = nk.anderson(2, -0.8, bath=nk.Lead(nk.Levels([0.1, -0.4], [0.3, 0.2]), gap=1))
    exact = nk.solve_exact(model, 0).subgap_states()
    for symmetry in "auto", "abelian":
        states = nk.solve(model, 0.3, symmetry=symmetry).subgap_states()
        assert states.energies == pytest.approx(exact.energies) and states.spins.tolist() == exact.spins.tolist()
    assert exact.spins[:2].tolist() == [0.5, 0]


def test_a_field_splits_the_doublet_and_the_entropy_follows_the_subgap_states():
    solution = nk.solve(nk.anderson(4, B=0.05, bath=nk.Lead(nk.FlatBand(0.2, 10), gap=1)), 0.03, nz=2, keep=100)
    states = solution.subgap_states()
    p = np.exp(-states.energies / 0.03) / np.exp(-states.energies / 0.03).sum()
    assert states.spins[:2].tolist() == [-0.5, 0.5]
    assert solution.thermodynamics([0.03]).entropy[0] == pytest.approx(-p @ np.log(p), abs=1e-3)


@pytest.mark.parametrize("anisotropy", [0, 0.01])
def test_the_subgap_states_of_a_local_spin(anisotropy):
    flip = nk.spin("+", 1) * nk.c_dag("dn") * nk.c("up")
    H = 0.3 * (nk.spin("z", 1) * (UP - DN) + flip + flip.dag()) + anisotropy * nk.spin("z", 1) ** 2 + 0.05 * (UP + DN)
    model = nk.Model(H, nk.Lead(nk.Levels([0.1], [0.4]), gap=0.5))
    states, exact = nk.solve(model, 0.1, symmetry="abelian").subgap_states(), nk.solve_exact(model, 0).subgap_states()
    assert states.energies == pytest.approx(exact.energies, abs=1e-9) and sorted(states.spins) == sorted(exact.spins)
    assert np.abs(states.spins).max() <= 1.5


def test_the_bound_states_of_a_gapped_table_with_chains_of_unequal_length():
    upper, lower, none = (
        np.array([[0.05, 0.02], [0.02, 0.08]]),
        np.array([[0.07, 0.02], [0.02, 0.08]]),
        np.zeros((2, 2)),
    )
    table = nk.TabulatedMatrix([-1, -0.1, -0.1, 0.1, 0.1, 1], [lower, lower, none, none, upper, upper], ["a", "b"])
    model = nk.Model(0.05 * nk.n("a") - 0.08 * nk.n("b"), [table])

    def determinant(w):
        return np.linalg.det(w * np.eye(2) - model.levels - model.hybridization_matrix(w)).real

    levels = sorted(abs(brentq(determinant, 0, edge)) for edge in (-0.099, 0.099))
    energies = nk.solve(model, 0, accuracy="draft", keep=150).subgap_states().energies
    assert energies[:3] == pytest.approx([0, *levels], rel=0.02) and len(energies) <= 4


def test_refusals():
    normal = nk.solve_exact(nk.anderson(1, bath=nk.Levels([0], [1])), 0.1)
    with pytest.raises(nk.InputError, match="need a gap"):
        normal.subgap_states()
    with pytest.raises(nk.InputError, match="list of leads"):
        normal.supercurrent(0)
    with pytest.raises(nk.InputError, match="place of the lead"):
        nk.solve_exact(model_of(*JUNCTION), T).supercurrent(2)
