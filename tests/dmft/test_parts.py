"""Lattices, the mesh, symmetries and the mixer, without NRG."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import nrgkit as nk
from nrgkit.dmft.checks import checked_problem
from nrgkit.dmft.entropy import maximum_entropy
from nrgkit.dmft.mesh import Mesh
from nrgkit.dmft.mixing import DEPTH, anderson_weights
from nrgkit.dmft.weiss import WeissField, is_diagonal
from nrgkit.lattice.sites import cell_of

ENERGIES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2001))
SEMICIRCLE = 2 / np.pi * np.sqrt(1 - ENERGIES**2)


def test_a_table_of_the_semicircle_is_the_bethe_lattice():
    table = nk.TabulatedLattice(2 * ENERGIES + 0.7, 5 * SEMICIRCLE)
    zeta = np.array([0.3, 1.9 + 0.1j, 3j, -2.5, 1e9j, 1e12])
    assert table.centre == pytest.approx(0.7)
    assert_allclose(table.hybridization(zeta), nk.Bethe(2).hybridization(zeta), rtol=1e-5)
    assert_allclose(nk.Bethe(2).hybridization(zeta), nk.Bethe(2).green(zeta))


def test_the_antiferromagnet_is_the_integral_over_two_sublattices():
    zeta = np.array([-0.4 + 0.2j, 0.7 + 0.1j])
    expected = zeta[::-1] * np.trapezoid(SEMICIRCLE / (zeta.prod() - ENERGIES**2), ENERGIES)
    cell = cell_of(nk.Bethe(), nk.anderson(0).flavours, neel=True)
    G = cell.green(cell.dressed(np.zeros(1), 0.0, -np.diag(zeta)[None, None]))
    assert_allclose(G[0].diagonal()[:2], expected, rtol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-5, 5), st.floats(-9, 1))
def test_the_matsubara_sum_gives_the_fermi_function(level, log_T):
    mesh = Mesh.covering(8.0, (-1, 1), 10**log_T, 1.0)
    assert mesh.occupation(1 / (1j * mesh.nu - level)) == pytest.approx(expit(-level / mesh.T), abs=1e-5)


@pytest.mark.parametrize("T", [1e-6, 0.02])
def test_anchoring_undoes_a_broadening(T):
    mesh = Mesh.covering(8.0, (-1, 1), T, 1.0)
    w = mesh.omega
    sharp, broad = (
        0.1 / s * (np.exp(-(((w - 1.2) / s) ** 2)) + 2 * np.exp(-(((w + 0.5) / s) ** 2))) for s in (0.4, 0.5)
    )
    delta = nk.Tabulated(w, sharp).hybridization(1j * mesh.nu)
    fitted, unchanged = (maximum_entropy(mesh, x[:, None, None], delta[:, None, None]).ravel() for x in (broad, sharp))
    before, after = (np.abs(nk.Tabulated(w, x).hybridization(1j * mesh.nu) - delta).max() for x in (broad, fitted))
    assert fitted.min() >= 0 and after < before / 30
    assert_allclose(unchanged, sharp, atol=1e-6)


def test_anchoring_restores_a_matrix_whose_eigenvectors_turn():
    mesh = Mesh.covering(5.0, (-1, 1), 0.05, 1.0)
    peaks = {1.2: np.array([1, 1j]), -0.5: np.array([1, 0.3]), 0.1: np.array([0.2, -1])}
    sharp, broad = (
        sum(
            np.multiply.outer(0.1 / s * np.exp(-(((mesh.omega - e) / s) ** 2)), np.outer(v, v.conj()))
            for e, v in peaks.items()
        )
        for s in (0.4, 0.5)
    )
    fitted = maximum_entropy(mesh, broad, np.tensordot(mesh.cauchy, sharp, 1))
    before, after = (np.abs(np.tensordot(mesh.cauchy, x - sharp, 1)).max() for x in (broad, fitted))
    assert np.linalg.eigvalsh(fitted).min() > -1e-15 and after < before / 30


@pytest.mark.parametrize(
    ("model", "labels", "mirrored"),
    [
        (nk.anderson(2), (0, 0), True),
        (nk.anderson(2, eps=-0.9), (0, 0), False),
        (nk.anderson(2, B=1e-6), (0, 1), False),
        (nk.kanamori(2, 0.3), (0, 0, 0, 0), True),
        (nk.kanamori(2, 0.3, eps=[-1, -2]), (0, 0, 1, 1), False),
        (nk.Model(nk.n("a") * nk.n("b") - (nk.n("a") + nk.n("b")) / 2), (0, 0), True),
        (nk.Model(nk.spin("z") * (nk.n("up") - nk.n("dn"))), (0, 0), False),
    ],
)
def test_equivalent_flavours(model, labels, mirrored):
    gamma = imposed(model, nk.Bethe())
    values = gamma[0].diagonal()
    assert is_diagonal(gamma) and np.array_equal(values[:, None] == values, np.equal.outer(labels, labels))
    assert np.array_equal(gamma, gamma[::-1]) == mirrored


def test_the_lattice_has_a_say_in_the_symmetries():
    unequal = nk.TightBinding({R: np.diag([-1, -0.5]) for R in (1, -1)})
    gamma = imposed(nk.kanamori(2, 0.3), unequal)[0]
    assert gamma[0, 0] == gamma[1, 1] != gamma[2, 2] == gamma[3, 3] and is_diagonal(gamma)
    gamma = imposed(nk.anderson(2), nk.TightBinding({1: -1, -1: -1, 2: 1e-4, -2: 1e-4}))
    assert not np.array_equal(gamma, gamma[::-1])


def test_spin_orbit_coupling_keeps_kramers_pairs():
    spin_orbit = np.kron([[0, -1j], [1j, 0]], [[0.3, 0.2], [0.2, -0.3]])
    hoppings = {0: spin_orbit} | {R: np.diag([-1, -1, -0.5, -0.5]) for R in (1, -1)}
    gamma = imposed(nk.kanamori(2, 0.3), nk.TightBinding(hoppings, spin="interleaved"))[0]
    values = np.linalg.eigvalsh(gamma)
    assert gamma[0, 2].imag and gamma[0, 3].imag
    assert_allclose(values[::2], values[1::2], atol=1e-14)


def test_a_singlet_relates_particles_and_holes():
    gamma = imposed(nk.anderson(-2, eps=0.3), nk.Bethe(), superconductor=True)
    assert_array_equal(gamma[:, 0, 0], gamma[::-1, 1, 1])
    assert_array_equal(gamma[:, 0, 1], -gamma[::-1, 1, 0])
    assert gamma[0, 0, 1].real and not gamma.imag.any() and gamma[0, 0, 0] != gamma[0, 1, 1]


def imposed(model, lattice, superconductor=False):
    """What the symmetries leave of a random bath."""
    problem = checked_problem(model, 0.1, lattice, None, False, superconductor)
    gamma = np.random.default_rng(0).normal(size=(4, *2 * [len(model.flavours)], 2)) @ [1, 1j]
    return problem.equivalences(WeissField(gamma, 0.0, np.zeros(1)))[0].imposed(gamma)


def mixed(function, x, steps):
    inputs, outputs = [], []
    for _ in range(steps):
        inputs, outputs = [*inputs, x][-DEPTH:], [*outputs, function(x)][-DEPTH:]
        x = anderson_weights(np.array(inputs), np.array(outputs)) @ outputs
    return x


def test_the_mixer_is_quick_where_plain_iteration_is_slow():
    rates = np.array([0.95, 0.6, -0.8])
    assert np.abs(mixed(lambda x: rates * x, np.full(3, 0.1), 12)).max() < 1e-6


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(1e-3, 1), st.floats(-1, 1), st.floats(1.1, 2))
def test_the_mixer_leaves_an_unstable_solution(order, other, gain):
    x = mixed(lambda x: np.array([np.tanh(gain * x[0]), x[1] / 2]), np.array([order, other]), 100)
    assert abs(x[0]) > 0.4 and x[0] == pytest.approx(np.tanh(gain * x[0]))
