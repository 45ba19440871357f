"""Functions of real or Matsubara frequency from TRIQS archives of any age, read with h5py alone."""

from typing import Any

import h5py
import numpy as np

from nrgkit.errors import InputError
from nrgkit.interfaces.archives import Function, check_size, choose

_IS_REAL = {"MeshReFreq": True, "MeshReFreqPts": True, "PointMesh": True, "MeshImFreq": False}


def read_triqs(file: h5py.File, dataset: str | None, any_name: bool) -> Function:
    """The function `dataset`, or else the one that describes a bath."""
    if not (dataset and _mesh_tag(file.get(dataset))):
        found = _functions(file)
        if not found:
            raise InputError("there is no TRIQS function of one real frequency or one Matsubara frequency")
        if dataset:
            names = ", ".join(list(found)[:20])
            raise InputError(f"{dataset!r} is no function of one frequency; set `dataset` to one of {names}")
        dataset = choose(found, any_name)
    blocks = _blocks(file[dataset])
    z, *others = map(_frequencies, blocks.values())
    if not all(np.array_equal(z, other) for other in others):
        raise InputError(f"the blocks of {dataset} have different meshes; choose one, as in {dataset}/{min(blocks)}")
    return Function(dataset, z, {name: _values(gf) for name, gf in blocks.items()})


def _functions(file: h5py.File) -> dict[str, bool]:
    """Whether each is on real frequencies. A stored solver holds its unused inputs as zeros, which are left out."""
    found: dict[str, bool] = {}

    def note(name: str, node: Any) -> None:
        if (tag := _mesh_tag(node)) and _tag(node.parent) != "BlockGf":
            found[name] = _IS_REAL[tag]

    def is_filled(name: str) -> bool:
        return any(gf["data"][0].any() or gf["data"][len(gf["data"]) // 2].any() for gf in _blocks(file[name]).values())

    file.visititems(note)
    solvers = [name for name in found if _tag(file[name].parent) == "nrgkit_Solver"]
    return {name: is_real for name, is_real in found.items() if name not in solvers or is_filled(name)}


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _tag(node: Any) -> str:
    return _text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _blocks(function: h5py.Group) -> dict[str, h5py.Group]:
    if _tag(function) != "BlockGf":
        return {"": function}
    return {name: gf for name, gf in function.items() if name != "block_names"}


def _mesh_tag(node: Any) -> str | None:
    """Of a function of one frequency. Very old files name the mesh in the tag of the function, as in GfReFreq."""
    if not isinstance(node, h5py.Group):
        return None
    tags = {_tag(gf["mesh"]) if _tag(gf) == "Gf" else _tag(gf).replace("Gf", "Mesh") for gf in _blocks(node).values()}
    is_function = all(_tag(gf).startswith("Gf") for gf in _blocks(node).values())
    return tags.pop() if is_function and len(tags) == 1 and tags <= _IS_REAL.keys() else None


def _frequencies(gf: h5py.Group) -> np.ndarray:
    mesh, count = gf["mesh"], len(gf["data"])
    check_size(gf["data"], count)
    if (len(mesh["points"]) if "points" in mesh else mesh["size"][()]) != count or count < 2:
        raise InputError(f"the mesh of {gf.name} does not fit its {count} values")
    if _mesh_tag(gf) != "MeshImFreq":
        return mesh["points"][()] if "points" in mesh else np.linspace(mesh["min"][()], mesh["max"][()], count)
    domain = mesh.get("domain", mesh)
    if _text(domain["statistic"][()]) != "F":
        raise InputError(f"{gf.name} is a function of bosonic frequencies")
    is_positive = any(mesh[name][()] for name in ("positive_freq_only", "start_at_0") if name in mesh)
    return 1j * np.pi * (2 * np.arange(count) + 1 - (0 if is_positive else count)) / domain["beta"][()]


def _values(gf: h5py.Group) -> np.ndarray:
    data = gf["data"]
    values = data[()] @ np.array([1, 1j]) if "__complex__" in data.attrs else data[()].astype(complex)
    return values[:, None, None] if values.ndim == 1 else values
