"""The k-sums against closed forms and against brute force."""

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.lattice.bands import Bands
from nrgkit.lattice.sites import cell_of
from tests.lattice.examples import honeycomb, random_hoppings, spinless_cell, uniform_points, with_adjoints
from tests.published import holds
from tests.references import error

COLD = 1e-6j
SQUARE = nk.square()


def square_green(z):
    return scipy.special.hyp2f1(0.5, 0.5, 1, 16 / z**2) / z


def test_one_band_in_a_cold_fermi_liquid():
    z = np.r_[np.geomspace(0.01, 3.99, 40), 4.01, 9] + COLD
    cell = spinless_cell(SQUARE)
    G = cell.green(cell.free_zeta(z, 0.0)).ravel()
    holds("square lattice, from 0.01 t off the van Hove peak | {2e-3}", G / square_green(z) - 1)


def test_two_bands_in_a_cold_fermi_liquid():
    """The square lattice with two sites in its cell, whose levels differ."""
    bond = np.array([[0, 0], [-1.0, 0]])
    hoppings = {(0, 0): bond + bond.T, (1, 0): bond, (0, 1): bond, (1, 1): bond}
    cell, w = spinless_cell(nk.TightBinding(with_adjoints(hoppings))), np.linspace(0.5, 3.9, 12)
    a, b = w + 0.3 + COLD, w - 0.3 + 3 * COLD
    G = cell.green(a[:, None, None] * np.diag([1, 0]) + b[:, None, None] * np.diag([0, 1]) - cell.home)
    holds(
        "two sites with different self-energies | {1.3e-2}",
        G[:, 0, 0] / (square_green(np.sqrt(a * b)) * np.sqrt(b / a)) - 1,
    )


@pytest.mark.physics
def test_three_dimensions_in_a_cold_fermi_liquid():
    """One more integral over the square lattice, on a path that avoids its singularities."""
    z, cell = np.linspace(0.25, 5.75, 12) + COLD, spinless_cell(nk.cubic())

    def integrand(t):
        k = t - 0.5j * np.sin(t)
        return square_green(z + 2 * np.cos(k)) * (1 - 0.5j * np.cos(t)) / np.pi

    exact, zeta = scipy.integrate.quad_vec(integrand, 0, np.pi)[0], z[:, None, None]
    bands = 1 / (zeta - Bands(nk.cubic().terms, None, {}).hybridization(zeta)).ravel()
    holds(
        "cubic lattice, as a table and as bands | {7e-4}, {9e-3}",
        cell.green(zeta).ravel() / exact - 1,
        bands / exact - 1,
    )


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 3), st.floats(-2, 2))
def test_any_chain_with_any_self_energy(seed, size, omega):
    lattice = nk.TightBinding(random_hoppings(seed, size, 1))
    root = np.random.default_rng(seed).normal(size=(size, size))
    zeta = omega * np.eye(size) + 0.1 * (root + root.T) + 0.004j * (root @ root.T + np.eye(size))
    exact = np.linalg.inv(zeta - lattice.hamiltonian(uniform_points(10_000, 1))).mean(0)
    cell = spinless_cell(lattice)
    assert error(cell.green(zeta[None] - cell.home)[0], exact) < 5e-3


@pytest.mark.parametrize("order", ["neel", "nambu"])
@pytest.mark.parametrize("t2", [0, 0.3])
def test_ordered_cells_against_their_two_by_two_hamiltonians(order, t2):
    lattice, k = nk.TightBinding({1: -1, -1: -1, 2: t2, -2: t2}), uniform_points(2000, 1)
    e, z, field = lattice.bands(k)[:, 0], 0.7 + 0.05j, 0.4
    cell = cell_of(lattice, nk.anderson(0).flavours, **{order: True})
    local = np.diag([field, -field]) if order == "neel" else np.array([[0, field], [field, 0]])
    G = cell.green(cell.dressed(np.array([z]), 0.0, local[None, None]))[0]
    partner = lattice.bands(k + 0.5)[:, 0] if order == "neel" else -e
    determinant = (z - e) * (z - partner) - field**2
    expected = np.mean((z - partner + field * (order == "neel")) / determinant)
    assert G[0, 0] == pytest.approx(expected, rel=1e-3)
    assert order == "neel" or G[0, 1] == pytest.approx(np.mean(field / determinant), rel=1e-3)


def test_interpolation_between_frequencies_finds_the_features():
    cell, omega = spinless_cell(nk.TightBinding(random_hoppings(3, 2, 1), mesh=64)), np.linspace(-5, 5, 300)
    zeta = cell.free_zeta(omega + 0.03j, 0.0)
    assert error(cell.hybridization(zeta, omega), cell.hybridization(zeta)) < 3e-3


@pytest.mark.parametrize("damping", [1e-6, 0.3])
def test_the_bubble_of_bands_is_that_of_the_table(damping):
    first = np.array([0.7, 0.7, -2.0])[:, None, None] + 1j * damping
    second, x = first + np.array([0, 0.5, 3])[:, None, None], np.array([1.0, 0])
    bands = Bands(SQUARE.terms, None, {}).bubble(first, second, SQUARE.terms.velocity(x))
    assert_allclose(bands, spinless_cell(SQUARE).bubble(first, second, x), rtol=0.01)


@pytest.mark.parametrize("damping", [0.06, 0.5])
def test_the_bubble_with_transitions_between_bands(damping):
    positions = np.array([[0, 0], [1 / 3, 1 / 3]])
    lattice, k = honeycomb(0.2, positions=positions), uniform_points(150, 2)
    zetas = [np.diag([w + 1j * damping, w + 0.1 + 2j * damping]) for w in (-0.7, 0.6)]

    def H(k):  # in the gauge in which the velocity is its derivative
        phases = np.exp(2j * np.pi * k @ positions.T)
        return phases.conj()[:, :, None] * lattice.hamiltonian(k) * phases[:, None]

    v = (H(k + np.array([1e-6, 0])) - H(k - np.array([1e-6, 0]))) / (4e-6 * np.pi)
    A, B = ((G.conj().mT - G) / (2j * np.pi) for G in (np.linalg.inv(zeta - H(k)) for zeta in zetas))
    cell = spinless_cell(lattice)
    bubble = cell.bubble(*(zeta[None] - cell.home for zeta in zetas), np.array([1.0, 0]))
    assert bubble == pytest.approx(np.trace(v @ A @ v @ B, axis1=1, axis2=2).real.mean(), rel=0.02)
