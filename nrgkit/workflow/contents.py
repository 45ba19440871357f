"""What the result file says about a solution, and the rows of the summary that go with it."""

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.estimators.components import flavour_name
from nrgkit.io.result_tree import Described, Tree
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, n, occupation, total
from nrgkit.model.symmetries import detect
from nrgkit.nrg.sites import channels_of
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.solver import Solver
from nrgkit.workflow.estimates import Function, function_rows
from nrgkit.workflow.requests import Request
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part, Rows, number

FLOW_LEVELS = 60


def describe_setup(run: RunFile, solution: Solution) -> Part:
    model, solver = solution.model, solution.solver
    tree: Tree = {
        "model": {
            "kind": run.model.kind,
            "parameters": _parameters(run),
            "hamiltonian": repr(model.hamiltonian),
            "flavours": np.array([flavour_name(flavour, model.flavours) for flavour in model.flavours], str),
        },
        "settings": {"T": solution.T, "solver": solver.name} | solver.options() | {"symmetry": symmetry_of(run, model)},
        "flow": _flow(solution) if isinstance(solution, NrgSolution) else None,
    }
    parameters = [f"{name} = {value:g}" for name, value in (tree["model"]["parameters"] | {"T": solution.T}).items()]
    return tree, [("model", ", ".join([run.model.kind, *parameters])), *setup_rows(run, solver)]


def symmetry_of(run: RunFile, model: Model) -> str:
    return str(detect(model, run.nrg.symmetry))


def setup_rows(run: RunFile, solver: Solver) -> Rows:
    """With what was read from the bath's files, in which a misreading would show."""
    rows = [("symmetry", symmetry_of(run, solver.model)), ("solver", str(solver))]
    rows += [("bath file", f"{name}: {reading}") for name, reading in run.readings()]
    for bath in () if run.dmft else dict.fromkeys(solver.model.baths.values()):
        if isinstance(bath, Tabulated):
            span = f"{len(bath.omega)} rows from {bath.omega[0]:g} to {bath.omega[-1]:g}"
            rows.append(("bath table", f"{span}; total weight {bath.weight:.6g}"))
    return rows


def describe_observables(run: RunFile, solution: Solution) -> Part:
    model = solution.model
    flavours = [flavour for flavour in model.flavours if flavour != model.core]
    pairs = [n(up) * n(dn) for up in flavours if up.name == "up" and (dn := Flavour("dn", up.orbital)) in flavours]
    operators = {"density": total(map(n, flavours)), "double_occupancy": total(pairs) / max(1, len(pairs))}
    operators |= {"bosons": total(map(occupation, model.space.modes))} if model.space.modes else {}
    operators |= {name: run.operator(text) for name, text in run.observables.items()}
    values = {name: solution.expectation(operator) for name, operator in operators.items()}
    occupations = np.array([solution.expectation(n(flavour)) for flavour in model.flavours])
    rows = [(name, number(value)) for name, value in values.items() if operators[name]]
    return {"observables": {"occupations": occupations} | values}, rows


def describe_answers(answers: dict[Request, Function], solution: Solution) -> Part:
    """With all attributes. Some cost a further evaluation, which only the attempt that is written is worth."""
    tree: Tree = {}
    rows = []
    for request, answer in answers.items():
        function = {request.name: answer.having(request.measure(solution, answer.values))}
        tree.setdefault(request.group, dict(request.axes)).update(function)
        rows += function_rows(request.group, function)
    return tree, rows


def _parameters(run: RunFile) -> dict[str, float]:
    """The single numbers of the model, and of its bath if it has only one."""
    model = {key: value[0] for key, value in run.model if isinstance(value, tuple) and len(value) == 1}
    bath = dict(run.bath[0]) if len(run.bath) == 1 else {}
    bath |= dict(run.lead[0].bath or {}) | dict(run.lead[0]) if len(run.lead) == 1 else {}
    found = {key: value for key, value in model.items() if isinstance(value, float)} | run.model.named_values()
    return found | {key: value for key, value in bath.items() if isinstance(value, float) and key not in found}


def _flow(solution: NrgSolution) -> Tree | None:
    """The lowest multiplets of the last z-shift. A row that has fewer ends in NaN, with degeneracy 0."""
    if not (iterations := solution.flow()):
        return None

    def padded(name: str, filler: float) -> np.ndarray:
        rows = [getattr(iteration, name)[:FLOW_LEVELS] for iteration in iterations]
        table = np.full((len(rows), FLOW_LEVELS, *rows[0].shape[1:]), filler)
        for target, row in zip(table, rows):
            target[: len(row)] = row
        return table

    return {
        "scale": np.array([iteration.scale for iteration in iterations]),
        "kept": np.array([iteration.kept for iteration in iterations]),
        "energies": padded("energies", np.nan),
        "degeneracies": padded("degeneracies", 0),
        "quantum_numbers": Described(padded("quantum_numbers", 0), {"names": list(iterations[0].names)}),
        "channels": len(channels_of(list(solution.model.aligned.baths))),
    }
