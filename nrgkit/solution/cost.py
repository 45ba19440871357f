"""The time and memory of NRG runs and of evaluations, before they are made, at the prices of `psf.cost`."""

import timeit
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from math import prod
from time import thread_time

import numpy as np
from threadpoolctl import threadpool_limits

from nrgkit.nrg.memory import shell_bytes
from nrgkit.parallel import Workers
from nrgkit.psf.cost import BYTES, Counts, price, shell_work
from nrgkit.psf.disconnected import Pairings
from nrgkit.psf.exact import Eigensystem
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.frequencies import CHUNK_BYTES
from nrgkit.solution.result import Products
from nrgkit.solution.solver import Cost, Demand

PILOT_BYTES = 3e7  # of eigenvectors that take a second or two


def cost_of(counts: Iterable[Counts], held: float, demands: Sequence[Demand] = (), threads: int = 1) -> Cost:
    """To the bytes that are `held` it adds the working memory of the largest demand."""
    working = max((prod(x.shape) * BYTES["real point" if x.broadening else "point"] for x in demands), default=0)
    return Cost(sum(map(price, counts)) / multiplications_per_second(), held + min(working, threads * CHUNK_BYTES))


def program_cost(vertices: int) -> Cost:
    """To start, and to draw the figures of a run with so many vertices."""
    return cost_of([Counter(starts=1, figures=vertices)], BYTES["program"])


def nrg_run(run: NrgSpectra, products: Products, threads: int) -> tuple[Counts, float]:
    """Its operations and its peak bytes, from one z-shift that keeps few states."""
    settings, growth = run.problem.settings, max(1.0, (shell_bytes(run.problem) / PILOT_BYTES) ** 0.5)
    smaller = replace(settings, nz=1).with_kept(1 / growth)
    shells = NrgSpectra(replace(run.problem, settings=smaller), run.T, Workers(threads=1)).chains.get(0).shells
    plan, families = run.plan(products), run.families(products)
    works = list(shell_work(plan, run.grids.coarse, shells, run.precision, growth))
    counts = sum((x.diagonalization() + x.two_point(families) + x.traces() for x in works), Counts())
    counts = Counter({kind: settings.nz * count for kind, count in counts.items()})
    counts["cubes"] = run.bytes_of(plan)
    elements = settings.nz * sum(n**2 for x in works for n in x.sizes.values()) + threads * max(x.held() for x in works)
    return counts, BYTES["element"] * elements * run.problem.dtype.itemsize / 8 + 2 * run.bytes_of(plan)


def binned_evaluation(demand: Demand, grids: Pairings) -> Counts:
    """A kernel meets the PSF one axis at a time, and each step adds one axis of frequencies."""
    counts, branches = Counts(), 2 if demand.broadening else 1
    for legs, psfs in Counter(map(len, demand.result.products())).items():
        nodes, points = (grids.fine if legs == 2 else grids.coarse).size, _points(demand, legs)
        counts.update(psfs=psfs, nodes=psfs * nodes ** (legs - 1))
        counts["real points" if demand.broadening else "points"] += psfs * points[-1]
        counts["products"] += psfs * sum(n * branches**i * nodes ** (legs - i) for i, n in enumerate(points, 1))
        counts["line shapes"] += psfs * points[0] * nodes * (legs == 2 and branches == 2)
    return counts


def exact_evaluation(demand: Demand, spectra: Eigensystem) -> Counts:
    """The two-point function of one operator shows how many blocks and peaks there are."""
    counts, products = Counts(), demand.result.products()
    paths = [energies.size for x, *_ in products[:1] for (energies,), _ in spectra.paths(((x,), (x.dag(),)))]
    for legs, psfs in Counter(map(len, products)).items():
        points = psfs * _points(demand, legs)[-1]
        counts.update({"paths": psfs * len(paths), "exact peaks": points * sum(paths)})
        counts["pairs of peaks"] += points * sum(paths) ** 2 * bool(demand.broadening and legs > 3)
        counts["real points" if demand.broadening else "points"] += points
    return counts


def _points(demand: Demand, legs: int) -> list[int]:
    """About how many distinct values the first one, two, .. frequencies of a PSF with so many legs take."""
    return [prod(sorted(demand.shape)[-count:]) for count in range(1, legs)]


@cache
def multiplications_per_second() -> float:
    """Of one core in a large matrix product."""
    matrix = np.ones((400, 400))
    with threadpool_limits(1):
        return len(matrix) ** 3 / max(min(timeit.repeat(lambda: matrix @ matrix, timer=thread_time, number=1)), 1e-4)
