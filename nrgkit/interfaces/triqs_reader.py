"""Functions of real frequency from TRIQS archives of any age, read with h5py alone."""

import os
import re
from typing import Any

import h5py
import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.io.columns import MOST_ROWS

_REAL_MESHES = ("MeshReFreq", "MeshReFreqPts", "PointMesh")
_NOISE = 1e-8


def is_hdf5(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK) and bool(h5py.is_hdf5(path))


def read_real_frequency(
    path: str | os.PathLike[str], dataset: str | None, block: str | None, orbital: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mesh and one diagonal element of a function. A key may be None where the archive leaves no choice."""
    if not is_hdf5(path):
        raise InputError(f"{path} is not a TRIQS archive" if os.path.exists(path) else f"{path} does not exist")
    try:
        with h5py.File(path, "r") as file:
            blocks = _blocks(_find_function(file, dataset))
            if block is not None and block not in blocks:
                raise InputError(f"there is no block {block!r}; the blocks are: {', '.join(blocks) or 'none'}")
            curves = [_curve(gf, orbital) for name, gf in blocks.items() if block in (None, name)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a TRIQS archive: {error}") from error
    omega, values = curves[0]
    if not all(np.array_equal(w, omega) and _agree(other, values) for w, other in curves):
        raise InputError(f"{path}: the blocks {', '.join(blocks)} differ; choose one with the key `block`")
    return omega, values


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _tag(node: Any) -> str:
    return _text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _blocks(function: h5py.Group) -> dict[str, h5py.Group]:
    if _tag(function) != "BlockGf":
        return {"": function}
    return {name: gf for name, gf in function.items() if name != "block_names"}


def _is_real_frequency(node: Any) -> bool:
    if not isinstance(node, h5py.Group) or not (blocks := _blocks(node).values()):
        return False
    return all(_tag(gf) == "GfReFreq" or (_tag(gf) == "Gf" and _tag(gf["mesh"]) in _REAL_MESHES) for gf in blocks)


def _find_function(file: h5py.File, dataset: str | None) -> h5py.Group:
    if dataset and _is_real_frequency(file.get(dataset)):
        return file[dataset]
    names: list[str] = []
    file.visititems(
        lambda name, node: names.append(name) if _is_real_frequency(node) and _tag(node.parent) != "BlockGf" else None
    )
    if not names:
        raise InputError("there is no TRIQS function of real frequency; NRG cannot start from Matsubara data")
    likely = [name for name in names if re.search("delta|hyb", name, re.IGNORECASE)] or names
    if dataset is None and len(likely) == 1:
        return file[likely[0]]
    cause = f"{dataset!r} is no function of real frequency" if dataset else "there are several functions"
    raise InputError(f"{cause}; set `dataset` to one of {', '.join(names[:20])}")


def _curve(gf: h5py.Group, orbital: int | None) -> tuple[np.ndarray, np.ndarray]:
    mesh, data = gf["mesh"], gf["data"]
    if len(data) > MOST_ROWS or data.size > 100 * MOST_ROWS:
        raise InputError(f"{gf.name} of shape {data.shape} is too large; the limit is {MOST_ROWS} frequencies")
    if (len(mesh["points"]) if "points" in mesh else mesh["size"][()]) != len(data) or len(data) < 2:
        raise InputError(f"the mesh of {gf.name} does not fit its {len(data)} values")
    omega = mesh["points"][()] if "points" in mesh else np.linspace(mesh["min"][()], mesh["max"][()], len(data))
    values = data[()] @ np.array([1, 1j]) if "__complex__" in data.attrs else data[()].astype(complex)
    if not np.isfinite(values).all():
        raise InputError(f"{gf.name} holds values that are not finite")
    matrix = values[:, None, None] if values.ndim == 1 else values
    diagonal = np.einsum("waa->aw", matrix)
    if not _agree(matrix * np.eye(len(diagonal)), matrix):
        raise InputError(f"{gf.name} mixes orbitals, but each flavour has a bath of its own; diagonalize it first")
    if orbital is None and not _agree(diagonal, diagonal[0]):
        raise InputError(f"the {len(diagonal)} orbitals of {gf.name} differ; choose one with the key `orbital`")
    return omega, diagonal[integer("orbital", orbital or 0, 0, len(diagonal) - 1)]


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= _NOISE * np.abs(other).max())
