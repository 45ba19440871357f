"""Results as text tables with a line of column names, one file for each function."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from nrgkit.errors import InputError
from nrgkit.io.estimates import stored_error_map
from nrgkit.io.result_tree import datasets_in, read_tree
from nrgkit.parallel import atomic_write

Columns = dict[str, np.ndarray]

NOT_TABLES = ("green", "vertex", "correlators", "flow", "sweep", "points", "solution", "settings", "model", "report")


def write_columns(result: h5py.Group, folder: Path) -> None:
    tables = 0
    for name, columns in _tables(result):
        _write(folder / f"{name.replace('/', '_')}.dat", columns)
        tables += 1
    if not tables:
        raise InputError(f"{result.file.filename} holds a solution but no evaluated results: use nrgkit.load")


def _tables(result: h5py.Group) -> Iterator[tuple[str, Columns]]:
    if "sweep" in result:
        sweep = read_tree(result["sweep"])
        yield "sweep", {"point": np.arange(len(sweep["status"]))} | sweep["parameters"] | sweep["values"]
    for kind, group in result.get("green", {}).items():
        pairs = [f"{a}_{b}" for a, b in product(read_tree(result["model/flavours"]), repeat=2)]
        axis = {name: group[name][()] for name in ("n", "omega") if name in group}
        if "n" in axis:
            axis["nu"] = (2 * axis["n"] + 1) * np.pi * result["settings/T"][()]
        for name in {"G", "Sigma", "G_nambu", "Sigma_nambu"}.intersection(group):
            elements = group[name][()].reshape(-1, len(pairs)).T
            yield f"green_{kind}_{name}", axis | {f"{name}_{pair}": x for pair, x in zip(pairs, elements)}
    for kind, group in result.get("vertex", {}).items():
        transfer, fermionic = ("m", "n") if kind == "matsubara" else ("omega", "nu")
        axes = {transfer: group[transfer], fermionic: group[fermionic], f"{fermionic}2": group[fermionic]}
        for name in set(group) - {transfer, fermionic}:
            yield f"vertex_{kind}_{name}", _box(axes, "F", group[name][()])
            yield from _error_map(f"vertex_{kind}_{name}", axes, stored_error_map(result, group[name]))
    if group := result.get("xray/vertex"):
        axes = {name: group[name] for name in ("omega", "nu", "nu2")}
        yield from _error_map("xray_vertex", axes, stored_error_map(result, group["F"]))
    for name, group in result.get("correlators", {}).items():
        axes = {axis: group[axis] for axis in group if axis != "values"}
        yield f"correlators_{name}", _box(axes, "G", group["values"][()])
    if flow := result.get("flow"):
        levels = {f"E{i}": column for i, column in enumerate(flow["energies"][()].T)}
        yield "flow", {"N": np.arange(len(flow["scale"])), "scale": flow["scale"][()]} | levels
    if group := result.get("susceptibility"):
        yield from _susceptibilities(group)
    for name in set(result).difference(NOT_TABLES, ["susceptibility"]):
        yield from _by_length(name, result[name])


def _box(axes: dict[str, h5py.Dataset], symbol: str, values: np.ndarray) -> Columns:
    """A row for each combination of frequencies, the last running fastest, and a column for each Keldysh component."""
    grids = np.meshgrid(*(axis[()] for axis in axes.values()), indexing="ij")
    names = [symbol + "".join(k) for k in product("12", repeat=values.ndim - len(axes))]
    return dict(zip(axes, map(np.ravel, grids))) | dict(zip(names, values.reshape(-1, len(names)).T))


def _error_map(name: str, axes: dict[str, h5py.Dataset], errors: h5py.Dataset | None) -> Iterator[tuple[str, Columns]]:
    """In a file of its own, since a further column would break scripts that unpack those of the vertex."""
    if errors is not None:
        yield f"error_map_{name}", _box(axes, "error", errors[()])


def _susceptibilities(group: h5py.Group) -> Iterator[tuple[str, Columns]]:
    """A row for each wave vector and frequency, the latter running fastest."""
    places = {f"q{i + 1}": column for i, column in enumerate(group["q"][()].T)}
    places |= {"distance": group["distance"][()]} if "distance" in group else {}
    for channel, (kind, axis) in product(("spin", "charge"), (("matsubara", "m"), ("retarded", "omega"))):
        if values := group.get(f"{channel}/{kind}"):
            columns = {name: column.repeat(len(group[axis])) for name, column in places.items()}
            columns |= {axis: np.tile(group[axis], len(values)), "chi": np.ravel(values)}
            yield f"susceptibility_{channel}_{kind}", columns | {"error": np.ravel(group[f"{channel}/{kind}_error"])}


def _by_length(name: str, top: h5py.Group) -> Iterator[tuple[str, Columns]]:
    """Datasets of one group and one length make a table, in which further axes become further columns."""
    tables: dict[tuple[str, int], Columns] = {}
    for dataset in datasets_in(top):
        if dataset.dtype.kind in "biufc" and dataset.size and "/dmft/cell/" not in dataset.name:
            place, _, leaf = dataset.name.removeprefix(top.name).rpartition("/")
            values = np.atleast_1d(dataset[()])
            columns = tables.setdefault((name + place, len(values)), {})
            for index in np.ndindex(values.shape[1:]):
                columns["_".join([leaf, *map(str, index)])] = values[:, *index]
    named: set[str] = set()
    for (place, _), columns in sorted(tables.items(), key=lambda table: -len(table[1])):
        yield f"{place}_{next(iter(columns))}" if place in named else place, columns
        named.add(place)


def _write(path: Path, columns: Columns) -> None:
    plain: Columns = {}
    for name, values in columns.items():
        plain |= {f"Re_{name}": values.real, f"Im_{name}": values.imag} if np.iscomplexobj(values) else {name: values}
    for name, values in plain.items():
        if values.dtype == object:
            plain[name] = np.array([text.replace(" ", "") for text in values])
    formats = ["%s" if values.dtype.kind == "U" else "%.15g" for values in plain.values()]
    header = " ".join(name.replace(" ", "_") for name in plain)
    with atomic_write(path) as temporary:
        np.savetxt(temporary, np.rec.fromarrays(list(plain.values())), formats, header=header, encoding="utf-8")
