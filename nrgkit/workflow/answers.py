"""Evaluating the requests, with an estimate of each one's error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console

from nrgkit.cli.display import note
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution
from nrgkit.workflow.estimates import Function, with_errors
from nrgkit.workflow.requests import Request, requests_of
from nrgkit.workflow.runfile.reader import RunFile


@dataclass(frozen=True, eq=False)
class Answer:
    request: Request
    result: Any
    function: Function

    def measured(self) -> Function:
        """With all attributes. Some cost a further evaluation, which only an answer that is written is worth."""
        return self.function.having(self.request.measure(self.result, self.function.values))


def answer(run: RunFile, solution: Solution, console: Console) -> list[Answer]:
    requests = requests_of(run, solution)
    results, arrays = _evaluate(requests, solution)
    functions = {
        request.path: Function(values, request.attributes, result._points, request.group.startswith("vertex/"))
        for request, result, values in zip(requests, results, arrays)
    }
    if requests and isinstance(solution, NrgSolution):
        note(console, "estimating the errors from a second, cheaper run")
    functions = with_errors(solution, functions, lambda cheaper: _evaluate(requests, cheaper)[1])
    return [Answer(request, result, functions[request.path]) for request, result in zip(requests, results)]


def _evaluate(requests: list[Request], solution: Solution) -> tuple[list[Any], list[np.ndarray]]:
    results = [request.result(solution) for request in requests]
    for real in (False, True):
        solution.prepare(
            *(result for request, result in zip(requests, results) if request.is_refined == real), real=real
        )
    return results, [request.evaluate(result) for request, result in zip(requests, results)]
