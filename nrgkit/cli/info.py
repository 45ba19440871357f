"""`nrgkit info`, and the report with which a run ends. Both are read from the result file."""

from pathlib import Path

import h5py
import numpy as np
from rich.console import Console

from nrgkit.cli.display import new_console, number, print_rows, size
from nrgkit.cli.status import DONE, FAILED, NOT_CONVERGED
from nrgkit.io.estimates import ERROR_MAPS, stored_errors
from nrgkit.io.result import open_result, select_point, verify
from nrgkit.io.result_tree import datasets_in, read_tree

MOST_COLUMNS = 8  # of values in the table of a sweep; the file has all
BULKY = ("solution", "points")  # groups of which only the size is listed


def show_info(path: Path, point: int | None) -> None:
    console = new_console(stderr=False)
    with open_result(path) as file:
        group = file if point is None else select_point(file, point)
        verify(group)
        origin = f"nrgkit {file.attrs.get('nrgkit_version')}, format version {file.attrs['format_version']}"
        console.print(f"{path}: {size(path.stat().st_size)}, written by {origin}\n", soft_wrap=True)
        print_report(group, console)
        console.print()
        print_rows(console, _contents(group), ["dataset", "shape"])


def print_report(group: h5py.Group, console: Console) -> int:
    """The summary of a run or the table of a sweep, with all that is doubtful. Returns the run's exit status."""
    if "sweep" in group:
        return _print_sweep(group, console)
    if "report" not in group:  # saved from the library
        record = group["solution"]
        rows = [("hamiltonian", read_tree(record["model/hamiltonian"])), ("T", number(record["T"][()]))]
        print_rows(console, [*rows, ("solver", read_tree(record["solver"]))])
        return DONE
    print_rows(console, read_tree(group["report/summary"]))
    for line in _remarks(group):
        console.print(line, style="yellow", soft_wrap=True)
    return NOT_CONVERGED if group["report/not_converged"].size else DONE


def _remarks(group: h5py.Group) -> list[str]:
    kinds = {"warnings": "warning", "not_converged": "not converged"}
    return [f"{kind}: {text}" for name, kind in kinds.items() for text in read_tree(group["report"][name])]


def _print_sweep(file: h5py.Group, console: Console) -> int:
    sweep = read_tree(file["sweep"])
    columns = sweep["parameters"] | {name: sweep["values"][name] for name in telling_values(sweep["values"])}
    if "largest_error" in sweep["values"]:
        columns["error"] = [f"{error:.2g}".replace("nan", "-") for error in sweep["values"]["largest_error"]]
    columns["status"] = [status.split(":")[0] for status in sweep["status"]]
    rows = [[str(i), *map(_cell, row)] for i, row in enumerate(zip(*columns.values()))]
    symmetries = dict.fromkeys(read_tree(group["settings/symmetry"]) for group in file["points"].values())
    console.print(f"symmetry: {'; '.join(symmetries)}", soft_wrap=True)
    print_rows(console, rows, ["point", *columns])
    _print_estimates(file["points"], len(rows), console)
    remarks: dict[str, list[str]] = {}
    for i, status in enumerate(sweep["status"]):
        for line in [status] if status.startswith("failed") else _remarks(file["points"][str(i)]):
            remarks.setdefault(line, []).append(str(i))
    for line, points in remarks.items():
        where = "all points" if len(points) == len(rows) else f"point{'s' * (len(points) > 1)} {', '.join(points)}"
        console.print(f"{line} ({where})", style="yellow", soft_wrap=True)
    return FAILED if "failed" in columns["status"] else NOT_CONVERGED if "not converged" in columns["status"] else DONE


def _print_estimates(points: h5py.Group, count: int, console: Console) -> None:
    errors = [stored_errors(points[str(i)]) if str(i) in points else {} for i in range(count)]
    if any(any(found.values()) for found in errors):  # exact solutions have only zeros
        paths = dict.fromkeys(path for found in errors for path in found)
        rows = [(path, ", ".join(f"{found[path]:.2g}" if path in found else "-" for found in errors)) for path in paths]
        console.print()
        print_rows(console, rows, ["function", "estimated error at each point"])


def telling_values(values: dict[str, np.ndarray]) -> list[str]:
    """The quantities of a sweep to show. If there are too many, the vertex and the observables come first."""
    names = [name for name in values if name != "largest_error" and np.isfinite(values[name]).any()]
    first = sorted(names, key=lambda name: name not in ("F_updn", "F_upup", "Im_Sigma_0"))[:MOST_COLUMNS]
    return [name for name in names if name in first]


def _cell(value: str | float) -> str:
    return value if isinstance(value, str) else "-" if np.isnan(value) else number(value)


def _contents(group: h5py.Group) -> list[tuple[str, str]]:
    rows = []
    for name, node in [*group.items(), *([(ERROR_MAPS, group[ERROR_MAPS])] if ERROR_MAPS in group else [])]:
        datasets = list(datasets_in(node)) if isinstance(node, h5py.Group) else [node]
        if name in BULKY:
            rows.append((node.name, size(sum(dataset.id.get_storage_size() for dataset in datasets))))
        elif name not in ("report", "settings", "model"):
            rows += [(dataset.name, " x ".join(map(str, dataset.shape)) or "scalar") for dataset in datasets]
    return rows
