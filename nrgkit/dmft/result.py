"""What the loop returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nrgkit.bse.bethe_salpeter import ladder_correction
from nrgkit.dmft.crystal import Crystal, of_flavours
from nrgkit.dmft.images import Image, on_all_sites
from nrgkit.dmft.observables import LatticeObservables
from nrgkit.dmft.probes import Probes
from nrgkit.dmft.responding import LatticeResponse
from nrgkit.dmft.state import SavedBath, Step, columns, steps_of
from nrgkit.dmft.weiss import diagonal
from nrgkit.errors import InputError
from nrgkit.lattice.cell import AnyLattice, Cell
from nrgkit.lattice.lattices import Bethe
from nrgkit.lattice.sites import cell_of, has_both_spins
from nrgkit.model.operators import n
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution


class SpinSusceptibility(NamedTuple):
    """Of S_z per site: -d<S_z>/dB for a field on one site, on all, or with alternating sign."""

    local: float
    uniform: float
    staggered: float


@dataclass(frozen=True, eq=False)
class SelfConsistency:
    """Where a loop ended, and how it came there: the group /dmft of a result file."""

    bath: SavedBath
    G: np.ndarray
    Sigma: np.ndarray
    lattice_density: float
    converged: bool
    tolerance: float
    history: tuple[Step, ...]
    centre: float | None  # the mean energy of the lattice, which older files lack
    crystal: Crystal | None  # likewise

    def to_record(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in ("bath", "crystal")}
        groups = {"history": columns(self.history), "cell": self.crystal and self.crystal.to_record()}
        return self.bath.to_record() | own | groups

    @staticmethod
    def from_record(record: Mapping[str, Any], workers: Workers) -> "SelfConsistency":
        return SelfConsistency(
            SavedBath.from_record(record),
            record["G"],
            record["Sigma"],
            float(record["lattice_density"]),
            bool(record["converged"]),
            float(record["tolerance"]),
            steps_of(record["history"]),
            float(record["centre"]) if "centre" in record else 0.0 if Bethe.from_repr(record["lattice"]) else None,
            Crystal.from_record(record["cell"], record["lattice"], workers) if "cell" in record else None,
        )


class DmftResult(LatticeObservables, LatticeResponse):
    """The lattice's functions, and all that the `solution` of the impurity in the last bath offers.

    Attributes
    ----------
    solution
        That impurity alone.
    converged
        Whether the bath, and the density if it has a target, met the tolerance.
    history
        One `Step` for each iteration.

    Examples
    --------
    >>> free = nk.solve_dmft(nk.anderson(U=0.0), T=0.2, accuracy="draft", nz=1)
    >>> print(np.interp(0, free.omega, free.spectral[:, 0]).round(3))  # 2 / pi
    0.637
    """

    def __init__(self, solution: NrgSolution, loop: SelfConsistency) -> None:
        super().__init__(solution, loop.crystal, loop.bath)
        self.loop = loop
        self.converged, self.history = loop.converged, loop.history

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return (
            f"DmftResult({state} after {len(self.history)} iterations, density {self.density:.6f}, "
            f"Z = {self.history[-1].Z:.4g}, T = {self.T:g}, {self.loop.bath.lattice})"
        )

    @property
    def mu(self) -> float:
        """The chemical potential that the loop added to the model as -mu N; zero without a target density."""
        return self.loop.bath.weiss.mu

    @property
    def density(self) -> float:
        """The electrons per orbital of the cell, as the impurities have them."""
        return self.history[-1].density

    @property
    def lattice_density(self) -> float:
        """The same from the lattice's Green's function."""
        return self.loop.lattice_density

    @property
    def omega(self) -> np.ndarray:
        """The loop's real frequencies."""
        return self.loop.bath.omega.copy()

    @property
    def G(self) -> np.ndarray:
        """The lattice's local retarded Green's function, [omega, flavour]."""
        return self.loop.G.copy()

    @property
    def Sigma(self) -> np.ndarray:
        """The retarded self-energy, [omega, flavour]."""
        return self.loop.Sigma.copy()

    @property
    def spectral(self) -> np.ndarray:
        """-Im G / pi."""
        return -self.loop.G.imag / np.pi

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.cell, self.mu, self.images, self.impurities)

    def self_consistency_residual(self, solution: Solution, lattice: AnyLattice | None = None) -> float:
        """How far the last bath is from self-consistency with the Sigma of another solver, at real frequencies.

            max |G_lattice[Sigma] - G_impurity| / max |G_impurity|

        Parameters
        ----------
        solution
            Of this result's `model` and `T`, such as `solve_hierarchy` gives.
        lattice
            That of the loop; needed only where the result's file does not hold it.
        """
        is_same = isinstance(solution, Solution) and solution.T == self.T and solution.model.baths == self.model.baths
        if not is_same or solution.model.hamiltonian != self.model.hamiltonian:
            raise InputError("this takes a solution of the loop's last impurity: solve result.model at result.T")
        crystal, flavours = self.loop.crystal, self.model.flavours
        lattice = lattice or (crystal and crystal.lattice) or Bethe.from_repr(self.loop.bath.lattice)
        if lattice is None or repr(lattice) != self.loop.bath.lattice:
            raise InputError(f"pass the lattice of the loop, which is {self.loop.bath.lattice}")
        if self.loop.bath.nambu or (crystal and crystal.others):
            raise InputError("this residual is available for one impurity in the normal state only")
        images = crystal.images if crystal else (Image(0, np.eye(len(flavours))),)

        def lattice_green(cell: Cell, Sigma: np.ndarray) -> np.ndarray:
            local = on_all_sites(images, [self.model.levels + Sigma])
            return of_flavours(cell.local_green(self.omega, self.mu, local), nambu=False)

        if crystal:
            cell = cell_of(lattice, flavours, crystal.sites, crystal.antiferromagnet)
        else:  # an older result does not say whether its neighbours have reversed spins, but its G does
            may_order = isinstance(lattice, Bethe) and has_both_spins(flavours)
            own = self.Sigma[..., None] * np.eye(len(flavours))
            cells = [cell_of(lattice, flavours, neel=neel) for neel in {False, may_order}]
            cell = min(cells, key=lambda cell: np.abs(lattice_green(cell, own) - self.G).max())
        G, Sigma = diagonal(solution.green().retarded(self.omega)), solution.self_energy().retarded(self.omega)
        return float(np.abs(lattice_green(cell, Sigma) - G).max() / np.abs(G).max())

    def spin_susceptibility(self, m: int = 0, n_max: int | None = None) -> SpinSusceptibility:
        """The `local`, `uniform` and `staggered` susceptibility of S_z per site, on the Bethe lattice.

        Parameters
        ----------
        m, n_max
            The frequency 2m pi T and the box of the vertex, as in `bethe_salpeter`.
        """
        if (lattice := Bethe.from_repr(self.loop.bath.lattice)) is None:
            raise InputError("the uniform and staggered susceptibilities are available on the Bethe lattice only")
        orbital, hopping = self.model.flavours[0].orbital, (lattice.D / 2) ** 2
        uniform, staggered = ladder_correction(self.solution, [hopping, -hopping], m, n_max)
        local = float(self.susceptibility((n("up", orbital) - n("dn", orbital)) / 2).matsubara(m).real)
        return SpinSusceptibility(local, local + uniform, local + staggered)
