"""What work costs: the one table of prices, and the operations of an NRG run, counted from its blocks and bands.

The schedule and the progress display price the tasks of the traces with them, and a forecast prices the whole run.
"""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.psf.grid import EnergyGrid, hull
from nrgkit.psf.nested import few_rows
from nrgkit.psf.outer_legs import natural_rows
from nrgkit.psf.plan import Families, Plan
from nrgkit.psf.sweeps import Bands, bands_of, heavy_rows
from nrgkit.symmetry.group import Irrep

# In multiplications of a large matrix product. runs/benchmarks/prices.py fits them to the CPU times of single stages
# and shells: of models with one and two orbitals, a spin or a core level, from "draft" to "high", and of exact ones.
PRICES = {
    **{"eigenvectors": 7.9, "spans": 3.1e6},  # the diagonalization
    **{"lifts": 1.1, "peaks": 78, "products": 1.7, "elements": 24, "mixing": 70, "sums": 470, "cubes": 78},  # PSFs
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
    precision: float  # of the traces: 1 for double, 1/2 for single
    sizes: Sizes
    kept: Sizes
    incoming: Sizes  # the states that the previous shell kept
    rows: Sizes  # with weight; none if the shell discards nothing
    heavy: Sizes
    heights: Sizes  # of the outer legs

    def diagonalization(self) -> Counts:
        spans = sum(map(len, self.shell.layout.values()))
        return self._typed(Counter(eigenvectors=sum(n**3 for n in self.sizes.values()), spans=spans))

    def two_point(self, families: Families) -> Counts:
        counts = Counts()
        for k, members in families.items():
            peaks, kept = (len(members) * self._elements(k, rows, self.sizes) for rows in (self.rows, self.kept))
            counts.update(lifts=(peaks + kept) * self._typical, peaks=peaks * len(members), calls=self._calls(k))
        return self._typed(counts)

    def traces(self) -> Counts:
        """Of three and four points."""
        return sum(self._blocks.values(), self._typed(self._shared, self.precision))

    def task_costs(self) -> dict[Irrep, float]:
        """What the tasks share is spread over them in proportion."""
        factor = price(self.traces()) / (sum(map(price, self._blocks.values())) or 1)
        return {q: factor * price(counts) for q, counts in self._blocks.items()}

    def held(self) -> float:
        """The array elements that the traces hold at once."""
        return self.precision * (self._shared["elements"] + self._shared["sums"] / 2)

    @cached_property
    def _shared(self) -> Counts:
        """The two sweeps, and the cubes of nodes that are added to the totals."""
        plan, bands = self.plan, self.bands
        legs = sum(len(members) * self._elements(k, self.rows, self.sizes) for k, members in plan.families.items())
        composites = sum(plan.width(k) * self._elements(k, self.kept, self.kept) for k in plan.pairs)
        elements = 2 * legs * self._leg + composites * len(hull(bands.kept_earlier, bands.kept_slices))
        calls = 3 * sum(map(self._calls, plan.families)) + sum(map(self._calls, plan.pairs))
        sums = plan.four_point_count() * len(bands.slices) * (len(bands.plain) + len(bands.kept_earlier)) * self._leg
        return Counter(lifts=elements * self._typical, elements=elements, calls=calls, sums=sums)

    @cached_property
    def _blocks(self) -> dict[Irrep, Counts]:
        irreps = [q for q in self.rows | self.incoming if self.rows.get(q) or self.incoming[q]] if self.rows else []
        return {q: self._typed(self._closing(q) + self._nested(q), self.precision) for q in irreps}

    def _closing(self, q: Irrep) -> Counts:
        plan, sizes, bands, rows, counts = self.plan, self.sizes, self.bands, self.rows.get(q, 0), Counts()
        blocks = [(k, u) for k in plan.pairs for u in plan.group.columns(k, q) if rows and u in sizes]
        for k, u in blocks:
            width, kept, plain = plan.width(k), min(rows, self.kept[q]), len(bands.plain)
            upper, lower = kept * (sizes[u] - self.kept[u]), (rows - kept) * sizes[u]
            left = width * (upper * len(hull(bands.plain, bands.later)) + lower * plain)
            order = 2 + (self.grid.order - 2) * min(self.heavy.get(q, 0) / rows, 1)
            nodes = (upper + lower) * (2 * len(bands.slices) + len(bands.earlier)) + upper * len(bands.later) // 2
            products = width * (round(order * plain * left) + nodes * sizes[u])
            counts.update(products=products, elements=left + width * upper * plain, calls=2 * len(plan.pairs[k]))
        return counts

    def _nested(self, p: Irrep) -> Counts:
        """The traces around an inner operator, which has one leg or two."""
        plan, counts, size = self.plan, Counts(), self.incoming.get(p, 0)
        for a, b, c in plan.triples if size else ():
            elements = self._height(c, p) * self._leg * prod(plan.shape((a, b))) * size
            counts.update(products=elements * (2 * size + len(self.bands.slices)), elements=elements, calls=1)
        for (a, d), inner_channels in plan.nestings.items() if size and self.bands.kept_earlier else ():
            left, right = self._leg * len(plan.families[a]), len(self.bands.slices) * len(plan.families[d])
            for k in inner_channels if (height := self._height(a, p)) else ():
                blocks = [self.incoming[o] for o in plan.group.columns(k, p) if self.incoming.get(o)]
                depth, outer = plan.width(k) * len(self.bands.kept_earlier), size * sum(blocks) * left * right
                counts.update(calls=len(blocks), mixing=len(blocks) * left * depth * right)
                if few_rows(height, sum(blocks)):
                    counts.update(products=size * depth * right * height * (sum(blocks) // 2 + left))
                else:  # the channels share the product of the outer legs
                    counts.update(products=outer * (depth + height // len(inner_channels)), mixing=outer)
        return counts

    def _height(self, k: Irrep, p: Irrep) -> int:
        """The rows of an outer leg of family k that meet block p."""
        return sum(self.heights.get(t, 0) for t in self.plan.group.fuse(k, p))

    def _elements(self, k: Irrep, heights: Sizes, widths: Sizes) -> int:
        """Of an operator with irrep k."""
        return sum(n * widths.get(r, 0) for q, n in heights.items() for r in self.plan.group.columns(k, q))

    def _calls(self, k: Irrep) -> int:
        """The small products that lift such an operator."""
        spans = {q: len(spans) for q, spans in self.shell.layout.items() if self.kept[q] or q in self.rows}
        return self._elements(k, spans, dict.fromkeys(spans, 1))

    def _typed(self, counts: Counts, precision: float = 1.0) -> Counts:
        """Complex numbers take about three times as long."""
        factor = precision * (3 if self.shell.dtype.kind == "c" else 1)
        return Counter(
            {kind: count if kind in ("calls", "spans") else int(factor * count) for kind, count in counts.items()}
        )

    @property
    def _leg(self) -> int:
        return len(hull(self.bands.slices, self.bands.later))

    @property
    def _typical(self) -> int:
        """The size of the blocks that most elements are in."""
        return sum(n**3 for n in self.sizes.values()) // sum(n**2 for n in self.sizes.values())


def shell_work(
    plan: Plan,
    grid: EnergyGrid,
    shells: list[Shell],
    negligible: float,
    is_single: bool,
    growth: float = 1.0,
    only: Container[int] | None = None,
) -> Iterator[ShellWork]:
    """With a `growth`, that of a run which keeps so many times more states. Without one, it can be for `only` some."""
    weighty, factor = [shell.weighty_rows(negligible) for shell in shells], 1.0
    for n, (shell, bands) in enumerate(zip(shells, bands_of(grid, shells, weighty))):
        if only is not None and n not in only:
            continue
        rows, incoming = weighty[n] if shell.discards else {}, shells[n - 1].kept if n else shell.sizes
        heights = Counter[Irrep]()
        for q, count in rows.items() if plan.families else ():
            natural = max(count - shell.kept[q], 0) + len(natural_rows(shell, q, count, negligible)[1])
            for t in (t for s in shell.site for t in shell.group.columns(s, q)):
                heights[t] += natural
        sizes = shell.sizes, shell.kept, incoming, rows, heavy_rows(shell), heights
        grown = ({q: round(factor * count) for q, count in each.items()} for each in sizes)
        yield ShellWork(plan, grid, shell, bands, 0.5 if is_single else 1.0, *grown)
        factor = min(growth, factor * shell.site_states) if shell.discards else factor
