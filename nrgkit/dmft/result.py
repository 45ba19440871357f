"""What the loop returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrgkit.bse.bethe_salpeter import ladder_correction
from nrgkit.dmft.problem import DmftProblem, Output, WeissField
from nrgkit.dmft.state import SavedBath, Step
from nrgkit.errors import InputError
from nrgkit.lattice.lattices import Bethe
from nrgkit.model.operators import n
from nrgkit.solution.nrg import NrgSolution


class SpinSusceptibility(NamedTuple):
    """Of S_z per site: -d<S_z>/dB for a field on one site, on all, or with alternating sign."""

    local: float
    uniform: float
    staggered: float


@dataclass(frozen=True, eq=False, repr=False)
class DmftResult:
    """`solution` is the impurity in the last bath, which gives correlators and vertices as after `solve`."""

    _problem: DmftProblem
    _weiss: WeissField
    _output: Output
    solution: NrgSolution
    history: tuple[Step, ...]
    converged: bool

    @property
    def mu(self) -> float:
        """The chemical potential that the loop added to the model as -mu N; zero without a target density."""
        return self._weiss.mu

    @property
    def density(self) -> float:
        """The impurity's electrons per orbital."""
        return self._output.density

    @property
    def lattice_density(self) -> float:
        """The same from the lattice's Green's function."""
        return self._output.lattice_density

    @property
    def omega(self) -> np.ndarray:
        """The loop's real frequencies."""
        return self._problem.mesh.omega.copy()

    @property
    def G(self) -> np.ndarray:
        """The lattice's local retarded Green's function, [omega, flavour]."""
        return self._output.G.copy()

    @property
    def Sigma(self) -> np.ndarray:
        """The retarded self-energy, [omega, flavour]."""
        return self._output.Sigma.copy()

    @property
    def spectral(self) -> np.ndarray:
        """-Im G / pi."""
        return -self._output.G.imag / np.pi

    def spin_susceptibility(self, m: int = 0, n_max: int | None = None) -> SpinSusceptibility:
        """At the frequency 2m pi T, from the vertex in a box of 2 `n_max` fermionic frequencies a side."""
        lattice = self._problem.lattice
        if not isinstance(lattice, Bethe):
            raise InputError("the uniform and staggered susceptibilities are available on the Bethe lattice only")
        orbital, hopping = self.solution.model.flavours[0].orbital, (lattice.D / 2) ** 2
        uniform, staggered = ladder_correction(self.solution, [hopping, -hopping], m, n_max)
        local = float(self.solution.susceptibility((n("up", orbital) - n("dn", orbital)) / 2).matsubara(m).real)
        return SpinSusceptibility(local, local + uniform, local + staggered)

    @property
    def _saved(self) -> SavedBath:
        return SavedBath.of(self._problem, self._weiss)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"DmftResult({state} after {len(self.history)} iterations, density {self.density:.6f})"
