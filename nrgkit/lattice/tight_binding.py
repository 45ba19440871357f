"""Lattices that are given by their hoppings."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError, finite, non_negative
from nrgkit.lattice.dispersion import Dispersion
from nrgkit.lattice.hoppings import checked_hoppings
from nrgkit.lattice.k_mesh import checked_mesh

Spin = Literal["interleaved", "blocks"]
SPIN_ORDERS = ("interleaved", "blocks")


class TightBinding:
    """A lattice in one to three dimensions with any orbitals and hoppings.

        H(k) = sum_R exp(2 pi i k.R) H(R),    H(R)_ab = <a, 0| H |b, R>

    Parameters
    ----------
    hoppings
        Maps vectors R of whole numbers to the matrices H(R), or to numbers for one band. H(-R) is the adjoint of H(R).
    cell
        The lattice vectors as rows, in angstrom. Without them the lattice is taken to be square or cubic.
    spin
        Where the rows of H(R) count spins too, as with spin-orbit coupling: "interleaved" is (up, 0), (dn, 0), (up, 1),
        and so on, and "blocks" has all up first. By default both spins have the same H(R).
    positions
        Of each row in the cell, in units of the lattice vectors. They enter the current; by default all are 0.
    mesh
        The k-points along each direction, between which the bands are interpolated; by default it suits the bands.
    precision
        Energies that differ by less count as equal in the search for equivalent orbitals and sites.

    Attributes
    ----------
    dimension, orbitals
        The length of R, and the orbitals in a cell, not counting spin.
    hoppings, cell, spin, positions, mesh, precision
        As given.

    Examples
    --------
    >>> chain = nk.TightBinding({(1,): -1.0, (-1,): -1.0})
    >>> chain.bands([[0.0], [0.5]])
    array([[-2.],
           [ 2.]])
    """

    def __init__(
        self,
        hoppings: Mapping[Any, ArrayLike],
        cell: ArrayLike | None = None,
        *,
        spin: Spin | None = None,
        positions: ArrayLike | None = None,
        mesh: int | Sequence[int] | None = None,
        precision: float = 0.0,
    ) -> None:
        self.precision = non_negative("precision", precision)
        self.terms = checked_hoppings(hoppings, self.precision)
        self.dimension, rows = self.terms.vectors.shape[1], self.terms.size
        if spin is not None and spin not in SPIN_ORDERS:
            raise InputError(f'spin must be "interleaved" or "blocks", the order of the rows, not {spin!r}')
        if spin and rows % 2:
            raise InputError(f"with spin the matrices need an even number of rows, but they have {rows}")
        self.spin, self.orbitals = spin, rows // 2 if spin else rows
        self.cell = None if cell is None else _checked_cell(cell, self.dimension)
        self.positions = None if positions is None else finite_array("positions", positions)
        if self.positions is not None and self.positions.shape != (rows, self.dimension):
            raise InputError(f"positions must have the shape {rows, self.dimension}, not {self.positions.shape}")
        self.terms = replace(self.terms, positions=self.positions)
        self.mesh = None if mesh is None else checked_mesh(mesh, self.terms)
        self.tables: dict[bytes, Dispersion] = {}  # of single bands, once they are needed

    @classmethod
    def from_wannier90(
        cls,
        path: str | os.PathLike[str],
        cell: ArrayLike | None = None,
        *,
        spin: Spin | None = None,
        mesh: int | Sequence[int] | None = None,
        precision: float = 5e-4,
    ) -> "TightBinding":
        """The lattice in SEED_hr.dat, in eV. SEED_wsvec.dat, SEED.win, SEED.wout and SEED_centres.xyz beside it count.

        Parameters
        ----------
        path
            The file SEED_hr.dat, or SEED.
        cell
            The lattice vectors as rows, in angstrom; by default those in SEED.win or SEED.wout.
        spin
            "interleaved" or "blocks" (all up first) if the Wannier functions count spins too. By default they do not,
            unless SEED.win says `spinors = true`, which means "interleaved".
        mesh
            The k-points along each direction, between which the bands are interpolated; by default it suits the bands.
        precision
            Energies that differ by less count as equal in the search for equivalent orbitals and sites.
        """
        from nrgkit.lattice.wannier90 import read_wannier90

        found = read_wannier90(path, precision)
        hoppings, cell = found.hoppings, found.cell if cell is None else _checked_cell(cell, 3)
        positions = None if cell is None or found.centres is None else found.centres @ np.linalg.inv(cell)
        spin = spin or ("interleaved" if found.has_spinors else None)
        return cls(hoppings, cell, spin=spin, positions=positions, mesh=mesh, precision=precision)

    def __repr__(self) -> str:
        """It names the lattice in saved states. What does not change H(k) is left out, so a start may differ in it."""
        digest = hashlib.sha256(self.terms.vectors.tobytes() + (self.terms.matrices.round(12) + 0.0).tobytes())
        orbitals = f"{self.orbitals} orbital{'s' * (self.orbitals > 1)}" + (f", spin {self.spin}" if self.spin else "")
        return f"TightBinding({orbitals}, {len(self.terms.vectors)} vectors, checksum {digest.hexdigest()[:12]})"

    @property
    def hoppings(self) -> dict[tuple[int, ...], np.ndarray]:
        return dict(zip(map(tuple, self.terms.vectors.tolist()), self.terms.matrices.copy()))

    def hamiltonian(self, k: ArrayLike) -> np.ndarray:
        """H[..., a, b].

        Parameters
        ----------
        k
            As [..., direction], in units of the reciprocal vectors, so (0.5, 0.5) is (pi, pi). Last directions without
            hopping may be left out.
        """
        return self.terms.at(self.checked_points(k))

    def bands(self, k: ArrayLike) -> np.ndarray:
        """The eigenvalues [..., band] of H(k), in ascending order.

        Parameters
        ----------
        k
            As in `hamiltonian`.
        """
        return np.linalg.eigvalsh(self.hamiltonian(k))

    def checked_points(self, k: ArrayLike) -> np.ndarray:
        """k[..., direction] with one component for each dimension."""
        points = finite_array("k", k)
        if self.dimension == 1 and points.ndim < 2 and points.shape != (1,):
            points = points[..., None]
        needed = int(np.flatnonzero(self.terms.reach)[-1]) + 1
        if not points.ndim or not needed <= points.shape[-1] <= 3:
            raise InputError(f"k needs {needed} components along its last axis, but has the shape {points.shape}")
        return np.concatenate([points, np.zeros((*points.shape[:-1], 2))], -1)[..., : self.dimension]

    def to_record(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("cell", "spin", "positions", "mesh", "precision")}
        return {"vectors": self.terms.vectors, "matrices": self.terms.matrices} | options

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "TightBinding":
        options = dict(record)
        return TightBinding(dict(zip(map(tuple, options.pop("vectors")), options.pop("matrices"))), **options)


def square(t: float = 1.0, t2: float = 0.0, t3: float = 0.0, *, mesh: int | None = None) -> TightBinding:
    """The square lattice with one band.

        e(k) = -2t (cos kx + cos ky) - 4 t2 cos kx cos ky - 2 t3 (cos 2kx + cos 2ky)

    Parameters
    ----------
    t
        Hopping to the nearest neighbours.
    t2
        Hopping along the diagonals.
    t3
        Hopping over two sites.
    mesh
        As in `TightBinding`.

    Examples
    --------
    >>> nk.square(t2=-0.25).bands([0.5, 0.5])
    array([5.])
    """
    shells = {(1, 0): finite("t", t), (1, 1): finite("t2", t2), (2, 0): finite("t3", t3)}
    hoppings = {R: -value for (x, y), value in shells.items() for R in ((x, y), (-y, x), (-x, -y), (y, -x))}
    return TightBinding(hoppings, mesh=mesh)


def cubic(t: float = 1.0, *, mesh: int | None = None) -> TightBinding:
    """The simple cubic lattice with one band.

        e(k) = -2t (cos kx + cos ky + cos kz)

    Parameters
    ----------
    t
        Hopping to the nearest neighbours.
    mesh
        As in `TightBinding`.

    Examples
    --------
    >>> nk.cubic().bands([0, 0, 0])
    array([-6.])
    """
    neighbours = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    return TightBinding({tuple(R): -finite("t", t) for R in neighbours}, mesh=mesh)


def _checked_cell(cell: ArrayLike, dimension: int) -> np.ndarray:
    vectors = finite_array("the cell", cell)
    if vectors.shape != (dimension, dimension):
        raise InputError(f"the cell needs {dimension} vectors of {dimension} components, not the shape {vectors.shape}")
    if np.linalg.matrix_rank(vectors, rtol=1e-6) < dimension:
        raise InputError("the vectors of the cell span no volume")
    return vectors
