"""[vertex.keldysh] checks: two exact relations between the vertex and the self-energy, at a few of its frequencies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrgkit.errors import InputError
from nrgkit.estimators.components import default_components
from nrgkit.estimators.identities import SCHWINGER_DYSON_STEP, WARD_STEP
from nrgkit.estimators.quadrature import BANDS, VERTEX_REACH, Mesh
from nrgkit.io.result_tree import Described
from nrgkit.nrg.settings import energy_range, working_temperature
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Demand
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part

# Each frequency costs an integral over the vertex.
MOST_NU, MOST_OMEGA = 3, 2


def describe_checks(run: RunFile, solution: Solution, workers: Workers) -> Part:
    """Attributes of the group /vertex/keldysh. A relation that does not apply leaves only a row with the reason."""
    section = run.vertex.keldysh if run.vertex else None
    if not section or not section.checks:
        return {}, []
    workers.note("checking the Ward identity and the Schwinger-Dyson equation")
    omega, nu = _transfers(section.omega, solution.T), _sample(section.nu)

    def ward() -> float:
        if not omega.any():
            raise InputError("at T = 0 it needs an omega that is not zero")
        return solution.ward_residual(omega[:, None], nu)

    def schwinger_dyson() -> float:
        return solution.schwinger_dyson_residual(nu)

    attributes: dict[str, Any] = {}
    rows = []
    for label, name, check, axes in (
        ("Ward identity", "ward_residual", ward, {"omega": omega, "nu": nu}),
        ("Schwinger-Dyson equation", "schwinger_dyson_residual", schwinger_dyson, {"nu": nu}),
    ):
        try:
            attributes[name] = float(check())
        except InputError as reason:
            rows.append((label, f"not checked: {reason}"))
            continue
        attributes |= {f"checked_{axis}": values for axis, values in axes.items()}
        where = " and ".join(f"{axis} = {', '.join(f'{x:.3g}' for x in values)}" for axis, values in axes.items())
        rows.append((label, f"residual {attributes[name]:.2g} of the largest term, at {where}"))
    return {"vertex/keldysh": Described({}, attributes)}, rows


def check_demands(run: RunFile, solution: Solution, vertices: list[Demand]) -> list[Demand]:
    """About what the checks evaluate, for a forecast; the first of the Keldysh `vertices` stands for all components."""
    section, model = run.vertex.keldysh if run.vertex else None, solution.model
    if not (section and section.checks and vertices) or model.is_finite or model.core is not None:
        return []
    # The meshes of the integrals, for a spectrum as wide as the bands.
    T, spread = working_temperature(model, solution.T), energy_range(model)
    line, side = (
        len(Mesh([0.0], T / 2, spread, BANDS, VERTEX_REACH * spread, step).nodes)
        for step in (WARD_STEP, SCHWINGER_DYSON_STEP)
    )
    transfers, count = len(_transfers(section.omega, solution.T)), len(_sample(section.nu))
    shapes = [(transfers, count, line), *[(side, side)] * (2 * count)]  # a component has up to two sectors
    vertex = replace(vertices[0], broadening=solution.default_broadening(4))
    return [replace(vertex, shape=shape) for shape in shapes] * len(default_components(model))


def _transfers(requested: Sequence[float], T: float) -> np.ndarray:
    """The smallest that differ in size. At zero the Ward identity says nothing."""
    omega = np.array([x for x in requested if x] or [2 * T])
    _, by_size = np.unique(np.abs(omega), return_index=True)
    return omega[by_size[:MOST_OMEGA]]


def _sample(requested: Sequence[float]) -> np.ndarray:
    """The middles of equal parts of the grid, whose ends tend to lie where the vertex is plain."""
    nu = np.unique(requested)
    return np.array([part[len(part) // 2] for part in np.array_split(nu, min(len(nu), MOST_NU))])
