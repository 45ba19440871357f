"""The loops over single peaks, which BLAS cannot do. `stencil` is `Grid.stencil`."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

Stencil = tuple[np.ndarray, np.ndarray]  # (1 / e0, 1 / h, index of the zero node, number of nodes); polynomials


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options = {"nogil": True, "fastmath": {"contract"}}
    try:
        return numba.njit(function, cache=True, **options)  # type: ignore[call-overload]
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(function, **options)  # type: ignore[call-overload]


@numba.njit(inline="always")
def _locate(energy: float, mapping: np.ndarray, polynomials: np.ndarray, weights: np.ndarray) -> int:
    """The first node that a peak touches; fills in its weights. Energies beyond the grid count as its ends."""
    order, size = len(weights), int(mapping[3])
    scaled = abs(energy) * mapping[0]
    x = math.copysign(math.log(scaled + math.sqrt(scaled * scaled + 1)), energy) * mapping[1] + mapping[2]
    x = min(max(x - (order // 2 - 1), 0.0), size - order + 1.0)
    first = min(int(x), size - order)
    u = 2 * (x - first) - 1
    for j in range(order // 2):  # mirrored nodes share the even and the odd part
        even, odd = 0.0, 0.0
        for power in range(0, polynomials.shape[1], 2):
            odd = odd * (u * u) + polynomials[j, power]
            even = even * (u * u) + polynomials[j, power + 1]
        weights[j], weights[order - 1 - j] = even + u * odd, even - u * odd
    return first


@compiled
def locate(energies: np.ndarray, mapping: np.ndarray, polynomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    firsts, weights = np.empty(len(energies), np.int64), np.empty((len(energies), 2 * len(polynomials)))
    for i in range(len(energies)):
        firsts[i] = _locate(energies[i], mapping, polynomials, weights[i])
    return firsts, weights


@compiled
def spread_block(
    block: np.ndarray,
    row_energies: np.ndarray,
    column_energies: np.ndarray,
    mapping: np.ndarray,
    polynomials: np.ndarray,
    first_node: int,
    out: np.ndarray,
) -> None:
    """out[row, node, member, column] = the node's share of block[row, member, column], which is right-aligned."""
    weights, skipped = np.empty(2 * len(polynomials)), block.shape[2] - len(column_energies)
    for i in range(len(row_energies)):
        for j in range(len(column_energies)):
            first = _locate(column_energies[j] - row_energies[i], mapping, polynomials, weights) - first_node
            for k in range(len(weights)):
                for a in range(block.shape[1]):
                    out[i, first + k, a, j] = weights[k] * block[i, a, skipped + j]


@compiled
def bin_products(
    weighted: np.ndarray,
    plain: np.ndarray,
    row_energies: np.ndarray,
    column_energies: np.ndarray,
    kept_rows: int,
    kept_columns: int,
    mapping: np.ndarray,
    polynomials: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[a, b, node] += weighted[row, a, column] conj(plain[row, b, column]), unless both states are kept."""
    weights = np.empty(2 * len(polynomials))
    for i in range(len(plain)):
        for j in range(kept_columns if i < kept_rows else 0, len(column_energies)):
            first = _locate(column_energies[j] - row_energies[i], mapping, polynomials, weights)
            for a in range(plain.shape[1]):
                for b in range(plain.shape[1]):
                    peak = weighted[i, a, j] * np.conj(plain[i, b, j])
                    for k in range(len(weights)):
                        out[a, b, first + k] += weights[k] * peak


@compiled
def empty_bucket(
    cell: int, lefts: np.ndarray, rights: np.ndarray, shares: np.ndarray, filled: np.ndarray, sums: np.ndarray
) -> None:
    """sums[cell + k, right, left] += sum over the bucket's pairs of shares[k] rights lefts, as one matrix product."""
    count, order, width = filled[cell], shares.shape[2], rights.shape[2]
    spread = np.empty((count, order * width), rights.dtype)
    for pair in range(count):
        source = rights[cell, pair]
        for k in range(order):
            share, target = shares[cell, pair, k], spread[pair, k * width : (k + 1) * width]
            for s in range(width):
                target[s] = share * source[s]
    product, total = np.dot(spread.T, lefts[cell, :count]).ravel(), sums[cell : cell + order].ravel()
    for s in range(len(product)):
        total[s] += product[s]
    filled[cell] = 0


@compiled
def fill_buckets(
    left: np.ndarray,
    right: np.ndarray,
    row_weights: np.ndarray,
    row_energies: np.ndarray,
    column_energies: np.ndarray,
    mapping: np.ndarray,
    polynomials: np.ndarray,
    first_node: int,
    lefts: np.ndarray,
    rights: np.ndarray,
    shares: np.ndarray,
    filled: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sort the pairs (row, column) of two stacks into buckets by their energy difference, and empty the full ones."""
    weights = np.empty(2 * len(polynomials))
    for i in range(len(row_energies)):
        for j in range(len(column_energies)):
            cell = _locate(column_energies[j] - row_energies[i], mapping, polynomials, weights) - first_node
            pair = filled[cell]
            for k in range(len(weights)):
                shares[cell, pair, k] = weights[k] * row_weights[i]
            for s in range(left.shape[1]):
                lefts[cell, pair, s] = left[i, s, j]
            for s in range(right.shape[1]):
                rights[cell, pair, s] = np.conj(right[i, s, j])
            filled[cell] += 1
            if filled[cell] == lefts.shape[1]:
                empty_bucket(cell, lefts, rights, shares, filled, sums)
