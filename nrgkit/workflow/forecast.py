"""The time and the memory that a run file will take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from nrgkit.dmft.loop import loop_settings
from nrgkit.io.result import PathLike
from nrgkit.nrg.refinement import coarser_real_axis_settings, coarser_settings
from nrgkit.parallel import Workers
from nrgkit.parallel.progress import duration
from nrgkit.solution import forecast as nrg
from nrgkit.solution.exact import count_states
from nrgkit.solution.frequencies import CHUNK_BYTES
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solver import Demand
from nrgkit.solution.vertex import Vertex
from nrgkit.workflow.contents import setup_rows
from nrgkit.workflow.plan import Plan, check_memory
from nrgkit.workflow.run import output_of
from nrgkit.workflow.runfile.reader import Source, read_run_file
from nrgkit.workflow.summary import Rows, size
from nrgkit.workflow.thermodynamics import lowest_temperature

POINTS_FORECAST = 4  # of a sweep; each takes a second or two
DMFT_ITERATIONS = 8  # typical away from a transition
PROGRAM_BYTES = 2e8  # Python, NumPy and numba
OVERHEAD_SECONDS = 4.0  # to start, and to draw the figures


@dataclass(frozen=True)
class Rate:
    """CPU seconds to evaluate a vertex by the estimator, fitted to the Anderson model."""

    fixed: float
    per_point: float

    def seconds(self, points: float) -> float:
        return self.fixed + points * self.per_point


# For Matsubara and for real frequencies.
BINNED = Rate(0.19, 3.3e-5), Rate(0.22, 5e-5)  # on NODES nodes; about proportional to their number
ATOM = Rate(0.08, 8e-5), Rate(0.1, 7e-5)
FINITE = Rate(2.0, 2.1e-3), Rate(0.5, 0.1)  # in addition, at STATES states
FINITE_POWERS = 1, 3  # of the number of states
NODES, STATES, PRODUCTS = 17, 64, 384
FURTHER_PLANE = 0.13  # the cost of each further omega of a Matsubara box, over that of the first
LADDER_PLANES = 10  # two spin components for each of four channels and for the lattice's susceptibility
POINT_BYTES = 2e3, 2e4  # of working memory


@dataclass(frozen=True, repr=False)
class Forecast:
    """What `forecast` returns. Printed, it also shows the symmetry and the settings.

    Attributes
    ----------
    seconds
        CPU time on one core.
    bytes
        Peak memory of one rank.

    Examples
    --------
    >>> cost = nk.forecast({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1}})
    >>> cost.seconds < 60
    True
    """

    seconds: float
    bytes: float
    rows: Rows

    def __repr__(self) -> str:
        width = max(len(label) for label, _ in self.rows)
        return "\n".join(f"{label:{width}}  {text}" for label, text in self.rows)


def forecast(source: Source, output: PathLike | None = None, *, comm: Any = None) -> Forecast:
    """Check a run file as `run` would, and estimate its time and memory. This takes seconds, and writes nothing.

    Parameters
    ----------
    source, output
        As in `run`.
    comm
        The mpi4py communicator that would run it.

    Examples
    --------
    >>> source = {"model": {"kind": "anderson", "U": 0.2}, "bath": {"kind": "flat", "gamma": 0.04}, "nrg": {"T": 0.01}}
    >>> nk.forecast(source).bytes < 2**30
    True
    """
    run, workers = read_run_file(source), Workers(comm)
    if output or not isinstance(source, dict):
        workers.on_root(lambda: output_of(run, source, output))
    plans, count = check_memory(run, workers, POINTS_FORECAST), len(run.points())

    def estimate() -> Forecast:
        seconds, peaks = zip(*(_cost(plan, workers.threads) for plan in plans))
        total = OVERHEAD_SECONDS + count * float(np.mean(seconds))
        rows = [("sweep", f"{count} points; the first is {run.points()[0].label}")] if run.is_sweep else []
        rows += _setup(plans[0])
        remarks = f", if DMFT takes {DMFT_ITERATIONS} iterations" if run.dmft else ""
        remarks += ", before any refinement" if run.nrg.tolerance else ""
        rows.append(("time", f"about {duration(total)} on one core{remarks}"))
        rows.append(("memory", f"about {size(max(peaks))} for each rank of {workers.threads} thread(s)"))
        return Forecast(total, max(peaks), rows)

    return workers.on_root(estimate)


def _setup(plan: Plan) -> Rows:
    solver, rows = plan.solver, setup_rows(plan.run, plan.solver)
    if isinstance(solver, NrgSolver):
        if hoppings := [link.scale for link in solver.problem.links(solver.problem.chains(1.0))]:
            rows.append(("chain", f"{len(hoppings)} sites, with hoppings from {hoppings[0]:.3g} to {hoppings[-1]:.3g}"))
        rows += [("for real frequencies", str(x.problem.settings)) for x in solver.runs_for(plan.demands) if x.unit]
    return rows + [(request.path, f"{prod(request.shape)} frequencies") for request in plan.requests]


def _cost(plan: Plan, threads: int) -> tuple[float, float]:
    """CPU seconds and peak bytes of one point."""
    seconds, peak = sum(_kernel_seconds(plan, demand) for demand in plan.demands), PROGRAM_BYTES
    working = max((prod(x.shape) * POINT_BYTES[bool(x.broadening)] for x in plan.demands), default=0)
    for repeats, run in _nrg_runs(plan, plan.solver, threads) if isinstance(plan.solver, NrgSolver) else ():
        seconds, peak = seconds + repeats * run.seconds, peak + run.bytes
    return seconds, peak + plan.result_bytes + min(working, threads * CHUNK_BYTES)


def _nrg_runs(plan: Plan, solver: NrgSolver, threads: int) -> Iterator[tuple[int, nrg.Forecast]]:
    """Each with the times that it is made. All of them may be in memory at once."""
    T, problem = solver.T, solver.problem
    for spectra, products in solver.runs_for(plan.demands).items():
        yield 1, nrg.forecast(spectra.problem, T, products, threads, spectra.unit)
        if plan.requests or plan.run.xray or plan.run.dmft:
            settings = spectra.problem.settings
            cheaper = coarser_real_axis_settings(settings) if spectra.unit else coarser_settings(settings, True)
            yield 1, nrg.forecast(replace(problem, settings=cheaper), T, products, threads, spectra.unit)
    if plan.run.dmft:
        loop = replace(problem, settings=loop_settings(problem.model, problem.settings))
        yield DMFT_ITERATIONS, nrg.forecast(loop, T, solver.solution().self_energy().products())
    if (lowest := lowest_temperature(plan.run, problem.model)) < problem.T:
        yield 1, nrg.forecast(replace(problem, T=lowest), lowest, [])


def _kernel_seconds(plan: Plan, demand: Demand) -> float:
    """Beside four-point PSFs the others cost little."""
    solver, kind, products, points = (
        plan.solver,
        int(bool(demand.broadening)),
        demand.result.products(),
        prod(demand.shape),
    )
    share = (sum(len(operators) >= 4 for operators in products) + len(products) ** 0.5) / PRODUCTS
    is_vertex = isinstance(demand.result, Vertex)
    passes = 1 + (is_vertex and kind)  # once more with wider peaks
    if not isinstance(solver, NrgSolver):
        states = (count_states(solver.model) / STATES) ** FINITE_POWERS[kind]
        return passes * share * (ATOM[kind].seconds(points) + states * FINITE[kind].seconds(points))
    nodes = solver.spectra.grids.coarse.size / NODES
    if is_vertex and not kind:
        if len(demand.shape) == 2:
            return 2 * LADDER_PLANES * nodes * BINNED[0].seconds(points)
        points = points // demand.shape[0] * round(1 + FURTHER_PLANE * (demand.shape[0] - 1))
    if demand.broadening and demand.result.points > 2 and (run := solver.real_axis_run(demand.broadening, 4)):
        nodes = (run.spectra.grids.coarse.size / NODES) ** 2  # measured on finer grids
    return (passes + 1) * share * nodes * BINNED[kind].seconds(points)
