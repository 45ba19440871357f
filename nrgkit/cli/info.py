"""`nrgkit info`, and the report with which a run ends. Both are read from the result file."""

from pathlib import Path

import h5py
import numpy as np
from rich.console import Console

from nrgkit.cli.display import DONE, FAILED, NOT_CONVERGED, new_console, print_rows
from nrgkit.io.estimates import ERROR_MAPS, stored_errors
from nrgkit.io.result import BULKY, open_result, select_point, verify
from nrgkit.io.result_tree import datasets_in, read_tree
from nrgkit.io.sweep import remarks_of, telling_values
from nrgkit.workflow.summary import number, size


def show_info(path: Path, point: int | None) -> None:
    console = new_console(stderr=False)
    with open_result(path) as file:
        group = file if point is None else select_point(file, point)
        verify(group)
        origin = f"nrgkit {file.attrs.get('nrgkit_version')}, format version {file.attrs['format_version']}"
        console.print(f"{path}: {size(path.stat().st_size)}, written by {origin}\n")
        print_report(group, console)
        console.print()
        print_rows(console, _contents(group), ["dataset", "shape"])


def print_report(group: h5py.Group, console: Console) -> int:
    """The summary of a run or the table of a sweep, with all that is doubtful. Returns the run's exit status."""
    if "report" not in group and "sweep" not in group:  # saved from the library
        record = group["solution"]
        rows = [("hamiltonian", read_tree(record["model/hamiltonian"])), ("T", number(record["T"][()]))]
        print_rows(console, [*rows, ("solver", read_tree(record["solver"]))])
        return DONE
    if "sweep" in group:
        _print_sweep(group, console)
    else:
        print_rows(console, read_tree(group["report/summary"]))
    remarks = remarks_of(group)
    for remark in remarks:
        console.print(remark, style="yellow")
    kinds = {remark.split(":")[0] for remark in remarks}
    return FAILED if "failed" in kinds else NOT_CONVERGED if "not converged" in kinds else DONE


def _print_sweep(file: h5py.Group, console: Console) -> None:
    sweep = read_tree(file["sweep"])
    columns = sweep["parameters"] | {name: sweep["values"][name] for name in telling_values(sweep["values"])}
    if "largest_error" in sweep["values"]:
        columns["error"] = [f"{error:.2g}".replace("nan", "-") for error in sweep["values"]["largest_error"]]
    columns["status"] = [status.split(":")[0] for status in sweep["status"]]
    rows = [[str(i), *map(_cell, row)] for i, row in enumerate(zip(*columns.values()))]
    symmetries = dict.fromkeys(read_tree(group["settings/symmetry"]) for group in file["points"].values())
    console.print(f"symmetry: {'; '.join(symmetries)}")
    print_rows(console, rows, ["point", *columns])
    _print_estimates(file["points"], len(rows), console)


def _print_estimates(points: h5py.Group, count: int, console: Console) -> None:
    errors = [stored_errors(points[str(i)]) if str(i) in points else {} for i in range(count)]
    if any(any(found.values()) for found in errors):  # exact solutions have only zeros
        paths = dict.fromkeys(path for found in errors for path in found)
        rows = [(path, ", ".join(f"{found[path]:.2g}" if path in found else "-" for found in errors)) for path in paths]
        console.print()
        print_rows(console, rows, ["function", "estimated error at each point"])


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
