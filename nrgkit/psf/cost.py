"""What work costs: the one table of prices, and the operations of an NRG run, counted from its blocks and bands.

The schedule and the progress display price the tasks of the traces with them, and a forecast prices the whole run.
"""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.psf.block_counts import BlockCounts, Work, table
from nrgkit.psf.grid import EnergyGrid, hull
from nrgkit.psf.initial_states import InitialStates, initial_states, light_weight, row_counts
from nrgkit.psf.loads import PASS_BYTES, ByChannel, Load
from nrgkit.psf.plan import Families, Plan
from nrgkit.psf.precision import Precision
from nrgkit.psf.sweeps import Bands, bands_of
from nrgkit.symmetry.group import Irrep

# In multiplications of a large matrix product. runs/benchmarks/prices.py fits them to the CPU times of single stages
# and shells: of models with one and two orbitals, a spin or a core level, from "draft" to "high", and of exact ones.
PRICES = {
    **{"eigenvectors": 7.9, "spans": 3.1e6},  # the diagonalization
    **{"lifts": 1.1, "peaks": 78, "products": 1.7, "elements": 20, "mixing": 320, "sums": 64, "cubes": 78},  # PSFs
    **{"psfs": 6.4e6, "nodes": 570, "points": 690, "real points": 5000, "line shapes": 1100},  # kernels on grids
    **{"paths": 2.2e6, "exact peaks": 470, "pairs of peaks": 38},  # exact kernels
    **{"calls": 8.7e5, "starts": 7.7e10, "figures": 1.2e10},  # Python's own work
}
BYTES = {"program": 2e8, "element": 10.0, "point": 2e3, "real point": 1.2e4}  # from the peak memory of whole runs

Counts = Counter[str]


def price(counts: Counts) -> float:
    return sum(PRICES[kind] * count for kind, count in counts.items())


@dataclass(frozen=True, eq=False)
class ShellWork:
    """Counts the operations of one shell, by the kinds in PRICES."""

    plan: Plan
    grid: EnergyGrid
    shell: Shell
    bands: Bands
    precision: Precision
    tasks: list[Irrep]  # the blocks, as the checkpoints of all releases count them
    sizes: Sizes
    kept: Sizes
    incoming: Sizes  # the states that the previous shell kept
    weighty: Sizes  # eigenstates with weight; none if the shell discards nothing
    ritz: Sizes  # the states 1 among the kept states
    rows: Sizes  # all states 1
    heavy: Sizes
    heights: Sizes  # of the outer legs

    def diagonalization(self) -> Counts:
        spans = sum(map(len, self.shell.layout.values()))
        return self._typed(Counter(eigenvectors=sum(n**3 for n in self.sizes.values()), spans=spans))

    def two_point(self, families: Families) -> Counts:
        counts = Counts()
        for k, members in families.items():
            peaks, kept = (len(members) * self._elements(k, rows, self.sizes) for rows in (self.weighty, self.kept))
            counts.update(lifts=(peaks + kept) * self._typical, peaks=peaks * len(members), calls=self._calls(k))
        return self._typed(counts)

    def traces(self) -> Counts:
        """Of three and four points."""
        totals = np.sum([counts.sum((0, 1)) for counts in self._blocks], 0)
        return self._typed(self._shared + Counter(dict(zip(Work._fields, totals.tolist()))), self._bytes)

    def set_up_cost(self) -> float:
        """Of the backward sweep, the outer legs and the sums, for each team that has tasks here."""
        return price(self._typed(self._shared, self._bytes))

    def load(self) -> Load:
        prices = [PRICES[kind] * self._factor(kind, self._bytes) for kind in Work._fields]
        four_point, three_point, advance = (counts @ prices for counts in self._blocks)

        def by_channel(irreps: list[Irrep], costs: np.ndarray) -> dict[Irrep, ByChannel]:
            return {q: dict(zip(self.plan.pairs, row)) for q, row in zip(irreps, costs.tolist())}

        sizes = {k: n * self._bytes * (16 if self._is_complex else 8) for k, n in self._composites.items()}
        by_block = dict(zip(self.tasks, three_point.sum(1).tolist()))
        return Load(by_channel(self.tasks, four_point), by_block, by_channel(self._advancing, advance), sizes)

    def held(self) -> float:
        """The array elements that the traces hold at once: Q and part of its successor, the legs, and the sums."""
        sizes = [self._bytes * n for n in self._composites.values()]
        successor = min(sum(sizes), max([PASS_BYTES / 8, *sizes]))
        return sum(sizes) + successor + 2 * self._bytes * self._legs + self._shared["sums"]

    @cached_property
    def _shared(self) -> Counts:
        """The backward sweep, the operators, the outer legs, and the cubes of nodes that are added to the totals."""
        plan, bands = self.plan, self.bands
        operators = sum(len(plan.families[k]) * self._elements(k, self.sizes, self.sizes) for k in plan.firsts)
        elements, calls = 2 * self._legs + operators, sum(map(self._calls, [*plan.families, *plan.legs, *plan.legs]))
        sums = plan.four_point_count() * len(bands.slices) * (len(bands.plain) + len(bands.earlier)) * self._leg
        return Counter(lifts=elements * self._typical, elements=elements, calls=calls, sums=sums)

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        """[block, channel, kind] for the four-point terms, the three-point terms and the forward sweep."""
        plan, tasks, counts = self.plan, self.tasks, BlockCounts(self)
        return [
            table(counts.closing, tasks, plan.pairs) + table(counts.nested, tasks, plan.pairs),
            table(counts.three_point, tasks, {b for _, b, _ in plan.nested_triples}),
            table(counts.advance, self._advancing, plan.pairs),
        ]

    @property
    def _advancing(self) -> list[Irrep]:
        return [q for q, n in self.kept.items() if n and (self.bands.earlier or self.bands.kept_slices)]

    def _elements(self, k: Irrep, heights: Sizes, widths: Sizes) -> int:
        """Of an operator with irrep k."""
        columns = self.plan.group.columns
        return sum([n * widths.get(r, 0) for q, n in heights.items() if n for r in columns(k, q)])

    def _calls(self, k: Irrep) -> int:
        """The small products that lift such an operator."""
        spans = {q: len(spans) for q, spans in self.shell.layout.items() if self.kept[q] or q in self.weighty}
        return self._elements(k, spans, dict.fromkeys(spans, 1))

    def _typed(self, counts: Counts, precision: float = 1.0) -> Counts:
        return Counter({kind: int(self._factor(kind, precision) * count) for kind, count in counts.items()})

    def _factor(self, kind: str, precision: float) -> float:
        """Complex numbers take about three times as long."""
        return 1 if kind in ("calls", "spans") else precision * (3 if self._is_complex else 1)

    @property
    def _bytes(self) -> float:
        """Of a number in the traces, over those of double precision."""
        return 0.5 if self.precision.is_single else 1.0

    @property
    def _legs(self) -> int:
        plan = self.plan
        return self._leg * sum(len(plan.families[k]) * self._elements(k, self.rows, self.sizes) for k in plan.legs)

    @cached_property
    def _composites(self) -> dict[Irrep, int]:
        """The elements of each channel in the larger Q, before or after this shell."""
        bands = (self.incoming, self.bands.earlier), (self.kept, hull(self.bands.earlier, self.bands.kept_slices))
        widths = self.plan.widths.items()
        return {k: width * max(self._elements(k, x, x) * len(band) for x, band in bands) for k, width in widths}

    @property
    def _is_complex(self) -> bool:
        return self.shell.dtype.kind == "c"

    @cached_property
    def _leg(self) -> int:
        return len(hull(self.bands.slices, self.bands.later))

    @cached_property
    def _typical(self) -> int:
        """The size of the blocks that most elements are in."""
        return sum(n**3 for n in self.sizes.values()) // sum(n**2 for n in self.sizes.values())


def shell_work(
    plan: Plan,
    grid: EnergyGrid,
    shells: list[Shell],
    precision: Precision,
    growth: float = 1.0,
    states: list[list[InitialStates]] | None = None,
    only: Container[int] | None = None,
) -> Iterator[ShellWork]:
    """With a `growth`, that of a run which keeps so many times more states. Without one, it can be for `only` some."""
    states, factor = states or [initial_states(shell, precision) if plan.families else [] for shell in shells], 1.0
    for n, (shell, bands) in enumerate(zip(shells, bands_of(grid, shells, states))):
        if only is not None and n not in only:
            continue
        weighty = shell.weighty_rows(precision.negligible) if shell.discards else {}
        incoming, light = shells[n - 1].kept if n else shell.sizes, light_weight(shell, states[n])
        tasks = [q for q in weighty | incoming if q in weighty or incoming[q]] if weighty else []
        rows, ritz = row_counts(states[n]), row_counts(each for each in states[n] if each.are_kept)
        heavy, heights = Counter[Irrep](), Counter[Irrep]()
        for each in states[n]:
            heavy[each.q] += int((each.weights > light).sum())
            for _, t, _ in (key for s in shell.site for key in shell.group.blocks(s, each.q)):
                heights[t] += len(each)
        grown = (
            {q: round(factor * n) for q, n in each.items()} for each in (shell.sizes, shell.kept, incoming, weighty)
        )
        # The rank of rho does not grow with the kept states.
        yield ShellWork(plan, grid, shell, bands, precision, tasks, *grown, ritz, rows, heavy, heights)  # type: ignore[call-arg]
        factor = min(growth, factor * shell.site_states) if shell.discards else factor
