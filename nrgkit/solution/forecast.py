"""Time and memory of a run, before it is made.

One z-shift is diagonalized with few enough states to take a second or two. Its block sizes and bands of nodes give
the operation counts, which are scaled up to the real number of states and priced with this machine's speed.
"""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from nrgkit.model.operators import Operator
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import shell_bytes
from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.nrg.summary import summarize
from nrgkit.parallel import Workers
from nrgkit.psf.grid import hull
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.psf.plan import Plan
from nrgkit.psf.sweeps import Bands, bands_of
from nrgkit.symmetry.group import Irrep

PILOT_BYTES = 3e7  # of the pilot's eigenvectors
# Fitted to runs of one and two orbitals: what each counted unit costs, in multiplications of a large matrix product.
PRICES = {"eigenvectors": 22.0, "traces": 0.2, "products": 20.0, "blocks": 5.5e6, "cubes": 4000.0}


@dataclass(frozen=True)
class Forecast:
    """CPU seconds of the diagonalization and the PSFs, and the most memory that they take in one process."""

    seconds: float
    bytes: float


def forecast(
    problem: Problem, T: float, products: Iterable[tuple[Operator, ...]], threads: int = 1, unit: float | None = None
) -> Forecast:
    """`unit` is that of a run for real frequencies."""
    counts, peak_bytes = operation_counts(problem, T, products, threads, unit)
    work = sum(PRICES[name] * count for name, count in counts.items())
    return Forecast(work / multiplications_per_second(), peak_bytes)


def operation_counts(
    problem: Problem, T: float, products: Iterable[tuple[Operator, ...]], threads: int, unit: float | None
) -> tuple[dict[str, float], float]:
    settings, item = problem.settings, problem.dtype.itemsize
    growth = max(1.0, (shell_bytes(problem) / PILOT_BYTES) ** 0.5)
    keep = settings.keep and max(1, round(settings.keep / growth))
    smaller = replace(settings, nz=1, keep=keep, states=round(settings.states / growth))
    pilot = NrgSpectra(replace(problem, settings=smaller), T, Workers(threads=1), unit)
    pilot.summaries = [summarize(pilot.chain(0), settings.negligible)]
    shells, rows, plan = pilot.chain(0).shells, [s.rows for s in pilot.summaries[0].shells], pilot.plan(products)
    counts, stored, working, factor = dict.fromkeys(PRICES, 0.0), 0.0, 0.0, 1.0
    for shell, weighty, bands in zip(shells, rows, bands_of(pilot.grids.coarse, shells, rows)):
        own, elements = _shell_counts(plan, shell, weighty, bands)
        for name, power in (("eigenvectors", 3), ("traces", 2), ("products", 3), ("blocks", 0)):
            counts[name] += own[name] * factor**power * settings.nz * (3 if item > 8 and power else 1)
        stored += sum(size**2 for size in shell.sizes.values()) * factor**2
        working = max(working, elements * factor**2)
        factor = min(growth, factor * shell.site_states) if shell.discards else factor
    if pilot.has_single_precision:
        counts["traces"], counts["products"], working = counts["traces"] / 2, counts["products"] / 2, working / 2
    cubes = plan.four_point_count() * pilot.grids.coarse.size**3
    counts["cubes"] = cubes * item / 8 * settings.nz
    return counts, item * (1.3 * stored * settings.nz + 2 * cubes + threads * working)


def _shell_counts(plan: Plan, shell: Shell, rows: Sizes, bands: Bands) -> tuple[dict[str, float], float]:
    """Operations of one shell, and the array elements that its traces hold at once."""

    def elements(k: Irrep, heights: Sizes, widths: Sizes) -> int:
        return sum(n * widths.get(r, 0) for q, n in heights.items() for r in shell.group.columns(k, q))

    sizes, kept = shell.sizes, shell.kept
    typical = sum(n**3 for n in sizes.values()) / sum(n**2 for n in sizes.values())
    counts = dict.fromkeys(PRICES, 0.0)
    counts |= {"eigenvectors": sum(n**3 for n in sizes.values()), "blocks": len(sizes) * len(shell.site)}
    held, leg = 0.0, len(hull(bands.slices, bands.later))
    for k, members in plan.families.items() if shell.discards else ():
        counts["products"] += elements(k, rows, sizes) * len(members) * leg * typical
        counts["blocks"] += len(sizes) * shell.group.dim(k)
        held += 2 * elements(k, rows, sizes) * len(members) * leg
    for k in plan.pairs if shell.discards else ():
        width, pairs = plan.width(k), elements(k, rows, sizes)
        inner = elements(k, *[{q: n // shell.site_states for q, n in sizes.items()}] * 2) * len(shell.site)
        counts["traces"] += pairs * width**2 * len(bands.plain) * len(hull(bands.plain, bands.later)) * 2
        counts["traces"] += inner * width**2 * len(bands.kept_earlier) * len(bands.slices) * leg
        counts["products"] += (pairs + elements(k, kept, kept)) * width * len(bands.plain) * typical
        counts["blocks"] += len(sizes) * shell.group.dim(k) * len(plan.pairs[k])
        held += 2 * elements(k, kept, kept) * width * len(hull(bands.kept_earlier, bands.kept_slices))
        held += 4 * width**2 * len(bands.slices) * len(bands.plain) * leg
    return counts, held


@cache
def multiplications_per_second() -> float:
    """Of one core in a large matrix product."""
    matrix, times = np.ones((400, 400)), []
    with threadpool_limits(1):
        for _ in range(5):
            start = time.thread_time()
            matrix @ matrix
            times.append(time.thread_time() - start)
    return len(matrix) ** 3 / max(min(times), 1e-4)
