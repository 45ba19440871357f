"""The sum of a product kernel over a product grid, one axis at a time.

    result[point, column] = sum_ijk K1[W1, i] K2[W2, j] K3[W3, k] weights[column, i, j, k]

The axis with the fewest distinct frequencies goes first, and each step runs once per distinct tuple of the frequencies
so far. The steps are matrix products; they run depth first in small blocks, which bounds the memory and keeps it in
cache.

Several kernels on the same partial sums are summed together. On each axis their factors are written in a common basis,
all products of the bases are summed, and these are mixed into the kernels at the end. The basis of a retarded factor
and its conjugate is the real and the imaginary part, so that the four Keldysh kernels together cost as much as one.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise, permutations
from math import prod

import numpy as np

from nrgkit.kernels.factors import PartialSum, Tree, count_pairs

BLOCK = 2**17  # numbers that one step writes
FEWEST_ROWS = 48  # below this a matrix product waits for memory


def contract(
    partial_sums: Sequence[PartialSum], kernels: Sequence[Sequence[np.ndarray]], weights: np.ndarray
) -> list[np.ndarray]:
    """[point, column] for each kernel, given as one matrix [value of the partial sum, node] per axis."""
    axes, points = _cheapest_order(partial_sums, weights.shape[1:]), len(partial_sums[0].index)
    tree = Tree([partial_sums[axis] for axis in axes], points)
    bases, coefficients = zip(*(_basis([kernel[axis] for kernel in kernels]) for axis in axes))
    mixing = np.array([reduce(np.multiply.outer, rows[::-1]).ravel() for rows in zip(*coefficients)], complex)
    root = np.ascontiguousarray(weights.transpose(*(axis + 1 for axis in axes), 0))[None, None]
    results = [np.empty((len(tree.choices[-1]), len(weights)), complex) for _ in kernels]
    for leaves, products in _descend(tree, bases, 0, root, 0):
        for result, values in zip(results, _mix(mixing, products.reshape(len(products), -1, len(weights)))):
            result[leaves] = values
    return [results.pop(0).take(tree.leaves, 0) for _ in kernels]


def times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`rows @ matrices`, at half the cost if only one of them is complex."""
    if rows.dtype == matrices.dtype:
        return rows @ matrices
    if np.iscomplexobj(matrices):
        return (rows @ np.ascontiguousarray(matrices).view(float)).view(complex)
    real, imaginary = np.split(np.concatenate([rows.real, rows.imag], -2) @ matrices, 2, -2)
    product = np.empty(real.shape, complex)
    product.real, product.imag = real, imaginary
    return product


def _basis(matrices: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """basis[value, b, node] and coefficients[matrix, b]."""
    distinct = list({id(matrix): matrix for matrix in matrices}.values())
    which = np.array([[matrix is other for other in distinct] for matrix in matrices], complex)
    if len(distinct) == 2 and np.array_equal(distinct[0], distinct[1].conj()):
        return np.stack([distinct[0].real, distinct[0].imag], 1), which @ [[1, 1j], [1, -1j]]
    return np.stack(distinct, 1), which


def _mix(mixing: np.ndarray, products: np.ndarray) -> np.ndarray:
    """From products[point, b, column] to [row of `mixing`, point, column]."""
    if mixing.size == 1:
        return products.swapaxes(0, 1)
    return times(products.swapaxes(1, 2), mixing.T).transpose(2, 0, 1)


def _descend(
    tree: Tree, bases: Sequence[np.ndarray], level: int, partial: np.ndarray, first: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Carry `partial[node - first, b, energy, .., column]` down to the leaves, and yield those in blocks.

    Each step moves the b of the step before to the front of the columns, so the leaves have the latest b first.
    """
    basis = bases[level]
    start, stop = tree.first_children[level][[first, first + len(partial)]].tolist()
    written = basis.shape[1] * max(partial[0].size // basis.shape[2], basis.shape[2])
    count = -((start - stop) // max(FEWEST_ROWS, BLOCK // written))
    only_children = stop - start == len(partial) and level + 1 == len(bases)
    if not only_children:
        partial = np.moveaxis(partial, 1, -2).reshape(len(partial), *partial.shape[2:-1], -1)
    for low, high in pairwise(start + (stop - start) * i // count for i in range(count + 1)):
        parents, choices = tree.parents[level][low:high] - first, tree.choices[level][low:high]
        needed = partial[parents[0] : parents[-1] + 1]
        if only_children:  # too little work per node to pay for moving b first
            yield slice(low, high), times(basis.take(choices, 0)[:, None], needed).swapaxes(1, 2)
            continue
        product = multiply(basis, choices, needed.reshape(*needed.shape[:2], -1), parents - parents[0])
        if level + 1 == len(bases):
            yield slice(low, high), product
        else:
            yield from _descend(tree, bases, level + 1, product.reshape(high - low, -1, *partial.shape[2:]), low)


def _cheapest_order(partial_sums: Sequence[PartialSum], sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Order the axes so that the two costly first steps have the least work."""
    counts = [len(partial_sum.values) for partial_sum in partial_sums]
    if len(partial_sums) == 2:
        return (0, 1) if counts[0] <= counts[1] else (1, 0)
    pairs = {(a, b): count_pairs(partial_sums[a], partial_sums[b]) for a in range(len(partial_sums)) for b in range(a)}
    first = min(
        permutations(range(len(partial_sums)), 2),
        key=lambda axes: prod(sizes) * (counts[axes[0]] + 2 * pairs[max(axes), min(axes)] / sizes[axes[0]]),
    )
    return (*first, *(axis for axis in range(len(partial_sums)) if axis not in first))


def multiply(basis: np.ndarray, choices: np.ndarray, matrices: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """`basis[choices[j]] @ matrices[parents[j]]` for sorted parents, in as few products as pays."""
    values, depth, inner = basis.shape
    shape = (-1, depth, matrices.shape[2])
    if matrices.shape[2] < inner and values * len(matrices) < 3 * len(choices):  # narrow, and most pairs are needed
        product = times(basis.reshape(-1, inner), matrices.transpose(1, 0, 2).reshape(inner, -1))
        return product.reshape(values, depth, len(matrices), -1)[choices, :, parents]
    counts = np.bincount(parents)
    starts, widest = np.cumsum(counts) - counts, counts.max()
    if widest * len(counts) == len(choices):
        return times(basis.take(choices, 0).reshape(len(counts), -1, inner), matrices).reshape(shape)
    if widest * len(counts) < 2 * len(choices) and widest < 16:  # many small products: pad them to one size
        slots = parents * widest + np.arange(len(choices)) - starts[parents]
        padded = np.zeros(widest * len(counts), int)
        padded[slots] = choices
        return times(basis.take(padded, 0).reshape(len(counts), -1, inner), matrices).reshape(shape).take(slots, 0)
    rows = basis.take(choices, 0).reshape(-1, inner)
    product = np.empty((len(rows), matrices.shape[2]), np.result_type(rows, matrices))
    for matrix, low, high in zip(matrices, (depth * starts).tolist(), (depth * (starts + counts)).tolist()):
        np.matmul(rows[low:high], matrix, out=product[low:high])
    return product.reshape(shape)
