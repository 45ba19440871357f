"""What work costs: the one table of prices, and the operations of an NRG run, counted from its blocks and bands.

The schedule and the progress display price the tasks of the traces with them, and a forecast prices the whole run.
"""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.psf.grid import EnergyGrid, hull
from nrgkit.psf.initial_states import InitialStates, initial_states, light_weight, row_counts
from nrgkit.psf.loads import BORROWED_BYTES, READERS, Load
from nrgkit.psf.nested import products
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
SLICE_RANK, WIDE_RANK = 0.45, 0.55  # of the nodes of a shell's slices and of wider bands, what compression leaves

Counts = Counter[str]
# The irreps of A and of the inner operator, and the lengths of the stacks of A, D' and that operator.
InnerTrace = tuple[Irrep, Irrep, int, int, int]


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
        blocks = (counts for kind in self._blocks for counts in kind.values())
        return sum(blocks, self._typed(self._shared, self._bytes))

    def set_up_cost(self) -> float:
        """Of the backward sweep, the outer legs and the sums, for each team that has tasks here."""
        return price(self._typed(self._shared, self._bytes))

    def load(self) -> Load:
        four_point, three_point, advance = ({q: price(x) for q, x in kind.items()} for kind in self._blocks)
        sizes = self.kept if advance else self.incoming
        weights = {k: self.plan.widths[k] * self._elements(k, sizes, sizes) + 1 for k in self.plan.pairs}
        shares = {k: weight / sum(weights.values()) for k, weight in weights.items()}
        elements = max(self._composites, self._elements_of_q(self.incoming) * len(self.bands.earlier))
        return Load(four_point, three_point, advance, shares, elements * self._bytes * (16 if self._is_complex else 8))

    def held(self) -> float:
        """The array elements that the traces hold at once: Q and part of its successor, the legs, and the sums."""
        successor = min(whole := self._bytes * self._composites, max(BORROWED_BYTES / 8, whole / READERS))
        return whole + successor + 2 * self._bytes * self._legs + self._shared["sums"]

    @cached_property
    def _shared(self) -> Counts:
        """The backward sweep, the operators, the outer legs, and the cubes of nodes that are added to the totals."""
        plan, bands = self.plan, self.bands
        operators = sum(len(plan.families[k]) * self._elements(k, self.sizes, self.sizes) for k in plan.firsts)
        elements, calls = 2 * self._legs + operators, sum(map(self._calls, [*plan.families, *plan.legs, *plan.legs]))
        sums = plan.four_point_count() * len(bands.slices) * (len(bands.plain) + len(bands.earlier)) * self._leg
        return Counter(lifts=elements * self._typical, elements=elements, calls=calls, sums=sums)

    @cached_property
    def _blocks(self) -> list[dict[Irrep, Counts]]:
        """The four-point terms, the three-point terms and the forward sweep."""
        nested, three_point = self._inner_traces
        advancing = [q for q, n in self.kept.items() if n and (self.bands.earlier or self.bands.kept_slices)]
        kinds = (
            {q: self._closing(q) + self._nested(q, nested) for q in self.tasks},
            {q: self._nested(q, three_point) for q in self.tasks},
            {q: self._advance(q) for q in advancing},
        )
        return [{q: self._typed(counts, self._bytes) for q, counts in kind.items()} for kind in kinds]

    def _advance(self, q: Irrep) -> Counts:
        plan, sizes, kept, bands = self.plan, self.sizes, self.kept, self.bands
        lifted = pairs = calls = 0
        for k, width in plan.widths.items():
            for u in filter(kept.get, plan.group.columns(k, q)):
                lifted, pairs = lifted + width * sizes[u], pairs + width * kept[u]
                calls += 1 + len(plan.pairs[k])
        products = kept[q] * pairs * sizes[q] * (2 * len(bands.earlier) + 3 * len(bands.kept_slices))
        return Counter(products=products, elements=self._read(q, lifted), calls=calls)

    def _read(self, q: Irrep, columns: int) -> int:
        """The passes over the elements of Q that are lifted to a block of rows and so many columns."""
        return 3 * self.sizes[q] * columns * len(self.bands.earlier) // len(self.shell.site)

    def _closing(self, q: Irrep) -> Counts:
        if not (rows := self.rows.get(q, 0)):
            return Counts()
        plan, sizes, bands, ritz = self.plan, self.sizes, self.bands, self.ritz.get(q, 0)
        plain, wide = self._rank(bands.plain), self._rank(hull(bands.plain, bands.later))
        order = 2 + (self.grid.order - 2) * min(self.heavy.get(q, 0) / rows, 1)
        nodes = 2 * len(bands.slices) + len(bands.earlier)
        lifted = products = pairs = calls = 0
        for k, width in plan.widths.items():
            for u in (u for _, u, _ in plan.group.blocks(k, q) if u in sizes):
                upper, lower = ritz * (sizes[u] - self.kept[u]), (rows - ritz) * sizes[u]
                buckets = round(order * plain * width * (upper * wide + lower * plain))
                products += width * (buckets + ((upper + lower) * nodes + upper * wide // 2) * sizes[u])
                lifted, pairs = lifted + width * sizes[u], pairs + width * (upper + lower)
                calls += 4 * len(plan.pairs[k])
        mixing = pairs * (len(bands.plain) + plain)
        return Counter(products=products, elements=self._read(q, lifted), mixing=mixing, calls=calls)

    def _nested(self, p: Irrep, traces: list[InnerTrace]) -> Counts:
        """The traces around an inner operator, which has one leg or two."""
        group, size = self.plan.group, self.incoming.get(p, 0)
        heights = {a: sum(self.heights.get(t, 0) for t in group.fuse(a, p)) for a in self.plan.families}
        multiplications = calls = elements = mixing = 0
        for a, k, left, right, depth in traces if size else ():
            widths = [self.incoming[o] for _, o, _ in group.blocks(k, p) if self.incoming.get(o)]
            if heights[a] and (width := sum(widths)):
                multiplications += min(products(heights[a], left, right, size, width, depth))
                elements, mixing = elements + width * size * depth, mixing + width * heights[a] * right
                calls += 1 + len(widths)
        return Counter(products=3 * multiplications // 2, elements=elements, mixing=mixing, calls=calls)

    @cached_property
    def _inner_traces(self) -> list[list[InnerTrace]]:
        """Those of four points, and those of three."""
        plan, bands, members = self.plan, self.bands, {k: len(x) for k, x in self.plan.families.items()}
        nestings, nodes = plan.nestings.items() if bands.earlier else (), self._rank(bands.earlier)
        nested = [(a, k, d, plan.widths[k] * nodes) for (a, d), inner_channels in nestings for k in inner_channels]
        leg, slices = self._rank(hull(bands.slices, bands.later)), self._rank(bands.slices, SLICE_RANK)
        return [
            [(a, k, leg * members[a], slices * members[d], depth) for a, k, d, depth in traces]
            for traces in (nested, [(a, b, c, members[b]) for a, b, c in plan.nested_triples])
        ]

    def _rank(self, band: range, share: float = WIDE_RANK) -> int:
        return ceil(share * len(band)) if self.precision.tolerance else len(band)

    def _elements(self, k: Irrep, heights: Sizes, widths: Sizes) -> int:
        """Of an operator with irrep k."""
        columns = self.plan.group.columns
        return sum([n * widths.get(r, 0) for q, n in heights.items() if n for r in columns(k, q)])

    def _calls(self, k: Irrep) -> int:
        """The small products that lift such an operator."""
        spans = {q: len(spans) for q, spans in self.shell.layout.items() if self.kept[q] or q in self.weighty}
        return self._elements(k, spans, dict.fromkeys(spans, 1))

    def _typed(self, counts: Counts, precision: float = 1.0) -> Counts:
        """Complex numbers take about three times as long."""
        factor = precision * (3 if self._is_complex else 1)
        return Counter(
            {kind: count if kind in ("calls", "spans") else int(factor * count) for kind, count in counts.items()}
        )

    @property
    def _bytes(self) -> float:
        """Of a number in the traces, over those of double precision."""
        return 0.5 if self.precision.is_single else 1.0

    @property
    def _legs(self) -> int:
        plan = self.plan
        return self._leg * sum(len(plan.families[k]) * self._elements(k, self.rows, self.sizes) for k in plan.legs)

    @property
    def _composites(self) -> int:
        return self._elements_of_q(self.kept) * len(hull(self.bands.earlier, self.bands.kept_slices))

    def _elements_of_q(self, sizes: Sizes) -> int:
        """On one node."""
        return sum(self.plan.widths[k] * self._elements(k, sizes, sizes) for k in self.plan.pairs)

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
