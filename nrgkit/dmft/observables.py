"""What experiments measure on the self-consistent lattice."""

from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.dmft.crystal import Crystal
from nrgkit.dmft.images import Image, on_all_sites
from nrgkit.dmft.state import SavedBath
from nrgkit.errors import InputError
from nrgkit.lattice.cell import AnyLattice, Cell
from nrgkit.lattice.green import LatticeGreen
from nrgkit.lattice.sites import cell_of, has_both_spins
from nrgkit.lattice.transport import Transport
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.nrg import NrgSolution
from nrgkit.units import BOLTZMANN

Units = Literal["natural", "SI"]


class LatticeObservables(NrgSolution):
    """The part of `DmftResult` that knows the lattice. An older file has no `crystal`."""

    def __init__(self, solution: NrgSolution, crystal: Crystal | None, bath: SavedBath) -> None:
        super().__init__(solution.solver)
        self.solution, self._stored, self._bath = solution, crystal, bath
        self._transports: dict[int, Transport] = {}

    @property
    def lattice(self) -> AnyLattice:
        """That of the loop."""
        if self._crystal.lattice is None:
            raise InputError(f"a file cannot hold the lattice {self._bath.lattice}: start a loop from this result")
        return self._crystal.lattice

    @property
    def impurities(self) -> tuple[Solution, ...]:
        """A solution for each inequivalent site. The first is `solution`."""
        return self.solution, *(self._stored.others if self._stored else ())

    @property
    def images(self) -> tuple[Image, ...]:
        """For each site, its place in `impurities` and the `rotation` U: the site's matrices are U X U^+."""
        return self._crystal.images

    @property
    def G_sites(self) -> np.ndarray:
        """The lattice's local retarded G as [omega, site, a, b]; of a superconductor, in Nambu space."""
        return self._crystal.G.copy()

    @property
    def Sigma_sites(self) -> np.ndarray:
        """The retarded self-energy, likewise."""
        return self._crystal.Sigma.copy()

    @property
    def Z(self) -> np.ndarray:
        """The quasiparticle weight [site, orbital], (1 - Im Sigma(i nu) / nu)^-1 at low nu, as the spins' mean."""
        Z = self._crystal.Z
        return (Z[:, ::2] + Z[:, 1::2]) / 2 if has_both_spins(self.model.flavours) else Z.copy()

    @property
    def energy(self) -> float:
        """The mean of H(k) and of the model on each site, per cell, less the energy of the double counting."""
        return self._crystal.energy

    def spectral_function(
        self, k: ArrayLike, omega: ArrayLike, spin: str | None = None, eta: float = 0.0
    ) -> np.ndarray:
        """A[k, omega] = -Im Tr (omega + mu - H(k) - eps - Sigma(omega))^-1 / pi, over the orbitals of one spin.

        Parameters
        ----------
        k
            As in `TightBinding.bands`. For a lattice that is only a density of states, the band energies.
        omega
            Real frequencies.
        spin
            "up" or "dn"; by default their mean.
        eta
            An added half-width, for peaks that would fall between the frequencies.
        """
        return self._green.spectral(k, omega, spin, eta)

    def fermi_surface(self, kz: float = 0.0, points: int = 201) -> np.ndarray:
        """k[point, direction] at which an eigenvalue of H(k) + eps - mu + Re Sigma(0) vanishes.

        Parameters
        ----------
        kz
            The third component of k in the plane that is searched.
        points
            The lines across that plane in each direction, on which the points lie.
        """
        return self._green.fermi_surface(kz, points)

    def conductivity(self, omega: ArrayLike, axis: int = 0, units: Units = "natural") -> np.ndarray:
        """The real part of the optical conductivity of both spins, from the bubble.

            sigma(W) = pi int dw (f(w) - f(w + W)) / W  mean_k Tr[v A(k, w) v A(k, w + W)] / volume

        Parameters
        ----------
        omega
            Real frequencies.
        axis
            0, 1 or 2 for the field along x, y or z.
        units
            "natural" has e = hbar = 1 and the first lattice vector as length. "SI" gives S/m, or S for a sheet.
        """
        transport, frequencies = self._along(axis), finite_array("omega", omega)
        unit = transport.siemens if _is_si(units) else 1.0
        values = (self.solver.workers or Workers()).map("conductivity", transport.conductivity, frequencies.flat)
        return unit * np.reshape(values, frequencies.shape)

    def resistivity(self, axis: int = 0, units: Units = "natural") -> float:
        """1 / sigma(0).

        Parameters
        ----------
        axis, units
            As in `conductivity`; "SI" gives ohm m, or ohm for a sheet.
        """
        transport = self._along(axis)
        sigma = (transport.siemens if _is_si(units) else 1.0) * transport.conductivity(0.0)
        return 1 / sigma if sigma else np.inf

    def thermopower(self, axis: int = 0, units: Units = "natural") -> float:  # type: ignore[override]
        """The lattice's Seebeck coefficient, which is negative for electrons.

        Parameters
        ----------
        axis, units
            As in `conductivity`; "natural" is k_B / |e|, and "SI" gives V/K.
        """
        return (BOLTZMANN if _is_si(units) else 1.0) * self._along(axis).thermopower()

    @cached_property
    def cell(self) -> Cell:
        crystal = self._crystal
        return cell_of(
            self.lattice, self.model.flavours, crystal.sites, crystal.antiferromagnet, crystal.superconductor
        )

    def inverse_green(self, n: ArrayLike) -> np.ndarray:
        """zeta[n, row, row] with G(k)^-1 = zeta - cell.terms.at(k), at a list of Matsubara indices."""
        crystal, indices = self._crystal, np.ravel(n)
        Sigmas = [x.self_energy(nambu=crystal.superconductor) for x in self.impurities]
        local = crystal.levels + on_all_sites(self.images, [Sigma.matsubara(indices) for Sigma in Sigmas])
        return self.cell.dressed(1j * (2 * indices + 1) * np.pi * self.T, self._bath.weiss.mu, local) + self.cell.home

    @property
    def _crystal(self) -> Crystal:
        if self._stored is None:
            raise InputError("this result is from an older release, and lacks its lattice: start a loop from it")
        return self._stored

    @cached_property
    def _green(self) -> LatticeGreen:
        return LatticeGreen(
            self.cell, self._bath.weiss.mu, self._bath.omega, self._crystal.levels + self._crystal.Sigma
        )

    def _along(self, axis: int) -> Transport:
        transport = Transport(self._green, self.T, axis)
        return self._transports.setdefault(axis, transport)


def _is_si(units: str) -> bool:
    return one_of("units", units, ["natural", "SI"]) == "SI"
