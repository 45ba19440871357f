"""Between arrays and the Green's functions and operators of TRIQS."""

from collections.abc import Iterable, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
from triqs.atom_diag import AtomDiag
from triqs.gf import Block2Gf, BlockGf, Gf, MeshImFreq, MeshImTime, MeshProduct, MeshReFreq, make_gf_from_fourier
from triqs.operators import Operator, c, c_dag

from nrgkit.errors import InputError
from nrgkit.interfaces.triqs_solver.hybridization import Input
from nrgkit.interfaces.triqs_solver.impurity import Polynomial
from nrgkit.interfaces.triqs_solver.structure import Structure

MESHES = {"iw": MeshImFreq, "tau": MeshImTime, "w": MeshReFreq}  # by the end of a function's name


def points(mesh: Any) -> np.ndarray:
    return np.array([complex(value) for value in mesh.values()])


def indices(mesh: Any) -> np.ndarray:
    """Of a Matsubara mesh."""
    return np.arange(mesh.first_index(), mesh.last_index() + 1)


def block_gf(mesh: Any, structure: Structure, values: np.ndarray | None = None) -> Any:
    """The blocks of values[point, a, b]; by default zero."""
    function = BlockGf(mesh=mesh, gf_struct=list(structure.blocks))
    if values is not None:
        for name, block in structure.split(values).items():
            function[name].data[...] = block
    return function


def is_filled(function: Any) -> bool:
    if isinstance(function, BlockGf):
        return any(block.data.any() for _, block in function)
    return function is not None


def check_mesh(name: str, mesh: Any, kind: Any, beta: float) -> None:
    if not isinstance(mesh, kind):
        raise InputError(f"{name} needs a {kind.__name__}, not a {type(mesh).__name__}")
    if kind is not MeshReFreq and (mesh.statistic != "Fermion" or not np.isclose(mesh.beta, beta, rtol=1e-9, atol=0)):
        raise InputError(
            f"{name} has a mesh for {mesh.statistic.lower()}s at beta = {mesh.beta:g}, "
            f"but the solver needs one for fermions at its beta = {beta:g}"
        )


def read_input(name: str, function: Any, structure: Structure, beta: float, n_iw: int) -> Input:
    shapes = {key: tuple(block.target_shape) for key, block in function} if isinstance(function, BlockGf) else None
    if shapes != {key: (size, size) for key, size in structure.blocks}:
        found = shapes or type(function).__name__
        raise InputError(f"{name} must be a BlockGf with the blocks {list(structure.blocks)}, not {found}")
    check_mesh(name, function.mesh, MESHES[name.rpartition("_")[2]], beta)
    if isinstance(function.mesh, MeshImTime):
        if len(function.mesh) <= 2 * n_iw:
            raise InputError(f"{name} has {len(function.mesh)} times, too few for n_iw = {n_iw}; raise n_tau")
        function = make_gf_from_fourier(function, n_iw)
    values = np.zeros((len(function.mesh), *structure.within_blocks.shape), complex)
    for key, part in structure.slices.items():
        values[:, part, part] = function[key].data
    return Input(name, points(function.mesh), values)


def operator(terms: Polynomial, structure: Structure) -> Any:
    total = Operator()
    for term, value in terms:
        factors = ((c_dag if creates else c)(*structure.modes[a]) for creates, a in term)
        total += (complex(value) if value.imag else float(value.real)) * prod(factors, start=Operator(1.0))
    return total


def in_eigenbasis(rho: np.ndarray, h_loc: Any, mixing: Any, structure: Structure) -> tuple[list[np.ndarray], Any]:
    """The density matrix in each invariant subspace of h_loc, and their `AtomDiag`: what `trace_rho_op` takes.

    The subspaces are also invariant under `mixing`, which has a term for each pair of modes that the bath connects.
    """
    atom = AtomDiag(h_loc, structure.modes, mixing)
    blocks = [U.conj().T @ rho[np.ix_(x, x)] @ U for x, U in zip(atom.fock_states, atom.unitary_matrices)]
    is_complex = np.iscomplexobj(atom.unitary_matrices[0])
    return [np.ascontiguousarray(block if is_complex else block.real) for block in blocks], atom


def block2_gf(
    meshes: Sequence[Any],
    structure: Structure,
    order: str,
    components: Iterable[tuple[Sequence[str], tuple[int, ...], np.ndarray]],
) -> Any:
    """Pairs of blocks without components stay zero."""
    mesh, sizes, names = MeshProduct(*meshes), dict(structure.blocks), list(structure.slices)
    blocks = {
        pair: Gf(mesh=mesh, target_shape=[sizes[pair[letter == "B"]] for letter in order])
        for pair in product(names, repeat=2)
    }
    for (A, B), position, values in components:
        blocks[A, B].data[..., *position] = values
    return Block2Gf(names, names, [[blocks[A, B] for B in names] for A in names], make_copies=False)


def storable(values: dict[str, Any]) -> dict[str, Any]:
    """What an HDFArchive takes of a dictionary: it knows no None, no sets and no objects of nrgkit."""
    kept: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, dict):
            if all(isinstance(key, str) for key in value):
                kept[name] = storable(value)
        elif value is not None and not type(value).__module__.startswith(("nrgkit", "pathlib")):
            kept[name] = sorted(value) if isinstance(value, set) else value
    return kept
