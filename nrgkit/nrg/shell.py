"""The eigenstates after one more site, and how operators move between neighbouring shells."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrgkit.nrg.terms import hashed_spans, lift_table, listed, loops
from nrgkit.symmetry.blocks import BlockOperator, is_single, single
from nrgkit.symmetry.group import Block, Group, Irrep
from nrgkit.symmetry.recoupling import Span

Sizes = dict[Irrep, int]
Layout = dict[Span, slice]  # the rows of the eigenvectors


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
        """One block, between some of the eigenstates."""
        return self.lift_between(operator, key, self.vectors[key[0]][:, rows], self.vectors[key[1]][:, columns])

    def lift_between(
        self, operator: BlockOperator, key: Block, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray | None:
        """sum_s U_s^dagger A V_s, where U_s and V_s are the rows of `left` and `right` with site multiplet s."""
        if not operator.blocks:
            return None
        keys, factors = lift_table(self.group, self.site, operator.irrep, key)
        hashes, blocks = listed(operator, dtype := right.dtype)
        terms, area = loops().located(keys, self.spans[key[0]], self.spans[key[1]], hashes)
        if not len(terms):
            return None
        if not left.size or not right.size:
            return np.zeros((left.shape[1], operator.depth, right.shape[1]), dtype)
        (inner_left, height), (inner_right, width), depth = left.shape, right.shape, operator.depth
        factors = factors.astype(right.real.dtype)
        if width * (area + height * inner_left) < height * (area + width * inner_right):
            half = np.zeros((inner_left, depth * width), dtype)
            loops().times_right(terms, factors, blocks, np.array(right, order="C"), half)
            return (left.T.conj() @ half).reshape(height, depth, width)
        half = np.zeros((height * depth, inner_right), dtype)
        loops().times_left(terms, factors, blocks, np.array(left.conj(), dtype, order="C"), half)
        return (half @ right).reshape(height, depth, width)

    @cached_property
    def spans(self) -> dict[Irrep, np.ndarray]:
        """The layout, for the compiled loops."""
        return {q: hashed_spans(spans) for q, spans in self.layout.items()}
