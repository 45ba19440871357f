"""The section [susceptibility], as a group of the result file."""

import numpy as np

from nrgkit.bse.curves import graded_nodes
from nrgkit.bse.ladder import reach_of
from nrgkit.bse.transfer import MatsubaraTransfer
from nrgkit.dmft.probes import response_of
from nrgkit.dmft.result import DmftResult
from nrgkit.dmft.spectrum import FEW
from nrgkit.dmft.susceptibility import STEPS
from nrgkit.io.result_tree import Tree
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Demand
from nrgkit.workflow.estimates import Function, function_rows
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part

LIKELY_PLANES = 25  # of the Keldysh vertex, for a dense grid of frequencies
LIKELY_NODES = 30  # that a plane needs beyond those of the Matsubara axis, for the features of Sigma


def describe_susceptibility(run: RunFile, result: DmftResult | None, own: Solution) -> Part:
    """`own` is the solution of the run's solver."""
    if not (section := run.susceptibility) or not result:
        return {}, []
    name = section.solver or own.solver.name
    solver = own if run.solves_after_loop and name == own.solver.name else name
    tree: Tree = section.wave_vectors(result.lattice) | {"m": np.array(section.m), "omega": section.omega}
    rows = []
    for channel in section.channels:
        chi = result.susceptibility(tree["q"], channel, solver)
        static = chi.matsubara(0).real
        largest = np.abs(static).argmax()
        errors = {"matsubara_error": chi.matsubara_error(section.m)}
        functions = {"matsubara": _function(chi.matsubara(section.m), errors["matsubara_error"], static)}
        if section.omega:
            errors["retarded_error"] = chi.retarded_error(section.omega)
            function = _function(chi.retarded(section.omega), errors["retarded_error"], static)
            functions["retarded"] = function.having({"solver": name})
        tree |= {channel: functions | errors, f"chi_{channel}": static[largest]}
        where = ", ".join(f"{x:.3g}" for x in tree["q"][largest])
        rows.append((f"{channel} susceptibility", f"the largest static one is {static[largest]:.5g}, at q = ({where})"))
        rows += function_rows(f"susceptibility/{channel}", functions)
    return {"susceptibility": tree}, rows


def _function(values: np.ndarray, errors: np.ndarray, static: np.ndarray) -> Function:
    """The static values count for the scale, since those of a conserved quantity may all vanish."""
    return Function(values, {"error": float(errors.max() / max(np.abs(values).max(), np.abs(static).max()))}, legs=4)


def susceptibility_demands(run: RunFile, solution: Solution) -> list[Demand]:
    """About what it evaluates of the first impurity, for a forecast. The sums over k are not counted."""
    if not (section := run.susceptibility):
        return []
    problem, demands = run.dmft_problem(), []
    solutions = [solution] * (1 + max(image.impurity for image in problem.images))
    for channel in section.channels:
        response = response_of(problem.cell, 0.0, problem.images, solutions, channel)
        transfer = MatsubaraTransfer(solution.T, 0)
        reach = reach_of(transfer, STEPS[1], response.energy)
        nodes = len(graded_nodes([(0, transfer.width)], STEPS[1], reach, transfer.offset))
        results = response.impurities.results
        demands += [Demand(each, (len({0, *section.m}), 2 * nodes, 2 * nodes)[: each.points - 1]) for each in results]
        if section.omega and section.solver in (None, solution.solver.name):
            planes = len(section.omega) + 1 if len(section.omega) <= FEW else LIKELY_PLANES
            shape = planes, nodes + LIKELY_NODES, nodes + LIKELY_NODES
            demands += [Demand(x, shape[: x.points - 1], solution.default_broadening(x.points)) for x in results]
    return demands
