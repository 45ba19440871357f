"""Write TRIQS archives with h5py alone.

TRIQS defines its two-particle function by <T d_a+ d_b d_c+ d_d>, so that in terms of ours

    G2_abcd(omega, nu, nu') = -G4_dcba(omega, nu', nu).
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import h5py
import numpy as np
import scipy

from nrgkit.errors import AccuracyWarning, InputError, positive
from nrgkit.interfaces.exchange import (
    flavour_matrices,
    has_elements,
    new_archive,
    with_negative_frequencies,
)
from nrgkit.solution.two_particle import TwoParticle

POINT_MESHES = ("MeshReFreqPts", "PointMesh")
BLOCK_ORDERS = ("AABB", "ABBA")
RESOLVED = 1e-3  # of its largest value: what a function may lose on an even mesh
MOST_DOUBLINGS = 16

Blocks = dict[str, list[int]]
Mesh = tuple[str, dict[str, object]]


def write_triqs(
    path: str | os.PathLike[str],
    *,
    flavours: Sequence[tuple[str, int]],
    T: float,
    matsubara: Mapping[str, np.ndarray] | None = None,
    omega: np.ndarray | None = None,
    real: Mapping[str, np.ndarray] | None = None,
    two_particle: TwoParticle | None = None,
    block_order: str = "AABB",
    point_mesh: str | None = None,
) -> None:
    """Write each function NAME of ``matsubara`` as NAME_iw, each of ``real`` as NAME_w, and G2_iw_ph.

    ``flavours`` holds (name, orbital) for each flavour index. The functions are [frequency, a, b], on n = 0..N-1 or
    on ``omega``. TRIQS 3.3 has only even real meshes, so functions on another are interpolated, unless
    ``point_mesh`` gives a tag for it: "MeshReFreqPts" for later TRIQS, or "PointMesh" for nrgljubljana_interface.
    A NAME that ends with "_nambu" is a matrix in Nambu space, and has one block.
    """
    if block_order not in BLOCK_ORDERS or point_mesh not in (None, *POINT_MESHES):
        raise InputError(f"block_order must be one of {BLOCK_ORDERS}, and point_mesh one of {POINT_MESHES}")
    beta = 1 / positive("T of Matsubara data", T) if matsubara or two_particle else np.inf
    functions: dict[str, tuple[Mesh, np.ndarray]] = {}
    for name, values in (matsubara or {}).items():
        values = with_negative_frequencies(flavour_matrices(name, values, len(flavours)))
        functions[f"{name}_iw"] = _matsubara_mesh(beta, "F", len(values)), values
    if real:
        points = np.asarray(omega, float)
        stacked = np.array([flavour_matrices(name, x, len(flavours), points.size) for name, x in real.items()])
        real_mesh, stacked = _on_real_mesh(points, stacked, point_mesh)
        functions |= {f"{name}_w": (real_mesh, values) for name, values in zip(real, stacked)}

    blocks = _blocks(flavours, [values for name, (_, values) in functions.items() if "_nambu_" not in name])
    with new_archive(path) as file:
        for name, (mesh, values) in functions.items():
            group = _group(file, name, "BlockGf")
            own = {"nambu": list(range(len(flavours)))} if "_nambu_" in name else blocks
            _write_names(group, "block_names", own)
            for block, members in own.items():
                gf = _group(group, block, "Gf")
                _write_mesh(gf, "mesh", mesh)
                part = values[:, members][:, :, members]
                _complex_data(gf, part.shape)[...] = _pairs(part)
        if two_particle:
            _write_two_particle(_group(file, "G2_iw_ph", "Block2Gf"), two_particle, blocks, beta, block_order)


def _blocks(flavours: Sequence[tuple[str, int]], functions: list[np.ndarray]) -> Blocks:
    """One block for each spin or spinless name, or a single block if the functions connect them."""
    names = np.array([name for name, _ in flavours])
    if any(has_elements(values, names[:, None] != names) for values in functions):
        return {"all": list(range(len(names)))}
    return {name: np.flatnonzero(names == name).tolist() for name in names.tolist()}


def _write_two_particle(group: h5py.Group, function: TwoParticle, blocks: Blocks, beta: float, order: str) -> None:
    _write_names(group, "block_names1", blocks)
    _write_names(group, "block_names2", blocks)
    sizes = len(function.m), len(function.n), len(function.n)
    for A, B in product(blocks, blocks):
        gf = _group(group, f"{A}_{B}", "Gf")
        mesh = _group(gf, "mesh", "MeshProduct")
        for axis, (statistic, size) in enumerate(zip("BFF", sizes)):
            _write_mesh(mesh, f"MeshComponent{axis}", _matsubara_mesh(beta, statistic, size))
        legs = [blocks[A if letter == "A" else B] for letter in order]
        target = tuple(map(len, legs))
        # A chunk holds one component, so that they are written one by one and the vanishing ones take no space.
        data = _complex_data(gf, (*sizes, *target), chunks=(1, *sizes[1:], 1, 1, 1, 1, 2))
        for position in np.ndindex(target):
            a, b, c, d = (leg[k] for leg, k in zip(legs, position))
            if (box := function.box(d, c, b, a)).any():
                data[:, :, :, *position] = _pairs(-box.swapaxes(1, 2))


def _matsubara_mesh(beta: float, statistic: str, size: int) -> Mesh:
    return "MeshImFreq", {
        "beta": beta,
        "statistic": statistic,
        "size": np.int64(size),
        "positive_freq_only": np.int32(0),
    }


def _on_real_mesh(omega: np.ndarray, functions: np.ndarray, point_mesh: str | None) -> tuple[Mesh, np.ndarray]:
    """The mesh, and the functions [name, frequency, a, b] on it."""
    if omega.ndim != 1 or len(omega) < 2 or not np.all(np.diff(omega) > 0):
        raise InputError("omega must hold two or more real frequencies in ascending order")
    if not np.allclose(np.diff(omega), omega[1] - omega[0], rtol=1e-9, atol=0):
        if point_mesh:
            return (point_mesh, {"points": omega}), functions
        functions = _on_even_mesh(omega, functions)
    return ("MeshReFreq", {"min": omega[0], "max": omega[-1], "size": np.int64(functions.shape[1])}), functions


def _on_even_mesh(omega: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """Linear interpolation to the coarsest even mesh from which it gives the functions back."""
    sizes = np.abs(functions).max((1, 2, 3), keepdims=True).clip(np.finfo(float).tiny)
    given = scipy.interpolate.make_interp_spline(omega, functions, k=1, axis=1)
    for doublings in range(min(len(omega).bit_length(), MOST_DOUBLINGS), MOST_DOUBLINGS + 1):
        even = np.linspace(omega[0], omega[-1], 2**doublings + 1)
        values = given(even)
        back = scipy.interpolate.make_interp_spline(even, values, k=1, axis=1)(omega)
        if (loss := np.abs((back - functions) / sizes).max()) <= RESOLVED:
            return values
    message = (
        f"TRIQS 3.3 has only even meshes, and one of {len(even)} points misses narrow features by {loss:.1%}; "
        "point_mesh keeps the frequencies, for later versions"
    )
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return values


def _group(parent: h5py.Group, name: str, tag: str) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["Format"] = tag
    return group


def _write_mesh(parent: h5py.Group, name: str, mesh: Mesh) -> None:
    tag, members = mesh
    _group(parent, name, tag).update(members)


def _write_names(parent: h5py.Group, name: str, names: Iterable[str]) -> None:
    _group(parent, name, "List").update({str(index): entry for index, entry in enumerate(names)})


def _complex_data(gf: h5py.Group, shape: tuple[int, ...], chunks: tuple[int, ...] | None = None) -> h5py.Dataset:
    data = gf.create_dataset("data", (*shape, 2), np.float64, chunks=chunks)
    data.attrs["__complex__"] = "1"
    return data


def _pairs(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1)
