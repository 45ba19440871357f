"""The section [thermodynamics], as the groups /thermodynamics and /fermi_liquid of the result file."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from nrgkit.errors import InputError
from nrgkit.estimators.fermi_liquid import quasiparticle_baths
from nrgkit.io.result_tree import Tree
from nrgkit.model.model import Model
from nrgkit.nrg.settings import energy_range
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import FIXED_POINT_DEPTHS, NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solve import solve
from nrgkit.solution.solver import Solver
from nrgkit.workflow.runfile import physics as sections
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part, Rows, number_rows

Group = tuple[str, Tree, Rows]


def describe_thermodynamics(run: RunFile, solution: Solution) -> Part:
    if not run.thermodynamics:
        return {}, []
    if not isinstance(solution, NrgSolution):  # only NRG gives these; a model that was solved exactly stays so
        solution = solve(solution.model, solution.T)
    groups = [
        *_thermodynamics(run.thermodynamics, solution, has_leads=not (run.dmft or run.lead)),
        *_fermi_liquid(solution),
    ]
    return {name: tree for name, tree, _ in groups}, [row for *_, rows in groups for row in rows]


def longer_chain(run: RunFile, solver: Solver) -> Solver | None:
    """The further run that [thermodynamics] is likely to need."""
    if not (run.thermodynamics and isinstance(solver, NrgSolver)):
        return None
    model = solver.model
    fixed_point = FIXED_POINT_DEPTHS[0] * energy_range(model) if _can_be_fermi_liquid(model) else np.inf
    T = min([fixed_point, *(run.thermodynamics.temperatures or ())])
    return NrgSolver.with_settings(model, T, solver.settings, solver.workers) if T < solver.problem.T else None


def _thermodynamics(section: sections.Thermodynamics, solution: NrgSolution, has_leads: bool) -> Iterator[Group]:
    result = solution.thermodynamics(section.temperatures)
    has_leads &= not solution.model.is_finite
    conductance = solution.conductance() if has_leads else None
    tree = {name.lstrip("_"): value for name, value in asdict(result).items()} | {"conductance": conductance}
    numbers = {
        f"entropy at T = {result.T.min():.3g}": result.entropy[result.T.argmin()],
        "Kondo temperature (T chi = 0.0701)": result.kondo_temperature,
        "conductance in e^2/h": conductance,
    }
    rows = number_rows(numbers)
    if tree["susceptibility"] is None:
        rows.append(("impurity susceptibility", "none: no component of the total spin is conserved"))
    yield "thermodynamics", tree, rows


def _fermi_liquid(solution: NrgSolution) -> Iterator[Group]:
    """For the models that can have one. In a field the spin down gets a subgroup."""
    if not _can_be_fermi_liquid(solution.model):
        return
    try:
        up, dn = solution.fermi_liquid("up"), solution.fermi_liquid("dn")
    except InputError as reason:
        yield "fermi_liquid", {"failure": str(reason)}, [("Fermi liquid", str(reason))]
        return
    polarized = abs(up.level - dn.level) + abs(up.width - dn.width) > 1e-4 * up.width
    tree = asdict(up) | {"dn": {"Z": dn.Z, "level": dn.level, "width": dn.width} if polarized else None}
    weights = {"Z, spin up": up.Z, "Z, spin down": dn.Z} if polarized else {"Z": up.Z}
    numbers = weights | {"quasiparticle interaction": up.interaction, "Wilson ratio": up.wilson_ratio}
    yield "fermi_liquid", tree, number_rows(numbers)


def _can_be_fermi_liquid(model: Model) -> bool:
    try:
        quasiparticle_baths(model)
    except InputError:
        return False
    return True
