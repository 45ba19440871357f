"""The bubbles against plain sums over k."""

from itertools import product

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.lattice.bubble import DensityBubble, MeshBubble, Resolution
from nrgkit.lattice.uniform_band import UniformBand
from tests.references import error

KINDS = [(False, False), (False, True), (True, True)]
FINE, NO_MESH = Resolution(1e-10, 2**16), Resolution(0.0, 1)


def plain_sum(H, shifted, weights, zeta, pairs):
    """[point, kind, pair, pair] for H[k, a, b]."""
    values, (d, c) = [], pairs.T
    for kind in KINDS:
        leaving, entering = (z.conj().mT if is_advanced else z for z, is_advanced in zip(zeta, kind))
        first, second = np.linalg.inv(leaving[:, None] - shifted), np.linalg.inv(entering[:, None] - H)
        values.append(np.einsum("k,pkxy,pkyx->pxy", weights, first[..., d[:, None], d], second[..., c[:, None], c]))
    return np.stack(values, 1)


def on_mesh(lattice, size, q, zeta, pairs):
    k = np.array(list(product(np.arange(size) / size, repeat=lattice.dimension)))
    H, weights = lattice.hamiltonian(k), np.full(len(k), 1 / len(k))
    return np.stack([plain_sum(H, lattice.hamiltonian(k + each), weights, zeta, pairs) for each in q], -1)


def test_mixed_bands_without_inversion_or_time_reversal():
    random = np.random.default_rng(1)
    x, y, Sigma = 0.3 * random.normal(size=(3, 2, 2, 2)) @ [1, 1j]
    lattice = nk.TightBinding({(1, 0): x, (-1, 0): x.conj().T, (1, 1): y, (-1, -1): y.conj().T})
    zeta = np.multiply.outer([[0.3 + 1j, 2j], [-0.4 + 1.2j, 5 + 1j]], np.eye(2)) - 0.3 * Sigma
    q, pairs = np.array([[0.13, -0.37], [0, 0]]), np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    found, leak = MeshBubble(lattice.terms, q)(zeta, pairs, KINDS, FINE)
    assert error(found, on_mesh(lattice, 24, q, zeta, pairs)) < 1e-7 and leak == 0
    assert MeshBubble(lattice.terms, q)(zeta.real + 0.01j * np.eye(2), pairs, KINDS, Resolution(1e-5, 200))[1] > 0.05


def test_the_joint_density_of_a_chain_with_hardly_any_damping():
    lattice = nk.TightBinding({(1,): -1 + 0.2j, (-1,): -1 - 0.2j, (2,): 0.2, (-2,): 0.2})
    zeta = np.array([[0.5 + 1e-3j, 7 + 1e-3j], [0.3 + 2e-3j, 0.4 + 1e-3j]])[..., None, None]
    q, pairs = np.array([[0.0], [1e-3], [0.2], [-0.2]]), np.array([(0, 0)])
    found, leak = MeshBubble(lattice.terms, q)(zeta, pairs, KINDS, NO_MESH)
    expected = on_mesh(lattice, 20_000, q, zeta, pairs)
    assert max(error(found[..., i], expected[..., i]) for i in range(len(q))) < 2e-3 and leak == 0


@pytest.mark.physics
@pytest.mark.parametrize(("lattice", "size", "damping"), [(nk.square(t2=-0.3), 300, 0.15), (nk.cubic(), 48, 0.6)])
def test_the_joint_density_in_two_and_three_dimensions(lattice, size, damping):
    zeta = (np.array([[0.5, -2.0], [0.3, 1.0]]) + 1j * damping)[..., None, None]
    q, pairs = np.array([[0.01, 0, 0], [0.5, 0.4, 0.2]])[:, : lattice.dimension], np.array([(0, 0)])
    found, _ = MeshBubble(lattice.terms, q)(zeta, pairs, KINDS, NO_MESH)
    assert error(found, on_mesh(lattice, size, q, zeta, pairs)) < 1e-3


@pytest.mark.parametrize("hopping", [np.eye(2), np.eye(2)[::-1]])
def test_a_density_of_states(hopping):
    angles = (np.arange(200) + 0.5) * np.pi / 200
    H, weights = np.multiply.outer(np.cos(angles), hopping), np.sin(angles) ** 2 / 100
    zeta = np.multiply.outer([[0.3 + 0.2j, 0.5j], [-0.4 + 0.3j, 0.5j]], np.eye(2)) - [[0.2, 0.1j], [-0.1j, -0.3]]
    pairs, signs = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]), np.array([1, -1])
    found, _ = DensityBubble(UniformBand(nk.Bethe(), hopping), signs)(zeta, pairs, KINDS, FINE)
    assert error(found, np.stack([plain_sum(H, sign * H, weights, zeta, pairs) for sign in signs], -1)) < 1e-5
