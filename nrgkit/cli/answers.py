"""Evaluating the requests, with an estimate of each one's error, at settings that meet the tolerance."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console

from nrgkit.cli.display import note
from nrgkit.cli.plan import settings_text
from nrgkit.cli.requests import Request, requests_of
from nrgkit.cli.status import collected_warnings
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.io.run_file import RunFile
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution, solve_with
from nrgkit.solution.uncertainty import companion, estimate, refinements

BEST_GAIN = 30  # no refinement lowers an error by more; a tolerance beyond that is not worth hours of trying


@dataclass(frozen=True, eq=False)
class Answer:
    request: Request
    values: np.ndarray
    attributes: dict[str, Any]

    @property
    def error(self) -> float:
        return self.attributes["error"]


@dataclass(frozen=True, eq=False)
class Attempt:
    solution: Solution
    answers: list[Answer]
    doubts: list[str]

    @property
    def worst(self) -> Answer:
        return max(self.answers, key=lambda each: each.error)


def answer(run: RunFile, solution: Solution, console: Console) -> tuple[Attempt, str | None]:
    """The best attempt, and why it misses the tolerance if it does."""
    best, tolerance = _attempt(run, solution, console), run.nrg.tolerance
    if tolerance is None or not isinstance(solution, NrgSolution):
        return best, None
    if not best.answers:
        message = "[nrg] tolerance has no effect: it refines only for [green], [vertex] and [correlators]"
        warnings.warn(message, AccuracyWarning, stacklevel=1)
        return best, None
    ladder, workers = list(refinements(solution._spectra.problem)), solution._spectra.workers
    while (worst := best.worst).error > tolerance:
        state = f"the estimated error of {worst.request.path} is {worst.error:.2g}, above the tolerance {tolerance:g}"
        if worst.error > tolerance * BEST_GAIN ** len(ladder):
            reason = "which no refinement would reach" if ladder else "and the refinements are used up"
            return best, f"{state}, {reason}: raise [nrg] tolerance, or start from a larger nz and keep"
        settings = ladder.pop(0)
        note(console, f"{state}; going on with {settings_text(settings)}")
        try:
            attempt = _attempt(run, solve_with(solution.model, solution.T, settings, workers), console)
        except InputError as refusal:
            return best, f"{state}, and to refine further, {refusal}"
        best = min(attempt, best, key=lambda each: each.worst.error)
    return best, None


def _attempt(run: RunFile, solution: Solution, console: Console) -> Attempt:
    with collected_warnings() as doubts:
        requests = requests_of(run, solution)
        results, arrays = _evaluate(requests, solution)
        measured = [request.measure(result, values) for request, result, values in zip(requests, results, arrays)]
    if requests and isinstance(solution, NrgSolution):
        note(console, "estimating the errors from a second, cheaper run")
    with collected_warnings():  # the companion is crude on purpose
        errors = [0.0] * len(requests)
        if requests and (cheaper := companion(solution)):
            errors = [
                estimate(solution, cheaper, values, others, result._points)
                for values, result, others in zip(arrays, *_evaluate(requests, cheaper))
            ]
    answers = [
        Answer(request, values, request.attributes | more | {"error": error})
        for request, values, error, more in zip(requests, arrays, errors, measured)
    ]
    return Attempt(solution, answers, doubts)


def _evaluate(requests: list[Request], solution: Solution) -> tuple[list[Any], list[np.ndarray]]:
    results = [request.result(solution) for request in requests]
    solution.prepare(*results)
    return results, [request.evaluate(result) for request, result in zip(requests, results)]
