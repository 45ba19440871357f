"""chi(q) against what does not use its equation: closed forms, sum rules, and the loop's response to a field."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import nrgkit as nk
from tests.dmft.test_susceptibility import SPIN, lindhard
from tests.published import holds
from tests.references import error

pytestmark = [pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.AccuracyWarning")]

TWICE_NEEL = {4.0: 0.46}  # T for each U, on the half-filled square lattice
CORNERS = np.array([[0.5, 0.5], [0.5, 0], [0.25, 0.25], [0.1, 0]])
WEAK = 0.01  # field


@cache
def half_filled(U):
    return nk.solve_dmft(nk.anderson(U), TWICE_NEEL[U], nk.square())


def moment(result):
    orbitals = {flavour.orbital for flavour in result.model.flavours}
    return sum(result.expectation(nk.n("up", a) - nk.n("dn", a)) for a in orbitals) / 2


def checkerboard(B=0.0):
    """The square lattice with two sites in a cell, along (1, 1) and (1, -1), in a staggered field."""
    forwards = np.kron([[0, -1], [0, 0]], np.eye(2))
    hoppings = {(0, 0): forwards + forwards.T + np.diag([B, -B, -B, B]) / 2}
    for x, y in ((-1, 0), (0, -1), (-1, -1)):
        hoppings |= {(x, y): forwards, (-x, -y): forwards.T}
    return nk.TightBinding(hoppings, spin="interleaved", positions=np.repeat([[0, 0], [0.5, 0.5]], 2, 0))


def test_free_electrons_in_a_cold_doped_square_lattice():
    T, q, omega = 0.05, np.array([[0.02, 0], [0.25, 0.1], [0.5, 0.5]]), np.array([0.05, 0.5, 3.0])
    lattice = nk.TightBinding(nk.square(t2=-0.3).hoppings | {(0, 0): 0.6})
    chi = nk.solve_dmft(nk.anderson(U=0.0), T, lattice, accuracy="draft", nz=1).susceptibility(q)
    z = np.r_[2j * np.pi * T * np.array([1e-9, 1, 5]), omega + 0.005j, omega + 0.01j]
    exact, near, far = np.split(np.array([lindhard(lattice, T, each, z, 1000) for each in q]), 3, 1)
    errors = error(chi.matsubara([0, 1, 5]), exact), error(chi.retarded(omega), 2 * near - far)
    holds("| Lindhard's function on the Matsubara and the real axis | {0.14%}, {0.5%} |", *errors)


def test_weak_coupling_is_the_random_phase_approximation():
    U, T, q = 0.1, 1.0, CORNERS[0]
    result = nk.solve_dmft(nk.anderson(U), T, nk.square())
    *on_axis, near, far = lindhard(nk.square(), T, q, [0, 2j * np.pi * T, 1 + 0.02j, 1 + 0.04j], 800)
    free, errors = np.array([*on_axis, 2 * near - far]), []
    for channel, coupling, factor in (("spin", 2 * U, 1), ("charge", -2 * U, 4)):
        chi = result.susceptibility(q, channel, "hierarchy")
        found = np.r_[chi.matsubara([0, 1]), chi.retarded(1.0)] / factor
        errors.append(error(found - free, free / (1 - coupling * free) - free))
    holds("| the part of first order in U, against the RPA | {13%} |", errors)


@pytest.mark.parametrize("U", TWICE_NEEL)
def test_the_response_to_a_uniform_and_a_staggered_field(U):
    T = TWICE_NEEL[U]
    uniform = nk.solve_dmft(nk.anderson(U, B=WEAK), T, nk.square())
    staggered = nk.solve_dmft(nk.anderson(U), T, checkerboard(WEAK), sites=2)
    chi = half_filled(U).susceptibility([[0, 0], [0.5, 0.5]]).matsubara(0).real
    errors = -np.array([moment(uniform), moment(staggered)]) / WEAK / chi - 1
    holds("| chi(q, 0) against the loop's response to a uniform and a staggered field | {0.02%}, {0.04%} |", *errors)


@pytest.mark.parametrize("U", TWICE_NEEL)
def test_the_paramagnon_obeys_kramers_kronig_and_conserves_the_spin(U):
    result, m = half_filled(U), np.arange(3)
    chi, omega = result.susceptibility([*CORNERS, [0, 0]], solver="hierarchy"), 0.1 * np.sinh(np.linspace(0, 6, 301))
    spectra, local = chi.retarded(omega[1:]), result.susceptibility(SPIN).retarded(omega[1:])
    kernel = 2 / np.pi * omega[1:] / (omega[1:] ** 2 + (2 * np.pi * result.T * m[:, None]) ** 2)
    weights = np.gradient(omega)[1:] + np.eye(1, 300)[0] * omega[1] / 2
    integrals = (spectra[:-1].imag * weights) @ kernel.T
    holds(
        "| Kramers-Kronig integrals against chi(q, i omega), each relative to itself | {0.8%} |",
        integrals / chi.matsubara(m)[:-1] - 1,
    )
    violation = np.abs(spectra[-1] / local)[omega[1:] > result.T / 10]
    holds("| chi(0, omega) over the local one, above omega = T / 10 | {0.9%} |", violation)


@pytest.mark.parametrize("U", TWICE_NEEL)
def test_the_estimates_of_both_solvers_at_real_frequencies(U):
    result, omega = half_filled(U), [0.3, 2.0]
    nrg, hierarchy = (result.susceptibility(CORNERS, solver=solver) for solver in ("nrg", "hierarchy"))
    scale = np.abs(nrg.matsubara(0))[:, None]
    difference = np.abs(nrg.retarded(omega) - hierarchy.retarded(omega)) / scale
    estimates = [(each.retarded_error(omega) / scale).max(1) for each in (nrg, hierarchy)]
    holds("| NRG against the hierarchy, and the estimate of each | {2.3%}; {15%}, {0.5%} |", difference, *estimates)
    assert (difference.max(1) < 2 * sum(estimates)).all()


def test_the_mean_over_q_is_close_to_the_local_susceptibility():
    """They differ from the second order in the non-local bubble on, which vanishes in infinite dimensions."""
    result, q = half_filled(4.0), np.array(list(product((np.arange(8) + 0.5) / 16, repeat=2)))
    local = result.susceptibility(nk.n("up") + nk.n("dn")).matsubara([0, 1])
    holds(
        "| the mean over q against the local chi, for the charge | {3%} |",
        result.susceptibility(q, "charge").matsubara([0, 1]).mean(0) / local - 1,
    )


def test_a_cell_of_two_sites_and_a_paramagnet_that_may_order():
    expected = half_filled(4.0).susceptibility(CORNERS).matsubara([0, 1])
    doubled = nk.solve_dmft(nk.anderson(4.0), 0.46, checkerboard(), sites=2)
    found = doubled.susceptibility(CORNERS @ [[1, 1], [1, -1]]).matsubara([0, 1]) / 2
    unordered = nk.solve_dmft(nk.anderson(4.0), 0.46, nk.square(), antiferromagnet=True).susceptibility(CORNERS)
    holds(
        "| a cell of two sites against one of one | {0.025%} |",
        [error(found, expected), error(unordered.matsubara([0, 1]), expected)],
    )


def test_sublattices_with_large_moments():
    """In a chain, whose sums over k are quick."""

    def solved(B):
        forwards = np.kron([[0, -1], [0, 0]], np.eye(2))
        home = forwards + forwards.T + np.diag([B, -B, -B, B]) / 2
        positions = [[0.0], [0.0], [0.5], [0.5]]
        lattice = nk.TightBinding({0: home, -1: forwards, 1: forwards.T}, spin="interleaved", positions=positions)
        return nk.solve_dmft(nk.anderson(3.0), 0.3, lattice, sites=2)

    lower, middle, upper = map(solved, (0.27, 0.3, 0.33))
    chi = middle.susceptibility([[1.0]]).matsubara(0) / 2
    assert moment(middle) < -0.2
    holds(
        "| the response to a staggered field, at a moment above 0.2 | {1.2%} |",
        (moment(lower) - moment(upper)) / 0.06 / chi - 1,
    )


def density_of(model_at, T, lattice, **options):
    """The result, and the response of a cell's electrons to the chemical potential."""
    middle = nk.solve_dmft(model_at(0.0), T, lattice, **options)
    lower, upper = (nk.solve_dmft(model_at(mu), T, lattice, start=middle, **options).density for mu in (-0.02, 0.02))
    return middle, (upper - lower) / 0.04


@pytest.mark.parametrize(
    ("model_at", "T", "lattice", "accuracy"),
    [
        (lambda mu: nk.anderson(5.6, eps=-1.5 - mu), 0.2, nk.square(t2=-0.3), "normal"),
        (lambda mu: nk.holstein(1.0, 0.25, 0.6, 5, eps=-0.3 - mu), 0.2, nk.Bethe(), "draft"),
    ],
    ids=["doped", "phonons"],
)
def test_the_compressibility_and_the_conservation_of_charge(model_at, T, lattice, accuracy):
    result, expected = density_of(model_at, T, lattice, accuracy=accuracy)
    chi, local = result.susceptibility((0, 0), "charge"), result.susceptibility(nk.n("up") + nk.n("dn"))
    errors = chi.matsubara(0) / expected - 1, chi.matsubara([1, 2]) / local.matsubara([1, 2])
    holds("| the compressibility against dn/dmu; chi(0, i omega) over the local one | {0.4%}; {0.9%} |", *errors)


def test_two_orbitals_that_hop_into_each_other():
    hop = np.array([[-0.5, 0.15], [-0.15, -0.3]])
    lattice, T = nk.TightBinding({(0,): np.diag([0.1, -0.1]), (1,): hop, (-1,): hop.T}), 0.25
    model, Sz = nk.kanamori(1.5, 0.25), sum(nk.n("up", a) - nk.n("dn", a) for a in (0, 1)) / 2
    result = nk.solve_dmft(model, T, lattice, accuracy="draft")
    field = nk.solve_dmft(nk.Model(model.hamiltonian + WEAK * Sz), T, lattice, accuracy="draft", start=result)
    static, dynamic = result.susceptibility(0.0).matsubara([0, 1])
    errors = -moment(field) / WEAK / static - 1, dynamic / result.susceptibility(Sz).matsubara(1)
    holds("| the response to a uniform field; chi(0, i omega) over the local one | {1.3%}; {0.09%} |", *errors)


def test_a_correlated_level_beside_a_free_band():
    def lattice(B):
        hop, home = np.kron(np.diag([-0.1, -1]), np.eye(2)), np.kron([[0, 0.7], [0.7, 0.3]], np.eye(2))
        home = home + np.diag([B, -B, B, -B]) / 2
        return nk.TightBinding({(0,): home, (1,): hop, (-1,): hop}, spin="interleaved")

    result, field = (nk.solve_dmft(nk.anderson(2.0), 0.3, lattice(B), sites=[[0]]) for B in (0.0, WEAK))
    k, n = np.arange(64)[:, None] / 64, np.arange(500)
    G = np.linalg.inv(field.inverse_green(n)[:, None] - field.cell.terms.at(k)).mean(1)
    terms = 0.3 * (np.einsum("naa->na", G).real @ [1, -1, 1, -1])
    static, dynamic = result.susceptibility(0.0).matsubara([0, 1])
    errors = -(terms.sum() + len(n) * terms[-1]) / WEAK / static - 1, dynamic / result.susceptibility(SPIN).matsubara(1)
    holds(
        "| the response of both to a uniform field; chi(0, i omega) over the local one | {0.07%}; {0.002%} |", *errors
    )
