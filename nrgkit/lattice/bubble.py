"""The bubble of two lattice Green's functions with a local self-energy, for one block of states that mix:

    bubble_(dc),(ab)(q) = sum_k G_da(k + q, leaving) G_bc(k, entering),        G(k, zeta) = 1 / (zeta - H(k)).

It is a product in real space, where a damped G decays. One mesh of k thus serves all q, on it or not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import scipy

from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.joint_density import JointDensity, parted
from nrgkit.lattice.uniform_band import UniformBand

Kinds = Sequence[tuple[bool, bool]]  # whether the leaving and the entering G is replaced by its adjoint

OUTER = 3 / 8  # of the mesh's size: what G has beyond this distance tells that the mesh is too small
GROWTH = 1.4  # of a side of the mesh
CHUNK = 2**20  # numbers in one array, unless a single frequency needs more
MOST_NUMBERS = 2**24


@dataclass(frozen=True)
class Resolution:
    """A mesh grows to `most_points` at most, until `leak` of the weight of G lies in its outer part.

    A single band then goes over to its joint density of states, which gets the share `bins` of its usual bins.
    """

    leak: float
    most_points: int
    bins: float = 1.0

    def coarser(self) -> "Resolution":
        return Resolution(4 * self.leak, self.most_points // 2, self.bins / 2)


@dataclass(frozen=True, eq=False)
class MeshBubble:
    """For the H(k) of these `terms`, at q[q, direction]."""

    terms: Hoppings
    q: np.ndarray

    def __call__(
        self, zeta: np.ndarray, pairs: np.ndarray, kinds: Kinds, resolution: Resolution
    ) -> tuple[np.ndarray, float]:
        """From zeta[leg, point, a, b], the bubble [point, kind, pair, pair, q] and the largest leak that is left."""
        values = np.zeros((zeta.shape[1], len(kinds), len(pairs), len(pairs), len(self.q)), complex)
        is_one_band, leaks = self.terms.size == 1, np.full(len(values), np.inf)
        is_clear = np.ones(len(values), bool)
        if is_one_band and len(kinds) > 1 and self.terms.reach.any():
            # The bins move weight across the band's edges. An integral along the real axis must find it there.
            is_clear = np.logical_not(self._joint_density.is_near(zeta[..., 0, 0], resolution.bins).any(0))
        values[is_clear], leaks[is_clear] = self._on_meshes(zeta[:, is_clear], pairs, kinds, resolution)
        if not (left := leaks > resolution.leak).any():
            return values, 0.0
        if not is_one_band:
            return values, float(leaks.max())
        leaving, entering = _of_kinds(zeta[:, left], kinds)[..., 0, 0]
        values[left, :, 0, 0] = self._joint_density.bubble(leaving, entering, self.q, resolution.bins)
        return values, 0.0

    def _on_meshes(
        self, zeta: np.ndarray, pairs: np.ndarray, kinds: Kinds, resolution: Resolution
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each point gets the first mesh that is large enough, or else the last. Returns its leak too."""
        shape = tuple(_even(max(2 * reach + 2, 8)) if reach else 1 for reach in self.terms.reach)
        width, todo = max(self.terms.size, len(pairs)) ** 2, np.arange(zeta.shape[1])
        values = np.zeros((len(todo), len(kinds), len(pairs), len(pairs), len(self.q)), complex)
        leaks = np.zeros((len(todo), len(shape)))
        while len(todo):
            H = self.terms.on_mesh(shape)
            for some in np.array_split(todo, min(len(todo), 1 + len(todo) * prod(shape) * width // CHUNK)):
                G = _in_real_space(zeta[:, some], H)
                leaks[some] = _leaks(G)
                values[some] = np.stack([self._transformed(_product(G, pairs, kind)) for kind in kinds], 1)
            too_small = leaks > resolution.leak
            todo = np.flatnonzero(too_small.any(1))
            shape = tuple(_even(GROWTH * size) if too_small[:, i].any() else size for i, size in enumerate(shape))
            if prod(shape) > min(resolution.most_points, MOST_NUMBERS // width):
                break
        return values, leaks.max(1)

    @cached_property
    def _joint_density(self) -> JointDensity:
        return JointDensity(self.terms)

    def _transformed(self, product: np.ndarray) -> np.ndarray:
        """From [point, pair, pair, *R] to [point, pair, pair, q], one axis after the other."""
        phases = []
        for count, q in zip(product.shape[3:], self.q.T):
            R = scipy.fft.fftfreq(count, 1 / count)[:, None]
            phases.append(np.where(count + 2 * R == 0, np.cos(2 * np.pi * R * q), np.exp(2j * np.pi * R * q)))
        longest = int(np.argmax(product.shape[3:]))
        values = np.tensordot(product, phases.pop(longest), (3 + longest, 0))
        for phase in reversed(phases):
            values = np.einsum("...rq,rq->...q", values, phase)
        return values


@dataclass(frozen=True, eq=False)
class DensityBubble:
    """For a density of states, with e(k + q) = `signs[q]` e(k). Partial fractions reduce the bubble to the local G."""

    hopping: UniformBand
    signs: np.ndarray

    def __call__(
        self, zeta: np.ndarray, pairs: np.ndarray, kinds: Kinds, resolution: Resolution
    ) -> tuple[np.ndarray, float]:
        inverse = np.linalg.inv(self.hopping.matrix)
        poles, vectors = np.linalg.eig(inverse @ _of_kinds(zeta, kinds))
        residues = np.einsum("...ai,...ib->...iab", vectors, np.linalg.inv(vectors) @ inverse)
        leaving, entering = self.signs * poles[0][..., None, None], poles[1][..., None, :, None]
        leaving = parted(leaving, entering, self.hopping.band.scale)
        integrals = self.signs * (self._green(leaving) - self._green(entering)) / (entering - leaving)
        first, second = pairs.T
        factors = residues[0][..., first[:, None], first], residues[1].mT[..., second[:, None], second]
        return np.einsum("pkiab,pkjab,pkijq->pkabq", *factors, integrals), 0.0

    def _green(self, zeta: np.ndarray) -> np.ndarray:
        G = self.hopping.band.green(zeta.real + 1j * np.abs(zeta.imag))
        return np.where(zeta.imag < 0, G.conj(), G)


def _even(count: float) -> int:
    return 2 * scipy.fft.next_fast_len(int(np.ceil(count / 2)))


def _of_kinds(zeta: np.ndarray, kinds: Kinds) -> np.ndarray:
    """[leg, point, kind, a, b]"""
    return np.where(np.transpose(kinds)[:, None, :, None, None], zeta.conj().mT[:, :, None], zeta[:, :, None])


def _in_real_space(zeta: np.ndarray, H: np.ndarray) -> np.ndarray:
    """G[leg, point, a, b, *R]"""
    inverse = np.expand_dims(zeta, tuple(range(2, H.ndim))) - H
    G = 1 / inverse if H.shape[-1] == 1 else np.linalg.inv(inverse)
    return scipy.fft.fftn(np.moveaxis(G, (-2, -1), (2, 3)), axes=range(4, G.ndim), norm="forward")


def _leaks(G: np.ndarray) -> np.ndarray:
    """[point, axis]: the share of sum_R |G|^2 in the outer part of the mesh, for the leg that has more."""
    weights = (G.real**2 + G.imag**2).sum((2, 3))
    axes, leaks = range(2, weights.ndim), []
    for axis in axes:
        profile = weights.sum(tuple(other for other in axes if other != axis))
        is_outer = np.abs(scipy.fft.fftfreq(profile.shape[-1])) >= OUTER
        leaks.append((profile[..., is_outer].sum(-1) / profile.sum(-1)).max(0))
    return np.transpose(leaks)


def _product(G: np.ndarray, pairs: np.ndarray, kind: tuple[bool, bool]) -> np.ndarray:
    """G_da(R) G_bc(-R) as [point, (d, c), (a, b), *R]. The adjoint of G_ab(R) is conj G_ba(-R)."""
    leaving = _mirrored(G[0]).conj() if kind[0] else G[0]
    entering = G[1].conj() if kind[1] else _mirrored(G[1])
    first, second = pairs.T
    return leaving[:, first[:, None], first] * entering[:, second[:, None], second]


def _mirrored(G: np.ndarray) -> np.ndarray:
    """G_ba(-R) as [point, a, b, *R]."""
    axes = tuple(range(3, G.ndim))
    return np.roll(np.flip(G, axes), 1, axes).swapaxes(1, 2)
