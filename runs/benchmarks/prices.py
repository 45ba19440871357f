"""Fit the prices of nrgkit/psf/cost.py to the CPU times of single stages and shells.

It prints them, and for each stage the range of counted over measured time, at the old prices and at the new ones.
After an installation run it twice: the first time also compiles the loops for complex numbers and single precision.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy
from harness import ANDERSON, options, program, start, table, timed

import nrgkit as nk
from nrgkit.parallel import Task, Workers
from nrgkit.parallel.summation import Run
from nrgkit.psf.cost import PRICES, Counts, shell_work
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.cost import binned_evaluation, exact_evaluation, multiplications_per_second
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.result import Products
from nrgkit.solution.solver import Demand

FLAT, DRAFT = nk.FlatBand(0.05), {"accuracy": "draft"}
FLIP = nk.c_dag("up") * nk.c("dn")
CASES = [  # model, T, settings, and the results: G alone, or a vertex at Matsubara or also at real frequencies
    (ANDERSON, 0.03, DRAFT, "real"),
    (ANDERSON, 1e-3, {}, "matsubara"),
    (ANDERSON, 0.02, {}, "real"),
    (nk.anderson(0.5, -0.1, bath=FLAT), 1e-4, DRAFT, "real"),
    (nk.anderson(0.5, -0.1, bath=FLAT), 0.02, {}, "matsubara"),
    (nk.anderson(0.3, B=0.05, bath=FLAT), 0.03, DRAFT, "matsubara"),
    (nk.anderson(0.3, B=0.05, bath=FLAT), 1e-5, {"accuracy": "high"}, "G"),
    (nk.mahan(0.3), 1e-5, DRAFT, "real"),
    (nk.kondo(0.3, S=1), 1e-6, {}, "G"),
    (nk.kanamori(U=0.5, J=0.05, bath=FLAT), 0.01, DRAFT, "G"),
    (nk.kanamori(U=0.5, J=0.05, bath=FLAT), 0.1, DRAFT | {"keep": 400}, "matsubara"),
    (nk.kanamori(U=0.5, J=0.1, eps=-0.3, bath=FLAT), 0.02, {}, "G"),
    (nk.Model(ANDERSON.hamiltonian + 0.02j * (FLIP - FLIP.dag()), FLAT), 0.03, DRAFT, "matsubara"),
]
EXACT = [  # model, and the most real frequencies
    (nk.anderson(1.0, -0.3), 5000),
    (nk.kanamori(U=1.0, J=0.2), 1000),
    (nk.anderson(1.0, -0.3, bath=nk.Levels([0.1], [0.2])), 1000),
    (nk.anderson(1.0, -0.5, bath=nk.Levels([-0.3, 0.6], [0.2, 0.1])), 50),
]
SHAPES = {  # by the number of legs, and whether the frequencies are real
    (2, False): [(100,)],
    (2, True): [(100,), (1000,)],
    (4, False): [(1, 8, 8), (1, 40, 40), (5, 64, 64)],
    (4, True): [(1, 6, 6), (1, 25, 25), (2, 50, 50)],
}
LEAST_RUN = """
model = { kind = "anderson", U = 0.2 }
bath = { kind = "flat", gamma = 0.04 }
nrg = { T = 0.1, accuracy = "draft" }
"""
NOISE = 0.1  # seconds; shorter samples count less


class Sample(NamedTuple):
    stage: str
    counts: Counts
    seconds: float


class ShellTimer(Workers):
    """Notes the time of each shell of the traces."""

    def accumulate(self, label: str, tasks: Sequence[Task], run: Run, *more: Any) -> None:
        self.seconds: dict[int, float] = {}

        def reports(share: Iterable[Task]) -> Iterator:
            before = time.process_time()
            for done, contributions in run(share):
                yield done, contributions
                self.seconds[done[0].batch] = self.seconds.get(done[0].batch, 0) + time.process_time() - before
                before = time.process_time()

        super().accumulate(label, tasks, reports, *more)


def stages(run: NrgSpectra, products: Products) -> Iterator[Sample]:
    """Of a run with one z-shift."""
    seconds, plan, families = timed(run.diagonalize).seconds, run.plan(products), run.families(products)
    works = list(shell_work(plan, run.grids.coarse, run.chains.get(0).shells, run.precision))
    yield Sample("diagonalization", sum((x.diagonalization() for x in works), Counts()), seconds)
    operators = dict.fromkeys(operator for each in products for operator in each)
    seconds = timed(lambda: run.prepare((a, b.dag()) for a in operators for b in operators)).seconds
    yield Sample("two-point PSFs", sum((x.two_point(families) for x in works), Counts()), seconds)
    if plan.families:
        seconds = timed(lambda: run.prepare(products)).seconds
        shells = run.workers.seconds
        yield Sample("traces", sum((x.traces() for x in works), Counts()), sum(shells.values()))
        yield Sample("connected parts", Counter(cubes=run.bytes_of(plan)), seconds - sum(shells.values()))
        for index in list(shells)[1:]:  # the first holds the whole backward sweep
            yield Sample("one shell", works[index].traces(), shells[index])


def evaluations(solution: nk.Solution, results: str) -> Iterator[tuple[Demand, partial]]:
    """Each demand with the call that meets it."""
    a, b = solution.model.flavours[0], solution.model.flavours[-1]
    functions = {2: solution.green()} | ({} if results == "G" else {4: solution.vertex(a, a, b, b, "estimator")})
    for (legs, result), is_real in product(functions.items(), [False] if results == "matsubara" else [False, True]):
        for shape in SHAPES[legs, is_real]:
            indices = np.ix_(*(np.arange(size) - size // 2 for size in shape))
            call = (
                partial(result.keldysh, *(0.01 * x for x in indices))
                if is_real
                else partial(result.matsubara, *indices)
            )
            yield Demand(result, shape, solution.default_broadening(legs) if is_real else None), call


def nrg_samples(model: nk.Model, T: float, settings: dict, results: str) -> Iterator[Sample]:
    solver = NrgSolver.of(model, T, ShellTimer(threads=1), nz=1, **settings)
    calls = dict(evaluations(solver.solution(), results))
    for run, products in solver.runs_for(list(calls)).items():
        yield from stages(run, products)
    for demand, call in calls.items():
        counts = binned_evaluation(demand, solver.spectra_for(demand).grids)
        yield Sample("kernels", counts, timed(call).seconds)


def exact_samples(model: nk.Model, largest: int) -> Iterator[Sample]:
    solution = nk.solve_exact(model, 0.05)
    for demand, call in evaluations(solution, "real"):
        if prod(demand.shape) <= largest * (1 if demand.broadening else 40):
            yield Sample("exact kernels", exact_evaluation(demand, solution.solver.spectra), timed(call).seconds)


def program_samples() -> Iterator[Sample]:
    """A run that does little but start, and the figures of four vertices."""
    with tempfile.TemporaryDirectory() as folder:
        command = partial(program, sys.executable, "-m", "nrgkit", folder=folder)
        Path(folder, "least.toml").write_text(LEAST_RUN)
        yield Sample("program", Counter(starts=1), command("run", "least.toml").seconds)
        vertex = {"matsubara": {"n": 4}, "keldysh": {"nu": [-0.5, 0.0, 0.5]}}
        nk.run({"model": {"kind": "anderson", "U": 1}, "nrg": {"T": 0.1}, "vertex": vertex}, Path(folder, "atom.h5"))
        more, fewer = (command("plot", file).seconds for file in ("atom.h5", "least.h5"))
        yield Sample("program", Counter(figures=4), more - fewer)


def fit(samples: list[Sample], rate: float) -> dict[str, float]:
    """Least squares of the logarithms. A price that the samples say little about stays near its old value."""
    counts, seconds = (
        np.array([[x.counts[kind] for kind in PRICES] for x in samples], float),
        [x.seconds for x in samples],
    )
    old = np.array(list(PRICES.values()))

    def misfit(steps: np.ndarray) -> np.ndarray:
        counted = counts @ (old * np.exp(steps)) / rate
        return np.r_[np.log((counted + NOISE) / np.add(seconds, NOISE)), 0.05 * steps]

    return dict(zip(PRICES, old * np.exp(scipy.optimize.least_squares(misfit, np.zeros(len(old))).x)))


def report(samples: list[Sample], rate: float) -> None:
    def ratios(stage: str, prices: dict[str, float]) -> str:
        long = [x for x in samples if x.stage == stage and x.seconds > NOISE]
        found = [sum(prices[kind] * n for kind, n in x.counts.items()) / rate / x.seconds for x in long]
        return f"{min(found):.2g} to {max(found):.2g}" if found else ""

    new = fit(samples, rate)
    table(["kind", "old price", "new price"], ([kind, float(PRICES[kind]), new[kind]] for kind in PRICES))
    rows = ([stage, ratios(stage, PRICES), ratios(stage, new)] for stage in dict.fromkeys(x.stage for x in samples))
    table(["stage", "counted / measured, old", "counted / measured, new"], rows)


def main() -> None:
    is_quick = options(__doc__).parse_args().quick
    start()
    cases = [(ANDERSON, 0.3, DRAFT | {"keep": 12}, "matsubara")] if is_quick else CASES
    samples = [sample for case in cases for sample in nrg_samples(*case)]
    if not is_quick:
        samples += [*(sample for case in EXACT for sample in exact_samples(*case)), *program_samples()]
    report(samples, multiplications_per_second())


if __name__ == "__main__":
    main()
