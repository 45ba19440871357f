"""The four-point terms in which states 1 and 3 part at this shell, no earlier than both of 2 and 4.

    M[e1, e2, e3] = sum over (1, 3) of L~[e1] conj(L[e3]) at e2 = E_3 - E_1,    L~ = rho L / 2 + env(A) B

The other half of the PSF is the reflection of M, which is added once at the end. Pairs (1, 3) are sorted into buckets
by their nodes of e2, which turns the sum into a few large matrix products. Their cost grows with the number of nodes
that a peak is spread over, so the many states 1 of little weight get only two.
"""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.composites import Bases
from nrgkit.psf.compression import NodeBasis
from nrgkit.psf.grid import EnergyGrid, within
from nrgkit.psf.initial_states import light_weight
from nrgkit.psf.plan import Irreps, channels
from nrgkit.psf.strip import Stacks, Strip
from nrgkit.psf.sweeps import Step
from nrgkit.symmetry.blocks import accumulate, double, from_right
from nrgkit.symmetry.group import Block, Irrep

BUCKET = 256  # pairs per matrix product
# (irreps, index into [A, B, D', C', channel, e1, e2, e3] or [z, A, B, C', e1, e2], values to add)
Contribution = tuple[Irreps, tuple, np.ndarray]
Term = tuple[Irreps, Any, np.ndarray]  # a sum on its bases, with a label


class Buckets:
    """Sums left[s] conj(right[t]) over pairs of states, resolved in their energy difference."""

    def __init__(self, middle: range, left: NodeBasis, right: NodeBasis, width: int, dtype: np.dtype) -> None:
        self.middle, self.left, self.right, self.width, self._dtype = middle, left, right, width, dtype
        self._sums = np.zeros((len(middle), len(left) * width, len(right) * width), np.promote_types(dtype, float))
        self._pairs: tuple[np.ndarray, ...] = ()

    def add(
        self,
        grid: EnergyGrid,
        left: np.ndarray,
        right: np.ndarray,
        weights: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> None:
        """`grid` sets over how many nodes these pairs are spread."""
        if not self._pairs:
            stacks = (np.empty((len(self.middle), BUCKET, size), self._dtype) for size in self._sums.shape[1:])
            self._pairs = *stacks, np.zeros(len(self.middle), np.int64)
        left, right = (stack.reshape(len(rows), len(columns), -1) for stack in (left, right))
        arrays = *self._pairs, self._sums
        loops.fill_buckets(left, right, weights, rows, columns, *grid.stencil, self.middle.start, *arrays)

    def empty(self) -> None:
        if self._pairs:
            loops.empty_buckets(*self._pairs, self._sums)
        self._pairs = ()

    def of_pairs(self, left: slice, right: slice) -> np.ndarray:
        """[e2, left pair, e1, right pair, e3], with e1 and e3 on their bases."""
        sums = self._sums.reshape(len(self.middle), self.width, len(self.left), self.width, len(self.right))
        return np.ascontiguousarray(sums[:, left, :, right])


class ClosedTriples:
    """The three-point PSFs S[e1, e2] = sum over (1, 3) of (rho L + env(A) B)[e1] conj(slice(C')[e2])."""

    def __init__(self, step: Step, bases: dict[Irrep, Bases]) -> None:
        self._step, self._bases = step, bases
        self._channels = {c for _, _, c in step.plan.closed_triples}
        self._sums: dict[tuple[Irrep, bool], np.ndarray] = {}  # [(pair, e1), (C', e2)]

    def last_factor(self, strip: Strip, channel: Irrep, key: Block) -> np.ndarray | None:
        """conj(slice(C')) as [(state 1, state 3), (member, node)], with the weights of discarded states 1."""
        if channel not in self._channels or (sliced := strip.sliced(channel, key)) is None:
            return None
        sliced = sliced if strip.states.are_kept else strip.states.weigh(sliced)
        return sliced.reshape(prod(sliced.shape[:2]), -1).conj()

    def add(self, strip: Strip, channel: Irrep, stack: np.ndarray, last: np.ndarray | None) -> None:
        """Close some terms of rho L + env(A) B, on the basis of L~."""
        if last is not None:
            term = stack.reshape(len(last), -1).T @ last
            accumulate(self._sums, (channel, strip.states.are_kept), strip.shell.group.dim(strip.q) * double(term))

    def terms(self) -> Iterator[Term]:
        plan = self._step.plan
        for (a, b, c), are_kept in product(plan.closed_triples, (False, True)):
            if (sums := self._sums.get((c, are_kept))) is not None:
                yield (a, b, c), are_kept, sums.reshape(plan.widths[c], -1)[plan.pairs[c][a, b]]

    def on_nodes(self, irreps: Irreps, terms: dict[bool, np.ndarray]) -> Iterator[Contribution]:
        (a, b, c), last = self._step.plan.shape(irreps), self._step.bands.slices
        for are_kept, sums in terms.items():
            first = self._bases[irreps[2]].halves[are_kept][0]
            values = first.to_nodes.T @ sums.reshape(b, a, len(first), c, len(last)).transpose(1, 0, 3, 2, 4)
            yield irreps, (self._step.sweeps.z, *[slice(None)] * 3, within(first.band), within(last)), values


class Closing:
    """Its terms are labelled by the channel, and by whether the states 1 are kept."""

    def __init__(self, step: Step, bases: dict[Irrep, Bases], triples: ClosedTriples) -> None:
        self._step, self._bases, self._light = step, bases, light_weight(step.shell, step.states)
        self._buckets: dict[tuple[Irrep, bool], Buckets] = {}
        self._triples = triples

    def add(self, q: Irrep, composites: dict[Irrep, Stacks]) -> None:
        """The terms with state 1 in block q, for these channels."""
        plan, bands, shell = self._step.plan, self._step.bands, self._step.shell
        row_elements = max(shell.sizes.values()) * len(bands.plain) * max(plan.widths.values(), default=1)
        for strip in self._step.strips(q, row_elements):
            for k, composite in composites.items():
                if (key := (k, strip.states.are_kept)) not in self._buckets:
                    bases = self._bases[k].halves[strip.states.are_kept]
                    self._buckets[key] = Buckets(bands.slices, *bases, plan.widths[k], shell.dtype)
                self._fill(self._buckets[key], strip, k, composite)
                self._buckets[key].empty()  # so that the rounding does not depend on which blocks are summed together

    def terms(self) -> Iterator[Term]:
        plan = self._step.plan
        while self._buckets:
            label, buckets = self._buckets.popitem()
            spans = plan.pairs[label[0]]
            for a, b, d, c in plan.closings[label[0]]:
                yield (a, b, d, c), label, buckets.of_pairs(spans[a, b], spans[d, c])

    def on_nodes(self, irreps: Irreps, terms: dict[tuple[Irrep, bool], np.ndarray]) -> Iterator[Contribution]:
        plan, middle = self._step.plan, self._step.bands.slices
        a, b, d, c = shape = plan.shape(irreps)
        for (channel, are_kept), sums in terms.items():
            left, right = self._bases[channel].halves[are_kept]
            sums = sums.reshape(len(middle), b, a, len(left), c, d, len(right)).transpose(2, 1, 5, 4, 3, 0, 6)
            values = left.to_nodes.T @ sums.reshape(*shape, len(left), -1)
            values = from_right(values.reshape(*values.shape[:-1], len(middle), len(right)), right.to_nodes)
            nodes = within(left.band), within(middle), within(right.band)
            yield irreps, (*[slice(None)] * 4, channels(plan.group, irreps).index(channel), *nodes), values

    def _fill(self, buckets: Buckets, strip: Strip, channel: Irrep, composite: Stacks) -> None:
        shell, bands, states, grid = strip.shell, self._step.bands, strip.states, self._step.grid
        heavy = int((states.weights > self._light).sum())
        parts = [(grid, slice(0, heavy))] * (heavy > 0) + [(grid.linear, slice(heavy, None))] * (heavy < len(states))
        weights = shell.group.dim(strip.q) * (np.ones(len(states)) if states.are_kept else states.rho / 2)
        for key in strip.blocks(channel):
            if not len(energies := shell.energies[key[1]][columns := strip.parting(key[1])]):
                continue
            half = strip.half_product(channel, composite, key, columns)
            weighted = plain = buckets.right.compress(half)
            last = self._triples.last_factor(strip, channel, key)
            if states.are_kept:
                weighted = states.weigh(buckets.left.compress(half, bands.plain), 0.5)
                self._triples.add(strip, channel, weighted, last)  # the half of rho L that L~ lacks
                strip.add_later_products(weighted, buckets.left, channel, key, columns)
            self._triples.add(strip, channel, weighted, last)
            for spreading, rows in parts:
                buckets.add(spreading, weighted[rows], plain[rows], weights[rows], states.energies[rows], energies)
