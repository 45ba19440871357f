"""Product kernels applied to peaks on a product grid, one axis at a time.

    result[point, column] = sum_ijk K1(W1, e_i) K2(W2, e_j) K3(W3, e_k) weights[column, i, j, k]

The axis with the fewest distinct frequencies goes first, and each step runs once per distinct tuple of the frequencies
so far. The steps are matrix products; they run depth first in small blocks, which bounds the memory and keeps it in
cache. Nodes without weight are left out: far below -T that is all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, permutations
from math import prod

import numpy as np

from nrgkit.kernels.factors import Cut, Kernel, Tree, distinct_integers

NEGLIGIBLE = 1e-14  # weight on the outer nodes, relative to the largest of its PSF
BLOCK = 2**17  # complex numbers that one step writes
FEWEST_ROWS = 48  # below this a matrix product waits for memory


@dataclass(frozen=True, eq=False)
class Grid:
    """Several PSFs on the same nodes: `weights[column, i, j, ..]`."""

    energies: tuple[np.ndarray, ...]
    weights: np.ndarray

    @cached_property
    def support(self) -> tuple[slice, ...]:
        """The range of nodes on each axis outside which all weights are negligible."""
        sizes = np.abs(self.weights)
        axes = tuple(range(sizes.ndim - 1))
        matters = (~(sizes <= NEGLIGIBLE * sizes.max(tuple(range(1, sizes.ndim)), keepdims=True))).any(0)  # NaN too
        ranges = [np.flatnonzero(matters.any(axes[:axis] + axes[axis + 1 :])) for axis in axes]
        return tuple(slice(nodes[0], nodes[-1] + 1) if len(nodes) else slice(1) for nodes in ranges)

    def trimmed(self) -> "Grid":
        energies = tuple(nodes[kept] for nodes, kept in zip(self.energies, self.support))
        return Grid(energies, self.weights[:, *self.support])

    def apply(self, kernels: Sequence[Kernel]) -> list[np.ndarray]:
        """[point, column] for each kernel. The kernels have the same cuts, and share work where they share factors."""
        cuts = [factor.cut for factor in kernels[0]]
        if len(cuts) == 1:
            return [factor.convolve(self.energies[0], self.weights.T)[factor.cut.index] for (factor,) in kernels]
        weights = self.trimmed().weights
        axes = _cheapest_order(cuts, weights.shape[1:])
        tree = Tree([cuts[axis] for axis in axes], len(cuts[0].index))
        matrices = {
            (factor, axis): np.ascontiguousarray(factor.on_nodes(self.energies[axis])[:, self.support[axis]])
            for axis in axes
            for factor in {kernel[axis] for kernel in kernels}
        }
        jobs = [
            ([matrices[kernel[axis], axis] for axis in axes], np.empty((len(tree.choices[-1]), len(weights)), complex))
            for kernel in kernels
        ]
        _descend(tree, jobs, 0, np.ascontiguousarray(weights.transpose(*(axis + 1 for axis in axes), 0))[None], 0)
        return [result.take(tree.leaves, 0) for _, result in jobs]


def times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`rows @ matrices` for complex rows, at half the cost if the matrices are real."""
    if np.iscomplexobj(matrices):
        return rows @ matrices
    real, imaginary = np.split(np.concatenate([rows.real, rows.imag], -2) @ matrices, 2, -2)
    product = np.empty(real.shape, complex)
    product.real, product.imag = real, imaginary
    return product


def _descend(
    tree: Tree, jobs: list[tuple[list[np.ndarray], np.ndarray]], level: int, partial: np.ndarray, first: int
) -> None:
    """Carry `partial[node - first, energy, ..]` down to the leaves. A job is a matrix per level, and its result."""
    start, stop = tree.first_children[level][[first, first + len(partial)]].tolist()
    flat = partial.reshape(*partial.shape[:2], -1)
    count = -((start - stop) // max(FEWEST_ROWS, BLOCK // max(flat.shape[1:])))
    for low, high in pairwise(start + (stop - start) * i // count for i in range(count + 1)):
        parents = tree.parents[level][low:high] - first
        for matrix in {id(matrices[level]): matrices[level] for matrices, _ in jobs}.values():
            rows = matrix.take(tree.choices[level][low:high], 0)
            product = _multiply(rows, flat[parents[0] : parents[-1] + 1], parents - parents[0])
            sharing = [(matrices, result) for matrices, result in jobs if matrices[level] is matrix]
            if level + 1 < len(tree.parents):
                _descend(tree, sharing, level + 1, product.reshape(-1, *partial.shape[2:]), low)
            else:
                for _, result in sharing:
                    result[low:high] = product


def _cheapest_order(cuts: list[Cut], sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Order the axes so that the two costly first steps have the least work."""
    counts = [len(cut.values) for cut in cuts]
    if len(cuts) == 2:
        return (0, 1) if counts[0] <= counts[1] else (1, 0)
    pairs = {
        (a, b): len(distinct_integers(cuts[a].index * counts[b] + cuts[b].index, counts[a] * counts[b])[0])
        for a in range(len(cuts))
        for b in range(a)
    }
    first = min(
        permutations(range(len(cuts)), 2),
        key=lambda axes: prod(sizes) * (counts[axes[0]] + 2 * pairs[max(axes), min(axes)] / sizes[axes[0]]),
    )
    return (*first, *(axis for axis in range(len(cuts)) if axis not in first))


def _multiply(rows: np.ndarray, matrices: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """`rows[j] @ matrices[parents[j]]` for sorted parents, with one product for all rows of a parent."""
    if len(matrices) == len(rows):
        return times(rows[:, None], matrices)[:, 0]
    counts = np.bincount(parents)
    inner, widest = rows.shape[1], counts.max()
    if widest * len(counts) == len(rows):
        return times(rows.reshape(len(counts), -1, inner), matrices).reshape(len(rows), -1)
    starts = np.cumsum(counts) - counts
    if widest * len(counts) < 2 * len(rows) and widest < 16:  # many small products: pad them to one size
        slots = parents * widest + np.arange(len(rows)) - starts[parents]
        padded = np.zeros((widest * len(counts), inner), complex)
        padded[slots] = rows
        return (padded.reshape(len(counts), -1, inner) @ matrices).reshape(len(padded), -1).take(slots, 0)
    product = np.empty((len(rows), matrices.shape[2]), complex)
    for matrix, low, high in zip(matrices, starts.tolist(), (starts + counts).tolist()):
        np.matmul(rows[low:high], matrix, out=product[low:high])
    return product
