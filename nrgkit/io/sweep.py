"""The overview of a sweep in its result file, and the sweep as its user holds it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import h5py
import numpy as np

from nrgkit.errors import InputError
from nrgkit.io.estimates import stored_errors
from nrgkit.io.result import PathLike, load, open_result, verify
from nrgkit.io.result_tree import read_tree, write_tree
from nrgkit.parallel.files import StoredAt

if TYPE_CHECKING:
    from nrgkit.solution.base import Solution

SCALAR_GROUPS = (
    *("observables", "leads", "fermi_liquid", "thermodynamics", "xray"),
    *("lattice", "transport", "susceptibility"),
)
MOST_COLUMNS = 8  # of values in a table or a figure; the file has all


class Sweep(Sequence["Solution"]):
    """The points of a sweep, the last swept key running fastest. `sweep[i]` is `load(path, i)`.

    Parameters
    ----------
    path
        The result file of a sweep.
    comm
        As in `solve`.

    Attributes
    ----------
    parameters
        An array over the points for each swept key.
    values
        The same for each scalar result, such as "density"; NaN where it is missing.
    status
        For each point "done", "not converged", or "failed:" and the reason.

    Examples
    --------
    >>> _ = nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": [0.1, 0.2]}}, "sweep.h5")
    >>> sweep = nk.Sweep("sweep.h5")
    >>> sweep.parameters, sweep.status
    ({'T': array([0.1, 0.2])}, ['done', 'done'])
    """

    def __init__(self, path: PathLike, *, comm: Any = None) -> None:
        with open_result(path) as file:
            if "sweep" not in file:
                raise InputError(f"{path} holds no sweep: use load")
            verify(file, skip=["points"])
            overview = read_tree(file["sweep"])
        self.parameters: dict[str, np.ndarray] = overview["parameters"]
        self.values: dict[str, np.ndarray] = overview["values"]
        self.status: list[str] = list(overview["status"])
        self.file: StoredAt | None = StoredAt.now(Path(path))
        self._comm, self._held = comm, dict[int, "Solution"]()

    def __len__(self) -> int:
        return len(self.status)

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...
    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if self.status[point := range(len(self))[index]].startswith("failed"):
            raise InputError(f"point {point} has no results ({self.status[point]})")
        return load(self.file.unchanged_path(), point, comm=self._comm) if self.file else self._held[point]

    def __repr__(self) -> str:
        done = f"{self.status.count('done')} of {len(self)} points done"
        return f"<Sweep over {', '.join(self.parameters)}: {done}, with {', '.join(self.values)}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_comm": None}

    def detach(self) -> None:
        """Load all points, so that the file may be removed."""
        self._held = {i: self[i] for i, status in enumerate(self.status) if not status.startswith("failed")}
        self.file = None
        for solution in self._held.values():
            solution.file = None


def write_overview(file: h5py.File, parameters: Sequence[Mapping[str, Any]], failures: Mapping[int, str]) -> None:
    """Add /sweep to a file that has the /points that did not fail."""
    runs = [file["points"].get(str(i)) for i in range(len(parameters))]
    scalars = [_scalars(run) if run else {} for run in runs]
    statuses = [
        f"failed: {failures[i]}" if not run else "not converged" if run["report/not_converged"].size else "done"
        for i, run in enumerate(runs)
    ]
    names = dict.fromkeys(name for found in scalars for name in found)
    overview = {
        "status": np.array(statuses, str),
        "parameters": {name: _column([values[name] for values in parameters]) for name in parameters[0]},
        "values": {name: np.array([found.get(name, np.nan) for found in scalars]) for name in names},
    }
    write_tree(file, {"sweep": overview})


def remarks_of(group: h5py.Group) -> list[str]:
    """What is doubtful in a run or a sweep. A remark of several points stands once."""
    if "sweep" not in group:
        kinds = {"warnings": "warning", "not_converged": "not converged"}
        return [f"{kind}: {text}" for name, kind in kinds.items() for text in read_tree(group["report"][name])]
    statuses, points_of = read_tree(group["sweep/status"]), dict[str, list[str]]()
    for i, status in enumerate(statuses):
        for remark in [status] if status.startswith("failed") else remarks_of(group["points"][str(i)]):
            points_of.setdefault(remark, []).append(str(i))
    return [
        f"{remark} (all points)"
        if len(at) == len(statuses)
        else f"{remark} (point{'s' * (len(at) > 1)} {', '.join(at)})"
        for remark, at in points_of.items()
    ]


def telling_values(values: dict[str, np.ndarray]) -> list[str]:
    """The quantities to show. If there are too many, the vertex and the observables come first."""
    names = [name for name in values if name != "largest_error" and np.isfinite(values[name]).any()]
    first = sorted(names, key=lambda name: name not in ("F_updn", "F_upup", "Im_Sigma_0"))[:MOST_COLUMNS]
    return [name for name in names if name in first]


def _scalars(run: h5py.Group) -> dict[str, float]:
    """The real numbers that sum up a point: scalars, the self-energy and vertex at low frequency, the largest error."""
    found = {
        name: float(node[()].real)
        for group in SCALAR_GROUPS
        for name, node in run.get(group, {}).items()
        if isinstance(node, h5py.Dataset) and node.shape == () and node.dtype.kind in "fc"
    }
    if "green/matsubara/Sigma" in run:
        found["Im_Sigma_0"] = run["green/matsubara/Sigma"][0, 0, 0].imag
    if vertex := run.get("vertex/matsubara"):
        m, n = np.abs(read_tree(vertex["m"])).argmin(), len(vertex["n"]) // 2
        for name in (name for name in vertex if "legs" in vertex[name].attrs):
            a, b, c, d = vertex[name].attrs["legs"]
            # With two equal legs, Pauli's principle makes it vanish at nu' = nu.
            found[f"F_{name}"] = vertex[name][m, n, n - int(a == c or b == d)].real
    if errors := stored_errors(run):
        found["largest_error"] = max(errors.values())
    return found


def _column(values: list[Any]) -> np.ndarray:
    """Numbers if all are, and else text."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.array(values)
    return np.array([str(list(value) if isinstance(value, tuple) else value) for value in values], str)
