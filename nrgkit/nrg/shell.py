"""The eigenstates after one more site, and how operators move between neighbouring shells."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrgkit.symmetry.blocks import BlockOperator, from_left, from_right, is_single, single
from nrgkit.symmetry.group import Block, Group, Irrep
from nrgkit.symmetry.recoupling import Span, lift_terms

Sizes = dict[Irrep, int]
Layout = dict[Span, slice]  # the rows of the eigenvectors

IN_PLACE_GAIN = 1.15  # a lift that starts from the right writes in place, which is worth this many more products


@dataclass(eq=False)
class Shell:
    """Multiplets are sorted by energy in each block q, and the first `kept[q]` go on to the next shell."""

    group: Group
    site: tuple[Irrep, ...]
    layout: dict[Irrep, Layout]
    energies: dict[Irrep, np.ndarray]  # above the lowest one
    vectors: dict[Irrep, np.ndarray]
    kept: Sizes
    ground_shift: float  # this shell's ground-state energy minus the previous one's
    scale: float  # the hopping to the newest site
    # The full density matrix, per state of a multiplet: a matrix on the kept states, weights on the discarded ones.
    rho_kept: dict[Irrep, np.ndarray] = field(default_factory=dict)
    rho_discarded: dict[Irrep, np.ndarray] = field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype:
        return next(iter(self.vectors.values())).dtype

    @cached_property
    def sizes(self) -> Sizes:
        return {q: len(energies) for q, energies in self.energies.items()}

    @property
    def site_states(self) -> int:
        return sum(map(self.group.dim, self.site))

    @property
    def discards(self) -> bool:
        return self.kept != self.sizes

    @cached_property
    def row_weights(self) -> dict[Irrep, np.ndarray]:
        """The largest element in each row of the density matrix, which must be complete by now."""
        on_kept = {q: np.abs(rho).max(1, initial=0) for q, rho in self.rho_kept.items()}
        return {q: np.concatenate([on_kept[q], self.rho_discarded[q]]) for q in self.sizes}

    def in_single_precision(self) -> "Shell":
        """Energies keep their digits. Weights that would be denormal numbers, which are slow, become zero."""

        def rounded(blocks: dict[Irrep, np.ndarray]) -> dict[Irrep, np.ndarray]:
            return {q: x if is_single(x) else single(np.where(np.abs(x) < 1e-15, 0, x)) for q, x in blocks.items()}

        return replace(
            self,
            vectors=rounded(self.vectors),
            rho_kept=rounded(self.rho_kept),
            rho_discarded=rounded(self.rho_discarded),
        )

    def weighty_rows(self, negligible: float) -> Sizes:
        """For each block, how many of its lowest multiplets hold all that is not negligible in the density matrix."""
        weighty = {q: (weights > negligible).nonzero()[0] for q, weights in self.row_weights.items()}
        return {q: int(rows[-1]) + 1 for q, rows in weighty.items() if len(rows)}

    def lift(self, operator: BlockOperator, rows: Sizes, columns: Sizes) -> BlockOperator:
        """Take an operator on the previous shell's kept states to the lowest rows and columns of this one."""
        lifted = BlockOperator(operator.irrep)
        for q, count in rows.items():
            for key in self.group.blocks(operator.irrep, q) if count else ():
                width = columns.get(key[1])
                if width and (block := self.lift_block(operator, key, slice(count), slice(width))) is not None:
                    lifted.blocks[key] = block
        return lifted

    def lift_block(self, operator: BlockOperator, key: Block, rows: slice, columns: slice) -> np.ndarray | None:
        """sum_s U_s^dagger A U_s, where U_s are the rows of the eigenvectors with site multiplet s."""
        q, r, _ = key
        left, right = self.vectors[q][:, rows].T.conj(), self.vectors[r][:, columns]
        terms = [x for x in lift_terms(self.group, self.site, operator.irrep, key) if x[1] in operator.blocks]
        if not terms:
            return None
        depth = operator.blocks[terms[0][1]].shape[1]
        if not left.size or not right.size:
            return np.zeros((len(left), depth, right.shape[1]), right.dtype)
        (height, inner_left), (inner_right, width) = left.shape, right.shape
        elements = sum(operator.blocks[old].size for _, old, _, _ in terms) // depth
        right_first = width * (elements + height * inner_left)
        left_first = height * (elements + width * inner_right)
        if right_first < IN_PLACE_GAIN * left_first:
            half, unwritten = np.empty((inner_left, depth, width), right.dtype), dict(self.layout[q])
            for row, old, column, factor in terms:
                block, vectors = operator.blocks[old], right[self.layout[r][column]]
                block, vectors = (factor * block, vectors) if block.size < vectors.size else (block, factor * vectors)
                if span := unwritten.pop(row, None):
                    np.matmul(block.reshape(-1, len(vectors)), vectors, out=half[span].reshape(-1, width))
                else:
                    half[self.layout[q][row]] += from_right(block, vectors)
            for span in unwritten.values():
                half[span] = 0
            return from_left(left, half)
        half = np.zeros((height, depth, inner_right), right.dtype)
        for row, old, column, factor in terms:
            half[:, :, self.layout[r][column]] += from_left(factor * left[:, self.layout[q][row]], operator.blocks[old])
        return from_right(half, right)
