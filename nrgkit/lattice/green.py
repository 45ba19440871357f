"""The Green's function of a lattice with a local self-energy, at any k and real frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError, finite, integer, non_negative
from nrgkit.lattice.cell import Cell
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.uniform_band import INFINITESIMAL, UniformBand
from nrgkit.nrg.memory import require_memory

_BLOCK = 1 << 18  # matrix elements that are held at once


@dataclass(frozen=True, eq=False)
class LatticeGreen:
    """`local[omega, site, a, b]` are the sites' levels with mu, plus Sigma. It is linear between the `omega`."""

    cell: Cell
    mu: float
    omega: np.ndarray
    local: np.ndarray

    def zeta(self, omega: np.ndarray) -> np.ndarray:
        return self.cell.dressed(omega, self.mu, self._interpolation(omega.clip(*self.omega[[0, -1]])))

    def spectral(self, k: ArrayLike, omega: ArrayLike, spin: str | None, eta: float) -> np.ndarray:
        """[k, omega] for one spin, or the mean of both."""
        cell, w, eta = self.cell, finite_array("omega", omega), non_negative("eta", eta)
        if spin not in (None, "up", "dn") or (spin and not cell.spins.any()):
            raise InputError(
                f'spin must be "up" or "dn" of a model that has them, or None for their mean, not {spin!r}'
            )
        if cell.is_nambu:
            signs = {"up": [1], "dn": [-1], None: [1, -1]}[spin]
            k = finite_array("k", k)
            parts = [self._trace(sign * k if cell.terms else k, sign * w, cell.spins == sign, eta) for sign in signs]
            return np.mean(parts, 0)
        shares = np.where(cell.spins, 0.5, 1.0) if spin is None else cell.spins == (1 if spin == "up" else -1)
        return self._trace(k, w, shares, eta)

    def fermi_surface(self, kz: float, points: int) -> np.ndarray:
        """k[point, direction] on the lines of a mesh, where a band of H(k) + Re Sigma(0) crosses zero."""
        cell, k = self.cell, plane(self.cell, kz, points)
        (zeta,) = self.zeta(np.zeros(1))
        bands = np.array([np.linalg.eigvalsh(self._hopping(row) - (zeta + zeta.conj().T) / 2) for row in k])
        # In a Mott insulator the crossings are zeros of G, and the damping is huge.
        is_coherent = np.linalg.eigvalsh((zeta - zeta.conj().T) / 2j)[0] < cell.scale
        found = []
        for energies, where in ((bands, k), (bands.swapaxes(0, 1), k.swapaxes(0, 1))):
            i, j, band = np.nonzero(is_coherent & ((energies[1:] > 0) != (energies[:-1] > 0)))
            share = energies[i, j, band] / (energies[i, j, band] - energies[i + 1, j, band])
            found.append(where[i, j] + share[:, None] * (where[i + 1, j] - where[i, j]))
        return np.unique(np.concatenate(found).round(9), axis=0)

    @cached_property
    def _interpolation(self) -> "scipy.interpolate.BSpline":
        return scipy.interpolate.make_interp_spline(self.omega, self.local, k=1)

    def _hopping(self, k: ArrayLike) -> np.ndarray:
        """[..., row, row]. Without a k-space, k is the energy of the band."""
        hopping, lattice = self.cell.hopping, self.cell.lattice
        if isinstance(hopping, UniformBand):
            return np.multiply.outer(finite_array("the band energies", k) - hopping.band.centre, hopping.matrix)
        assert isinstance(lattice, TightBinding)
        return hopping.terms.at(lattice.checked_points(k))

    def _trace(self, k: ArrayLike, omega: np.ndarray, shares: np.ndarray, eta: float) -> np.ndarray:
        """The sum over both copies of a doubled cell unfolds the bands into the lattice's own zone."""
        cell, H = self.cell, self._hopping(k)
        shape, size = (*H.shape[:-2], *omega.shape), len(cell.home)
        require_memory(8.0 * np.prod(shape), "the spectral function", "ask for fewer k-points or frequencies")
        zeta = self.zeta(omega.ravel()) + 1j * (eta + INFINITESIMAL * cell.scale) * np.eye(size)
        probe = np.kron(np.ones((cell.copies, cell.copies)), np.diag(shares[: cell.size])) / cell.copies
        H = H.reshape(-1, 1, size, size)
        blocks = np.array_split(H, min(len(H), len(H) * zeta.size // _BLOCK) + 1)
        traces = [np.tensordot(np.linalg.inv(zeta - block).imag, probe, 2) for block in blocks]
        return (-np.concatenate(traces) / np.pi).clip(0).reshape(shape)


def check_fermi_surface(cell: Cell) -> None:
    if not cell.terms or len(cell.terms.reach) < 2:
        raise InputError("a Fermi surface needs a lattice with hoppings in two or three dimensions")
    if cell.is_nambu:
        raise InputError("a superconductor has no Fermi surface: take that of the normal state")


def plane(cell: Cell, kz: float, points: int) -> np.ndarray:
    """k[k1, k2, direction] across the zone, in which to seek the Fermi surface."""
    check_fermi_surface(cell)
    assert cell.terms
    line = np.linspace(-0.5, 0.5, integer("points", points, 3, 4001))
    return np.stack(np.broadcast_arrays(line[:, None], line, finite("kz", kz)), -1)[..., : len(cell.terms.reach)]
