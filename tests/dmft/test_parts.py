"""Lattices, the mesh, symmetries and the mixer, without NRG."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import nrgkit as nk
from nrgkit.dmft.equivalence import Equivalence
from nrgkit.dmft.mesh import Mesh
from nrgkit.dmft.mixing import DEPTH, anderson_weights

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
    assert_allclose(nk.Bethe().green(zeta, neel=True), expected, rtol=1e-5)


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
    maximum_entropy = mesh.maximum_entropy(broad[:, None], delta[:, None])[:, 0]
    before, after = (
        np.abs(nk.Tabulated(w, x).hybridization(1j * mesh.nu) - delta).max() for x in (broad, maximum_entropy)
    )
    assert maximum_entropy.min() >= 0 and after < before / 30
    assert_allclose(mesh.maximum_entropy(sharp[:, None], delta[:, None])[:, 0], sharp, atol=1e-6)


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
    assert Equivalence.of(model, True, False) == Equivalence(labels, mirrored)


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
