"""The Matsubara kernel where partial sums of the frequencies vanish, as a smooth function of the energies.

Let e_1..e_m be the energies of those axes, e_0 = 0, and R(x) = prod_i 1 / (i W_i - e_i + x) over the other axes. Then

    K = (exp(-x/T) R(x))[e_0, .., e_m] / sum_j exp(-e_j/T),

where [..] is a divided difference in x. The numerator is the imaginary-time integral, which m + 1 cyclically related
orders have in common; the denominator shares it among them by their Boltzmann weights. So K is bounded, and needs no
test for degeneracy. For m = 1, with f = (1 + tanh(e/2T)) / 2,

    K = -R(0) tanh(e/2T) / e + (1 - f) (R(e) - R(0)) / e.

The first term is a product kernel like the regular one. The second lives at |e| of a few T.
"""

from math import factorial

import numpy as np

from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.broadening import blocks
from nrgkit.kernels.contraction import multiply, times
from nrgkit.kernels.factors import Tree, distinct_sums

NEGLIGIBLE = 1e-14  # of 1 - f
CANCELS = 0.01  # |e| / T below which R(e) - R(0) is not formed as a difference
TAYLOR_TERMS = 18  # of exp(-x) for 0 <= x <= 1


def static_factor(energies: np.ndarray, T: float) -> np.ndarray:
    """-tanh(e/2T) / e."""
    x = np.maximum(np.abs(energies) / (2 * T), 1e-100)
    return -np.tanh(x) / (2 * T * x)


def shifted_term(grid: BinnedPSF, axis: int, sums: np.ndarray, T: float) -> np.ndarray:
    """The second term for m = 1 as [point, column]; `sums[:, point]` is W / (pi T) on the one or two other axes."""
    grid = grid.trimmed()
    share = (1 - np.tanh(grid.energies[axis] / (2 * T))) / 2
    kept = np.flatnonzero(share > NEGLIGIBLE)
    e, share, planes = grid.energies[axis][kept], share[kept], np.moveaxis(grid.weights, (axis + 1, 0), (0, -1))
    nodes = [energies for i, energies in enumerate(grid.energies) if i != axis]
    partial_sums = [distinct_sums(row[None]) for row in sums]

    # A sum of sheets: weights times a factor per axis, a = 1 / (iW - e_i), b = 1 / (iW - e_i + e), or their product.
    # Near e = 0 it uses (b1 b2 - a1 a2) / e = -(a1 b1) a2 - b1 (a2 b2). Each axis lists (its shift, whether times a).
    axes, far = range(len(partial_sums)), np.abs(e) > CANCELS * T
    sheets = [(i, x / shift, [(shift, False) for _ in axes]) for i, x, shift in zip(kept[far], share[far], e[far])]
    for i, x, shift in zip(kept[~far], share[~far], e[~far]):
        sheets += [(i, -x, [(shift * (j <= k), j == k) for j in axes]) for k in axes]
    weights = np.empty((len(sheets) + 1, *planes.shape[1:]), planes.dtype)
    for (i, x, _), out in zip(sheets, weights):
        np.multiply(planes[i], x, out=out)
    weights[-1] = -weights[: far.sum()].sum(0)
    shifts, doubled = np.array([*(factors for *_, factors in sheets), [(0.0, False) for _ in axes]]).T[..., None]

    def factor(side: int, which: np.ndarray) -> np.ndarray:
        """[frequency, sheet, node]"""
        gaps = 1j * np.pi * T * partial_sums[side].values[which, None, None] - nodes[side]
        return 1 / ((gaps + shifts[side]) * np.where(doubled[side], gaps, 1))

    firsts = np.arange(len(partial_sums[0].values))
    if len(partial_sums) == 1:
        flat = weights.reshape(-1, weights.shape[-1])
        parts = [times(factor(0, some).reshape(len(some), -1), flat) for some in blocks(firsts, len(flat))]
        return np.concatenate(parts)[partial_sums[0].index]

    tree = Tree(partial_sums, sums.shape[1])
    starts = tree.first_children[1]
    result = np.empty((starts[-1], weights.shape[-1]), complex)
    stacked = weights.reshape(*weights.shape[:2], -1).swapaxes(1, 2)
    for some in blocks(firsts, weights[:, 0].size):
        left = times(stacked, factor(0, some).transpose(1, 2, 0)).reshape(-1, weights.shape[-1], len(some))
        children = slice(starts[some[0]], starts[some[-1] + 1])
        partners, where = np.unique(tree.choices[1][children], return_inverse=True)
        right = factor(1, partners).reshape(len(partners), 1, -1)
        halves = np.ascontiguousarray(left.transpose(2, 0, 1))
        result[children] = multiply(right, where, halves, tree.parents[1][children] - some[0])[:, 0]
    return result[tree.leaves]


def general_kernel(grid: BinnedPSF, sums: np.ndarray, T: float) -> np.ndarray:
    """The whole kernel for any m as [point, column], for points `sums[:, point]` that vanish on the same axes."""
    grid = grid.trimmed()
    mesh = np.meshgrid(*grid.energies, indexing="ij", sparse=True)
    static = sums[:, 0] == 0
    x = np.sort(np.stack(np.broadcast_arrays(0.0, *(mesh[axis] for axis in np.flatnonzero(static)))), 0)
    exponents = (x - x[0]) / T
    norm = np.exp(-exponents).sum(0)
    boltzmann = [value / (norm * T**k) for k, value in enumerate(_exponential_differences(exponents))]
    distinct, index = np.unique(sums, axis=1, return_inverse=True)
    weights = grid.weights.reshape(len(grid.weights), -1)
    results = []
    for point in distinct.T:
        differences = list(boltzmann)
        for axis in np.flatnonzero(~static):  # Leibniz's rule for dividing by (x - pole)
            pole, below = mesh[axis] - 1j * np.pi * T * point[axis], 0
            for k in range(len(x)):
                below = differences[k] = (differences[k] - below) / (x[k] - pole)
        results.append(weights @ differences[-1].ravel())
    return np.array(results)[index.ravel()]


def _exponential_differences(x: np.ndarray) -> list[np.ndarray]:
    """exp(-x)[x_0], exp(-x)[x_0, x_1], .. for ascending x >= 0; close points take a Taylor series."""
    table = list(np.exp(-x))
    leading = [table[0]]
    for order in range(1, len(x)):
        for i in range(len(x) - order):
            span = x[i + order] - x[i]
            symmetric = [np.ones_like(span)] + [np.zeros_like(span)] * TAYLOR_TERMS  # complete symmetric polynomials
            for offset in np.minimum(x[i + 1 : i + order + 1] - x[i], 1):
                for k in range(1, TAYLOR_TERMS + 1):
                    symmetric[k] = symmetric[k] + offset * symmetric[k - 1]
            series = sum((-1) ** (order + k) / factorial(order + k) * h for k, h in enumerate(symmetric))
            table[i] = np.where(span < 1, np.exp(-x[i]) * series, (table[i + 1] - table[i]) / np.maximum(span, 1))
        leading.append(table[0])
    return leading
