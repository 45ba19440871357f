"""The four-point terms in which states 1 and 3 part at this shell, no earlier than both of 2 and 4.

    M[e1, e2, e3] = sum over (1, 3) of L~[e1] conj(L[e3]) at e2 = E_3 - E_1,    L~ = rho L / 2 + env(A) B

The other half of the PSF is the reflection of M, which is added once at the end. Pairs (1, 3) are sorted into buckets
by their nodes of e2, which turns the sum into a few large matrix products. Their cost grows with the number of nodes
that a peak is spread over, so the many states 1 of little weight get only two.
"""

from collections.abc import Iterator

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.composites import Composite
from nrgkit.psf.compression import NodeBasis
from nrgkit.psf.grid import EnergyGrid, within
from nrgkit.psf.initial_states import light_weight
from nrgkit.psf.plan import Irreps, channels
from nrgkit.psf.strip import Strip
from nrgkit.psf.sweeps import Step
from nrgkit.symmetry.blocks import from_right
from nrgkit.symmetry.group import Irrep

BUCKET = 256  # pairs per matrix product
# (irreps, index into [A, B, D', C', channel, e1, e2, e3] or [z, A, B, C', e1, e2], values to add)
Contribution = tuple[Irreps, tuple, np.ndarray]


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

    def total(self, left: slice, right: slice, shape: tuple[int, ...]) -> np.ndarray:
        """[A, B, D', C', e1, e2, e3] for the pairs of four families, which have so many members."""
        (a, b, d, c), middle = shape, len(self.middle)
        sums = self._sums.reshape(middle, self.width, len(self.left), self.width, len(self.right))[:, left, :, right]
        sums = sums.reshape(middle, b, a, len(self.left), c, d, len(self.right)).transpose(2, 1, 5, 4, 3, 0, 6)
        values = self.left.to_nodes.T @ sums.reshape(*shape, len(self.left), -1)
        return from_right(values.reshape(*values.shape[:-1], middle, len(self.right)), self.right.to_nodes)


class Closing:
    """The sum for each channel in `composites`."""

    def __init__(self, step: Step, composites: dict[Irrep, Composite]) -> None:
        self._step, self._composites, self._light = step, composites, light_weight(step.shell, step.states)
        self._buckets: dict[tuple[Irrep, bool], Buckets] = {}  # by channel, and whether states 1 are kept

    def add(self, q: Irrep) -> None:
        """The terms with state 1 in block q."""
        plan, bands, shell = self._step.plan, self._step.bands, self._step.shell
        row_elements = max(shell.sizes.values()) * len(bands.plain) * max(map(plan.width, self._composites), default=1)
        for strip in self._step.strips(q, row_elements):
            for k, composite in self._composites.items():
                if (key := (k, strip.states.are_kept)) not in self._buckets:
                    bases = composite.half_bases(strip.states.are_kept)
                    self._buckets[key] = Buckets(bands.slices, *bases, plan.width(k), shell.dtype)
                self._fill(self._buckets[key], strip, composite)
                self._buckets[key].empty()  # so that the rounding does not depend on which blocks are summed together

    def contributions(self) -> Iterator[Contribution]:
        plan = self._step.plan
        while self._buckets:
            (channel, _), buckets = self._buckets.popitem()
            nodes = within(buckets.left.band), within(buckets.middle), within(buckets.right.band)
            spans = plan.pairs[channel]
            for irreps in plan.closings[channel]:
                values = buckets.total(spans[irreps[0], irreps[1]], spans[irreps[2], irreps[3]], plan.shape(irreps))
                index = (slice(None),) * 4 + (channels(plan.group, irreps).index(channel), *nodes)
                yield irreps, index, values

    def _fill(self, buckets: Buckets, strip: Strip, composite: Composite) -> None:
        shell, bands, states, grid = strip.shell, self._step.bands, strip.states, self._step.grid
        heavy = int((states.weights > self._light).sum())
        parts = [(grid, slice(0, heavy))] * (heavy > 0) + [(grid.linear, slice(heavy, None))] * (heavy < len(states))
        weights = shell.group.dim(strip.q) * (np.ones(len(states)) if states.are_kept else states.rho / 2)
        for key in strip.blocks(channel := composite.channel):
            if not len(energies := shell.energies[key[1]][columns := strip.parting(key[1])]):
                continue
            half = strip.half_product(channel, composite.blocks, key, columns)
            weighted = plain = buckets.right.compress(half)
            if states.are_kept:
                weighted = states.weigh(buckets.left.compress(half, bands.plain), 0.5)
                strip.add_later_products(weighted, buckets.left, channel, key, columns)
            for spreading, rows in parts:
                buckets.add(spreading, weighted[rows], plain[rows], weights[rows], states.energies[rows], energies)
