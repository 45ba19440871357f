"""Some rows of a shell's operators, resolved in energy.

A stack has the axes [row, column, member, node], and the members of a product A B are the pairs [B, A]. With the nodes
last, each step below is a product of matrices with long rows, and each pair of states has its numbers side by side.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.compression import NodeBasis
from nrgkit.psf.grid import hull, within
from nrgkit.psf.initial_states import InitialStates
from nrgkit.symmetry.blocks import from_right
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.recoupling import Span, lift_terms, product_terms

if TYPE_CHECKING:
    from nrgkit.psf.sweeps import Step

Stacks = dict[Block, np.ndarray]


@dataclass(eq=False)
class Strip:
    """The rows `states`. Their slices lie on `band`."""

    step: Step
    states: InitialStates
    band: range
    _slices: dict[tuple[Irrep, Block], np.ndarray | None] = field(default_factory=dict)
    _later: dict[tuple[Irrep, Block], np.ndarray | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.q, self.shell = self.states.q, self.step.shell
        self._bras: dict[Span, np.ndarray] = {}

    def blocks(self, k: Irrep) -> list[Block]:
        """Those that an operator of irrep k can have in these rows."""
        return [key for key in self.shell.group.blocks(k, self.q) if key[1] in self.shell.sizes]

    def parting(self, r: Irrep) -> slice:
        """The states of block r that part from this strip's states at this shell."""
        return slice(self.shell.kept[r] if self.states.are_kept else 0, self.shell.sizes[r])

    def sliced(self, k: Irrep, key: Block, is_needed_again: bool = False) -> np.ndarray | None:
        """A block of slice(A), on the columns that are `parting`."""
        shell, columns = self.shell, self.parting(key[1])
        if not self.band or columns.start == columns.stop:
            return None
        states, lifted = self.states, self.step.sweeps.lifted
        place = self.step.index, states.first, len(states), states.are_kept, k, key
        if (block := lifted.pop(place, None)) is None:
            vectors = states.vectors, shell.vectors[key[1]][:, columns]
            block = shell.lift_between(self.step.incoming(k), key, *vectors)
        if block is None:
            return None
        if is_needed_again:
            lifted[place] = block
        out = np.zeros((len(block), block.shape[2], block.shape[1], len(self.band)), block.dtype)
        energies = states.energies, shell.energies[key[1]][columns]
        loops.spread_block(block, *energies, 1.0, *self.step.grid.stencil, self.band.start, out)
        return out

    def later(self, k: Irrep, key: Block) -> np.ndarray | None:
        """A block of env(A), on the kept columns."""
        return self.step.environment(k).get(key) if self.states.are_kept else None

    def in_product_basis(self, k: Irrep, key: Block) -> tuple[np.ndarray | None, np.ndarray | None]:
        """slice(A) and env(A), with their columns rotated back to the previous kept states times those of the site."""
        sliced, later = self.sliced(k, key, is_needed_again=True), self.later(k, key)
        vectors = self.shell.vectors[key[1]].conj()
        return (
            None if sliced is None else _on_columns(vectors[:, self.parting(key[1])], sliced),
            None if later is None else _on_columns(vectors[:, : later.shape[1]], later),
        )

    def half_product(self, channel: Irrep, composite: Stacks, key: Block, columns: slice) -> np.ndarray:
        """L on the given states 3 of a block, and on the nodes of both the composite and the slices."""
        band = hull(earlier := self.step.bands.earlier, self.band)
        lifted = self._lift(channel, composite, key, columns)
        if (half := lifted if band == earlier else on_band(band, (earlier, lifted))) is None:
            shape = len(self.states), columns.stop - columns.start, self.step.plan.widths[channel], len(band)
            half = np.zeros(shape, self.shell.dtype)
        self._add_products(half, within(self.band, band).start, channel, key, columns, self._remembered, self.parting)
        return half

    def add_later_products(
        self, target: np.ndarray, basis: NodeBasis, channel: Irrep, key: Block, columns: slice
    ) -> None:
        """Add env(A) B to a stack on this basis."""

        def compressed(k: Irrep, block: Block) -> np.ndarray | None:
            if (k, block) not in self._later:
                later = self.later(k, block)
                self._later[k, block] = None if later is None else later.swapaxes(0, 1).copy()
            return None if (later := self._later[k, block]) is None else basis.compress(later, self.step.bands.later)

        self._add_products(target, 0, channel, key, columns, compressed, lambda r: slice(self.shell.kept[r]))

    def _remembered(self, k: Irrep, key: Block) -> np.ndarray | None:
        """A block of slice(A) with its columns first, from the step's `transposes`. It serves all channels."""
        if (k, key) in self._slices:
            return self._slices[k, key]
        out, block, columns = None, self.step.transposes[k].get(key), self.parting(key[1])
        if self.band and block is not None and len(block := block[columns]):
            block, energies = self.states.of_bras(block), self.shell.energies[key[1]][columns]
            out = np.zeros((len(block), len(self.states), block.shape[1], len(self.band)), block.dtype)
            stencil = *self.step.grid.stencil, self.band.start
            loops.spread_block(block, energies, self.states.energies, -1.0, *stencil, out)
        self._slices[k, key] = out
        return out

    def _lift(self, k: Irrep, stacks: Stacks, key: Block, columns: slice) -> np.ndarray | None:
        """From the previous shell's kept states to these rows, and to some of this shell's eigenstates as columns."""
        shell, spans, half = self.shell, self.shell.layout[key[1]], None
        if not self._bras:
            bras = np.ascontiguousarray(self.states.vectors.conj())
            self._bras = {row: bras[span] for row, span in shell.layout[self.q].items()}
        for row, old, column, factor in lift_terms(shell.group, shell.site, k, key):
            if (block := stacks.get(old)) is not None:
                if half is None:
                    members = block.shape[2:]
                    half = np.zeros((1, len(self.states), shell.sizes[key[1]] * prod(members)), shell.dtype)
                loops.add_product(half, spans[column].start, factor, self._bras[row], block)
        if half is None:
            return None
        return _on_columns(shell.vectors[key[1]][:, columns].T, half.reshape(len(self.states), -1, *members))

    def _add_products(
        self,
        target: np.ndarray,
        first_node: int,
        channel: Irrep,
        key: Block,
        columns: slice,
        first_factor: Callable[[Irrep, Block], np.ndarray | None],
        middle: Callable[[Irrep], slice],
    ) -> None:
        """Add A B for every pair of the channel. The first factor begins with the `middle` states of a block."""
        for (a, b), span in self.step.plan.pairs[channel].items():
            second = self.step.transposes[b]
            for left, right, factor in product_terms(self.shell.group, a, b, channel, key):
                if right in second and (first := first_factor(a, left)) is not None:
                    matrix = second[right][columns, :, middle(left[1])]
                    loops.add_pairs(target, span.start, first_node, factor, from_right(matrix, first))


def on_band(band: range, *parts: tuple[range, np.ndarray | None]) -> np.ndarray | None:
    """The sum of stacks that each have a band of their own within this one."""
    total = None
    for nodes, stack in parts:
        if stack is not None:
            total = np.zeros((*stack.shape[:-1], len(band)), stack.dtype) if total is None else total
            loops.add_block(_by_pairs(total), 0, 0, within(nodes, band).start, 1.0, _by_pairs(stack))
    return total


def _by_pairs(stack: np.ndarray) -> np.ndarray:
    """[pair of states, member, node]"""
    return stack.reshape(-1, *stack.shape[2:])


def _on_columns(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """matrix[i, j] stack[row, j, ...]"""
    return (matrix @ stack.reshape(*stack.shape[:2], -1)).reshape(len(stack), len(matrix), *stack.shape[2:])
