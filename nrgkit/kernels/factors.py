"""The factors of a kernel. Each depends on one axis of a PSF and on one partial sum of the frequencies.

A list of frequency points repeats its partial sums many times over, so a factor is evaluated once per distinct value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrgkit.kernels.broadening import blocks

TABLE = 50  # entries per key up to which a table finds distinct keys sooner than sorting does


@dataclass(frozen=True, eq=False)
class PartialSum:
    """A partial sum of frequencies: point p has `values[index[p]]`."""

    values: np.ndarray
    index: np.ndarray

    @cached_property
    def representatives(self) -> np.ndarray:
        """One point for each value."""
        return _one_of_each(self.index, len(self.values))


@dataclass(frozen=True, eq=False)
class Factor:
    """A function `matrix(values, energies) -> [value, energy]` on a partial sum."""

    partial_sum: PartialSum
    matrix: Callable[[np.ndarray, np.ndarray], np.ndarray]
    shortcut: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None  # for matrix(...) @ weights
    _latest: dict[bytes, np.ndarray] = field(default_factory=dict)

    def at(self, energies: np.ndarray) -> np.ndarray:
        """The factor [value, ...] at energies of any shape."""
        return self.matrix(self.partial_sum.values, energies.ravel()).reshape(-1, *energies.shape)

    def convolve(self, energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Sum over a list of peaks with weights [peak, column]; the result is [value, column]."""
        if self.shortcut:
            return self.shortcut(self.partial_sum.values, energies, weights)
        parts = blocks(self.partial_sum.values, len(energies))
        return np.concatenate([self.matrix(part, energies) @ weights for part in parts])

    def conj(self) -> "Factor":
        return Factor(
            self.partial_sum,
            lambda w, energies: self.matrix(w, energies).conj(),
            lambda _, energies, weights: self.convolve(energies, weights.conj()).conj(),
        )

    def on_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """`at` for the nodes of a grid, which all orders have in common."""
        if (key := nodes.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = self.at(nodes)
        return self._latest[key]


Kernel = tuple[Factor, ...]


class PartialSums:
    """The partial sums of frequencies w[leg, point], which add up to zero over the legs."""

    def __init__(self, w: np.ndarray) -> None:
        self.w = w
        self._known: dict[frozenset[int], PartialSum] = {}

    def __getitem__(self, legs: frozenset[int]) -> PartialSum:
        if legs not in self._known:
            # The side with fewer legs has the smaller rounding error.
            rest = frozenset(range(len(self.w))) - legs
            if (len(rest), min(rest)) < (len(legs), min(legs)):
                self._known[legs] = PartialSum(-self[rest].values, self[rest].index)
            else:
                self._known[legs] = distinct_sums(self.w[sorted(legs)])
        return self._known[legs]


def distinct_sums(terms: np.ndarray) -> PartialSum:
    """Sum terms[:, point]. Sums that differ by rounding alone become one, so that linear grids share their values."""
    sums = terms.sum(0)
    if sums.dtype.kind == "i" and len(sums):
        lowest = sums.min()
        values, index = distinct_integers(sums - lowest, int(sums.max() - lowest) + 1)
        return PartialSum(values + lowest, index)
    if sums.dtype.kind != "f":
        return PartialSum(*np.unique(sums, return_inverse=True))
    order = np.argsort(sums)
    noise = 64 * np.finfo(float).eps * np.abs(terms).max(0)[order]
    new = np.ones(len(sums), bool)
    new[1:] = np.diff(sums[order]) > np.minimum(noise[1:], noise[:-1])
    index = np.empty(len(sums), int)
    index[order] = np.cumsum(new) - 1
    return PartialSum(sums[order[new]], index)


def distinct_integers(keys: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse for keys in [0, bound), without sorting where a table is quicker."""
    if bound > TABLE * len(keys):
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(bound, bool)
    seen[keys] = True
    values = np.flatnonzero(seen)
    position = np.empty(bound, np.int32)
    position[values] = np.arange(len(values))
    return values, position[keys].astype(int)


def count_pairs(a: PartialSum, b: PartialSum) -> int:
    """How many distinct pairs of values the points have."""
    keys, bound = a.index * len(b.values) + b.index, len(a.values) * len(b.values)
    if bound > TABLE * len(keys):
        return len(np.unique(keys))
    seen = np.zeros(bound, bool)
    seen[keys] = True
    return int(np.count_nonzero(seen))


class Tree:
    """The distinct values of the first partial sum, the distinct pairs with the second, and so on.

    Node j of level i extends node `parents[i][j]` of the level before by value `choices[i][j]` of partial sum i.
    Nodes are sorted by parent. Point p ends at node `leaves[p]` of the last level.
    """

    def __init__(self, partial_sums: Sequence[PartialSum], points: int) -> None:
        self.parents: list[np.ndarray] = []
        self.choices: list[np.ndarray] = []
        self.leaves = np.zeros(points, int)
        nodes = 1
        for partial_sum in partial_sums:
            size = len(partial_sum.values)
            keys, self.leaves = distinct_integers(self.leaves * size + partial_sum.index, nodes * size)
            self.parents.append(keys // size)
            self.choices.append(keys % size)
            nodes = len(keys)

    @cached_property
    def first_children(self) -> list[np.ndarray]:
        return [np.searchsorted(parents, np.arange(parents[-1] + 2)) for parents in self.parents]


def distinct_points(partial_sums: Sequence[PartialSum], points: int) -> tuple[np.ndarray, np.ndarray]:
    """One point for each distinct tuple of partial sums, and for every point the position of its own among them."""
    leaves = Tree(partial_sums, points).leaves
    return _one_of_each(leaves, leaves.max() + 1), leaves


def _one_of_each(labels: np.ndarray, count: int) -> np.ndarray:
    positions = np.empty(count, int)
    positions[labels] = np.arange(len(labels))
    return positions
