"""Functions that carry an error estimate, as datasets of the result file and as rows of its summary."""

from collections.abc import Callable, Sequence

import numpy as np

from nrgkit.cli.display import Rows
from nrgkit.io.result_tree import Described
from nrgkit.solution.base import Solution
from nrgkit.solution.uncertainty import errors_of

CHECKS = {
    "error": "estimated error",
    "equilibrium_residual": "equilibrium residual",
    "broadening_sensitivity": "change with 25% more broadening",
}


def with_errors(
    solution: Solution, functions: dict[str, np.ndarray], compute: Callable[[Solution], Sequence[np.ndarray]]
) -> dict[str, Described]:
    """`functions` are the arrays of `compute(solution)` by name."""
    errors = errors_of(solution, list(functions.values()), compute)
    return {name: Described(values, {"error": error}) for (name, values), error in zip(functions.items(), errors)}


def function_rows(group: str, functions: dict[str, Described]) -> Rows:
    return [(f"{group}/{name}", _facts(function)) for name, function in functions.items()]


def _facts(function: Described) -> str:
    values, attributes = function.values, function.attributes
    facts = [" x ".join(map(str, values.shape)) + f" values up to {np.abs(values).max():.4g}"]
    return "; ".join(facts + [f"{text} {attributes[key]:.2g}" for key, text in CHECKS.items() if key in attributes])
