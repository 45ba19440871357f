"""What the loop returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nrgkit.bse.bethe_salpeter import ladder_correction
from nrgkit.dmft.state import SavedBath, Step, columns, steps_of
from nrgkit.errors import InputError
from nrgkit.lattice.lattices import Bethe, Lattice
from nrgkit.model.operators import n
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

    def to_record(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "bath"}
        return self.bath.to_record() | own | {"history": columns(self.history)}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "SelfConsistency":
        return SelfConsistency(
            SavedBath.from_record(record),
            record["G"],
            record["Sigma"],
            float(record["lattice_density"]),
            bool(record["converged"]),
            float(record["tolerance"]),
            steps_of(record["history"]),
            float(record["centre"]) if "centre" in record else 0.0 if Bethe.from_repr(record["lattice"]) else None,
        )


class DmftResult(NrgSolution):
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
        super().__init__(solution.solver)
        self.solution, self.loop = solution, loop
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
        """The impurity's electrons per orbital."""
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

    def self_consistency_residual(self, solution: Solution, lattice: Lattice | None = None) -> float:
        """How far the last bath is from self-consistency with the Sigma of another solver, at real frequencies.

            max |G_lattice[Sigma] - G_impurity| / max |G_impurity|

        Parameters
        ----------
        solution
            Of this result's `model` and `T`, such as `solve_hierarchy` gives.
        lattice
            That of the loop; needed unless it is a Bethe lattice.
        """
        is_same = isinstance(solution, Solution) and solution.T == self.T and solution.model.baths == self.model.baths
        if not is_same or solution.model.hamiltonian != self.model.hamiltonian:
            raise InputError("this takes a solution of the loop's last impurity: solve result.model at result.T")
        lattice = lattice or Bethe.from_repr(self.loop.bath.lattice)
        if lattice is None or repr(lattice) != self.loop.bath.lattice:
            raise InputError(f"pass the lattice of the loop, which is {self.loop.bath.lattice}")
        omega, functions = self.omega, (solution.green(), solution.self_energy())
        G, Sigma = (np.einsum("waa->wa", function.retarded(omega)) for function in functions)
        free = omega[:, None] - self.model.levels.diagonal().real
        # A result does not say whether its neighbours have reversed spins, but its G does.
        orders = (False,) if len(self.model.flavours) % 2 else (False, True)
        neel = min(orders, key=lambda order: np.abs(lattice.green(free - self.Sigma, order) - self.G).max())
        return float(np.abs(lattice.green(free - Sigma, neel) - G).max() / np.abs(G).max())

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
