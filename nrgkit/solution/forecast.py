"""Time and memory of a run, before it is made.

One z-shift is diagonalized with few enough states to take a second or two. Its block sizes and bands of nodes give
the operation counts, which are scaled up to the real number of states and priced with this machine's speed.
"""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from nrgkit.model.operators import Operator
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import shell_bytes
from nrgkit.nrg.summary import summarize
from nrgkit.parallel import Workers
from nrgkit.psf.cost import PRICES, channel_counts, leg_counts
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.psf.sweeps import bands_of

PILOT_BYTES = 3e7  # of the pilot's eigenvectors
PROGRAM_BYTES = 2e8  # Python, NumPy and numba
POWERS = {"eigenvectors": 3, "traces": 2, "products": 3, "blocks": 0}  # how each count grows with the kept states
COMPLEX = 3  # the cost of a complex product over a real one


@dataclass(frozen=True)
class Forecast:
    """CPU seconds of the diagonalization and the PSFs, and the peak memory of one process."""

    seconds: float
    peak_bytes: float


def forecast(problem: Problem, T: float, products: Iterable[tuple[Operator, ...]], threads: int = 1) -> Forecast:
    settings, item = problem.settings, problem.dtype.itemsize
    growth = max(1.0, (shell_bytes(problem) / PILOT_BYTES) ** 0.5)
    keep = settings.keep and max(1, round(settings.keep / growth))
    smaller = replace(settings, nz=1, keep=keep, states=round(settings.states / growth))
    pilot = NrgSpectra(replace(problem, settings=smaller), T, Workers(threads=1))
    pilot.summaries = [summarize(pilot.chain(0), settings.negligible)]
    shells, grid, plan = pilot.summaries[0].shells, pilot.grids.coarse, pilot.plan(products)
    work, stored, held, factor = 0.0, 0.0, 0.0, 1.0
    for n, (shell, bands) in enumerate(zip(shells, bands_of(grid, shells, [shell.rows for shell in shells]))):
        sizes, full = shell.sizes.values(), pilot.chain(0).shells[n]
        counts = Counter(eigenvectors=sum(size**3 for size in sizes), blocks=len(sizes) * len(full.site))
        if shell.discards:
            channels = (channel_counts(plan, shell, shells[n - 1].kept, bands, k) for k in plan.pairs)
            counts = sum(channels, counts + leg_counts(plan, shell, bands))
        for name, power in POWERS.items():
            work += PRICES[name] * counts[name] * factor**power * (COMPLEX if item > 8 and power else 1)
        stored += sum(size**2 for size in sizes) * factor**2
        held = max(held, counts["held"] * factor**2)
        factor = min(growth, factor * full.site_states) if shell.discards else factor
    cubes = plan.four_point_count() * grid.size**3
    work += PRICES["cubes"] * cubes * item / 8
    peak_bytes = PROGRAM_BYTES + item * (1.3 * stored * settings.nz + 2 * cubes + threads * held)
    return Forecast(work * settings.nz / multiplications_per_second(), peak_bytes)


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
