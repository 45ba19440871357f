"""Lattices. All that DMFT needs of one is its local Green's function for a local self-energy:

G = int de rho(e) / (zeta - e) = 1 / (zeta - Delta(zeta)),      zeta = z - eps - Sigma(z)

Energies are counted from the mean of rho, which goes into the impurity's level.
"""

import hashlib
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nrgkit.bath import Bath, ConductionBand, Semicircle, Tabulated
from nrgkit.errors import InputError, positive

TRANSPORT_ROWS = 1000


class Lattice(ABC):
    """A density of states rho, which all flavours share.

        G = int de rho(e) / (zeta - e) = 1 / (zeta - Delta(zeta)),    zeta = z - eps - Sigma(z)

    A subclass defines `bath` and `edges`, with energies counted from the mean of rho, and sets `centre` to that mean
    unless it is zero. Its repr names it in saved states, so it must hold all its parameters.

    Examples
    --------
    >>> class Box(nk.Lattice):
    ...     bath = nk.ConductionBand(nk.FlatBand(1.0))
    ...     edges = -1.0, 1.0
    ...     def __repr__(self):
    ...         return "Box()"
    >>> free = nk.solve_dmft(nk.anderson(U=0.0), 0.2, Box(), accuracy="draft", nz=1)
    >>> print(np.interp(0, free.omega, free.spectral[:, 0]).round(3))
    0.5
    """

    centre = 0.0  # the mean of rho

    @property
    @abstractmethod
    def bath(self) -> Bath:
        """What a site of the non-interacting lattice sees."""

    @property
    @abstractmethod
    def edges(self) -> tuple[float, float]:
        """The ends of the band."""

    @property
    def scale(self) -> float:
        """Twice the standard deviation of rho, which is D for the Bethe lattice."""
        return 2 * self.bath.weight**0.5

    def hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """The retarded Delta, whatever the sign of Im zeta."""
        return self.bath.hybridization(zeta.real + 1j * np.abs(zeta.imag))

    def green(self, zeta: np.ndarray) -> np.ndarray:
        return 1 / (zeta - self.hybridization(zeta))

    def transport_function(self, lengths: np.ndarray) -> Tabulated:
        """Phi(e), the density of states weighted with the velocity squared; see `Hoppings.velocity` for `lengths`.

        Without a k-space, it is the one with which the optical weight is the kinetic energy: dPhi/de = -e rho(e).
        """
        lowest, highest = self.edges
        e = lowest + (highest - lowest) * np.sin(np.linspace(0, np.pi / 2, TRANSPORT_ROWS)) ** 2
        Phi = scipy.integrate.cumulative_trapezoid(e * self.green(e + 0j).imag / np.pi, e, initial=0)
        return Tabulated(e, (Phi - Phi[-1] * (e - lowest) / (highest - lowest)).clip(0))


@dataclass(frozen=True)
class Bethe(Lattice):
    """The Bethe lattice of infinite coordination: rho is a semicircle on [-D, D], and Delta = (D/2)^2 G.

    Parameters
    ----------
    D
        Half-bandwidth of the Bethe lattice.

    Examples
    --------
    >>> nk.Bethe(D=2.0).bath
    Semicircle(gamma=1.0, D=2.0)
    """

    D: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "D", positive("D", self.D))

    @staticmethod
    def from_repr(text: str) -> "Bethe | None":
        """None for another lattice."""
        found = re.fullmatch(r"Bethe\(D=(.+)\)", text)
        return Bethe(float(found[1])) if found else None

    @property
    def bath(self) -> Bath:
        return Semicircle(self.D / 2, self.D)

    @property
    def edges(self) -> tuple[float, float]:
        return -self.D, self.D


class TabulatedLattice(Lattice):
    """The lattice whose density of states is linear between the rows of a table. It is normalised to 1.

    Parameters
    ----------
    energies, density
        The rows, in any order.

    Examples
    --------
    >>> nk.TabulatedLattice([-2, 0, 2], [0, 1, 0]).edges
    (-2.0, 2.0)
    """

    def __init__(self, energies: ArrayLike, density: ArrayLike) -> None:
        try:
            table = Tabulated(energies, density)
        except InputError as error:
            raise InputError(f"a density of states follows the rules of a table of gamma(omega): {error}") from None
        if table.weight == 0:
            raise InputError("the density of states is zero everywhere")
        w, rho = table.omega, table.gamma
        moment = np.diff(w) @ (rho[:-1] * (2 * w[:-1] + w[1:]) + rho[1:] * (w[:-1] + 2 * w[1:])) / 6
        self.centre = 0.0 if table.is_symmetric else float(moment / (np.pi * table.weight))
        self._rows, self._table = table, Tabulated(w - self.centre, rho)

    def to_record(self) -> dict[str, np.ndarray]:
        """The arguments that make it again."""
        return {"energies": self._rows.omega, "density": self._rows.gamma}

    @cached_property
    def bath(self) -> Bath:
        return ConductionBand(self._table)

    @property
    def edges(self) -> tuple[float, float]:
        w, rho = self._table.omega, self._table.gamma
        (filled,) = np.nonzero(rho[1:] + rho[:-1])
        return float(w[filled[0]]), float(w[filled[-1] + 1])

    def __repr__(self) -> str:
        digest = hashlib.sha256(self._table.omega.tobytes() + self._table.gamma.tobytes()).hexdigest()
        return f"TabulatedLattice({len(self._table.omega)} rows, checksum {digest[:12]})"
