"""Product kernels applied to the unbinned peaks of an exactly solved model.

Such a PSF is kept as the product of matrices that it is, rho_1 A_12 B_23 C_34 D_41. A factor depends on state 1 and
one other state, so the sum is a chain of matrix products, taken from both ends. Disconnected parts have no such form
and are plain lists of peaks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nrgkit.kernels.broadening import blocks
from nrgkit.kernels.factors import Factor, Kernel, Tree

NEGLIGIBLE = 1e-22  # weight of a peak, relative to the largest of its PSF


@dataclass(frozen=True, eq=False)
class Path:
    """One sequence of symmetry blocks in the trace.

    `energies[i][s, j]` is E_j - E_s for state s of the first block and state j of block i + 1. `matrices[i][a]` is
    alternative a of operator i; the first includes rho. Columns run over the alternatives, the last operator's fastest.
    """

    energies: tuple[np.ndarray, ...]
    matrices: tuple[np.ndarray, ...]

    def apply(self, kernels: Sequence[Kernel]) -> list[np.ndarray]:
        """[point, column] for each kernel."""
        widest = max(energies.shape[1] for energies in self.energies)
        load = len(kernels[0][0].partial_sum.index) * widest * len(self.matrices[0]) * len(self.matrices[1]) // 8
        parts = [self._restricted(states) for states in blocks(np.arange(len(self.energies[0])), load)]
        return [sum(part.close(kernel) for part in parts) for kernel in kernels]  # type: ignore[misc]

    def weights(self) -> np.ndarray:
        """The dense array [s, j1, j2, .., column]."""
        first, *links, last = self.matrices
        dense = np.moveaxis(first, 0, -1)
        for link in links:
            dense = dense[..., None, :, None] * np.moveaxis(link, 0, -1)[:, :, None, :]
            dense = dense.reshape(*dense.shape[:-2], -1)
        closing = np.expand_dims(last.T, (*range(1, len(links) + 1), -2))
        return (dense[..., None] * closing).reshape(*dense.shape[:-1], -1)

    def _restricted(self, states: np.ndarray) -> "Path":
        first, *links, last = self.matrices
        return Path(tuple(e[states] for e in self.energies), (first[:, states], *links, last[:, :, states]))

    def close(self, kernel: Kernel) -> np.ndarray:
        middle, points = len(kernel) // 2, len(kernel[0].partial_sum.index)
        backward = [matrix.transpose(0, 2, 1) for matrix in self.matrices[:middle:-1]]
        left, left_nodes = _sweep(self.matrices[: middle + 1], self.energies, kernel[:middle], points, False)
        right, right_nodes = _sweep(backward, self.energies[::-1], kernel[:middle:-1], points, True)
        centre, index = kernel[middle].at(self.energies[middle].ravel()), kernel[middle].partial_sum.index
        closed = [
            left[left_nodes[some]] @ (right[right_nodes[some]] * centre[index[some], None]).transpose(0, 2, 1)
            for some in blocks(np.arange(points), 8 * left[0].size)
        ]
        return np.concatenate(closed).reshape(points, -1)


def _sweep(
    matrices: Sequence[np.ndarray], energies: Sequence[np.ndarray], factors: Sequence[Factor], points: int, back: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Half of the trace as [node, column, (s, j)], and the node of each point."""
    tree = Tree([factor.partial_sum for factor in factors], points)
    half = matrices[0][None]
    for link, axis, factor, parents, choices in zip(matrices[1:], energies, factors, tree.parents, tree.choices):
        weighted = half[parents] * factor.at(axis)[choices, None]
        half = np.tensordot(weighted, link, (3, 1))  # [node, column, s, alternative, j]
        half = np.moveaxis(half, 3, 1 if back else 2).reshape(len(parents), -1, len(axis), link.shape[2])
    return half.reshape(*half.shape[:2], -1), tree.leaves


@dataclass(frozen=True, eq=False)
class PeakList:
    """Peak p stands at `energies[:, p]` and has `weights[p, column]`."""

    energies: np.ndarray
    weights: np.ndarray

    def apply(self, kernels: Sequence[Kernel]) -> list[np.ndarray]:
        """[point, column] for each kernel."""
        if len(self.energies) == 1:
            return [factor.convolve(self.energies[0], self.weights)[factor.partial_sum.index] for (factor,) in kernels]
        points = len(kernels[0][0].partial_sum.index)
        results = np.zeros((len(kernels), points, self.weights.shape[1]), complex)
        for some in blocks(np.arange(len(self.weights)), 4 * points):
            axes = [np.unique(row, return_inverse=True) for row in self.energies[:, some]]
            values = {
                factor: factor.at(distinct)[:, where][factor.partial_sum.index]
                for factors, (distinct, where) in zip(zip(*kernels), axes)
                for factor in set(factors)
            }
            for result, kernel in zip(results, kernels):
                result += reduce(np.multiply, [values[factor] for factor in kernel]) @ self.weights[some]
        return list(results)


def list_peaks(paths: Iterable[Path]) -> PeakList | None:
    """All peaks of a PSF, those at one position merged; None if it has none."""
    positions, weights = [], []
    for path in paths:
        dense, count = path.weights(), len(path.energies)
        spread = [np.expand_dims(e, [j + 1 for j in range(count) if j != i]) for i, e in enumerate(path.energies)]
        positions.append(np.stack(np.broadcast_arrays(*spread)).reshape(count, -1))
        weights.append(dense.reshape(-1, dense.shape[-1]))
    if not weights:
        return None
    energies = np.concatenate(positions, 1)
    order = np.lexsort(energies)
    (starts,) = np.nonzero(np.append(True, np.diff(energies[:, order]).any(0)))
    merged = np.add.reduceat(np.concatenate(weights)[order], starts)
    kept = (np.abs(merged) > NEGLIGIBLE * np.abs(merged).max(0)).any(1)
    return PeakList(energies[:, order[starts[kept]]], merged[kept]) if kept.any() else None
