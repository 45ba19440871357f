"""What is known about a run before any work, and whether it can be done."""

import socket
import warnings
from collections import Counter
from dataclasses import dataclass
from math import prod

import numpy as np

from nrgkit.bse.bethe_salpeter import SPIN_CHANNELS, default_n_max, ladder_vertices
from nrgkit.dmft.loop import starting_weiss_field
from nrgkit.errors import InputError
from nrgkit.nrg.memory import require_memory
from nrgkit.parallel import Workers
from nrgkit.solution.solver import Demand, Solver
from nrgkit.workflow.lattice import check_observables
from nrgkit.workflow.requests import Request, real_grid, requests_of
from nrgkit.workflow.runfile.run_file import Point, RunFile
from nrgkit.workflow.susceptibility import susceptibility_demands
from nrgkit.workflow.xray import xray_demands

COPIES = 3  # of a result that exist at once: itself, its chunks, and the coarser run's
POINTS_CHECKED = 16  # of a sweep, for their memory; the reader has checked their values


@dataclass(frozen=True, eq=False)
class Plan:
    """`solver` has computed nothing yet. `demands` are those of the `requests`, and then those of other sections."""

    run: RunFile
    solver: Solver
    requests: list[Request]
    demands: list[Demand]
    result_bytes: float
    solver_bytes: float  # on each of the `ranks` that share the point
    ranks: int


def check_memory(run: RunFile, workers: Workers, most: int = POINTS_CHECKED) -> list[Plan]:
    """On the root, the plans of evenly spread points, which stand for a whole sweep."""
    ranks_on_node, plans = max(Counter(workers.gather(socket.gethostname)).values()), list[Plan]()
    points = run.points()
    ranks = max(workers.ranks.size // len(points), 1)

    def check() -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those that matter come again with the work
            plans.extend(
                _plan_point(points[i], ranks)
                for i in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))
            )
        needed = float(np.mean([max(plan.result_bytes, plan.solver_bytes) for plan in plans]))
        what = f"{ranks_on_node} ranks on one node, each with all results and its PSFs,"
        require_memory(needed, what, "start fewer ranks with more cores each", ranks_on_node)

    workers.on_root(check)
    return plans


def _plan_point(point: Point, ranks: int) -> Plan:
    try:
        return _plan(point.run, ranks)
    except InputError as error:
        raise InputError(f"{error} (at {point.label})" if point.values else str(error)) from None


def _plan(run: RunFile, ranks: int) -> Plan:
    model = run.build_model()
    if dmft := run.dmft:  # the first impurity has the symmetries of the loop, which may be fewer than the site's
        problem = run.dmft_problem()
        check_observables(run, problem)
        model = problem.impurities(starting_weiss_field(problem, run.dmft_start()))[0]
    solution = run.solver(model, Workers(threads=1, quiet=True)).solution()
    requests, two_point = requests_of(run, solution), solution.default_broadening(2)
    demands = [Demand(request.result(solution), request.shape, request.broadening) for request in requests]
    demands += xray_demands(run, solution) + susceptibility_demands(run, solution)
    if dmft or run.thermodynamics:
        demands.append(Demand(solution.green(), real_grid(model, solution.T, two_point).shape, two_point))
    if dmft and dmft.susceptibility:
        box = (2 * (dmft.n_max or default_n_max(solution)),) * 2
        three_point, vertex = ladder_vertices(solution)
        demands += [
            Demand(three_point, box[:1]),
            *[Demand(vertex, box)] * (1 + len(SPIN_CHANNELS)),
        ]  # and in each channel
    result_bytes = COPIES * 16.0 * sum(prod(request.shape) * request.width for request in requests)
    require_memory(result_bytes, "the results", "ask for fewer frequencies or components")
    solver_bytes = solution.solver.memory_of_each(demands, ranks)
    require_memory(solver_bytes, "the four-point PSFs", 'use accuracy = "draft", a higher T, or fewer components')
    return Plan(run, solution.solver, requests, demands, result_bytes, solver_bytes, ranks)
