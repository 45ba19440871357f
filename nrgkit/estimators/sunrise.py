"""The double integral of the Schwinger-Dyson equation: a Keldysh vertex, closed by three lines on a bare one."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from nrgkit.estimators.quadrature import MEASURE, STRIDES, Propagator, Table, gauss_points
from nrgkit.kernels.real import ROTATION

BRANCH_SIGNS = np.array([1, -1])
BARE = np.einsum("c,ic,jc,kc,lc->ijkl", BRANCH_SIGNS, *[ROTATION] * 4)  # 1/2 where the indices have an odd sum
SUBDIVISION = 6  # nodes of the third line for each node of the vertex


class Sunrise:
    """The integral over three lines whose frequencies x = (nu + omega, -nu' - omega, nu') add up to nu.

    A leg or a transfer of F vanishes wherever an x is 0 or nu. No product grid follows all three families of features,
    so a smooth partition of unity splits the plane into sectors. In the sector `third`, that x is the furthest from its
    features, and the other two span the grid. F is needed on that grid, and the third line on a finer one.
    """

    def __init__(self, G: Propagator, nu: float, step: float) -> None:
        self._G, self._nu, self._mesh = G, nu, G.mesh((0, nu), step)
        self._fine = replace(self._mesh.finer(SUBDIVISION), reach=G.reach)
        self._on_fine_grid = self._factors(self._fine.nodes)

    def arguments(self, third: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(omega, nu, nu') on the grid of a sector."""
        x = self._frequencies(self._mesh.nodes)
        x.insert(third, x.pop())
        return x[0] - self._nu, np.array(self._nu), x[2]

    def integrals(self, third: int, lines: list[Table], dynamic: np.ndarray, bare: complex) -> np.ndarray:
        """[stride, k1, k2] for the vertex `dynamic[node, node, k1, .., k4] + bare * BARE`."""
        along, (root, envelope) = self._envelope(self._mesh.nodes), self._on_fine_grid
        scale = np.outer(along, along) * np.prod(self._factors(self._mesh.nodes), 0)
        vertex = np.moveaxis(dynamic, 3 + third, -1) * scale[..., None, None, None, None]
        across = lines[third](self._frequencies(self._fine.nodes)[2]) * (root / envelope)[..., None, None]
        first, second = (self._weights(line) for i, line in enumerate(lines) if i != third)
        result = np.zeros((len(STRIDES), 2, 2), complex)
        for level, (branch, sign) in product(range(len(STRIDES)), enumerate(BRANCH_SIGNS)):
            kept = slice(None, None, STRIDES[level])
            (u, plain_u), (v, plain_v) = first[level][branch], second[level][branch]
            line, count = across[kept, kept, :, branch], len(vertex[kept])
            half = (u @ line.reshape(len(line), -1)).reshape(2 * count, len(line), 2)
            weights = (v @ half.swapaxes(0, 1).reshape(len(line), -1)).reshape(2, count, 2, count, 2)
            value = np.einsum("mnaijk,jnimk->a", vertex[kept, kept], weights)
            # The bare vertex does not decay, and is known everywhere: it takes the fine grid, out to its full reach.
            shared = line * (root * envelope)[kept, kept, None]
            value += bare * np.einsum("aijk,pi,qj,pqk->a", BARE, plain_u, plain_v, shared, optimize=True)
            result[level] += sign * np.outer(value, ROTATION[:, branch])
        return result

    def _frequencies(self, nodes: np.ndarray) -> list[np.ndarray]:
        return [nodes[:, None], nodes[None, :], self._nu - nodes[:, None] - nodes]

    def _envelope(self, x: np.ndarray) -> np.ndarray:
        return self._G.envelope(x) * self._mesh.taper(x)

    def _factors(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On a product grid, the square root of the sector's share, and the envelope of the third line.

        The share is d_third^4 / sum d^4, where d is the distance of an x from 0 and nu. One root is interpolated with
        F, and hides the features that the grid cannot follow. The other stays with the third line, and hides the error
        of that interpolation where G is steepest.
        """
        width, frequencies = self._mesh.narrowest, self._frequencies(nodes)
        powers = [1 / sum(((x - c) ** 2 + width**2) ** -2 for c in (0, self._nu)) for x in frequencies]
        return np.sqrt(powers[2] / sum(powers)), self._G.envelope(np.sqrt(sum(x**2 for x in frequencies) / 2))

    def _weights(self, line: Table) -> list[list[tuple[scipy.sparse.csr_array, np.ndarray]]]:
        """By stride and branch, the line's integrals [(k, node), fine node] for F and [fine node, k] for F0."""
        w, weights = gauss_points(line.w, self._fine.nodes)
        values = MEASURE * weights[:, None, None] * line(w)
        result = []
        for stride in STRIDES:
            fine = self._fine.interpolation(w, stride).T
            coarse = scipy.sparse.csr_array(self._mesh.interpolation(w, stride) / self._envelope(w)[:, None])
            result.append(
                [
                    (scipy.sparse.vstack([(fine * row @ coarse).T for row in branch], "csr"), fine @ branch.T)
                    for branch in values.transpose(2, 1, 0)
                ]
            )
        return result
