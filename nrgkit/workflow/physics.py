"""The results of [xray] and [thermodynamics], as groups of the result file and rows of its summary."""

from collections.abc import Iterator
from dataclasses import asdict
from operator import methodcaller

import numpy as np

from nrgkit.errors import InputError
from nrgkit.estimators.fermi_liquid import quasiparticle_baths
from nrgkit.io.result_tree import Tree
from nrgkit.kernels import broadening as shapes
from nrgkit.model.model import Model
from nrgkit.nrg.settings import energy_range
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import FIXED_POINT_DEPTHS, NrgSolution, solve
from nrgkit.solution.result import Result
from nrgkit.workflow.estimates import Function, function_rows, with_errors
from nrgkit.workflow.requests import LOWEST_FREQUENCY, real_grid
from nrgkit.workflow.runfile import physics as sections
from nrgkit.workflow.runfile.reader import RunFile
from nrgkit.workflow.runfile.requests import Broadening

Rows = list[tuple[str, str]]
Group = tuple[str, Tree, Rows]
XRAY_POINTS = 161  # twenty a decade


def describe_thermodynamics(run: RunFile, solution: Solution) -> tuple[Tree, Rows]:
    if not run.thermodynamics:
        return {}, []
    if not isinstance(solution, NrgSolution):  # so small a model is not truncated, and stays exact
        solution = solve(solution.model, solution.T)
    groups = [*_thermodynamics(run.thermodynamics, solution, has_leads=not run.dmft), *_fermi_liquid(solution)]
    return {name: tree for name, tree, _ in groups}, [row for *_, rows in groups for row in rows]


def results(run: RunFile, solution: Solution) -> list[tuple[Result, bool]]:
    """Those whose PSFs this module will compute, each with whether it has the default line shape."""
    found: list[tuple[Result, bool]] = [(solution.green(), True)] if run.thermodynamics and not run.dmft else []
    if section := run.xray:
        xray = solution.xray(section.flavour)
        found.append((xray._absorption(), not section.broadening))
        found += [(xray._vertex(), not section.vertex.broadening)] if section.vertex else []
        found += [(xray._scattering(section.rixs.emitter), False)] if section.rixs else []
    return found


def lowest_temperature(run: RunFile, model: Model) -> float:
    """Of the longer chain that [thermodynamics] is likely to need; infinite for none."""
    if not run.thermodynamics:
        return np.inf
    fixed_point = FIXED_POINT_DEPTHS[0] * energy_range(model) if _can_be_fermi_liquid(model) else np.inf
    return min([fixed_point, *(run.thermodynamics.temperatures or ())])


def describe_xray(run: RunFile, solution: Solution) -> tuple[Tree, Rows]:
    if not (section := run.xray):
        return {}, []
    model, xray, broadening = solution.model, solution.xray(section.flavour), _built(section.broadening)
    used = broadening or solution.default_broadening(2)
    if section.omega:
        omega = np.array(section.omega)
    elif solution.T or model.is_finite:
        omega = real_grid(model, solution.T, used)
    else:
        omega = energy_range(model) * np.geomspace(LOWEST_FREQUENCY, 10, XRAY_POINTS)
    tree: Tree = {"omega": omega, "chi": None, "threshold": xray.threshold, "phase_shift": xray.phase_shift}
    spectra = {"chi": methodcaller("chi", omega, broadening)}
    if vertex := section.vertex:
        tree["vertex"] = {"omega": vertex.omega, "nu": vertex.nu, "nu2": vertex.nu2}
        spectra["vertex/F"] = methodcaller("vertex", *np.ix_(*tree["vertex"].values()), _built(vertex.broadening))
    if rixs := section.rixs:
        tree["rixs"] = {"incident": rixs.incident, "loss": rixs.loss, "Gamma": rixs.Gamma}
        arguments = *np.ix_(rixs.incident, rixs.loss), rixs.Gamma, _built(rixs.broadening)
        spectra["rixs/intensity"] = methodcaller("rixs", *arguments, emitter=rixs.emitter)

    def evaluate(source: Solution) -> list[np.ndarray]:
        return [spectrum(source.xray(section.flavour)) for spectrum in spectra.values()]

    # All values come first: an estimate asks for G, which would change the tensor basis that checkpoints depend on.
    chi, *others = evaluate(solution)
    functions = {"chi": Function(chi, {"broadening": repr(used)}, legs=2)}
    for name, values in zip(list(spectra)[1:], others):
        functions[name] = Function(values, {}, legs=4, is_vertex=name == "vertex/F")
    functions = with_errors(solution, functions, evaluate)
    rows = _rows({"x-ray threshold": xray.threshold, "phase shift": tree["phase_shift"]})
    return {"xray": tree | functions}, rows + function_rows("xray", functions)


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
    rows = _rows(numbers)
    if result._susceptibility is None:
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
    yield "fermi_liquid", tree, _rows(numbers)


def _can_be_fermi_liquid(model: Model) -> bool:
    try:
        quasiparticle_baths(model)
    except InputError:
        return False
    return True


def _built(section: Broadening | None) -> shapes.Broadening | None:
    return section.build() if section else None


def _rows(numbers: dict[str, float | None]) -> Rows:
    return [(label, f"{value:.5g}") for label, value in numbers.items() if value is not None]
