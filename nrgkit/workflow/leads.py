"""Subgap states, currents and linear transport, as the group /leads of the result file."""

from typing import Any

import numpy as np

from nrgkit.io.result_tree import Described
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.subgap import gap_of
from nrgkit.workflow.estimates import Function, with_errors
from nrgkit.workflow.runfile import requests as sections
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part

UNITS = {"supercurrent": " in 2e/hbar", "conductance": " in e^2/h", "thermopower": " in k_B/e"}
ROUNDING = 1e-9  # a value that symmetry makes vanish has no relative error


def describe_leads(run: RunFile, solution: Solution) -> Part:
    tree: dict[str, Any] = {}
    rows = []
    if run.lead and gap_of(solution.model):
        states = solution.subgap_states()
        excited = states.energies[1] if len(states.energies) > 1 else None
        tree = {
            "energies": states.energies,
            "spins": states.spins,
            "ground_spin": states.spins[0],
            "excitation": excited,
        }
        rows = [("subgap states", ", ".join(f"{e:.5g} (S = {S:g})" for e, S in zip(states.energies, states.spins)))]
    functions = {name: Function(np.array(value), {}, 2) for name, value in _currents(run, solution).items()}
    estimated = with_errors(solution, functions, lambda x: list(map(np.array, _currents(run, x).values())))
    for name, function in estimated.items():
        error = function.error if abs(function.values) > ROUNDING else 0.0
        tree[name] = Described(function.values, {"error": error})
        label = name.replace("_", " of lead ") + UNITS[name.partition("_")[0]]
        rows.append((label, f"{function.values:.5g}; estimated error {error:.2g}"))
    return {"leads": tree} if tree else {}, rows


def _currents(run: RunFile, solution: Solution) -> dict[str, float]:
    paired = [i for i, lead in enumerate(solution.model.leads if run.lead else ()) if lead.is_superconducting]
    found = {f"supercurrent_{i}": solution.supercurrent(i) for i in paired if len(paired) > 1}
    if section := run.conductance:
        assert isinstance(solution, NrgSolution)
        broadening = sections.built(section.broadening)
        found["conductance"] = solution.conductance(broadening, leads=section.leads)
        found["thermopower"] = solution.thermopower(broadening, leads=section.leads)
    return found
