"""The sections [spectral], [fermi_surface] and [transport], and their groups in the result file."""

from typing import Any

import numpy as np

from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.result import DmftResult
from nrgkit.errors import InputError
from nrgkit.io.result_tree import Tree
from nrgkit.lattice.green import check_fermi_surface, plane
from nrgkit.lattice.paths import k_path
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.transport import check_transport
from nrgkit.nrg.memory import require_memory
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.runfile.section import about
from nrgkit.workflow.summary import Part, Rows


def check_observables(run: RunFile, problem: DmftProblem) -> None:
    """Before the loop."""
    if run.spectral:
        with about("[spectral]"):
            points = len(k_path(problem.lattice, run.spectral.path, run.spectral.points).k)
            require_memory(32.0 * points * len(run.spectral.omega), "A(k, omega)", "ask for fewer points")
    if run.fermi_surface:
        with about("[fermi_surface]"):
            check_fermi_surface(problem.cell)
    if run.transport:
        with about("[transport]"):
            check_transport(problem.cell, run.transport.axis)
            if not run.nrg.T and not (run.transport.omega and all(run.transport.omega)):
                raise InputError("needs T > 0, or else an omega without 0")


def describe_lattice(run: RunFile, result: DmftResult) -> Part:
    sites = "; ".join(", ".join(f"{Z:.4g}" for Z in site) for site in result.Z)
    tree: Tree = {"lattice": {"energy": result.energy, "Z": float(result.Z.mean()), "mu": result.mu}}
    rows = [("energy per cell", f"{result.energy:.6g}"), *([("Z of each orbital", sites)] if result.Z.size > 1 else [])]
    if len(result.images) > 1:
        rows.append(("impurity of each site", ", ".join(str(image.impurity) for image in result.images)))
    if spectral := run.spectral:
        path = k_path(result.lattice, spectral.path, spectral.points)
        A = result.spectral_function(path.k, spectral.omega, eta=spectral.eta)
        labels = spectral.labels or [", ".join(f"{x:.3g}" for x in corner) for corner in spectral.path]
        tree["spectral"] = path._asdict() | {"omega": spectral.omega, "A": A, "labels": np.array(labels, str)}
    if surface := run.fermi_surface:
        mesh = plane(result.cell, surface.kz, surface.points)
        A = result.spectral_function(mesh, 0.0)
        tree["fermi_surface"] = {"k": result.fermi_surface(surface.kz, surface.points), "mesh": mesh[:, 0, 0], "A": A}
    if run.transport:
        tree["transport"], more = _transport(run, result)
        rows += more
    return tree, rows


def _transport(run: RunFile, result: DmftResult) -> tuple[Tree, Rows]:
    assert run.transport
    axis, omega, lattice = run.transport.axis, run.transport.omega, result.lattice
    dimension = lattice.dimension if isinstance(lattice, TightBinding) and lattice.cell is not None else None
    units: Any = "SI" if dimension else "natural"
    names = {None: ("hbar / e^2", "k_B / e"), 1: ("ohm / m", "V / K"), 2: ("ohm", "V / K"), 3: ("ohm m", "V / K")}
    tree: Tree = {"units": units}
    rows = []
    if run.nrg.T:
        tree |= {"resistivity": result.resistivity(axis, units)}
        tree |= {"thermopower": result.thermopower(axis, units)} if np.isfinite(tree["resistivity"]) else {}
        quantities = zip(("resistivity", "thermopower"), names[dimension])
        rows = [(name, f"{tree[name]:.5g} {unit}") for name, unit in quantities if name in tree]
    if omega:
        tree |= {"omega": np.array(omega), "conductivity": result.conductivity(omega, axis, units)}
    return tree, rows
