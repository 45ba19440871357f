"""The section [xray], as a group of the result file."""

from operator import methodcaller

import numpy as np

from nrgkit.io.result_tree import Tree
from nrgkit.nrg.settings import energy_range
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Demand
from nrgkit.workflow.estimates import Function, function_rows, with_errors
from nrgkit.workflow.requests import LOWEST_FREQUENCY, real_grid
from nrgkit.workflow.runfile.requests import built
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part, number_rows

POINTS = 161  # twenty a decade


def xray_demands(run: RunFile, solution: Solution) -> list[Demand]:
    if not (section := run.xray):
        return []
    xray = solution.xray(section.flavour)
    shape: tuple[int, ...] = (len(section.omega) if section.omega else POINTS,)
    demands = [Demand(xray.absorption(), shape, built(section.broadening) or solution.default_broadening(2))]
    if vertex := section.vertex:
        shape = len(vertex.omega), len(vertex.nu), len(vertex.nu2)
        demands.append(Demand(xray.core_vertex(), shape, built(vertex.broadening) or solution.default_broadening(4)))
    if rixs := section.rixs:
        shape = len(rixs.incident), len(rixs.loss)
        demands.append(Demand(xray.scattering(rixs.emitter), shape, solution.solver.peak_broadening(4)))
    return demands


def describe_xray(run: RunFile, solution: Solution) -> Part:
    if not (section := run.xray):
        return {}, []
    model, xray, broadening = solution.model, solution.xray(section.flavour), built(section.broadening)
    used = broadening or solution.default_broadening(2)
    if section.omega:
        omega = np.array(section.omega)
    elif solution.T or model.is_finite:
        omega = real_grid(model, solution.T, used)
    else:
        omega = energy_range(model) * np.geomspace(LOWEST_FREQUENCY, 10, POINTS)
    tree: Tree = {"omega": omega, "chi": None, "threshold": xray.threshold, "phase_shift": xray.phase_shift}
    spectra = {"chi": methodcaller("chi", omega, broadening)}
    if vertex := section.vertex:
        tree["vertex"] = {"omega": vertex.omega, "nu": vertex.nu, "nu2": vertex.nu2}
        spectra["vertex/F"] = methodcaller("vertex", *np.ix_(*tree["vertex"].values()), built(vertex.broadening))
    if rixs := section.rixs:
        tree["rixs"] = {"incident": rixs.incident, "loss": rixs.loss, "Gamma": rixs.Gamma}
        arguments = *np.ix_(rixs.incident, rixs.loss), rixs.Gamma, built(rixs.broadening)
        spectra["rixs/intensity"] = methodcaller("rixs", *arguments, emitter=rixs.emitter)

    def evaluate(source: Solution) -> list[np.ndarray]:
        return [spectrum(source.xray(section.flavour)) for spectrum in spectra.values()]

    # All values come first: an estimate asks for G, which would change the tensor basis that checkpoints depend on.
    chi, *others = evaluate(solution)
    functions = {"chi": Function(chi, {"broadening": repr(used)}, legs=2)}
    for name, values in zip(list(spectra)[1:], others):
        functions[name] = Function(values, {}, legs=4, is_vertex=name == "vertex/F")
    functions = with_errors(solution, functions, evaluate)
    rows = number_rows({"x-ray threshold": xray.threshold, "phase shift": tree["phase_shift"]})
    return {"xray": tree | functions}, rows + function_rows("xray", functions)
