"""The operations of the traces in one block and one channel, by the kinds in `cost.PRICES`.

The numerical factors were fitted to the times of single blocks, for two orbitals at T = 0.1 and 0.01. They give the
share of each channel in a shell to about a tenth, and a team waits for its slowest worker by about as much.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nrgkit.nrg.shell import Sizes
from nrgkit.psf.grid import hull
from nrgkit.psf.nested import products
from nrgkit.psf.plan import Pair
from nrgkit.symmetry.group import Irrep

if TYPE_CHECKING:
    from nrgkit.psf.cost import ShellWork

SLICE_RANK, WIDE_RANK = 0.45, 0.55  # of the nodes of a shell's slices and of wider bands, what compression leaves
SORTING = 44  # of one pair of states into its buckets, in units of "mixing"


class Work(NamedTuple):
    products: float = 0
    elements: float = 0
    mixing: float = 0
    calls: float = 0


def table(count: Callable[[Irrep, Irrep], Work], irreps: list[Irrep], channels: Collection[Irrep]) -> np.ndarray:
    """[block, channel, kind]"""
    counts = [count(q, k) for q in irreps for k in channels]
    return np.array(counts, float).reshape(len(irreps), len(channels), len(Work._fields))


class BlockCounts:
    def __init__(self, work: ShellWork) -> None:
        self._work, self._plan, self._group, self._bands = work, work.plan, work.plan.group, work.bands
        self._discarded = {q: n - work.kept[q] for q, n in work.sizes.items()}
        bands, nestings = work.bands, work.plan.nestings.items()
        wide = bands.plain, hull(bands.plain, bands.later), hull(bands.slices, bands.later), bands.earlier
        self._plain, self._weighted, self._leg, self._inner = map(self._rank, wide)
        self._slices = self._rank(bands.slices, SLICE_RANK)
        self._ends = {k: [pair for pair, inner in nestings if k in inner and bands.earlier] for k in work.plan.pairs}

    def advance(self, q: Irrep, k: Irrep) -> Work:
        kept = self._work.kept
        return self._half_product(q, k, kept[q], self._discarded, kept, self._bands.kept_slices)

    def closing(self, q: Irrep, k: Irrep) -> Work:
        work, bands, width = self._work, self._bands, self._plan.widths[k]
        if not (rows := work.rows.get(q, 0)):
            return Work()
        exact, mixed = len(bands.plain) if k == self._group.trivial else self._plain, self._weighted * self._plain
        order, ritz = 2 + (work.grid.order - 2) * min(work.heavy.get(q, 0) / rows, 1), work.ritz.get(q, 0)
        parts = []
        for height, parting, area in (ritz, self._discarded, mixed), (rows - ritz, work.sizes, exact**2):
            if pairs := height * sum(parting.get(u, 0) for u in self._group.columns(k, q)):
                parts.append(self._half_product(q, k, height, parting, parting, bands.slices))
                bucket = width**2 * area
                parts.append(Work(order * pairs * bucket, len(bands.slices) * bucket, SORTING * pairs))
        return Work(*map(sum, zip(*parts)))

    def nested(self, p: Irrep, k: Irrep) -> Work:
        return self._around(p, k, self._plan.widths[k] * self._inner, self._ends[k])

    def three_point(self, p: Irrep, k: Irrep) -> Work:
        ends = [(a, c) for a, b, c in self._plan.nested_triples if b == k]
        return self._around(p, k, len(self._plan.families[k]), ends)

    def _half_product(self, q: Irrep, k: Irrep, rows: int, middles: Sizes, columns: Sizes, slices: range) -> Work:
        """Q is lifted to these rows and columns, and the slices meet the second factor on the `middles`."""
        group, sizes, earlier, width = self._group, self._work.sizes, self._bands.earlier, self._plan.widths[k]
        widths = {u: n for u in group.columns(k, q) if (n := columns.get(u))}
        read = sizes[q] * sum(map(sizes.__getitem__, widths)) * width * len(earlier) / len(self._work.shell.site)
        multiplications = rows * (read + width * len(earlier) * sum(n * sizes[u] for u, n in widths.items()))
        mixing, calls = rows * width * sum(widths.values()) * len(hull(earlier, slices)) / 2, 3 * len(widths)
        for (a, b), span in self._plan.pairs[k].items():
            for m in filter(middles.get, group.columns(a, q)):
                met = [widths[u] for u in group.columns(b, m) if u in widths]
                term = rows * sum(met) * (span.stop - span.start) * len(slices)
                multiplications += term * middles[m]
                mixing, calls = mixing + term / 4, calls + len(met)
        return Work(multiplications, 1.5 * read, mixing, calls)

    def _around(self, p: Irrep, k: Irrep, depth: int, ends: list[Pair]) -> Work:
        """The traces of these outer legs around a stack with irrep k."""
        work, families, size = self._work, self._plan.families, self._work.incoming.get(p, 0)
        widths = [n for o in self._group.columns(k, p) if size and (n := work.incoming.get(o))]
        width, multiplications, elements, mixing, calls = sum(widths), 0, 0, 0, 0
        for a, d in ends if width else ():
            if height := sum(work.heights.get(t, 0) for t in self._group.fuse(a, p)):
                left, right = self._leg * len(families[a]), self._slices * len(families[d])
                multiplications += min(products(height, left, right, size, width, depth))
                elements, mixing = elements + left * right * depth, mixing + width * height * right
                calls += 1 + len(widths)
        return Work(multiplications, elements, 2 * mixing / 3, calls)

    def _rank(self, band: range, share: float = WIDE_RANK) -> int:
        return ceil(share * len(band)) if self._work.precision.tolerance else len(band)
