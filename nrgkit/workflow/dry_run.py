"""`nrgkit run --dry-run`: the symmetry, the chain, and estimates of time and memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from rich.console import Console

from nrgkit.bse.bethe_salpeter import default_n_max
from nrgkit.cli.display import Rows, duration, print_rows, size
from nrgkit.dmft.loop import loop_settings
from nrgkit.model.symmetries import detect
from nrgkit.nrg.iteration import Problem
from nrgkit.parallel import Workers
from nrgkit.solution.forecast import Forecast, forecast
from nrgkit.solution.frequencies import CHUNK_BYTES
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.real_axis import MULTIPOINT
from nrgkit.solution.uncertainty import coarser_real_axis_settings, coarser_settings
from nrgkit.workflow import physics
from nrgkit.workflow.plan import Plan, Products, plan_sample, settings_text, table_rows
from nrgkit.workflow.requests import Request
from nrgkit.workflow.runfile.reader import RunFile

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


def print_forecast(run: RunFile, workers: Workers, ranks_on_node: int, console: Console) -> None:
    plans, count = plan_sample(run, POINTS_FORECAST, ranks_on_node), len(run.points())
    seconds, peaks = zip(*(_cost(plan, workers.threads) for plan in plans))
    total = OVERHEAD_SECONDS + count * float(np.mean(seconds))
    rows = [("sweep", f"{count} points; the first is {run.points()[0].label}")] if run.is_sweep else []
    rows += _setup(plans[0])
    remarks = f", if DMFT takes {DMFT_ITERATIONS} iterations" if run.dmft else ""
    remarks += ", before any refinement" if run.nrg.tolerance else ""
    rows.append(("time", f"about {duration(total)} on one core{remarks}"))
    rows.append(("memory", f"about {size(max(peaks))} for each rank of {workers.threads} thread(s)"))
    print_rows(console, rows)


def _setup(plan: Plan) -> Rows:
    solution = plan.solution
    if isinstance(solution, NrgSolution):
        problem = solution._spectra.problem
        hoppings = [link.scale for link in problem.links(problem.chains(1.0))]
        chain = (
            f"{len(hoppings)} sites, with hoppings from {hoppings[0]:.3g} to {hoppings[-1]:.3g}" if hoppings else "-"
        )
        rows = [("symmetry", solution.symmetry), ("solver", settings_text(solution.settings)), ("chain", chain)]
    else:
        symmetry = detect(solution.model, plan.run.nrg.symmetry)
        rows = [("symmetry", str(symmetry)), ("solver", "exact diagonalization")]
    finer = [spectra.problem.settings for spectra in plan.runs if spectra.unit]
    rows += [("for real frequencies", settings_text(settings)) for settings in finer]
    rows += table_rows(plan.run, solution.model)
    return rows + [(request.path, f"{request.points} frequencies") for request in plan.requests]


def _cost(plan: Plan, threads: int) -> tuple[float, float]:
    """CPU seconds and peak bytes of one point."""
    solution, seconds, peak = plan.solution, 0.0, PROGRAM_BYTES
    working = max((each.points * POINT_BYTES[each.is_real] for each in plan.requests), default=0)
    if isinstance(solution, NrgSolution):
        for repeats, run in _nrg_runs(plan, solution._spectra.problem, threads):
            seconds, peak = seconds + repeats * run.seconds, peak + run.bytes
        if (dmft := plan.run.dmft) and dmft.susceptibility:
            points = (2 * (dmft.n_max or default_n_max(solution))) ** 2
            seconds += 2 * LADDER_PLANES * _nodes(solution) * BINNED[0].seconds(points)
            working = max(working, points * POINT_BYTES[0])
    seconds += sum(_kernel_seconds(plan, request, products) for request, products in plan.requests.items())
    return seconds, peak + plan.result_bytes + min(working, threads * CHUNK_BYTES)


def _nrg_runs(plan: Plan, problem: Problem, threads: int) -> Iterator[tuple[int, Forecast]]:
    """Each with the times that it is made. All of them may be in memory at once."""
    T = plan.solution.T
    for spectra, products in plan.runs.items():
        yield 1, forecast(spectra.problem, T, products, threads, spectra.unit)
        if plan.requests or plan.run.xray or plan.run.dmft:
            settings = spectra.problem.settings
            cheaper = (
                coarser_real_axis_settings(settings) if spectra.unit else coarser_settings(settings, truncates=True)
            )
            yield 1, forecast(replace(problem, settings=cheaper), T, products, threads, spectra.unit)
    if plan.run.dmft:
        loop = replace(problem, settings=loop_settings(problem.model, problem.settings))
        yield DMFT_ITERATIONS, forecast(loop, T, plan.solution.self_energy()._products())
    if (lowest := physics.lowest_temperature(plan.run, problem.model)) < problem.T:
        yield 1, forecast(replace(problem, T=lowest), lowest, [])


def _kernel_seconds(plan: Plan, request: Request, products: Products) -> float:
    """Beside four-point PSFs the others cost little."""
    solution, kind = plan.solution, int(request.is_real)
    share = (sum(len(operators) >= 4 for operators in products) + len(products) ** 0.5) / PRODUCTS
    passes = 1 + (request.group == "vertex/keldysh")  # once more with wider peaks
    if isinstance(solution, NrgSolution):
        planes = np.size(request.axes["m"]) if request.group == "vertex/matsubara" else 1
        points = request.points / planes * (1 + FURTHER_PLANE * (planes - 1))
        if request.is_refined and solution._real_axis and max(map(len, products), default=0) > 2:
            nodes = solution._real_axis[MULTIPOINT].spectra.grids.coarse.size / NODES
            return (passes + 1) * share * nodes**2 * BINNED[kind].seconds(points)  # measured on finer grids
        return (passes + 1) * share * _nodes(solution) * BINNED[kind].seconds(points)
    states = (plan.run.finite_states(solution.model) / STATES) ** FINITE_POWERS[kind]
    return passes * share * (ATOM[kind].seconds(request.points) + states * FINITE[kind].seconds(request.points))


def _nodes(solution: NrgSolution) -> float:
    return solution._spectra.grids.coarse.size / NODES
