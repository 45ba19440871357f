"""The time and the memory that a run file will take: the sum of what its solvers say."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, nan, prod
from typing import Any

from nrgkit.dmft.loop import loop_settings
from nrgkit.io.result import PathLike
from nrgkit.parallel import Workers
from nrgkit.parallel.progress import duration
from nrgkit.solution.cost import program_cost
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solver import Cost, Demand, Solver
from nrgkit.workflow.checks import check_demands
from nrgkit.workflow.contents import setup_rows
from nrgkit.workflow.plan import Plan, check_memory
from nrgkit.workflow.run import output_of
from nrgkit.workflow.runfile.reader import Source, read_run_file
from nrgkit.workflow.summary import Rows, size
from nrgkit.workflow.thermodynamics import longer_chain

POINTS_FORECAST = 4  # of a sweep; each takes a second or two
DMFT_ITERATIONS = 8  # typical away from a transition


@dataclass(frozen=True, repr=False)
class Forecast:
    """What `forecast` returns. Printed, it also shows the symmetry and the settings.

    Time and memory are NaN for a solver that does not know its cost.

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
        costs = [_cost(plan, workers.threads) for plan in plans]
        program = program_cost(sum(len(x.shape) > 1 for x in plans[0].requests if not run.is_sweep))
        seconds = program.seconds + count * sum(cost.seconds for cost in costs) / len(costs)
        peak = program.bytes + max(cost.bytes for cost in costs)
        rows = [("sweep", f"{count} points; the first is {run.points()[0].label}")] if run.is_sweep else []
        rows += [*setup_rows(plans[0].run, plans[0].solver), *costs[0].rows]
        rows += [(request.path, f"{prod(request.shape)} frequencies") for request in plans[0].requests]
        if isnan(seconds):
            return Forecast(nan, nan, [*rows, ("time and memory", "unknown: the solver gives no estimate")])
        remarks = f", if DMFT takes {DMFT_ITERATIONS} iterations" if run.dmft else ""
        remarks += ", before any refinement" if run.nrg.tolerance else ""
        rows.append(("time", f"about {duration(seconds)} on one core{remarks}"))
        rows.append(("memory", f"about {size(peak)} for each rank of {workers.threads} thread(s)"))
        return Forecast(seconds, peak, rows)

    return workers.on_root(estimate)


def _cost(plan: Plan, threads: int) -> Cost:
    """Of one point, all of whose solvers may be in memory at once."""
    jobs = list(_jobs(plan))
    costs = [(repeats, solver.cost(demands, threads) or Cost(nan, nan)) for repeats, solver, demands in jobs]
    seconds, held = sum(repeats * cost.seconds for repeats, cost in costs), sum(cost.bytes for _, cost in costs)
    if plan.ranks > 1:
        held -= sum(solver.memory(x) - solver.memory_of_each(x, plan.ranks) for _, solver, x in jobs)
    return Cost(seconds, held + plan.result_bytes, costs[0][1].rows)


def _jobs(plan: Plan) -> Iterator[tuple[int, Solver, list[Demand]]]:
    """How often each solver runs, and what it evaluates."""
    run, solver = plan.run, plan.solver
    # A Keldysh vertex is evaluated once more, with wider peaks.
    keldysh = [demand for demand, request in zip(plan.demands, plan.requests) if request.group == "vertex/keldysh"]
    yield 1, solver, plan.demands + keldysh + check_demands(run, solver.solution(), keldysh)
    if (plan.requests or run.xray or run.dmft) and (coarser := solver.coarser()):
        yield 1, coarser, plan.demands
    if run.dmft and isinstance(solver, NrgSolver):
        settings, mesh = loop_settings(solver.model, solver.settings), run.dmft_problem().mesh
        loop = NrgSolver.with_settings(solver.model, solver.T, settings, solver.workers, refined=False)
        Sigma = Demand(loop.solution().self_energy(), mesh.omega.shape, loop.default_broadening(2))
        yield DMFT_ITERATIONS * len(run.dmft_problem().solved_sites), loop, [Sigma]
    if colder := longer_chain(run, solver):
        yield 1, colder, []
