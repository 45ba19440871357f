"""Transport from the bubble of two spectral functions, with e = hbar = k_B = 1 and the first lattice vector as length:

B(w, w') = pi mean_k Tr[v A(k, w) v A(k, w')] / volume,      both spins included
sigma(Omega) = int dw B(w, w + Omega) (f(w) - f(w + Omega)) / Omega
S = -int dw (-df/dw) w B(w, w) / (T sigma(0))
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nrgkit.errors import InputError, integer
from nrgkit.lattice.cell import Cell
from nrgkit.lattice.green import LatticeGreen
from nrgkit.lattice.tight_binding import TightBinding

WINDOW = 20  # of T: how far beyond the Fermi level the integrals reach
# Nodes for each factor e in the frequency. A table is cheap, and bands cost a sum over k at each node.
NODES_FOR_TABLES, NODES_FOR_BANDS = 24, 4
CONDUCTANCE = scipy.constants.e**2 / scipy.constants.hbar


@dataclass(frozen=True, eq=False)
class Transport:
    """Along the Cartesian `axis`."""

    green: LatticeGreen
    T: float
    axis: int

    def __post_init__(self) -> None:
        check_transport(self.green.cell, self.axis)

    def conductivity(self, Omega: float) -> float:
        if not Omega:
            return float(self._direct[1].sum())
        Omega = abs(Omega)
        upper, weights = self._nodes(Omega)
        w, weights = np.r_[upper, -Omega - upper], np.tile(weights * self._window(upper, Omega), 2)
        return max(float(weights @ self._bubble(w, w + Omega)), 0.0)

    def thermopower(self) -> float:
        w, weights = self._direct
        if not weights.any():
            raise InputError("the thermopower is not defined, since nothing conducts along this axis")
        return -float(w @ weights / weights.sum()) / self.T

    @property
    def siemens(self) -> float:
        """The unit of the conductivity in S/m, or in S for a sheet, or in S m for a chain."""
        lattice = self.green.cell.lattice
        if not isinstance(lattice, TightBinding) or (lattice.cell is None and lattice.dimension != 2):
            raise InputError("SI units need the size of the cell: give the TightBinding lattice a cell in angstrom")
        length = 1.0 if lattice.cell is None else float(np.linalg.norm(lattice.cell[0])) * scipy.constants.angstrom
        return CONDUCTANCE * length ** (2 - lattice.dimension)

    @cached_property
    def _direct(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and what each adds to sigma(0)."""
        if not self.T:
            raise InputError("transport at zero frequency needs T > 0")
        upper, weights = self._nodes(0.0)
        w = np.r_[upper, -upper]
        return w, np.tile(weights * self._window(upper, 0.0), 2) * self._bubble(w, w).clip(0)

    @cached_property
    def _vectors(self) -> np.ndarray:
        lattice = self.green.cell.lattice
        if not isinstance(lattice, TightBinding):
            return np.eye(1)
        return np.eye(lattice.dimension) if lattice.cell is None else lattice.cell / np.linalg.norm(lattice.cell[0])

    def _bubble(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        zetas = self.green.zeta(first), self.green.zeta(second)
        bubble = self.green.cell.bubble(*zetas, self._vectors[:, self.axis].copy())
        return np.pi * bubble / abs(np.linalg.det(self._vectors))

    def _window(self, w: np.ndarray, Omega: float) -> np.ndarray:
        """(f(w) - f(w + Omega)) / Omega, in a form that does not cancel."""
        if not self.T:
            return np.full(len(w), 1 / Omega)
        filled, empty = scipy.special.expit(-w / self.T), scipy.special.expit((w + Omega) / self.T)
        return filled * empty * scipy.special.exprel(-Omega / self.T) / self.T

    def _nodes(self, Omega: float) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature from -Omega/2 upwards, dense at the Fermi level. The window is symmetric about that end."""
        unit = max(2 * self.T, Omega / 100)
        lowest, highest = np.arcsinh(np.array([-Omega / 2, WINDOW * self.T]) / unit)
        is_cheap = self.green.cell.has_only_tables(self.green.zeta(np.array([Omega])))
        count = (NODES_FOR_TABLES if is_cheap else NODES_FOR_BANDS) * (highest - lowest)
        x, weights = scipy.special.roots_legendre(int(count) + 1)
        u = lowest + (highest - lowest) * (x + 1) / 2
        return unit * np.sinh(u), weights * (highest - lowest) / 2 * unit * np.cosh(u)


def check_transport(cell: Cell, axis: int) -> None:
    integer("the axis", axis, 0, len(cell.terms.reach) - 1 if cell.terms else 0)
    if cell.is_nambu:
        raise InputError("transport is available in the normal state only: a superconductor has a supercurrent")
