"""The loops over the tables of `terms`. Blocks are [row, member, column], and `spans` are `terms.hashed_spans`."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def compiled(function: Callable[..., Any], any_order: bool = False) -> Callable[..., Any]:
    """Sums are vectorized only if they may be taken in `any_order`."""
    options = {"nogil": True, "fastmath": {"contract", "reassoc"} if any_order else {"contract"}}
    try:
        return numba.njit(function, cache=True, **options)  # type: ignore[call-overload]
    except RuntimeError:  # neither the installation nor the home folder is writable
        return numba.njit(function, **options)  # type: ignore[call-overload]


@compiled
def list_of(first: np.ndarray) -> Any:
    """numba's own methods would be compiled anew in every process."""
    blocks = numba.typed.List()
    blocks.append(first)
    return blocks


@compiled
def append(blocks: Any, block: np.ndarray) -> None:
    blocks.append(block)


@numba.njit
def _position(hashes: np.ndarray, wanted: int) -> int:
    """In a sorted array, or -1."""
    low, high = 0, len(hashes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if hashes[middle] < wanted else (low, middle)
    return low if low < len(hashes) and hashes[low] == wanted else -1


@compiled
def located(keys: np.ndarray, rows: np.ndarray, columns: np.ndarray, hashes: np.ndarray) -> tuple[np.ndarray, int]:
    """The terms whose spans and block exist, and the sum of their areas. Without `hashes` no block is looked for.

    Each is (position in the table, of the block, of the element; first and last row; first and last column).
    """
    terms, found, area = np.empty((len(keys), 7), np.int64), 0, 0
    for n in range(len(keys)):
        i, j = _position(rows[0], keys[n, 0]), _position(columns[0], keys[n, 2])
        block = _position(hashes, keys[n, 1]) if len(hashes) else 0
        if min(i, j, block) >= 0:
            term = terms[found]
            term[0], term[1], term[2] = n, block, keys[n, 3]
            term[3], term[4], term[5], term[6] = rows[1, i], rows[2, i], columns[1, j], columns[2, j]
            found, area = found + 1, area + (term[4] - term[3]) * (term[6] - term[5])
    return terms[:found], area


@numba.njit
def _term(terms: np.ndarray, n: int) -> tuple[int, ...]:
    return terms[n, 0], terms[n, 1], terms[n, 2], terms[n, 3], terms[n, 4], terms[n, 5], terms[n, 6]


@numba.njit(fastmath={"contract"})
def _add(target: np.ndarray, factor: complex, source: np.ndarray) -> None:
    for n in range(len(source)):
        target[n] += factor * source[n]


@compiled
def times_right(terms: np.ndarray, factors: np.ndarray, blocks: Any, right: np.ndarray, half: np.ndarray) -> None:
    """Add to half[row, (member, state)] the operator in the product basis, times right[column, state]."""
    for each in range(len(terms)):
        n, position, _, top, bottom, start, stop = _term(terms, each)
        product = np.dot(blocks[position].reshape(-1, stop - start), right[start:stop]).reshape(bottom - top, -1)
        for row in range(len(product)):
            _add(half[top + row], factors[n], product[row])


@compiled
def times_left(terms: np.ndarray, factors: np.ndarray, blocks: Any, left: np.ndarray, half: np.ndarray) -> None:
    """Add to half[(state, member), column] the transpose of left[row, state], times the operator in that basis."""
    for each in range(len(terms)):
        n, position, _, top, bottom, start, stop = _term(terms, each)
        product = np.dot(left[top:bottom].T, blocks[position].reshape(bottom - top, -1)).reshape(-1, stop - start)
        for row in range(len(product)):
            _add(half[row][start:stop], factors[n], product[row])


@compiled
def site_times_right(
    terms: np.ndarray, factors: np.ndarray, values: np.ndarray, right: np.ndarray, half: np.ndarray
) -> None:
    """Add to half[row, member, state] an operator of the site, with values[element, member], times `right`."""
    for each in range(len(terms)):
        n, _, element, top, bottom, start, _ = _term(terms, each)
        for row in range(bottom - top):
            for member in range(values.shape[1]):
                _add(half[top + row, member], factors[n] * values[element, member], right[start + row])


@compiled
def add_hopping(terms: np.ndarray, factors: np.ndarray, blocks: Any, weights: np.ndarray, upper: np.ndarray) -> None:
    """Add the blocks with weights[element, member], and their adjoints, to the upper triangle of the transpose."""
    for each in range(len(terms)):
        n, position, element, top, bottom, start, stop = _term(terms, each)
        block = blocks[position]
        for member in range(block.shape[1]):
            weight = factors[n] * weights[element, member]
            for i in range(bottom - top):
                for j in range(stop - start):
                    if top > start:
                        upper[start + j, top + i] += weight * block[i, member, j]
                    else:
                        upper[top + i, start + j] += np.conj(weight * block[i, member, j])
