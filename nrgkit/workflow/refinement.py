"""Computing all that carries an error estimate, at ever better settings until the estimates meet [nrg] tolerance."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from nrgkit.cli.display import Rows, note
from nrgkit.cli.status import collected_warnings
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.io.result_tree import Tree
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.exact import solve_exact
from nrgkit.solution.nrg import NrgSolution, problem_of, solve_with
from nrgkit.solution.uncertainty import refinements
from nrgkit.workflow import dmft, physics
from nrgkit.workflow.answers import Answer, answer
from nrgkit.workflow.estimates import Function, functions_in
from nrgkit.workflow.plan import settings_text
from nrgkit.workflow.runfile.reader import RunFile

BEST_GAIN = 30  # no refinement lowers an error by more; a tolerance beyond that is not worth hours of trying


@dataclass(frozen=True, eq=False)
class Attempt:
    """The results at one choice of settings. `lattice` and `xray` are groups of the file with their summary."""

    solution: Solution
    loop: dmft.Outcome | None
    answers: list[Answer]
    lattice: tuple[Tree, Rows]
    xray: tuple[Tree, Rows]
    messages: list[str]

    @property
    def functions(self) -> dict[str, Function]:
        return functions_in([self.lattice[0], self.xray[0], {x.request.path: x.function for x in self.answers}])

    @property
    def error(self) -> float:
        return max(function.error for function in self.functions.values())


def refine(run: RunFile, workers: Workers, folder: Path, console: Console) -> tuple[Attempt, str | None]:
    """The best attempt, and why it misses the tolerance if it does."""
    best, tolerance = _attempt(run, workers, folder, console), run.nrg.tolerance
    # A DMFT loop may keep more states than were asked for, and then does so on each rung.
    first = best.loop.result.solution if best.loop else best.solution
    if tolerance is None or not isinstance(first, NrgSolution):
        return best, None
    if not best.functions:
        message = "[nrg] tolerance has no effect: it refines only for functions of frequency, and the run has none"
        warnings.warn(message, AccuracyWarning, stacklevel=1)
        return best, None
    ladder = list(refinements(problem_of(first.model, first.T, first.settings)))
    del first  # its PSFs are freed with its attempt
    step = 0
    while best.error > tolerance:
        worst, _ = max(best.functions.items(), key=lambda item: item[1].error)
        state = f"the estimated error of {worst} is {best.error:.2g}, above the tolerance {tolerance:g}"
        if best.loop and best.loop.advice:
            return best, f"{state}, and the settings are refined only after DMFT has converged"
        if best.error > tolerance * BEST_GAIN ** len(ladder):
            reason = "which no refinement would reach" if ladder else "and the refinements are used up"
            return best, f"{state}, {reason}: raise [nrg] tolerance, or start from a larger nz and keep"
        settings, step = ladder.pop(0), step + 1
        note(console, f"{state}; going on with {settings_text(settings)}")
        own = folder / f"refinement_{step}"  # a restart passes through the earlier loops, which must not overwrite it
        try:
            best = min(_attempt(run, workers, own, console, settings, best.loop), best, key=lambda each: each.error)
        except InputError as refusal:
            return best, f"{state}, and to refine further, {refusal}"
        except _Unsettled as advice:
            return best, f"{state}, and at the next settings {advice}"
    return best, None


class _Unsettled(Exception):
    """A refined DMFT loop has not converged. The estimates do not see that, so it cannot compete with one that has."""


def _attempt(
    run: RunFile,
    workers: Workers,
    folder: Path,
    console: Console,
    settings: Settings | None = None,
    earlier: dmft.Outcome | None = None,
) -> Attempt:
    """By default at the run file's settings. DMFT keeps its state in `folder`, and starts where `earlier` ended."""
    with collected_warnings() as messages:
        loop = dmft.converge(run, workers, folder, console, settings, earlier) if run.dmft else None
        if earlier and loop and loop.advice:
            raise _Unsettled(loop.advice)
        solution = loop.solution if loop else _solve(run, workers, settings)
        answers = answer(run, solution, console)
        lattice = dmft.describe(loop) if loop else ({}, [])
        return Attempt(solution, loop, answers, lattice, physics.describe_xray(run, solution), messages)


def _solve(run: RunFile, workers: Workers, settings: Settings | None) -> Solution:
    model, T = run.build_model(), run.nrg.T
    if run.is_exact(model):
        return solve_exact(model, T)
    return solve_with(model, T, settings or Settings.choose(model, T, **run.nrg.options()), workers)
