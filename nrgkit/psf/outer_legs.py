"""The outer legs A and D' of the traces around an operator that does not act on the newest site.

The legs are rotated back to the product basis, and the site's state joins state 1 in a new row block t. That leaves
the inner operator small, and makes the sum over state 1 one long matrix product. No energy of state 1 is needed after
slicing, so the rows become the eigenvectors of rho, and each leg takes the root of their weight.
"""

from dataclasses import dataclass, field

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.compression import Gram, NodeBasis
from nrgkit.psf.grid import hull
from nrgkit.psf.precision import Precision
from nrgkit.psf.strip import Stacks, Strip, on_band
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


@dataclass(eq=False)
class OuterLegs:
    """The outer legs of one shell, by family."""

    step: Step
    precision: Precision
    _legs: dict[Irrep, tuple[Leg, Leg]] = field(default_factory=dict)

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
        return self._both(k)[0]

    def plain(self, k: Irrep) -> Leg:
        """The conjugate of slice(D')."""
        return self._both(k)[1]

    def _both(self, k: Irrep) -> tuple[Leg, Leg]:
        if k in self._legs:
            return self._legs[k]
        bands = self.step.bands
        weighted: list[tuple[Rows, Block, np.ndarray]] = []
        plain: list[tuple[Rows, Block, np.ndarray]] = []
        for rows in self._rows:
            for key in rows.strip.blocks(k):
                sliced, later = rows.strip.in_product_basis(k, key)
                sliced, later = rows.rotated(sliced, 0.5), rows.rotated(later, -0.5)
                if sliced is not None:
                    plain.append((rows, key, sliced.conj()))
                    sliced = sliced / 2
                if (total := on_band(self.band, (bands.slices, sliced), (bands.later, later))) is not None:
                    weighted.append((rows, key, total))
        self._legs[k] = self._leg(k, self.band, weighted), self._leg(k, bands.slices, plain)
        return self._legs[k]

    def _leg(self, k: Irrep, band: range, stacks: list[tuple[Rows, Block, np.ndarray]]) -> Leg:
        """Compress the stacks, and deal their columns out to the blocks."""
        shell, dim = self.step.shell, self.step.shell.group.dim
        gram = Gram.of(band, ((dim(key[0]), stack) for _, key, stack in stacks))
        basis = NodeBasis.of(self.step.grid, [gram], self.precision.tolerance)
        blocks: Stacks = {}
        while stacks:
            rows, key, stack = stacks.pop()
            stack = basis.compress(stack).reshape(*stack.shape[:2], -1)
            for row, old, column, factor in lift_terms(shell.group, shell.site, k, key):
                if span := shell.layout[key[1]].get(column):
                    if old not in blocks:
                        shape = self.heights[old[0]], span.stop - span.start, stack.shape[2]
                        blocks[old] = np.zeros(shape, stack.dtype)
                    share = factor * (dim(key[0]) / dim(old[0])) ** 0.5
                    loops.add_block(blocks[old], rows.spans[row].start, 0, 0, share, stack[:, span])
        return Leg({old: blocks.pop(old).mT.copy() for old in list(blocks)}, gram, basis)
