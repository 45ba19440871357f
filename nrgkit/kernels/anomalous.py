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

from nrgkit.kernels.broadening import blocks
from nrgkit.kernels.factors import Tree, distinct_sums
from nrgkit.kernels.grid import Grid

NEGLIGIBLE = 1e-15
TAYLOR_TERMS = 18  # of exp(-x) for 0 <= x <= 1


def static_factor(energies: np.ndarray, T: float) -> np.ndarray:
    """-tanh(e/2T) / e."""
    x = np.maximum(np.abs(energies) / (2 * T), 1e-100)
    return -np.tanh(x) / (2 * T * x)


def shifted_term(grid: Grid, axis: int, sums: np.ndarray, T: float) -> np.ndarray:
    """The second term for m = 1 as [point, column]; `sums[:, point]` is W / (pi T) on the one or two other axes."""
    share = (1 - np.tanh(grid.energies[axis] / (2 * T))) / 2
    (planes,) = np.nonzero(share > NEGLIGIBLE)
    weights = np.moveaxis(grid.weights, (axis + 1, 0), (0, -1))[planes]
    sizes = np.abs(weights).max(tuple(range(1, weights.ndim))) * share[planes]
    kept = sizes > NEGLIGIBLE * sizes.max(initial=0)
    if not kept.any():
        return np.zeros((sums.shape[1], len(grid.weights)))
    planes, weights = planes[kept], np.ascontiguousarray(weights[kept])
    shift, share = grid.energies[axis][planes, None], share[planes, None]
    nodes = [energies for i, energies in enumerate(grid.energies) if i != axis]
    cuts = [distinct_sums(row[None]) for row in sums]

    def resolvents(side: int, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor of R(0) and that of R(e), as [frequency, plane, node]."""
        gaps = 1j * np.pi * T * cuts[side].values[which, None, None] - nodes[side]
        return 1 / gaps, 1 / (gaps + shift)

    firsts = np.arange(len(cuts[0].values))
    if len(cuts) == 1:
        flat = weights.reshape(-1, weights.shape[-1])
        factors = (resolvents(0, some) for some in blocks(firsts, len(flat)))
        return np.concatenate([(-share * a * b).reshape(len(a), -1) @ flat for a, b in factors])[cuts[0].index]

    # (b1 b2 - a1 a2) / e = -(a1 b1) a2 - b1 (a2 b2), which does not cancel at small e.
    tree = Tree(cuts, sums.shape[1])
    starts = tree.first_children[1]
    result = np.empty((starts[-1], weights.shape[-1]), complex)
    for some in blocks(firsts, 2 * weights[:, 0].size):
        a, b = resolvents(0, some)
        rows = np.stack([-share * a * b, -share * b], 1).transpose(2, 0, 1, 3).reshape(len(planes), 2 * len(some), -1)
        matrices = weights.reshape(*weights.shape[:2], -1)
        left = np.empty((len(some), 2, len(planes), matrices.shape[2]), complex)
        target = left.reshape(2 * len(some), len(planes), -1).transpose(1, 0, 2)
        if np.iscomplexobj(matrices):
            np.matmul(rows, matrices, out=target)
        else:
            target.real, target.imag = np.split(np.concatenate([rows.real, rows.imag], 1) @ matrices, 2, 1)
        partners, where = np.unique(tree.choices[1][starts[some[0]] : starts[some[-1] + 1]], return_inverse=True)
        a, b = resolvents(1, partners)
        right = np.stack([np.broadcast_to(a, b.shape), a * b], 1).reshape(len(partners), -1)
        for half, low, high in zip(left, starts[some], starts[some + 1]):
            needed = right if high - low == len(right) else right[where[low - starts[some[0]] : high - starts[some[0]]]]
            result[low:high] = needed @ half.reshape(right.shape[1], -1)
    return result[tree.leaves]


def general_kernel(grid: Grid, sums: np.ndarray, T: float) -> np.ndarray:
    """The whole kernel for any m as [point, column], for points `sums[:, point]` that vanish on the same axes."""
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
