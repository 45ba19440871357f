"""Baths and lattices from files: text tables, NRG Ljubljana's Delta.dat, and archives of TRIQS and w2dynamics."""

import os
from collections.abc import Sequence
from typing import get_args

import numpy as np

from nrgkit.bath import Bath
from nrgkit.bath.shifted import shifted
from nrgkit.bath.tabulated import noise_level
from nrgkit.errors import InputError
from nrgkit.interfaces.bath_file import BathFile, Decimal, Format, Quantity, check_choice
from nrgkit.io.tables import read_curve
from nrgkit.lattice.lattices import TabulatedLattice
from nrgkit.parallel.progress import log


def read_bath(
    path: str | os.PathLike[str],
    *,
    format: Format = "auto",
    columns: Sequence[int | str] | None = None,
    quantity: Quantity | None = None,
    decimal: Decimal | None = None,
    D: float | None = None,
    dataset: str | None = None,
    block: str | None = None,
    orbital: int | None = None,
    noise: float | None = None,
) -> Bath:
    """The bath that a file tabulates, as gamma(w) = -Im Delta(w + i0), as Delta, or as G0 = 1 / (z - Delta).

    Matsubara data are fitted by `fit_bath`. If Re Delta has a constant, such as the level in G0, the bath carries it as
    `constant`, and a `Model` adds it to the level of each flavour that gets this bath.

    Parameters
    ----------
    path
        A text table of the hybridization, or an archive of TRIQS or w2dynamics.
    format
        "ljubljana" applies that program's rules for Delta.dat, and "matsubara" is a table of nu, Re and Im; "auto"
        knows "triqs" and "w2dynamics" by their layout, and reads text as "plain" unless its header names i nu.
    columns
        The columns of frequency and value, or of frequency, Re and Im, by name or counted from 1. By default the
        header decides, else [1, 2].
    quantity
        What the values are: "gamma", "im_delta" (-gamma, or the complex Delta), "spectral" (gamma / pi) or "g0". By
        default their name decides, else "gamma" for real values and "im_delta" for complex ones.
    decimal
        The decimal mark, where the table leaves it open.
    D
        Ends the band at abs(w) = D. By default it ends with the table, or at 1 for "ljubljana".
    dataset
        The path of the function within an archive, if there are several.
    block
        The block of that function, if its blocks differ; for w2dynamics "up" or "dn".
    orbital
        The orbital within that block, counted from 0, if its orbitals differ.
    noise
        The standard error of Delta on the Matsubara axis; by default it is estimated.

    Examples
    --------
    >>> np.savetxt("hybridization.dat", [[-1.0, 0.0], [0.0, -0.2], [1.0, 0.0]], header="omega ImDelta")
    >>> nk.read_bath("hybridization.dat").gamma
    array([0. , 0.2, 0. ])
    """
    reading = BathFile(path, format, columns, quantity, decimal, D, dataset, block, orbital, noise).read()
    (log.warning if reading.constant else log.info)("%s: read %s", path, reading)
    return shifted(reading.bath, reading.constant)


def read_lattice(
    path: str | os.PathLike[str], *, columns: Sequence[int | str] | None = None, decimal: Decimal | None = None
) -> TabulatedLattice:
    """The lattice whose density of states a file tabulates. It is linear between the rows, and normalised to 1.

    Parameters
    ----------
    path
        A text table of the density of states.
    columns
        The columns of energy and density, by name or counted from 1. By default the header decides, else [1, 2].
    decimal
        The decimal mark, where the table leaves it open.

    Examples
    --------
    >>> np.savetxt("dos.dat", [[-2.0, 0.0], [0.0, 0.5], [2.0, 0.0]], header="E DOS")
    >>> nk.read_lattice("dos.dat").edges
    (-2.0, 2.0)
    """
    check_choice("decimal", decimal or ".", get_args(Decimal))
    curve = read_curve(path, columns, decimal, ("spectral",))
    energy, density = curve.omega, curve.values
    if np.iscomplexobj(density):
        raise InputError(f"{path}: the density of states is complex")
    if density.min() < -noise_level(energy, density):
        raise InputError(f"{path}: the density of states is negative at {energy[density.argmin()]:g}")
    try:
        return TabulatedLattice(energy, density)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
