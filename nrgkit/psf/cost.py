"""What the tasks of the three- and four-point traces cost, from the sizes of their blocks and bands."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.psf.grid import EnergyGrid, hull
from nrgkit.psf.nested import few_rows
from nrgkit.psf.outer_legs import natural_rows
from nrgkit.psf.plan import Plan
from nrgkit.psf.sweeps import Bands, bands_of, heavy_rows
from nrgkit.symmetry.group import Irrep

# In multiplications of a large matrix product, fitted to the times of single tasks.
PRICES = {"products": 1.0, "elements": 45.0, "mixing": 5.0, "calls": 4e5}


def block_costs(plan: Plan, grid: EnergyGrid, shells: list[Shell], negligible: float) -> dict[tuple[int, Irrep], float]:
    """By shell and irrep."""
    return {
        (index, irrep): price(work.of_block(irrep))
        for index, work in shell_work(plan, grid, shells, negligible).items()
        for irrep in work.irreps
    }


def price(counts: Counter[str]) -> float:
    return sum(PRICES[name] * count for name, count in counts.items())


def shell_work(plan: Plan, grid: EnergyGrid, shells: list[Shell], negligible: float) -> dict[int, "ShellWork"]:
    rows = [shell.weighty_rows(negligible) for shell in shells]
    return {
        n: ShellWork(plan, grid, shell, shells[n - 1].kept if n else shell.sizes, rows[n], bands, negligible)
        for n, (shell, bands) in enumerate(zip(shells, bands_of(grid, shells, rows)))
        if shell.discards and rows[n]
    }


@dataclass(eq=False)
class ShellWork:
    """Counts the operations of one shell, by the kinds in PRICES."""

    plan: Plan
    grid: EnergyGrid
    shell: Shell
    incoming: Sizes  # the states that the previous shell kept
    rows: Sizes
    bands: Bands
    negligible: float

    @property
    def irreps(self) -> list[Irrep]:
        return [q for q in self.rows | self.incoming if self.rows.get(q) or self.incoming[q]]

    def of_block(self, irrep: Irrep) -> Counter[str]:
        return self._closing(irrep) + self._three_point(irrep) + self._nested(irrep)

    def _closing(self, q: Irrep) -> Counter[str]:
        plan, shell, bands, counts = self.plan, self.shell, self.bands, Counter[str]()
        if not (rows := self.rows.get(q, 0)):
            return counts
        kept, plain, left = min(rows, shell.kept[q]), len(bands.plain), len(hull(bands.plain, bands.later))
        order = 2 + (self.grid.order - 2) * min(self._heavy.get(q, 0) / rows, 1)
        for k in plan.pairs:
            width = plan.width(k)
            for u in (u for u in plan.group.columns(k, q) if u in shell.sizes):
                upper, lower = kept * (shell.sizes[u] - shell.kept[u]), (rows - kept) * shell.sizes[u]
                counts["products"] += round(order * width**2 * plain * (upper * left + lower * plain))
                counts["elements"] += width * (upper * (plain + left) + lower * plain)
                nodes = (upper + lower) * (2 * len(bands.slices) + len(bands.earlier)) + upper * len(bands.later) // 2
                counts["products"] += width * nodes * shell.sizes[u]
                counts["calls"] += 2 * len(plan.pairs[k])
        return counts

    def _three_point(self, o: Irrep) -> Counter[str]:
        counts, size = Counter[str](), self.incoming.get(o, 0)
        for a, b, c in self.plan.triples if size else ():
            na, nb, nc = self.plan.shape((a, b, c))
            elements = self._height(c, o) * self._leg * na * nb * size
            counts["products"] += elements * (2 * size + len(self.bands.slices) * nc)
            counts["elements"] += elements
            counts["calls"] += 1
        return counts

    def _nested(self, p: Irrep) -> Counter[str]:
        plan, counts, size = self.plan, Counter[str](), self.incoming.get(p, 0)
        for (a, d), inner_channels in plan.nestings.items() if size and self.bands.kept_earlier else ():
            height, shared = self._height(a, p), set()
            left, right = self._leg * len(plan.families[a]), len(self.bands.slices) * len(plan.families[d])
            for k in inner_channels if height else ():
                blocks = {o: self.incoming[o] for o in plan.group.columns(k, p) if self.incoming.get(o)}
                depth, is_short = plan.width(k) * len(self.bands.kept_earlier), few_rows(height, sum(blocks.values()))
                for o, columns in blocks.items():
                    rows = [self._heights[t] for t in plan.group.fuse(a, p) if t in plan.group.fuse(d, o)]
                    outer = size * columns * left * right * any(rows)
                    counts["calls"] += 1
                    counts["mixing"] += left * depth * right
                    if is_short:
                        counts["products"] += (
                            size * depth * right * (sum(rows) * columns + height * left // len(blocks))
                        )
                    else:
                        counts["products"] += outer * (depth + sum(rows) * (o not in shared))
                        counts["mixing"] += outer * len(rows) * (1 + (o not in shared))
                        shared.add(o)
        return counts

    def _height(self, k: Irrep, p: Irrep) -> int:
        """The rows of an outer leg of family k that meet block p."""
        return sum(self._heights[t] for t in self.plan.group.fuse(k, p))

    @cached_property
    def _heights(self) -> Counter[Irrep]:
        shell, heights = self.shell, Counter[Irrep]()
        for q, count in self.rows.items():
            kept = min(count, shell.kept[q])
            natural = count - kept + len(natural_rows(shell, q, kept, self.negligible)[1])
            for t in (t for s in shell.site for t in shell.group.columns(s, q)):
                heights[t] += natural
        return heights

    @cached_property
    def _heavy(self) -> Sizes:
        return heavy_rows(self.shell)

    @property
    def _leg(self) -> int:
        return len(hull(self.bands.slices, self.bands.later))
