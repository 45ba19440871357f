"""The outer legs A and D' of the traces around an operator that does not act on the newest site.

The legs are rotated back to the product basis, and the site's state joins state 1 in a new row block t. That leaves
the inner operator small, and makes the sum over state 1 one long matrix product. No energy of state 1 is needed after
slicing, so the rows become the eigenvectors of rho, and each leg takes the root of their weight.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.compression import Gram, NodeBasis
from nrgkit.psf.grid import hull
from nrgkit.psf.precision import Precision
from nrgkit.psf.strip import Stacks, Strip
from nrgkit.psf.sweeps import Step
from nrgkit.symmetry.blocks import from_left
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.recoupling import Span, lift_terms


@dataclass(frozen=True, eq=False)
class Leg:
    """Blocks [t, p, copy] of [row, (member, vector of the basis), previous kept state]."""

    blocks: Stacks
    gram: Gram
    basis: NodeBasis


@dataclass(frozen=True, eq=False)
class Rows:
    """A strip's natural rows, and where they lie in the blocks t for each multiplet of the site."""

    strip: Strip
    rotation: np.ndarray | None
    weights: np.ndarray
    spans: dict[Span, slice]

    def rotated(self, stack: np.ndarray | None, power: float) -> np.ndarray | None:
        """The stack on these rows, times a power of their weights."""
        if stack is None:
            return None
        if self.rotation is None:
            return (self.weights**power).astype(stack.dtype)[:, None, None, None] * stack
        return from_left((self.weights[:, None] ** power * self.rotation).astype(stack.dtype), stack)


class Part(NamedTuple):
    """A block of env(A) and of slice(A) on such rows."""

    rows: Rows
    key: Block
    later: np.ndarray | None
    sliced: np.ndarray | None


@dataclass(eq=False)
class OuterLegs:
    """The outer legs of one shell. `known` has both of each family that `made` has been called for."""

    step: Step
    precision: Precision
    known: dict[Irrep, tuple[Leg, Leg]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shell = self.step.shell
        self.band = hull(self.step.bands.slices, self.step.bands.later)
        self.heights: dict[Irrep, int] = {}
        self._rows = []
        for strip in self.step.strips():
            rotation, weights = strip.states.natural()
            spans = {}
            for index, s in enumerate(shell.site):
                for _, t, copy in shell.group.blocks(s, strip.q):
                    start = self.heights.get(t, 0)
                    self.heights[t] = start + len(weights)
                    spans[t, index, copy] = slice(start, self.heights[t])
            self._rows.append(Rows(strip, rotation, weights, spans))

    def weighted(self, k: Irrep) -> Leg:
        """rho slice(A) / 2 + env(A), whose nodes are those of `band`."""
        return self.known[k][0]

    def plain(self, k: Irrep) -> Leg:
        """The conjugate of slice(D')."""
        return self.known[k][1]

    def made(self, k: Irrep) -> tuple[Leg, Leg]:
        bands, dim, grid = self.step.bands, self.step.shell.group.dim, self.step.grid
        parts = [
            Part(rows, key, rows.rotated(rows.strip.later(k, key), -0.5), rows.rotated(rows.strip.sliced(k, key), 0.5))
            for rows in self._rows
            for key in rows.strip.blocks(k)
        ]
        later = Gram.of(bands.later, ((dim(x.key[0]), x.later) for x in parts if x.later is not None))
        sliced = Gram.of(bands.slices, ((dim(x.key[0]), x.sliced) for x in parts if x.sliced is not None))
        both = Gram.added([(1, later), (1 / 4, sliced)])  # they share no column
        weighted, plain = (Leg({}, x, NodeBasis.of(grid, [x], self.precision.tolerance)) for x in (both, sliced))
        while parts:
            part = parts.pop()
            first = [] if part.later is None else [weighted.basis.compress(part.later, bands.later)]
            if part.sliced is not None:
                first.append(weighted.basis.compress(part.sliced, bands.slices, 1 / 2))
                self._deal_out(plain, k, part, [plain.basis.compress(part.sliced)], from_the_end=True)
            if first:
                self._deal_out(weighted, k, part, first, from_the_end=part.later is None)
        weighted.blocks.update((key, block.mT.copy()) for key, block in weighted.blocks.items())
        plain.blocks.update((key, block.mT.conj().copy()) for key, block in plain.blocks.items())
        return weighted, plain

    def _deal_out(self, leg: Leg, k: Irrep, part: Part, stacks: list[np.ndarray], from_the_end: bool) -> None:
        """Add to the blocks of a leg some stacks whose columns are the first or the last states of a block."""
        shell, dim, (q, r, _) = self.step.shell, self.step.shell.group.dim, part.key
        stack = np.concatenate(stacks, 1)
        columns = slice(-stack.shape[1], None) if from_the_end else slice(stack.shape[1])
        stack = shell.vectors[r][:, columns].conj() @ stack.reshape(*stack.shape[:2], -1)
        for row, old, column, factor in lift_terms(shell.group, shell.site, k, part.key):
            if span := shell.layout[r].get(column):
                if old not in leg.blocks:
                    shape = self.heights[old[0]], span.stop - span.start, stack.shape[2]
                    leg.blocks[old] = np.zeros(shape, stack.dtype)
                share = factor * (dim(q) / dim(old[0])) ** 0.5
                loops.add_block(leg.blocks[old], part.rows.spans[row].start, 0, 0, share, stack[:, span])
