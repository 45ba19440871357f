"""The frequency-dependent results that a run file asks for, in a form that any solution of its model can answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from nrgkit.estimators.components import Legs, component_name, default_components
from nrgkit.io.result_tree import Tree
from nrgkit.kernels.broadening import Broadening, Lorentzian
from nrgkit.model.model import Model
from nrgkit.nrg.settings import energy_range, energy_reach
from nrgkit.parallel import Workers
from nrgkit.psf.gap_grid import GapGrid
from nrgkit.psf.grid import EnergyGrid
from nrgkit.solution.base import Solution
from nrgkit.solution.result import Result
from nrgkit.solution.vertex import Vertex
from nrgkit.workflow.estimates import Function, with_errors
from nrgkit.workflow.runfile import requests as sections
from nrgkit.workflow.runfile.run_file import BAND_MODELS, RunFile

DEFAULT_MATSUBARA = 64
GRID_SPACING = 0.02  # h of the automatic frequencies e0 sinh(h j); the trapezoidal rule is then good to 1e-4
LOWEST_FREQUENCY = 1e-7  # e0 at T = 0, in units of the bandwidth
MOST_LINEAR_POINTS = 20_001


@dataclass(frozen=True, eq=False)
class Request:
    """One dataset: `evaluate(result(solution))` on a box of frequencies with this `shape`.

    `broadening` is the one in force at real frequencies, and `measure(solution, values)` gives further attributes.
    """

    group: str
    name: str
    axes: Tree
    result: Callable[[Solution], Any]
    evaluate: Callable[[Any], np.ndarray]
    shape: tuple[int, ...]
    broadening: Broadening | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    measure: Callable[[Solution, np.ndarray], dict[str, Any]] = lambda solution, values: {}

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}"

    @property
    def width(self) -> int:
        """Values at each point, roughly: Keldysh components or elements of a matrix."""
        return 16 if self.broadening or self.group.startswith("green") else 1


def requests_of(run: RunFile, solution: Solution) -> list[Request]:
    """`solution` settles what the run file leaves open, and computes nothing."""
    return [*_green(run, solution), *_vertices(run, solution), *_correlators(run, solution)]


def answer(requests: list[Request], solution: Solution, workers: Workers) -> dict[Request, Function]:
    """With an estimate of each one's error."""

    def evaluated(source: Solution) -> list[tuple[Result, np.ndarray]]:
        results, solver = {request: request.result(source) for request in requests}, source.solver
        finer = {
            x for x, result in results.items() if x.broadening and solver.real_axis_run(x.broadening, result.points)
        }
        for real in (False, True):
            source.prepare(*(result for x, result in results.items() if (x in finer) == real), real=real)
        return [(result, request.evaluate(result)) for request, result in results.items()]

    def again(coarser: Solution) -> list[np.ndarray]:
        workers.note("estimating the errors from a second, cheaper run")
        return [values for _, values in evaluated(coarser)]

    functions = {}
    for request, (result, values) in zip(requests, evaluated(solution)):
        attributes = request.attributes | ({"broadening": repr(request.broadening)} if request.broadening else {})
        functions[request.path] = Function(values, attributes, result.points, request.group.startswith("vertex/"))
    return dict(zip(requests, with_errors(solution, functions, again).values()))


def real_grid(model: Model, T: float, broadening: Broadening) -> np.ndarray:
    """Logarithmic down to T, except where equally wide peaks stand at all energies. A gap gets more points."""
    reach = energy_reach(model)
    if isinstance(broadening, Lorentzian) and model.is_finite:
        top = reach + 20 * broadening.gamma0
        half = int(np.clip(3 * top / broadening.gamma0, 200, MOST_LINEAR_POINTS // 2))
        return top * np.arange(-half, half + 1) / half
    lowest = min(model.gap / 10 or T or LOWEST_FREQUENCY * energy_range(model), reach / 100)
    half = int(np.ceil(np.arcsinh(3 * reach / lowest) / GRID_SPACING))
    grid = EnergyGrid(lowest, GRID_SPACING, 2, half, half)
    return (GapGrid.refining(grid, model.gap) if model.gap else grid).nodes


def _green(run: RunFile, solution: Solution) -> Iterator[Request]:
    model, section = solution.model, run.green
    functions = {"G": methodcaller("green"), "Sigma": methodcaller("self_energy")}
    if solution.solver.rules.has_pairing:
        functions |= {"G_nambu": methodcaller("green", True), "Sigma_nambu": methodcaller("self_energy", True)}
    implied = solution.T > 0 and bool(model.flavours) and run.model.kind not in BAND_MODELS
    if count := section.matsubara if section else DEFAULT_MATSUBARA * implied:
        n = np.arange(count)
        for name, result in functions.items():
            yield Request("green/matsubara", name, {"n": n}, result, methodcaller("matsubara", n), n.shape)
    if section and section.real:
        given, used = _broadening(section.broadening, solution, 2)
        omega = real_grid(model, solution.T, used) if section.real is True else np.array(section.real)
        retarded = methodcaller("retarded", omega, given)
        for name, result in functions.items():
            yield Request("green/real", name, {"omega": omega}, result, retarded, omega.shape, used)


def _vertices(run: RunFile, solution: Solution) -> Iterator[Request]:
    if not run.vertex:
        return
    if matsubara := run.vertex.matsubara:
        axes = {"m": np.array(matsubara.m), "n": np.arange(-matsubara.n, matsubara.n)}
        evaluate = methodcaller("matsubara", *np.ix_(axes["m"], axes["n"], axes["n"]))
        for estimator, name, result, attributes in _components(matsubara, solution):
            measure = partial(_measure_vertex, result, estimator, None)
            yield Request("vertex/matsubara", name, axes, result, evaluate, matsubara.shape, None, attributes, measure)
    if keldysh := run.vertex.keldysh:
        axes = {"omega": np.array(keldysh.omega), "nu": np.array(keldysh.nu)}
        given, used = _broadening(keldysh.broadening, solution, 4)
        arguments = (*np.ix_(axes["omega"], axes["nu"], axes["nu"]), given)
        evaluate = methodcaller("keldysh", *arguments)
        for estimator, name, result, attributes in _components(keldysh, solution):
            measure = partial(_measure_vertex, result, estimator, arguments)
            yield Request("vertex/keldysh", name, axes, result, evaluate, keldysh.shape[:3], used, attributes, measure)


def _components(section: sections.VertexRequest, solution: Solution) -> Iterator[tuple[Callable, str, Callable, Tree]]:
    """Each by the estimator, and by the method in force. All take the same one, since they share their PSFs."""
    model = solution.model
    components: list[Legs] = list(dict.fromkeys(section.components or default_components(model, section.nambu)))
    method, vertex = section.method, partial(methodcaller, "vertex", nambu=section.nambu)
    if method is None:
        estimators = [vertex(*legs, "estimator")(solution) for legs in components]
        products = list(dict.fromkeys(operators for vertex in estimators for operators in vertex.products()))
        method = solution.solver.default_vertex_method(products)
    for legs in components:
        attributes: Tree = {"legs": [model.flavours.index(leg) for leg in legs], "method": method}
        attributes |= {"nambu": 1} if section.nambu else {}
        yield vertex(*legs, "estimator"), component_name(legs, model), vertex(*legs, method), attributes


def _measure_vertex(
    result: Callable[[Solution], Vertex],
    estimator: Callable[[Solution], Vertex],
    keldysh: tuple | None,
    solution: Solution,
    values: np.ndarray,
) -> dict[str, Any]:
    """The bare value, and for the arguments of a Keldysh vertex two measures of what its broadening does."""
    constant = estimator(solution).part("bare")
    # In the request's own formalism, so that a Matsubara run needs nothing at real frequencies.
    bare = constant.keldysh(0, 0, 0)[1, 0, 0, 0] * 2 if keldysh else constant.matsubara(0, 0, 0)
    found: dict[str, Any] = {"bare": np.real_if_close(bare)}
    if keldysh:
        vertex = result(solution)
        found["broadening_sensitivity"] = vertex.broadening_sensitivity(*keldysh, values=values)
        if solution.solver.is_real:
            found["equilibrium_residual"] = vertex.equilibrium_residual(*keldysh, values=values)
    return found


def _correlators(run: RunFile, solution: Solution) -> Iterator[Request]:
    for name, section in run.correlators.items():
        operators = [run.operator(text) for text in section.operators]
        grids = [np.array(axis) for axis in section.axes()]
        attributes: dict[str, Any] = {"operators": list(section.operators), "formalism": section.formalism}
        attributes["connected"] = int(section.connected)
        options, used = {}, None
        if section.formalism != "matsubara":
            options["broadening"], used = _broadening(section.broadening, solution, len(operators))
        yield Request(
            f"correlators/{name}",
            "values",
            {f"w{i}": grid for i, grid in enumerate(grids, start=1)},
            methodcaller("correlator", *operators, connected=section.connected),
            methodcaller(section.formalism, *np.ix_(*grids), **options),
            tuple(grid.size for grid in grids),
            used,
            attributes,
        )


def _broadening(
    section: sections.Broadening | None, solution: Solution, points: int
) -> tuple[Broadening | None, Broadening]:
    """What the user gave, and what is in force."""
    given = sections.built(section)
    return given, given or solution.default_broadening(points)
