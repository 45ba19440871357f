"""The attributes that `solve` fills, as objects of TRIQS and under the names of cthyb and NRG Ljubljana."""

import warnings
from typing import Any

import numpy as np
from triqs.gf import Gf, MeshImFreq, MeshImTime, MeshLegendre

from nrgkit.errors import AccuracyWarning
from nrgkit.interfaces.exchange import has_elements
from nrgkit.interfaces.triqs_solver import containers
from nrgkit.interfaces.triqs_solver.impurity import one_body, polynomial
from nrgkit.interfaces.triqs_solver.options import TWO_PARTICLE, Options
from nrgkit.interfaces.triqs_solver.results import Results

Attributes = dict[str, Any]

OUTPUTS = (
    *("G_iw_raw", "Sigma_iw_raw", "G_tau", "G_l", "O_tau", "G_w", "Sigma_w", "A_w", *TWO_PARTICLE),
    *("orbital_occupations", "expv", "density_matrix", "h_loc_diagonalization", "h_loc", "h_loc0"),
    *("Sigma_Hartree", "Sigma_moments", "G_moments", "Delta_infty", "misfit"),
)


def static(results: Results, options: Options, h_int: Any) -> Attributes:
    structure, levels = results.impurity.structure, results.impurity.levels
    moments, h_loc0 = results.self_energy_moments(), containers.operator(one_body(levels), structure)
    found = {
        "h_loc0": h_loc0,
        "h_loc": h_loc0 + h_int,
        "Delta_infty": list(structure.split(levels.astype(complex)).values()),
        "expv": results.expectation_values(),
        "orbital_occupations": structure.split(results.occupations()),
        "Sigma_Hartree": structure.split(moments[0]),
        "Sigma_moments": structure.split(moments),
        "G_moments": structure.split(np.array([0 * levels, np.eye(len(levels)), levels + moments[0]])),
    }
    if has_elements(results.occupations()[None], ~structure.within_blocks):
        message = "the Hamiltonian connects blocks of gf_struct, and results between them are lost: use one block"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    if options.measure_density_matrix:
        phase = 1.0 if results.is_real else 1j  # an AtomDiag of real operators takes only a real density matrix
        mixing = containers.operator(one_body(phase * results.connected_by_bath()), structure)
        pair = containers.in_eigenbasis(results.density_matrix(), found["h_loc"], mixing, structure)
        found["density_matrix"], found["h_loc_diagonalization"] = pair
    return found


def imaginary_axis(results: Results, options: Options, beta: float, n_iw: int, n_tau: int, n_l: int) -> Attributes:
    structure = results.impurity.structure
    frequencies, times = MeshImFreq(beta, "Fermion", n_iw), MeshImTime(beta, "Fermion", n_tau)
    n, tau, G = containers.indices(frequencies), np.linspace(0, beta, n_tau), results.poles(results.green)
    found = {
        "G_iw_raw": containers.block_gf(frequencies, structure, results.green(n)),
        "Sigma_iw_raw": containers.block_gf(frequencies, structure, results.self_energy(n)),
        "G_tau": containers.block_gf(times, structure, _hermitian(G.at(tau), results)),
    }
    if options.measure_G_l:
        mesh = MeshLegendre(beta, "Fermion", n_l)
        found["G_l"] = containers.block_gf(mesh, structure, _hermitian(G.legendre(n_l), results))
    if options.measure_O_tau is not None:
        first, second = (polynomial(operator, structure, "measure_O_tau") for operator in options.measure_O_tau)
        found["O_tau"] = Gf(mesh=MeshImTime(beta, "Boson", n_tau), target_shape=[])
        found["O_tau"].data[:] = results.correlation(first, second).at(tau)
    return found


def hybridization_in_time(results: Results, mesh: Any) -> Any:
    values = results.poles(results.hybridization).at(np.linspace(0, mesh.beta, len(mesh)))
    return containers.block_gf(mesh, results.impurity.structure, _hermitian(values, results))


def two_particle(results: Results, options: Options, beta: float) -> Attributes:
    structure, order = results.impurity.structure, options.block_order
    sizes = options.measure_G2_n_bosonic, options.measure_G2_n_fermionic
    bosonic, fermionic = MeshImFreq(beta, "Boson", sizes[0]), MeshImFreq(beta, "Fermion", sizes[1])
    found = {}
    for name in options.two_particle:
        kind = name.removesuffix("_nfft")
        components = results.two_particle(kind, options.block_pairs(structure), order, *sizes)
        meshes = fermionic if kind == "G2_iw" else bosonic, fermionic, fermionic
        found[name] = containers.block2_gf(meshes, structure, order, components)
    return found


def real_axis(results: Results, options: Options, mesh: Any) -> Attributes:
    G, Sigma = results.retarded(containers.points(mesh).real, options.broadening)
    arrays = {"G_w": G, "Sigma_w": Sigma, "A_w": (G.conj().mT - G) / (2j * np.pi)}
    return {name: containers.block_gf(mesh, results.impurity.structure, values) for name, values in arrays.items()}


def _hermitian(values: np.ndarray, results: Results) -> np.ndarray:
    """To the last bit, and real for a real model: TRIQS and cthyb check both."""
    values = (values + values.conj().mT) / 2
    return values.real if results.is_real else values
