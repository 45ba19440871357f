"""The backward and the forward sweep of the nested traces rho_1 A_12 B_23 C_34 D_41.

Each difference E_i - E_1 is read at the first shell where states 1 and i are not both kept. `slice(A)[e]` stands for
the elements of A between states that are not both kept, each spread over the nodes of its energy difference.

    backward:  env_(n-1)[e] = lower(rho slice(A)[e] + env_n[e])     rho A on kept states, resolved by later shells
    forward:   L_n[e] = lift(Q_(n-1)[e]) + slice(A)[e] B            the half product; Q_n is its part on kept states

A shell touches only a band of nodes, so every stack carries its band; the node is the slower index of the stack.
What is weighted with rho, and so resolved in e1, is formed only on the nodes of a stride.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.psf import loops
from nrgkit.psf.grid import EnergyGrid, Stride, hull, within
from nrgkit.psf.plan import Plan
from nrgkit.symmetry.blocks import BlockOperator, Operators, from_left, from_right
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.recoupling import product_terms

LIGHT = 3e-3  # weight that may be spread linearly, which misplaces it by about one percent
STRIP_ELEMENTS = 2**21  # a half product is formed in pieces of about this size


@dataclass(frozen=True)
class Bands:
    """The nodes in use at one shell. Rows without weight serve only as the inner state 2 of the nested term."""

    slices: range  # of this shell's slices, on the rows with weight
    kept_slices: range  # the same on all kept rows
    earlier: range  # of Q from the earlier shells, on the rows with weight
    kept_earlier: range
    later: range  # of the environment

    @property
    def plain(self) -> range:
        return hull(self.earlier, self.slices)


class Sweeps:
    """What all tasks of one z-shift share: the operators on each shell and the backward sweep."""

    def __init__(
        self, plan: Plan, grid: EnergyGrid, shells: list[Shell], operators: Operators, rows: list[Sizes], stride: Stride
    ) -> None:
        self.plan, self.grid, self.shells, self.rows, self.stride = plan, grid, shells, rows, stride
        self.incoming = list(_incoming(shells, operators))
        self.bands = bands_of(grid, shells, self.rows)
        self._environments: dict[int, Operators] = {len(shells) - 1: {}}
        self._lock = threading.RLock()

    def environment(self, index: int) -> Operators:
        """env of a shell. The sweep goes back no further than it is asked to."""
        with self._lock:
            for n in range(min(n for n in self._environments if n >= index), index, -1):
                step = Step(self, n)
                self._environments[n - 1] = {k: step.lowered_environment(k) for k in self.plan.families}
            return self._environments[index]

    def set_environment(self, index: int, environment: Operators) -> None:
        """One that other workers have computed."""
        self._environments[index] = environment

    def of_families(self, families: Iterable[Irrep]) -> Sweeps:
        """For the backward sweep of just these."""
        part = object.__new__(Sweeps)
        plan = replace(self.plan, families={k: self.plan.families[k] for k in families})
        vars(part).update(vars(self), plan=plan, _environments={len(self.shells) - 1: {}}, _lock=threading.RLock())
        return part


def _incoming(shells: list[Shell], operators: Operators) -> Iterator[Operators]:
    """For each shell, the impurity operators on the previous shell's kept states.

    Of two dual irreps only the larger is lifted: `TensorBasis` makes the smaller one's tensors its adjoints.
    """
    for shell in shells:
        yield operators
        dual = shell.group.dual
        operators = {k: shell.lift(op, shell.kept, shell.kept) for k, op in operators.items() if k >= dual(k)}
        operators |= {dual(k): op.adjoint(shell.group) for k, op in operators.items() if k != dual(k)}


def bands_of(grid: EnergyGrid, shells: list[Shell], weighty: list[Sizes]) -> list[Bands]:
    slices = [_slice_band(grid, shell, rows) for shell, rows in zip(shells, weighty)]
    kept = [_slice_band(grid, shell, shell.kept) for shell in shells]
    return [
        Bands(slices[n], kept[n], hull(*slices[:n]), hull(*kept[:n], *slices[:n]), hull(*slices[n + 1 :]))
        for n in range(len(shells))
    ]


def _slice_band(grid: EnergyGrid, shell: Shell, rows: Sizes) -> range:
    row_energies = [shell.energies[q][:count] for q, count in rows.items() if count]
    if not shell.discards or not row_energies:
        return range(0)
    any_discarded = any(count > shell.kept[q] for q, count in rows.items())
    columns = np.concatenate([e[0 if any_discarded else shell.kept[q] :] for q, e in shell.energies.items()])
    return grid.band(columns.min() - max(e[-1] for e in row_energies), columns.max() - min(e[0] for e in row_energies))


def heavy_rows(shell: Shell) -> Sizes:
    """The rows that leave a total weight below LIGHT, up to a threshold that treats degenerate ones alike."""
    weights = np.concatenate(list(shell.row_weights.values()))
    dims = np.repeat(list(map(shell.group.dim, shell.sizes)), list(shell.sizes.values()))
    thresholds = (LIGHT / 2**k for k in range(64))
    return shell.weighty_rows(next(x for x in thresholds if (weights * dims)[weights <= x].sum() <= LIGHT))


@dataclass(eq=False)
class Step:
    """One shell of the sweeps. It holds the shell's operators for as long as it is worked on."""

    sweeps: Sweeps
    index: int
    _operators: dict[tuple[Irrep, bool], BlockOperator] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.shell, self.bands = self.sweeps.shells[self.index], self.sweeps.bands[self.index]
        self.plan, self.grid, self.rows = self.sweeps.plan, self.sweeps.grid, self.sweeps.rows[self.index]
        self.stride = self.sweeps.stride
        self.later = self.stride.own(self.bands.later)  # the nodes of the environment

    @cached_property
    def heavy_rows(self) -> Sizes:
        return heavy_rows(self.shell)

    def operator(self, k: Irrep, all_rows: bool) -> BlockOperator:
        """A family in this shell's basis; without `all_rows`, it may hold only the rows with weight."""
        all_rows |= (k, True) in self._operators
        if (k, all_rows) not in self._operators:
            shell = self.shell
            if all_rows and k < (dual := shell.group.dual(k)):
                self._operators[k, True] = self.operator(dual, True).adjoint(shell.group)
            else:
                rows = shell.sizes if all_rows else self.rows
                self._operators[k, all_rows] = shell.lift(self.sweeps.incoming[self.index][k], rows, shell.sizes)
        return self._operators[k, all_rows]

    def strips(self) -> Iterator[Strip]:
        return (strip for q in self.rows for strip in self.strips_of(q))

    def strips_of(self, q: Irrep, row_elements: int = 1) -> Iterator[Strip]:
        """The rows with weight of one block. rho mixes the kept ones; the discarded ones can be cut at will."""
        count, height = self.rows.get(q, 0), max(8, STRIP_ELEMENTS // row_elements)
        if kept := count and min(count, self.shell.kept[q]):
            yield Strip(self, q, slice(0, kept), self.bands.slices)
        for start in range(kept, count, height):
            yield Strip(self, q, slice(start, min(start + height, count)), self.bands.slices)

    def lowered_environment(self, k: Irrep) -> BlockOperator:
        shell, members, total = self.shell, len(self.plan.families[k]), BlockOperator(k)
        band, own = self.stride.own(hull(self.bands.slices, self.bands.later)), self.stride.own(self.bands.slices)
        for strip in self.strips() if band else ():
            for key in (key for key in shell.group.blocks(k, strip.q) if key[1] in shell.sizes):
                r, sliced, later = key[1], strip.sliced(k, key), strip.later(k, key)
                if sliced is None and later is None:
                    continue
                shape = self.rows[strip.q], len(band), members, shell.sizes[r]
                if key not in total.blocks:
                    total.blocks[key] = np.zeros(shape, shell.dtype).reshape(shape[0], -1, shape[3])
                target = total.blocks[key].reshape(shape)[strip.rows]
                if sliced is not None:
                    weighted = strip.weigh(sliced[:, self.stride.pick(strip.band)])
                    target[:, within(own, band), :, strip.first_column(r) :] = weighted
                if later is not None:
                    target[:, within(self.later, band), :, : shell.kept[r]] = later
        previous_rows, previous_kept = self.sweeps.rows[self.index - 1], self.sweeps.shells[self.index - 1].kept
        return shell.lower(total, {p: min(count, previous_kept[p]) for p, count in previous_rows.items()})

    def advance(self, composites: Operators) -> Operators:
        """The next Q of each channel."""
        shell, bands = self.shell, self.bands
        band = hull(bands.kept_earlier, bands.kept_slices, bands.slices)
        advanced = {channel: BlockOperator(channel) for channel in composites}
        for q, count in shell.kept.items():
            strip = Strip(self, q, slice(0, count), bands.kept_slices, all_rows=True)
            for channel, composite in composites.items() if count and band else ():
                for key in shell.group.blocks(channel, q):
                    if width := shell.kept.get(key[1]):
                        half = strip.half_product(composite, bands.kept_earlier, key, slice(0, width), band)
                        advanced[channel].blocks[key] = half.reshape(count, -1, width)
        return advanced


@dataclass(eq=False)
class Strip:
    """Consecutive states 1 of block q, either all kept or all discarded. Stacks are [row, node, member, column]."""

    step: Step
    q: Irrep
    rows: slice
    band: range
    all_rows: bool = False
    _slices: dict[tuple[Irrep, Block], np.ndarray | None] = field(default_factory=dict)

    @cached_property
    def is_kept(self) -> bool:
        return self.rows.start < self.step.shell.kept[self.q]

    @cached_property
    def energies(self) -> np.ndarray:
        return self.step.shell.energies[self.q][self.rows]

    @property
    def discarded_weights(self) -> np.ndarray:
        shell = self.step.shell
        return shell.rho_discarded[self.q][self.rows.start - shell.kept[self.q] :][: len(self.energies)]

    def first_column(self, r: Irrep) -> int:
        """Where the states begin that part from this strip's states at this shell."""
        return self.step.shell.kept[r] if self.is_kept else 0

    def weigh(self, stack: np.ndarray) -> np.ndarray:
        if self.is_kept:
            return from_left(self.step.shell.rho_kept[self.q][self.rows, self.rows], stack)
        return self.discarded_weights[:, None, None, None] * stack

    def sliced(self, k: Irrep, key: Block) -> np.ndarray | None:
        """A block of slice(A), on the columns from `first_column` on."""
        if (k, key) not in self._slices:
            self._slices[k, key], r = None, key[1]
            block = self.step.operator(k, self.all_rows).blocks.get(key) if self.band else None
            if block is not None and len(columns := self.step.shell.energies[r][self.first_column(r) :]):
                out = np.zeros((len(self.energies), len(self.band), block.shape[1], len(columns)), block.dtype)
                stencil = self.step.grid.stencil
                loops.spread_block(block[self.rows], self.energies, columns, *stencil, self.band.start, out)
                self._slices[k, key] = out
        return self._slices[k, key]

    def forget_slices(self) -> None:
        self._slices.clear()

    def later(self, k: Irrep, key: Block) -> np.ndarray | None:
        """env(A), on the kept columns."""
        environment = self.step.sweeps.environment(self.step.index).get(k) if self.is_kept else None
        if environment is None or (block := environment.blocks.get(key)) is None:
            return None
        return block.reshape(len(block), len(self.step.later), -1, block.shape[2])

    def half_product(
        self, composite: BlockOperator, earlier: range, key: Block, columns: slice, band: range
    ) -> np.ndarray:
        """L on the given states 3 of a block and on `band`; `earlier` is the band of the composite."""
        shell, channel = self.step.shell, composite.irrep
        shape = len(self.energies), len(band), self.step.plan.width(channel), columns.stop - columns.start
        half = np.zeros(shape, shell.dtype)
        if (lifted := shell.lift_block(composite, key, self.rows, columns)) is not None:
            half[:, within(earlier, band)] = lifted.reshape(shape[0], -1, *shape[2:])
        self.add_products(half[:, within(self.band, band)], channel, key, columns, later=False)
        return half

    def add_products(self, target: np.ndarray, channel: Irrep, key: Block, columns: slice, later: bool) -> None:
        """Add slice(A) B, or env(A) B, for every pair of the channel."""
        step = self.step
        for (a, b), span in step.plan.pairs[channel].items():
            second, total = step.operator(b, all_rows=True).blocks, None
            for left, right, factor in product_terms(step.shell.group, a, b, channel, key):
                if right in second and (first := self.later(a, left) if later else self.sliced(a, left)) is not None:
                    middle = slice(0, first.shape[3]) if later else slice(self.first_column(left[1]), None)
                    term = from_right(first, factor * second[right][middle, :, columns])
                    total = term if total is None else np.add(total, term, out=total)
            if total is not None:
                target[:, :, span] += total.reshape(*target.shape[:2], -1, target.shape[3])
