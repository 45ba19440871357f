"""A sweep: each point becomes a result file among the checkpoints, and at the end all are gathered in one."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from rich.console import Console

from nrgkit.cli.display import new_console, note
from nrgkit.cli.status import Failure, describe
from nrgkit.errors import InputError
from nrgkit.io.estimates import stored_errors
from nrgkit.io.result import new_result, open_result, verify
from nrgkit.io.result_tree import Tree, datasets_in, read_tree, subgroup, write_tree
from nrgkit.parallel import Workers, atomic_write
from nrgkit.workflow.point import compute_point, fingerprint
from nrgkit.workflow.runfile.reader import RunFile

SCALAR_GROUPS = ("observables", "fermi_liquid", "thermodynamics", "xray")


def compute_sweep(run: RunFile, workers: Workers, checkpoints: Path, path: Path, console: Console) -> None:
    points = run.points()
    names = workers.map("inputs", lambda point: fingerprint(point.run), points)
    files = [checkpoints / f"{name}.h5" for name in names]
    workers.on_root(lambda: checkpoints.mkdir(exist_ok=True))
    finished = workers.map("finished points", _is_finished, files)
    if any(finished):
        note(console, f"{sum(finished)} of {len(points)} points are finished already")

    def compute(i: int, group: Workers) -> Exception | None:
        own = console if workers.is_root else new_console(quiet=not group.is_root)
        label, folder = f"point {i} ({points[i].label})", checkpoints / names[i]
        try:
            group.together(lambda: compute_point(points[i].run, group, folder, files[i], console))
        except Exception as error:
            note(own, f"{label} failed")
            return InputError(str(error)) if isinstance(error, InputError) else Failure(describe(error))
        if group.is_root:
            shutil.rmtree(folder, ignore_errors=True)
        note(own, f"{label} is done")
        return None

    # Points with one fingerprint are the same run, written in two ways.
    waiting = list({name: i for i, name in enumerate(names) if not finished[i]}.values())
    failures = {names[i]: error for i, error in zip(waiting, workers.map_groups(compute, waiting)) if error}
    if len(failures) == len(set(names)):
        raise failures[names[0]]
    if failures:
        workers.on_root(lambda: _keep_if_complete(path, checkpoints / "earlier.h5", console))
    workers.on_root(lambda: _gather(run, [failures.get(name, file) for name, file in zip(names, files)], path))


def _is_finished(path: Path) -> bool:
    try:
        with open_result(path) as file:
            verify(file)
            # Format 1 has another default line shape, and one sweep must not mix the two.
            return file.attrs["format_version"] > 1 or not _has_real_frequencies(file)
    except InputError:
        return False


def _has_real_frequencies(file: h5py.File) -> bool:
    functions = (x for name in ("green", "vertex", "correlators") if name in file for x in datasets_in(file[name]))
    has_conductance = "thermodynamics/conductance" in file
    return "dmft" in file or "xray" in file or has_conductance or any("broadening" in x.attrs for x in functions)


def _keep_if_complete(earlier: Path, copy: Path, console: Console) -> None:
    """A sweep with failed points must not cost the result that it replaces."""
    try:
        with open_result(earlier) as file:
            if "sweep" in file and any(status.startswith("failed") for status in read_tree(file["sweep/status"])):
                return
    except InputError:
        return
    with atomic_write(copy) as temporary:
        shutil.copyfile(earlier, temporary)
    note(console, f"the earlier {earlier} is kept as {copy} until no point fails")


def _gather(run: RunFile, outcomes: Sequence[Path | Exception], path: Path) -> None:
    statuses: list[str] = []
    scalars: list[dict[str, float]] = []
    with new_result(path, run.text) as result:
        groups = subgroup(result, "points")
        for i, outcome in enumerate(outcomes):
            if isinstance(outcome, Exception):
                statuses.append(f"failed: {outcome}")
                scalars.append({})
                continue
            with open_result(outcome) as file:
                target = subgroup(groups, str(i))
                for name in file:
                    file.copy(name, target)
                statuses.append("not converged" if file["report/not_converged"].size else "done")
                scalars.append(_scalars(file))
        names = dict.fromkeys(name for found in scalars for name in found)
        overview: Tree = {
            "status": np.array(statuses, str),
            "parameters": {
                name: _column([point.values[name] for point in run.points()]) for name in run.points()[0].values
            },
            "values": {name: np.array([found.get(name, np.nan) for found in scalars]) for name in names},
        }
        write_tree(result, {"sweep": overview})


def _scalars(file: h5py.File) -> dict[str, float]:
    """The real numbers that sum up a point: scalars, the self-energy and vertex at low frequency, the largest error."""
    found = {
        name: float(node[()].real)
        for group in SCALAR_GROUPS
        for name, node in file.get(group, {}).items()
        if isinstance(node, h5py.Dataset) and node.shape == () and node.dtype.kind in "fc"
    }
    if "green/matsubara/Sigma" in file:
        found["Im_Sigma_0"] = file["green/matsubara/Sigma"][0, 0, 0].imag
    if vertex := file.get("vertex/matsubara"):
        m, n = np.abs(read_tree(vertex["m"])).argmin(), len(vertex["n"]) // 2
        for name in (name for name in vertex if "legs" in vertex[name].attrs):
            a, b, c, d = vertex[name].attrs["legs"]
            # With two equal legs, Pauli's principle makes it vanish at nu' = nu.
            found[f"F_{name}"] = vertex[name][m, n, n - int(a == c or b == d)].real
    if errors := stored_errors(file):
        found["largest_error"] = max(errors.values())
    return found


def _column(values: list[Any]) -> np.ndarray:
    """Numbers if all are, and else text."""
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.array(values)
    return np.array([str(list(value) if isinstance(value, tuple) else value) for value in values], str)
