"""Functions on the whole numbers that are known on few of them: graded nodes, interpolation, and sums.

Matsubara frequencies are such numbers, and so is the real axis on a grid far finer than any feature. All nodes come
from halving intervals, so that different sets share most of theirs. A vertex is far cheaper on such points.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

Centres = Sequence[tuple[float, float]]  # the place and the width of each sharp feature
Variable = Callable[[np.ndarray], np.ndarray]

STRIDE = 1.3  # the longest step over other nodes of a stencil, in lengths of its interval


@dataclass(frozen=True, eq=False)
class Curve:
    """values[node, ...], with Lagrange's interpolation over `stencil` nodes in a `variable`. It is constant outside."""

    nodes: np.ndarray
    values: np.ndarray
    variable: Variable
    stencil: int = 6

    def __call__(self, s: np.ndarray) -> np.ndarray:
        flat = self.interpolation(s) @ self.values.reshape(len(self.nodes), -1)
        return flat.reshape(len(s), *self.values.shape[1:])

    def interpolation(self, s: np.ndarray) -> scipy.sparse.csr_array:
        """The weights [s, node]."""
        known, stencils = self._stencils
        t, size = self.variable(s).clip(known[0], known[-1]), len(stencils)
        columns = stencils[:, (known.searchsorted(t) - 1).clip(0)]
        near, weights = known[columns], np.ones(columns.shape)
        for i in range(size):
            others = np.delete(near, i, 0)
            weights[i] = ((t - others) / (near[i] - others)).prod(0)
        entries = weights.T.ravel(), columns.T.ravel(), size * np.arange(len(s) + 1)
        return scipy.sparse.csr_array(entries, (len(s), len(known)))

    @cached_property
    def _stencils(self) -> tuple[np.ndarray, np.ndarray]:
        """The variable at the nodes, and the nodes [i, interval] between which each interval interpolates.

        These skip nodes that lie far closer than the interval is long, which would make a polynomial swing.
        """
        known, count = self.variable(self.nodes), len(self.nodes)
        size, intervals, stride = min(self.stencil, count), np.arange(count - 1), STRIDE * np.diff(known)
        chain = [intervals, intervals + 1]
        for _ in range(size - 2):
            below = known.searchsorted(known[chain[0].clip(0)] - stride)
            above = known.searchsorted(known[chain[-1].clip(max=count - 1)] + stride) - 1
            chain = [np.minimum(below, chain[0] - 1), *chain, np.maximum(above, chain[-1] + 1)]
        candidates, steps = np.array(chain), np.arange(size)[:, None]
        lowest, highest = (candidates < 0).sum(0), (candidates < count).sum(0) - size
        first = np.clip((len(chain) - size) // 2, lowest, np.maximum(lowest, highest))
        nearest = (intervals + 1 - size // 2).clip(0, count - size) + steps  # where skipping leaves too few
        return known, np.where(lowest <= highest, candidates[first + steps, intervals], nearest)

    def refined(
        self, function: Callable[[np.ndarray], np.ndarray], is_rough: Callable[[Curve, np.ndarray], np.ndarray]
    ) -> Curve:
        """Halve each interval, and again wherever `is_rough(misses, lengths)`; the misses are those at the middles."""
        curve, todo = self, np.arange(len(self.nodes) - 1)
        while len(todo := todo[np.diff(curve.nodes)[todo] > 1]):
            lengths = np.diff(curve.nodes)[todo]
            middles = curve.nodes[todo] + lengths // 2
            values = function(middles)
            rough = is_rough(replace(curve, nodes=middles, values=values - curve(middles)), lengths)
            nodes = np.insert(curve.nodes, todo + 1, middles)
            curve = replace(curve, nodes=nodes, values=np.insert(curve.values, todo + 1, values, 0))
            lower = (todo + np.arange(len(todo)))[rough]
            todo = np.sort(np.r_[lower, lower + 1])
        return curve


@dataclass(frozen=True)
class Logarithmic:
    """A variable in which features at +-centre are smooth."""

    centres: Centres

    def __call__(self, s: np.ndarray) -> np.ndarray:
        places, widths = np.transpose(self.centres)[..., None]
        return (np.arcsinh((s - places) / widths) + np.arcsinh((s + places) / widths)).sum(0)


def graded_nodes(centres: Centres, step: float, reach: float, offset: float) -> np.ndarray:
    """Nodes +-(offset + whole number) beyond `reach`, at most `step` times their distance from a centre apart."""
    ends = offset + np.array([0, 2.0 ** np.ceil(np.log2(reach))])
    while True:
        lower, upper = ends[:-1], ends[1:]
        distances = [np.hypot(place - np.clip(place, lower, upper), width) for place, width in centres]
        too_long = upper - lower > np.maximum(step * np.min(distances, 0), 1)
        if not too_long.any():
            return np.union1d(-ends, ends)
        ends = np.union1d(ends, (lower + upper)[too_long] / 2)


def summation(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for the sum over nodes[0], nodes[0] + 1, .., short of the last node.

    Each interval has Gauss's rule for sums, which is exact for polynomials of fifth degree.
    """
    counts = np.diff(nodes)
    squares = np.abs(3 * counts**2 - 7) / 20
    outer = counts * (counts**2 - 1) / (24 * squares)
    points = nodes[:-1] + (counts - 1) / 2 + np.outer([-1, 0, 1], np.sqrt(squares))
    weights = np.array([outer, counts - 2 * outer, outer])
    return points[weights != 0], weights[weights != 0]
