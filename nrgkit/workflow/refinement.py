"""Computing all that carries an error estimate, at ever better settings until the estimates meet [nrg] tolerance."""

import warnings
from dataclasses import dataclass
from itertools import count
from math import inf

from nrgkit.dmft.loop import advice
from nrgkit.dmft.result import DmftResult
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.parallel import Workers
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Solver
from nrgkit.solution.uncertainty import improved
from nrgkit.workflow import dmft
from nrgkit.workflow.estimates import Function, functions_in
from nrgkit.workflow.requests import Request, answer, requests_of
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part
from nrgkit.workflow.susceptibility import describe_susceptibility
from nrgkit.workflow.xray import describe_xray


@dataclass(frozen=True, eq=False)
class Attempt:
    """The results at one choice of settings."""

    solution: Solution
    loop: DmftResult | None
    answers: dict[Request, Function]
    lattice: Part
    xray: Part
    susceptibility: Part
    warnings: list[str]

    @property
    def functions(self) -> dict[str, Function]:
        answers = {request.path: function for request, function in self.answers.items()}
        return functions_in([self.lattice[0], self.xray[0], self.susceptibility[0], answers])

    @property
    def error(self) -> float:
        return max((function.error for function in self.functions.values()), default=0.0)

    @property
    def loop_obstacles(self) -> list[str]:
        return [advice(self.loop.loop)] if self.loop and not self.loop.converged else []

    def shortfall(self, tolerance: float) -> str:
        worst = max(self.functions, key=lambda path: self.functions[path].error)
        return f"the estimated error of {worst} is {self.error:.2g}, above the tolerance {tolerance:g}"


def best_attempt(run: RunFile, workers: Workers) -> tuple[Attempt, list[str]]:
    """And what has not converged in it."""
    tolerance, steps = run.nrg.tolerance or inf, count(1)

    def finer(first: Attempt) -> list[Solver]:
        # A DMFT loop may keep more states than were asked for, and then does so at each refinement.
        solution = first.loop if first.loop and not run.solves_after_loop else first.solution
        return [] if first.loop_obstacles else solution.solver.finer()

    def refined(best: Attempt, solver: Solver) -> Attempt:
        workers.note(f"{best.shortfall(tolerance)}; going on with {solver}")
        return _attempt(run, workers, solver, best.loop, next(steps))

    best, obstacle = improved(_attempt(run, workers), lambda attempt: attempt.error, tolerance, finer, refined)
    if run.nrg.tolerance and not best.functions:
        message = "[nrg] tolerance has no effect: it refines only for functions of frequency, and the run has none"
        warnings.warn(message, AccuracyWarning, stacklevel=1)
    if not obstacle:
        return best, best.loop_obstacles
    reason = "and the settings are refined only after DMFT has converged" if best.loop_obstacles else obstacle
    return best, [*best.loop_obstacles, f"{best.shortfall(tolerance)}, {reason}"]


def _attempt(
    run: RunFile, workers: Workers, solver: Solver | None = None, earlier: DmftResult | None = None, step: int = 0
) -> Attempt:
    """By default with the run file's solver. DMFT starts where the `earlier` loop ended."""
    with collected_warnings() as messages:
        if not run.dmft:
            solution, loop = (solver or run.solver(run.build_model(), workers)).solve(), None
        elif run.solves_after_loop:
            loop = earlier or dmft.converge(run, workers, None, None, 0)[0]
            channels = dmft.susceptibilities(run, loop)
            solution = own = (solver or run.solver(loop.model, workers)).solve()
        else:
            loop, own = dmft.converge(run, workers, solver, earlier, step)
            if earlier and not loop.converged:  # the estimates do not see that, so it cannot compete
                raise InputError(advice(loop.loop))
            channels = dmft.susceptibilities(run, loop)
            solution = loop.solution if dmft.needs_asked_settings(run) else own
        answers = answer(requests_of(run, solution), solution, workers)
        lattice = dmft.describe(run, loop, own, channels) if loop else ({}, [])
        xray, susceptibility = describe_xray(run, solution), describe_susceptibility(run, loop, solution)
        return Attempt(solution, loop, answers, lattice, xray, susceptibility, messages)
