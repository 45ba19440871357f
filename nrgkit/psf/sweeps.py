"""The backward and the forward sweep of the nested traces rho_1 A_12 B_23 C_34 D_41.

Each difference E_i - E_1 is read at the first shell where states 1 and i are not both kept. `slice(A)[e]` stands for
the elements of A between states that are not both kept, each spread over the nodes of its energy difference.

    backward:  env_(n-1)[e] = lower(rho slice(A)[e] + env_n[e])     rho A on kept states, resolved by later shells
    forward:   L_n[e] = lift(Q_(n-1)[e]) + slice(A)[e] B            the half product; Q_n is its part on kept states

A shell touches only a band of nodes, so every stack carries its band.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nrgkit.nrg.shell import Shell
from nrgkit.psf.grid import EnergyGrid, hull
from nrgkit.psf.initial_states import InitialStates, kept_eigenstates
from nrgkit.psf.plan import Plan
from nrgkit.psf.strip import Stacks, Strip, on_band
from nrgkit.symmetry.blocks import BlockOperator, Operators, accumulate, from_left
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.recoupling import lift_terms

STRIP_ELEMENTS = 2**21  # a half product is formed in pieces of about this size


@dataclass(frozen=True)
class Bands:
    """The nodes in use at one shell. Rows without weight serve only as the inner state 2 of the nested term."""

    slices: range  # of this shell's slices, on the rows with weight
    kept_slices: range  # the same on all kept rows
    earlier: range  # of Q from the earlier shells
    later: range  # of the environment

    @property
    def plain(self) -> range:
        return hull(self.earlier, self.slices)


class Sweeps:
    """What all tasks of one z-shift share: the states 1 and the operators of each shell, and the backward sweep."""

    def __init__(
        self,
        z: int,
        plan: Plan,
        grid: EnergyGrid,
        shells: list[Shell],
        operators: Operators,
        states: list[list[InitialStates]],
    ) -> None:
        self.z, self.plan, self.grid, self.shells, self.states = z, plan, grid, shells, states
        self._incoming = {k: {0: operator} for k, operator in operators.items()}
        self.bands = bands_of(grid, shells, states)
        self._environments = {k: {len(shells) - 1: Stacks()} for k in operators}
        self.lifted: dict[tuple, np.ndarray] = {}  # from states 1 to parting ones, until the outer legs have used them
        self._locks = {k: threading.RLock() for k in operators}

    def incoming(self, index: int, k: Irrep) -> BlockOperator:
        """A family on the kept states that enter a shell. It is lifted no further than it is asked for.

        Of two dual irreps only the larger is lifted: `TensorBasis` makes the smaller one's tensors its adjoints.
        """
        known, group = self._incoming[k], self.plan.group
        if index not in known and k < group.dual(k):
            known[index] = self.incoming(index, group.dual(k)).adjoint(group)
        for n in range(max(n for n in list(known) if n <= index), index):
            shell = self.shells[n]
            known[n + 1] = shell.lift(known[n], shell.kept, shell.kept)
        return known[index]

    def environment(self, index: int, k: Irrep) -> Stacks:
        """env of a family at a shell. Its sweep goes back no further than it is asked to."""
        known = self._environments[k]
        with self._locks[k]:
            for n in range(min(known), index, -1):
                known[n - 1] = Step(self, n).lowered_environment(k)
        return known[index]


def bands_of(grid: EnergyGrid, shells: list[Shell], states: list[list[InitialStates]]) -> list[Bands]:
    slices = [_slice_band(grid, shell, rows) for shell, rows in zip(shells, states)]
    kept = [_slice_band(grid, shell, _all_kept(shell)) for shell in shells]
    return [Bands(slices[n], kept[n], hull(*kept[:n]), hull(*slices[n + 1 :])) for n in range(len(shells))]


def _all_kept(shell: Shell) -> list[InitialStates]:
    return [kept_eigenstates(shell, q) for q, count in shell.kept.items() if count]


def _slice_band(grid: EnergyGrid, shell: Shell, states: list[InitialStates]) -> range:
    if not shell.discards or not states:
        return range(0)
    rows, all_kept = np.concatenate([each.energies for each in states]), all(each.are_kept for each in states)
    columns = np.concatenate([e[shell.kept[q] if all_kept else 0 :] for q, e in shell.energies.items()])
    return grid.band(columns.min() - rows.max(), columns.max() - rows.min())


@dataclass(eq=False)
class Step:
    """One shell of the sweeps. It holds the shell's operators, by family, for as long as it is worked on."""

    sweeps: Sweeps
    index: int
    incomings: Operators = field(default_factory=dict)
    environments: dict[Irrep, Stacks] = field(default_factory=dict)
    transposes: dict[Irrep, Stacks] = field(default_factory=dict)  # between all eigenstates: [column, member, row]

    def __post_init__(self) -> None:
        self.shell, self.bands = self.sweeps.shells[self.index], self.sweeps.bands[self.index]
        self.plan, self.grid, self.states = self.sweeps.plan, self.sweeps.grid, self.sweeps.states[self.index]

    def incoming(self, k: Irrep) -> BlockOperator:
        return self.incomings.get(k) or self.sweeps.incoming(self.index, k)

    def environment(self, k: Irrep) -> Stacks:
        return self.environments[k] if k in self.environments else self.sweeps.environment(self.index, k)

    def transposed(self, k: Irrep, q: Irrep) -> dict[Irrep, Stacks]:
        """The `transposes` of a family in the rows q, and those of its dual in these columns."""
        lifted = self.shell.lift(self.incoming(k), {q: self.shell.sizes[q]}, self.shell.sizes)
        operators = [lifted] if k == self.shell.group.dual(k) else [lifted, lifted.adjoint(self.shell.group)]
        return {each.irrep: {key: x.T.copy() for key, x in each.blocks.items()} for each in operators}

    def strips(self, q: Irrep | None = None, row_elements: int = 1) -> Iterator[Strip]:
        """The rows with weight, of all blocks or of one."""
        height = max(8, STRIP_ELEMENTS // row_elements)
        for states in (states for states in self.states if q in (None, states.q)):
            yield from (Strip(self, part, self.bands.slices) for part in states.split(height))

    def lowered_environment(self, k: Irrep) -> Stacks:
        """Trace out the newest site, which is the adjoint of a lift."""
        shell, group, bands = self.shell, self.shell.group, self.bands
        band, lowered = hull(bands.slices, bands.later), Stacks()
        previous = {x.q: x.coefficients for x in self.sweeps.states[self.index - 1] if x.coefficients is not None}
        for strip in self.strips():
            overlaps = {  # of the previous shell's states 1 with these, for each multiplet of the site
                row: (ritz.T.conj() @ strip.states.vectors[span][: len(ritz)]).astype(shell.dtype)
                for row, span in shell.layout[strip.q].items()
                if (ritz := previous.get(row[0])) is not None
            }
            for key in strip.blocks(k):
                sliced, later = strip.in_product_basis(k, key)
                sliced = None if sliced is None else strip.states.weigh(sliced)
                if (stack := on_band(band, (bands.slices, sliced), (bands.later, later))) is None:
                    continue
                for row, old, column, factor in lift_terms(group, shell.site, k, key):
                    if row in overlaps and (span := shell.layout[key[1]].get(column)):
                        left = factor * group.dim(strip.q) / group.dim(old[0]) * overlaps[row]
                        accumulate(lowered, old, from_left(left, stack[:, span]))
        return lowered

    def advance(self, q: Irrep, composites: dict[Irrep, Stacks]) -> dict[Irrep, Stacks]:
        """The blocks of the next Q that have these rows, for each channel."""
        kept, strip = self.shell.kept, Strip(self, kept_eigenstates(self.shell, q), self.bands.kept_slices)
        return {
            k: {
                key: strip.half_product(k, blocks, key, slice(0, kept[key[1]]))
                for key in strip.blocks(k)
                if kept[key[1]]
            }
            for k, blocks in composites.items()
        }
