"""The irreps of SU(N) in the basis of Gelfand-Tsetlin patterns, and the irreps in a product of two.

A weight is given by its N - 1 Dynkin labels, the eigenvalues of H_i = n_i - n_(i+1). An irrep is its highest weight.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, combinations, pairwise, product
from math import prod, sqrt

import numpy as np

Weight = tuple[int, ...]
Row = tuple[int, ...]  # of a pattern; the top one holds the row lengths of the Young diagram
Pattern = tuple[Row, ...]  # row k has k + 1 entries


def roots(rank: int) -> list[tuple[int, int]]:
    """The positive roots as pairs (i, j) of flavours, in a normal order: (i, k) lies between (i, j) and (j, k)."""
    return list(combinations(range(rank + 1), 2))


def heights(weight: Sequence[int] | np.ndarray) -> np.ndarray:
    """weight + rho in the flavours' coordinates, with the mean removed; weights may be stacked."""
    steps = np.asarray(weight) + 1
    levels = np.cumsum(np.concatenate([0 * steps[..., :1], -steps], -1), -1)
    return levels - levels.mean(-1, keepdims=True)


@cache
def dimension(highest: Weight) -> int:
    """By Weyl's formula."""
    pairs = roots(len(highest))
    return prod(sum(highest[i:j]) + j - i for i, j in pairs) // prod(j - i for i, j in pairs)


def weights_of(highest: Weight) -> np.ndarray:
    """[component, label], with the highest weight first."""
    return -np.diff(_occupations(_diagram(highest)).astype(int))


def decompose(a: Weight, b: Weight) -> Counter[Weight]:
    """The irreps in a x b with their multiplicities, by the reflections of Racah and Speiser."""
    small, large = sorted((a, b), key=dimension)
    counts = Counter[Weight]()
    for levels in heights(large + weights_of(small)).tolist():
        labels = np.rint(-np.diff(sorted(levels, reverse=True))).astype(int) - 1
        if labels.min() >= 0:
            counts[tuple(labels.tolist())] += (-1) ** sum(x < y for x, y in combinations(levels, 2))
    return +counts


@dataclass(frozen=True, eq=False)
class Representation:
    """The matrices of an irrep. They are dense, so this is for the irreps of sites and operators."""

    weights: np.ndarray  # [component, label]
    simple: np.ndarray  # [i, row, column] of the raising operators E_(i, i+1)

    @cached_property
    def raising(self) -> np.ndarray:
        """The same for all `roots`."""
        matrices: dict[tuple[int, int], np.ndarray] = {}
        for i, j in roots(len(self.simple)):
            last = self.simple[j - 1]
            matrices[i, j] = last if j == i + 1 else matrices[i, j - 1] @ last - last @ matrices[i, j - 1]
        return np.array(list(matrices.values()))

    def descend(self, first: np.ndarray, lower: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """A multiplet [component, ...] from its first component; `lower(i, stack)` applies E_(i+1, i) to a stack."""
        states = first[None]
        for above, below, inverse in self._descent:
            lowered = np.concatenate([lower(i, states[above]) for i in range(len(self.simple))])
            if len(states) == 1:
                states = np.repeat(states.astype(lowered.dtype), len(self.weights), 0)
            states[below] = np.tensordot(inverse, lowered, 1)
        return states

    @cached_property
    def _descent(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each step down: the components above and below, and the matrix that unmixes the lowered ones."""
        depths = np.rint(heights(self.weights[0] - self.weights - 1) @ heights(0 * self.weights[0])).astype(int)
        layers = [np.flatnonzero(depths == depth) for depth in range(depths.max() + 1)]
        return [
            (above, below, np.linalg.pinv(np.concatenate(self.simple[:, above[:, None], below])))
            for above, below in pairwise(layers)
        ]


@cache
def representation(highest: Weight) -> Representation:
    positions = {pattern: i for i, pattern in enumerate(_patterns(_diagram(highest)))}
    simple = np.zeros((len(highest), len(positions), len(positions)))
    for pattern, column in positions.items():
        for k, row in enumerate(pattern[:-1]):
            for i in range(len(row)):
                raised = (*pattern[:k], (*row[:i], row[i] + 1, *row[i + 1 :]), *pattern[k + 1 :])
                if raised in positions:
                    simple[k, positions[raised], column] = _element(pattern, k, i)
    return Representation(weights_of(highest), simple)


def _element(pattern: Pattern, k: int, i: int) -> float:
    """Gelfand and Tsetlin's matrix element for raising entry i of row k."""

    def distances(row: Row) -> list[int]:
        return [(x - j) - (pattern[k][i] - i) for j, x in enumerate(row)]

    above, below = distances(pattern[k + 1]), distances(pattern[k - 1]) if k else []
    beside = [x * (x - 1) for j, x in enumerate(distances(pattern[k])) if j != i]
    return sqrt(-prod(above) * prod(x - 1 for x in below) / prod(beside))


def _diagram(highest: Weight) -> Row:
    return tuple(accumulate(reversed(highest), initial=0))[::-1]


def _rows_below(row: Row) -> Iterator[Row]:
    return product(*(range(row[i], row[i + 1] - 1, -1) for i in range(len(row) - 1)))


def _patterns(top: Row) -> list[Pattern]:
    return [(*rest, top) for row in _rows_below(top) for rest in _patterns(row)] if top else [()]


@cache
def _occupations(top: Row) -> np.ndarray:
    """[pattern, flavour], in the order of `_patterns`."""
    if not top:
        return np.zeros((1, 0), np.int16)
    parts = [(_occupations(row), sum(top) - sum(row)) for row in _rows_below(top)]
    last = np.repeat([count for _, count in parts], [len(lower) for lower, _ in parts])
    return np.column_stack([np.concatenate([lower for lower, _ in parts]), last]).astype(np.int16)
