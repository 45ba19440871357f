"""Product kernels applied to peaks on a product grid, one axis at a time.

    result[point, column] = sum_ijk K1(W1, e_i) K2(W2, e_j) K3(W3, e_k) weights[column, i, j, k]

The axis with the fewest distinct frequencies goes first, and each step runs once per distinct tuple of the frequencies
so far. All steps are real matrix products, with real and imaginary parts side by side: that halves the first step for
a real PSF. They run depth first in small blocks, which bounds the memory and keeps it in cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import prod

import numpy as np

from nrgkit.kernels.factors import Cut, Kernel, Tree, distinct_integers

BLOCK = 2**17  # complex numbers that one step writes
FEWEST_ROWS = 48  # below this a matrix product waits for memory


@dataclass(frozen=True, eq=False)
class Grid:
    """Several PSFs on the same nodes: `weights[column, i, j, ..]`."""

    energies: tuple[np.ndarray, ...]
    weights: np.ndarray

    def apply(self, kernels: Sequence[Kernel]) -> list[np.ndarray]:
        """[point, column] for each kernel. The kernels have the same cuts, and share work where they share factors."""
        cuts = [factor.cut for factor in kernels[0]]
        if len(cuts) == 1:
            return [factor.convolve(self.energies[0], self.weights.T)[factor.cut.index] for (factor,) in kernels]
        axes = _cheapest_order(cuts, self.weights.shape[1:])
        tree = Tree([cuts[axis] for axis in axes], len(cuts[0].index))
        results = np.empty((len(kernels), len(tree.choices[-1]), len(self.weights)), complex)

        def descend(level: int, partial: np.ndarray, first: int, members: list[int]) -> None:
            """Extend `partial[node - first, (re or im, energy), rest]` to all descendants of its nodes."""
            axis = axes[level]
            start, stop = tree.first_children[level][[first, first + len(partial)]]
            count = -((start - stop) // max(FEWEST_ROWS, BLOCK // max(partial.shape[1:])))
            for low, high in ((start + (stop - start) * np.array([i, i + 1]) // count) for i in range(count)):
                parents = tree.parents[level][low:high] - first
                for factor in dict.fromkeys(kernels[member][axis] for member in members):
                    rows = factor.real_form(self.energies[axis])[tree.choices[level][low:high], :, : partial.shape[1]]
                    product = _multiply(rows, partial[parents[0] : parents[-1] + 1], parents - parents[0])
                    sharing = [member for member in members if kernels[member][axis] is factor]
                    if level + 1 < len(axes):
                        inner = 2 * len(self.energies[axes[level + 1]])
                        descend(level + 1, product.reshape(high - low, inner, -1), low, sharing)
                    else:
                        for member in sharing:
                            results[member, low:high].real = product[:, 0]
                            results[member, low:high].imag = product[:, 1]

        weights = self.weights.transpose(*(axis + 1 for axis in axes), 0)
        weights = np.concatenate([weights.real, weights.imag]) if np.iscomplexobj(weights) else weights
        descend(0, np.ascontiguousarray(weights).reshape(1, len(weights), -1), 0, list(range(len(kernels))))
        del descend  # it refers to itself, which would keep its arrays alive until the next garbage collection
        return [result[tree.leaves] for result in results]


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
    counts = np.bincount(parents)
    inner, widest = rows.shape[2], counts.max()
    if widest * len(counts) == len(rows):
        return (rows.reshape(len(counts), -1, inner) @ matrices).reshape(len(rows), 2, -1)
    starts = np.cumsum(counts) - counts
    if widest * len(counts) < 2 * len(rows) and widest < 16:  # many small products: pad them to one size
        slots = parents * widest + np.arange(len(rows)) - starts[parents]
        padded = np.zeros((widest * len(counts), 2, inner))
        padded[slots] = rows
        return (padded.reshape(len(counts), -1, inner) @ matrices).reshape(len(padded), 2, -1)[slots]
    flat = rows.reshape(-1, inner)
    product = np.empty((len(flat), matrices.shape[2]))
    for matrix, low, high in zip(matrices, (2 * starts).tolist(), (2 * (starts + counts)).tolist()):
        np.matmul(flat[low:high], matrix, out=product[low:high])
    return product.reshape(len(rows), 2, -1)
