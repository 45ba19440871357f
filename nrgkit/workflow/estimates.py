"""Functions that carry an error estimate, as datasets of the result file and as rows of its summary."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrgkit.errors import AccuracyWarning
from nrgkit.io.estimates import ERROR_MAPS
from nrgkit.io.result_tree import Described, Tree
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Solver
from nrgkit.solution.uncertainty import error_map, estimate
from nrgkit.workflow.summary import Rows

LARGE = 0.1  # a larger estimate earns a warning
FACTS = {"error": "estimated error", "broadening_sensitivity": "change with 25% more broadening"}


@dataclass(frozen=True, eq=False)
class Function(Described):
    """A function of frequencies with so many `legs`. A vertex has three axes of them, and then any Keldysh indices."""

    legs: int
    is_vertex: bool = False
    error_map: np.ndarray | None = None

    @property
    def error(self) -> float:
        return self.attributes["error"]

    def having(self, attributes: Mapping[str, Any]) -> "Function":
        return replace(self, attributes={**self.attributes, **attributes})


def with_errors(
    solution: Solution, functions: dict[str, Function], compute: Callable[[Solution], Sequence[np.ndarray]]
) -> dict[str, Function]:
    """`functions` hold the arrays of `compute(solution)`. It is called once more, on the coarser run."""
    with collected_warnings():  # the coarser run is crude on purpose
        if not functions or (coarser := solution.solver.coarser_solution) is None:
            return {name: function.having({"error": 0.0}) for name, function in functions.items()}
        estimated = {}
        for (name, function), others in zip(functions.items(), compute(coarser)):
            values = function.values
            where = error_map(values, others, values.ndim - 3) if function.is_vertex else None
            error = estimate(solution.solver, values, others, function.legs)
            estimated[name] = replace(function, error_map=where).having({"error": error})
        return estimated


def functions_in(trees: Iterable[Mapping[str, Any]], prefix: str = "") -> dict[str, Function]:
    """By their paths."""
    found = {}
    for name, node in (item for tree in trees for item in tree.items()):
        if isinstance(node, Function):
            found[prefix + name] = node
        elif isinstance(node, Mapping):
            found |= functions_in([node], f"{prefix}{name}/")
    return found


def error_maps(functions: dict[str, Function]) -> Tree:
    maps = {path: function.error_map for path, function in functions.items()}
    return {f"{ERROR_MAPS}/{path}": each.astype(np.float32) for path, each in maps.items() if each is not None}


def warn_of_large_errors(functions: dict[str, Function], solver: Solver) -> None:
    """The text has no number, so that a sweep shows it once for all points."""
    for path, function in functions.items():
        if function.error > LARGE:
            where = "; the figure of the vertex shows where it is large" * function.is_vertex
            is_real = "broadening" in function.attributes or path.endswith(("dmft/G", "dmft/Sigma", "/retarded"))
            message = f"the estimated error of {path} is above {LARGE:.0%}: {solver.remedy(is_real)}"
            warnings.warn(message + where, AccuracyWarning, stacklevel=1)


def function_rows(group: str, functions: dict[str, Function]) -> Rows:
    return [(f"{group}/{name}", _facts(function)) for name, function in functions.items()]


def _facts(function: Function) -> str:
    values, attributes = function.values, function.attributes
    facts = [" x ".join(map(str, values.shape)) + f" values up to {np.abs(values).max():.4g}"]
    return "; ".join(facts + [f"{text} {attributes[key]:.2g}" for key, text in FACTS.items() if key in attributes])
