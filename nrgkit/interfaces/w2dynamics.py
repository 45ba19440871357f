"""Write the file layout of w2dynamics, which ADGA also reads.

Its two-particle function has the axes (nu, nu', omega) and one of two frequency conventions (WormPHConvention):

    0:  g_abcd(nu, nu', omega) = -T G4_cdab(omega, nu', nu)       the default of w2dynamics
    1:  g_abcd(nu, nu', omega) = -T G4_abcd(-omega, nu, nu')      what ADGA needs
"""

import os
import warnings
from collections.abc import Sequence
from itertools import product

import h5py
import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, finite, integer, positive
from nrgkit.interfaces.exchange import (
    flavour_matrices,
    has_elements,
    new_archive,
    with_negative_frequencies,
)
from nrgkit.solution.two_particle import TwoParticle

OUTFILE_VERSION = (2, 0)  # the last in which the diagonal of Sigma is all that a restart reads
QUANTITIES = {
    "mu": ("chemical potential", []),
    "dc": ("double counting, which is zero", ["ineq", "band", "spin"]),
    "giw": ("diagonal of the impurity's Green's function", ["ineq", "band", "spin", "iw"]),
    "siw": ("diagonal of the self-energy, with the Hartree term", ["ineq", "band", "spin", "iw"]),
    "g4iw-worm": ("two-particle function in the particle-hole channel", ["ineq", "iwf-g4", "iwf-g4", "iwb-g4"]),
}


def write_w2dynamics(
    path: str | os.PathLike[str],
    *,
    flavours: Sequence[tuple[str, int]],
    T: float,
    G: np.ndarray,
    Sigma: np.ndarray,
    two_particle: TwoParticle | None = None,
    mu: float = 0.0,
    convention: int = 1,
) -> None:
    """Write G and Sigma, given as [n, a, b] for n = 0..N-1, and the two-particle function into one file.

    ``flavours`` holds (name, orbital) for each flavour index. ``mu`` is only recorded; a lattice code needs it.
    """
    T, mu, convention = positive("T", T), finite("mu", mu), integer("convention", convention, 0, 1)
    order = _flavour_order(flavours)
    G = flavour_matrices("G", G, len(order))
    functions = {"giw": G, "siw": flavour_matrices("Sigma", Sigma, len(order), len(G))}
    if has_elements(G, ~np.eye(len(order), dtype=bool)):
        message = "w2dynamics files hold only the diagonal of G and Sigma; export to TRIQS to keep the rest"
        warnings.warn(message, AccuracyWarning, stacklevel=2)

    with new_archive(path) as file:
        _write_descriptions(file, ["mu", "dc", "giw", "siw", *["g4iw-worm"] * bool(two_particle)])
        file.create_group(".config").attrs["general.beta"] = 1 / T
        file[".axes/iw"] = (2 * np.arange(-len(G), len(G)) + 1) * np.pi * T
        file["dmft-001/mu/value"] = mu
        file["dmft-001/ineq-001/dc/value"] = np.zeros((len(order) // 2, 2))
        for name, values in functions.items():
            diagonal = with_negative_frequencies(values)[:, order, order]
            file[f"dmft-001/ineq-001/{name}/value"] = diagonal.T.reshape(-1, 2, len(diagonal))
        file["dmft-last"] = h5py.SoftLink("/dmft-001")
        if two_particle:
            _write_two_particle(file, two_particle, order, T, convention)


def _write_descriptions(file: h5py.File, quantities: list[str]) -> None:
    """What hgrep and the other tools of w2dynamics find their way by."""
    file.attrs["outfile-version"] = OUTFILE_VERSION
    file.create_group("start")
    file.create_group("finish")
    for name in quantities:
        description, axes = QUANTITIES[name]
        attributes = file.create_group(f".quantities/{name}").attrs
        attributes["desc"] = description
        if axes:
            attributes["axes"] = axes


def _flavour_order(flavours: Sequence[tuple[str, int]]) -> list[int]:
    """Our index of each flavour 2 * band + spin."""
    ours = [(name, orbital) for name, orbital in flavours]
    theirs = [(spin, orbital) for orbital in sorted({orbital for _, orbital in ours}) for spin in ("up", "dn")]
    if sorted(ours) != sorted(theirs):
        raise InputError(f"w2dynamics needs both spins of each orbital and no spinless flavour, not {ours}")
    return [ours.index(flavour) for flavour in theirs]


def _write_two_particle(file: h5py.File, function: TwoParticle, order: list[int], T: float, convention: int) -> None:
    file[".axes/iwf-g4"] = (2 * function.n + 1) * np.pi * T
    file[".axes/iwb-g4"] = 2 * function.m * np.pi * T
    components = file.create_group("worm-001/ineq-001/g4iw-worm")
    components.attrs["WormPHConvention"] = convention
    for name in ("mu", "ineq-001/dc", "ineq-001/giw", "ineq-001/siw"):  # hgrep takes this for the last iteration
        file[f"worm-001/{name}"] = file[f"dmft-001/{name}"]
    file["worm-last"] = h5py.SoftLink("/worm-001")
    for number, (a, b, c, d) in enumerate(product(order, repeat=4), start=1):
        box = function.box(a, b, c, d)[::-1].transpose(1, 2, 0) if convention else function.box(c, d, a, b).T
        if box.any():
            components[f"{number:05d}/value"] = -T * box
            components.create_dataset(f"{number:05d}/error", box.shape, np.float64, fillvalue=0)
