"""The four-point terms in which states 1 and 3 part at this shell, no earlier than both of 2 and 4.

    M[e1, e2, e3] = sum over (1, 3) of L~[e1] conj(L[e3]) at e2 = E_3 - E_1,    L~ = rho L / 2 + env(A) B

The other half of the PSF is the reflection of M, which is added once at the end. Pairs (1, 3) of all blocks are sorted
into buckets by their nodes of e2, which turns the sum into a few large matrix products. Their cost grows
with the number of nodes that a peak is spread over, so the many states 1 of little weight get only two.
"""

from collections.abc import Iterator

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.grid import EnergyGrid, hull, within
from nrgkit.psf.plan import Irreps, channels
from nrgkit.psf.sweeps import Step, Strip
from nrgkit.symmetry.blocks import BlockOperator, Operators
from nrgkit.symmetry.group import Irrep

BUCKET = 128  # pairs per matrix product
# (irreps, index into [A, B, D', C', channel, e1, e2, e3] or [z, A, B, C', e1, e2], values to add)
Contribution = tuple[Irreps, tuple[slice | int, ...], np.ndarray]


class Buckets:
    """Sums left[s] conj(right[t]) over pairs of states, resolved in their energy difference."""

    def __init__(self, middle: range, left: range, right: range, width: int, dtype: np.dtype) -> None:
        self.middle, self.left, self.right, self.width = middle, left, right, width
        self.sums = np.zeros((len(middle), len(right) * width, len(left) * width), dtype)
        self._arrays: dict[EnergyGrid, tuple[np.ndarray, ...]] = {}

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
        if grid not in self._arrays:
            cells = len(self.middle) - grid.order + 1
            stacks = (np.empty((cells, BUCKET, size), self.sums.dtype) for size in self.sums.shape[:0:-1])
            self._arrays[grid] = (
                *stacks,
                np.empty((cells, BUCKET, grid.order), self.sums.real.dtype),
                np.zeros(cells, np.int64),
            )
        left, right = (stack.reshape(len(rows), -1, len(columns)) for stack in (left, right))
        arrays = *self._arrays[grid], self.sums
        loops.fill_buckets(left, right, weights, rows, columns, *grid.stencil, self.middle.start, *arrays)

    def total(self) -> np.ndarray:
        """[left pair, right pair, e1, e2, e3]"""
        for arrays in self._arrays.values():
            for cell in np.flatnonzero(arrays[-1]):
                loops.empty_bucket(cell, *arrays, self.sums)
        shape = len(self.middle), len(self.right), self.width, len(self.left), self.width
        return self.sums.reshape(shape).transpose(4, 2, 3, 0, 1)


class Closing:
    """The sum for each channel in `composites`, which holds Q of the previous shell."""

    def __init__(self, step: Step, composites: Operators) -> None:
        self._step = step
        self._composites = {k: _on_weighty_nodes(step, composite) for k, composite in composites.items()}
        self._buckets: dict[tuple[Irrep, range], Buckets] = {}

    def add(self, q: Irrep) -> None:
        """The terms with state 1 in block q."""
        plan, bands, shell = self._step.plan, self._step.bands, self._step.shell
        row_elements = max(shell.sizes.values()) * len(bands.plain) * max(map(plan.width, self._composites), default=1)
        for strip in self._step.strips_of(q, row_elements):
            left = self._step.stride.own(hull(bands.plain, bands.later) if strip.is_kept else bands.plain)
            for k, composite in self._composites.items() if left else ():
                if (k, left) not in self._buckets:
                    self._buckets[k, left] = Buckets(bands.slices, left, bands.plain, plan.width(k), shell.dtype)
                _fill(self._buckets[k, left], strip, composite)

    def contributions(self) -> Iterator[Contribution]:
        plan, bands = self._step.plan, self._step.bands
        while self._buckets:
            (channel, left), filled = self._buckets.popitem()
            total, spans = filled.total(), plan.pairs[channel]
            for irreps in plan.closings[channel]:
                values = total[spans[irreps[0], irreps[1]], spans[irreps[2], irreps[3]]]
                nodes = within(left), within(bands.slices), within(bands.plain)
                index = (slice(None),) * 4 + (channels(plan.group, irreps).index(channel), *nodes)
                yield irreps, index, values.reshape(*plan.shape(irreps), *values.shape[2:])


def _on_weighty_nodes(step: Step, composite: BlockOperator) -> BlockOperator:
    nodes, width = within(step.bands.earlier, step.bands.kept_earlier), step.plan.width(composite.irrep)
    stack = slice(nodes.start * width, nodes.stop * width)
    blocks = {
        key: block[:, stack] for key, block in composite.blocks.items() if key[0] in step.sweeps.rows[step.index - 1]
    }
    return BlockOperator(composite.irrep, blocks if step.bands.earlier else {})


def _fill(buckets: Buckets, strip: Strip, composite: BlockOperator) -> None:
    shell, bands, stride, channel = strip.step.shell, strip.step.bands, strip.step.stride, composite.irrep
    multiplicity, height = shell.group.dim(strip.q), len(strip.energies)
    heavy = min(max(strip.step.heavy_rows.get(strip.q, 0) - strip.rows.start, 0), height)
    parts = [(strip.step.grid, slice(0, heavy))] * (heavy > 0)
    parts += [(strip.step.grid.linear, slice(heavy, height))] * (heavy < height)
    for key in shell.group.blocks(channel, strip.q):
        u = key[1]
        if u not in shell.sizes or (columns := slice(strip.first_column(u), shell.sizes[u])).start == columns.stop:
            continue
        plain = strip.half_product(composite, bands.earlier, key, columns, bands.plain)
        own = plain[:, stride.pick(bands.plain)]
        if strip.is_kept:
            weighted = np.zeros((len(plain), len(buckets.left), *plain.shape[2:]), plain.dtype)
            np.multiply(strip.weigh(own), 0.5, out=weighted[:, within(stride.own(bands.plain), buckets.left)])
            strip.add_products(weighted[:, within(strip.step.later, buckets.left)], channel, key, columns, later=True)
            weights = np.full(len(plain), float(multiplicity))
        else:
            weighted, weights = np.ascontiguousarray(own), strip.discarded_weights * (multiplicity / 2)
        for grid, rows in parts:
            buckets.add(
                grid, weighted[rows], plain[rows], weights[rows], strip.energies[rows], shell.energies[u][columns]
            )
