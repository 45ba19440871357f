"""Evaluating the requests, with an estimate of each one's error, at settings that meet the tolerance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console

from nrgkit.cli.requests import Request, requests_of
from nrgkit.io.run_file import RunFile
from nrgkit.solution.base import Solution


@dataclass(frozen=True, eq=False)
class Answer:
    request: Request
    values: np.ndarray
    attributes: dict[str, Any]


def answer(run: RunFile, solution: Solution, console: Console) -> list[Answer]:
    requests = requests_of(run, solution)
    results, arrays = _evaluate(requests, solution)
    return [
        Answer(request, values, request.attributes | request.measure(result, values))
        for request, result, values in zip(requests, results, arrays)
    ]


def _evaluate(requests: list[Request], solution: Solution) -> tuple[list[Any], list[np.ndarray]]:
    results = [request.result(solution) for request in requests]
    solution.prepare(*results)
    return results, [request.evaluate(result) for request, result in zip(requests, results)]
