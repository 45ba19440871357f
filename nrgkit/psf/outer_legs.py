"""The outer legs A and D' of the traces around an operator that does not act on the newest site.

The legs are rotated back to the product basis, and the site's state joins state 1 in a new row block t. That leaves
the inner operator small, and makes the sum over state 1 one long matrix product.
"""

from dataclasses import dataclass, field

import numpy as np

from nrgkit.nrg.shell import Shell
from nrgkit.psf.grid import hull, within
from nrgkit.psf.sweeps import Step, Strip
from nrgkit.symmetry.blocks import from_left, from_right
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.recoupling import Span, lift_terms

Blocks = dict[Block, np.ndarray]


def natural_rows(shell: Shell, q: Irrep, count: int, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """The rotation of the lowest kept rows to the eigenvectors of rho that count, and their weights.

    No energy of state 1 is needed after slicing, so any basis will do, and in this one few rows have weight.
    """
    weights, vectors = np.linalg.eigh(shell.rho_kept[q][:count, :count])
    return vectors[:, weights > negligible].T.conj(), weights[weights > negligible]


@dataclass(eq=False)
class OuterLegs:
    """The outer legs of one shell, by family, in blocks [t, p, copy] of [row, node, member, previous kept state]."""

    step: Step
    negligible: float
    _legs: dict[Irrep, tuple[Blocks, Blocks]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shell = self.step.shell
        self.band = self.step.stride.own(hull(self.step.bands.slices, self.step.bands.later))
        self.heights: dict[Irrep, int] = {}
        self.strips: list[tuple[Strip, np.ndarray | None, np.ndarray, dict[Span, slice]]] = []
        for strip in self.step.strips() if self.band else ():
            rotation, weights = (
                natural_rows(shell, strip.q, strip.rows.stop, self.negligible)
                if strip.is_kept
                else (None, strip.discarded_weights)
            )
            rows = {}
            for index, s in enumerate(shell.site if len(weights) else ()):
                for _, t, copy in shell.group.blocks(s, strip.q):
                    start = self.heights.get(t, 0)
                    self.heights[t] = start + len(weights)
                    rows[t, index, copy] = slice(start, self.heights[t])
            if rows:
                self.strips.append((strip, rotation, weights, rows))

    def __getitem__(self, k: Irrep) -> tuple[Blocks, Blocks]:
        """The weighted leg, on `band`, and the conjugate of the plain one, on the band of the slices."""
        if k not in self._legs:
            self._legs[k] = self._build(k)
        return self._legs[k]

    def _build(self, k: Irrep) -> tuple[Blocks, Blocks]:
        shell, bands, stride = self.step.shell, self.step.bands, self.step.stride
        plain: Blocks = {}
        later: Blocks = {}
        row_weights = {t: np.zeros(height, shell.dtype) for t, height in self.heights.items()}
        for strip, rotation, weights, rows in self.strips:
            for (t, _, _), span in rows.items():
                row_weights[t][span] = weights / 2
            for key in (key for key in shell.group.blocks(k, strip.q) if key[1] in shell.sizes):
                r = key[1]
                parts = (plain, strip.sliced(k, key), strip.first_column(r)), (later, strip.later(k, key), 0)
                for blocks, stack, first in parts:
                    if stack is not None:
                        stack = stack if rotation is None else from_left(rotation, stack)
                        stack = from_right(stack, shell.vectors[r][:, first : first + stack.shape[3]].T.conj())
                        self._scatter(blocks, stack, k, key, rows)
            strip.forget_slices()
        weighted: Blocks = {}
        for key in plain | later:
            height, _, *rest = (plain[key] if key in plain else later[key]).shape
            weighted[key] = total = np.zeros((height, len(self.band), *rest), shell.dtype)
            if key in plain:
                weights = row_weights[key[0]][:, None, None, None]
                nodes = within(stride.own(bands.slices), self.band)
                np.multiply(weights, plain[key][:, stride.pick(bands.slices)], out=total[:, nodes])
            if key in later:
                total[:, within(self.step.later, self.band)] += later.pop(key)
        return weighted, {key: block.conj() for key, block in plain.items()}

    def _scatter(self, blocks: Blocks, stack: np.ndarray, k: Irrep, key: Block, rows: dict[Span, slice]) -> None:
        shell, dim, (q, r, _) = self.step.shell, self.step.shell.group.dim, key
        for row, old, column, factor in lift_terms(shell.group, shell.site, k, key):
            if (span := shell.layout[r].get(column)) is not None:
                t = old[0]
                if old not in blocks:
                    blocks[old] = np.zeros((self.heights[t], *stack.shape[1:3], span.stop - span.start), stack.dtype)
                blocks[old][rows[row]] += factor * (dim(q) / dim(t)) ** 0.5 * stack[..., span]
