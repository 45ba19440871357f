"""The loops over single peaks, which BLAS cannot do. `stencil` is `EnergyGrid.stencil`."""

import math
from functools import partial

import numba
import numpy as np

from nrgkit.nrg.compiled import compiled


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
def add_block(target: np.ndarray, i: int, j: int, k: int, factor: float, block: np.ndarray) -> None:
    """target[i:, j:, k:] += factor * block. NumPy takes several times as long on rows as short as a band."""
    scale = block.dtype.type(factor)
    for a in range(block.shape[0]):
        for b in range(block.shape[1]):
            for c in range(np.uint64(block.shape[2])):  # unsigned indices let the loop be vectorized
                target[np.uint64(i + a), np.uint64(j + b), np.uint64(k) + c] += scale * block[a, b, c]


@compiled
def add_rows(target: np.ndarray, rows: np.ndarray, k: int, values: np.ndarray) -> None:
    """target[rows, k:] += values."""
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for c in range(np.uint64(values.shape[1])):
            target[row, np.uint64(k) + c] += values[i, c]


@compiled
def add_product(target: np.ndarray, j: int, factor: float, left: np.ndarray, right: np.ndarray) -> None:
    """target[row, j:, ...] += factor * left[x, row] right[x, ...], for a target [1, row, column times the rest]."""
    product = np.dot(left.T, right.reshape(len(right), -1))
    add_block(target, 0, 0, j * right[0, 0].size, factor, product.reshape(1, *product.shape))


@compiled
def add_pairs(target: np.ndarray, member: int, node: int, factor: float, term: np.ndarray) -> None:
    """target[row, column, member:, node:] += factor * term[column, B, row, A, node], whose members are (B, A)."""
    scale, (columns, seconds, rows, firsts, nodes) = term.dtype.type(factor), term.shape
    for j in range(columns):
        for b in range(seconds):
            for i in range(rows):
                for a in range(firsts):
                    pair = np.uint64(member + b * firsts + a)
                    for k in range(np.uint64(nodes)):
                        target[np.uint64(i), np.uint64(j), pair, np.uint64(node) + k] += scale * term[j, b, i, a, k]


@compiled
def spread_block(
    block: np.ndarray,
    row_energies: np.ndarray,
    column_energies: np.ndarray,
    sign: float,
    mapping: np.ndarray,
    polynomials: np.ndarray,
    first_node: int,
    out: np.ndarray,
) -> None:
    """out[row, column, member, node] = the node's share of block[row, member, column], at sign (E_column - E_row)."""
    weights = np.empty(2 * len(polynomials))
    for i in range(len(row_energies)):
        for j in range(len(column_energies)):
            first = _locate(sign * (column_energies[j] - row_energies[i]), mapping, polynomials, weights) - first_node
            for a in range(block.shape[1]):
                for k in range(len(weights)):
                    out[i, j, a, first + k] = weights[k] * block[i, a, j]


@partial(compiled, any_order=True)
def sum_moments(
    weighted: np.ndarray,
    plain: np.ndarray,
    scales: np.ndarray,
    row_energies: np.ndarray,
    column_energies: np.ndarray,
    nodes: np.ndarray,
    moments: np.ndarray,
) -> None:
    """moments[a, b, cell, k] += t^k (weighted[row, a, column] conj(plain[row, b, column]) + mirror image), for a <= b.

    t is the energy difference above the cell's lower node. Columns are sorted, so a cell's peaks follow each other.
    Each row counts with its factor in `scales`.
    """
    members, count = plain.shape[1], len(column_energies)
    last, lowest, highest = len(nodes) - 3, nodes[1], nodes[-2]
    for i in range(len(plain)):
        start, energy = 0, row_energies[i]
        cell = min(max(np.searchsorted(nodes, column_energies[0] - energy) - 1, 1), last)
        while start < count:
            while cell < last and column_energies[start] - energy > nodes[cell + 1]:
                cell += 1
            end, top = start + 1, nodes[cell + 1] if cell < last else np.inf
            while end < count and column_energies[end] - energy <= top:
                end += 1
            for a in range(members):
                for b in range(a, members):
                    m0 = m1 = m2 = m3 = 0 * moments[a, b, 0, 0]
                    for j in range(np.uint64(start), np.uint64(end)):  # unsigned indices let the loop be vectorized
                        peak = weighted[i, a, j] * np.conj(plain[i, b, j]) + plain[i, a, j] * np.conj(weighted[i, b, j])
                        t = min(max(column_energies[j] - energy, lowest), highest) - nodes[cell]
                        m0, m1, m2, m3 = m0 + peak, m1 + peak * t, m2 + peak * (t * t), m3 + peak * (t * t * t)
                    total, scale = moments[a, b, cell], scales[i]
                    total[0], total[1] = total[0] + scale * m0, total[1] + scale * m1
                    total[2], total[3] = total[2] + scale * m2, total[3] + scale * m3
            start = end


@compiled
def _empty_bucket(node: int, lefts: np.ndarray, rights: np.ndarray, filled: np.ndarray, sums: np.ndarray) -> None:
    """sums[node] += the sum of left right^T over the bucket's pairs, as one matrix product."""
    product, total = np.dot(lefts[node, : filled[node]].T, rights[node, : filled[node]]).ravel(), sums[node].ravel()
    for s in range(len(product)):
        total[s] += product[s]
    filled[node] = 0


@compiled
def empty_buckets(lefts: np.ndarray, rights: np.ndarray, filled: np.ndarray, sums: np.ndarray) -> None:
    for node in range(len(filled)):
        if filled[node]:
            _empty_bucket(node, lefts, rights, filled, sums)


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
    filled: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Put each pair (row, column) of two stacks into the buckets of its energy difference, and empty the full ones."""
    weights, shares = np.empty(2 * len(polynomials)), np.empty(1, left.real.dtype)
    for i in range(len(row_energies)):
        for j in range(len(column_energies)):
            first = _locate(column_energies[j] - row_energies[i], mapping, polynomials, weights) - first_node
            one, other = left[i, j], right[i, j]
            for k in range(len(weights)):
                node, shares[0] = first + k, weights[k] * row_weights[i]
                share, target, partner = shares[0], lefts[node, filled[node]], rights[node, filled[node]]
                for s in range(len(one)):
                    target[s] = one[s]
                for s in range(len(other)):
                    partner[s] = share * np.conj(other[s])
                filled[node] += 1
                if filled[node] == lefts.shape[1]:
                    _empty_bucket(node, lefts, rights, filled, sums)
