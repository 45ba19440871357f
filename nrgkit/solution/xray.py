"""Absorption and scattering of x rays that lift the electron of a core level p into a flavour c.

All frequencies that create the hole are measured from the threshold, as in Kugler, Lee, von Delft, PRX 11, 041006.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError, positive
from nrgkit.kernels.broadening import Broadening, Lorentzian
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.scattering import KramersHeisenberg
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, FlavourLike, Operator, as_flavour, c, c_dag
from nrgkit.solution.correlator import Correlator
from nrgkit.solution.frequencies import in_chunks, real_points
from nrgkit.solution.result import Products, Result
from nrgkit.solution.vertex import Vertex

if TYPE_CHECKING:
    from nrgkit.solution.base import Solution
    from nrgkit.solution.solver import Solver

BYTES_PER_POINT = 4096


class Xray:
    """The transition c+ p from the core level p. Frequencies that create the hole count from the threshold.

    Attributes
    ----------
    flavour
        The flavour c that takes the electron.
    threshold
        The least energy of a state with a core hole.

    Examples
    --------
    >>> xray = nk.solve(nk.mahan(U=0.5), T=0, accuracy="draft").xray()
    >>> round(xray.phase_shift, 2)  # arctan(pi U / 2)
    0.67
    """

    def __init__(self, solution: Solution, flavour: FlavourLike | None) -> None:
        self._solution, self.flavour = solution, valence_flavour(solution.model, flavour)
        assert solution.model.core is not None and solution.threshold is not None
        self._core, self.threshold = solution.model.core, solution.threshold

    def __repr__(self) -> str:
        return f"<Xray: from ({self._core}) to ({self.flavour}), threshold {self.threshold:g}>"

    @property
    def phase_shift(self) -> float | None:
        """pi times the charge that the hole draws in, for each flavour with a continuous bath (Friedel's sum rule).

        It is None without such a bath, or if charge is not conserved.
        """
        bands = sum(not bath.is_discrete for bath in self._solution.model.baths.values())
        charge = self._solution.solver.displaced_charge() if bands else None
        return None if charge is None else np.pi * charge / bands

    def chi(self, omega: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """The time-ordered G[p+ c, c+ p]. The absorption rate is -Im chi / pi.

        Parameters
        ----------
        omega
            Real frequencies, from the threshold.
        broadening
            The line shape; by default the solution's.
        """
        return self.absorption().time_ordered(omega, broadening=broadening)

    def vertex(
        self, omega: ArrayLike, nu: ArrayLike, nu2: ArrayLike, broadening: Broadening | None = None
    ) -> np.ndarray:
        """The time-ordered vertex of (p+, c, c+, p) at the frequencies (nu, omega - nu, nu' - omega, -nu').

        In the Mahan model its bare value is -U, and it tends to -U + U^2 chi(omega) at large nu and nu'.

        Parameters
        ----------
        omega, nu, nu2
            Real frequencies, which broadcast together.
        broadening
            As in `chi`.
        """
        omega, nu, nu2 = real_points([omega, nu, nu2], 3)
        return self.core_vertex().time_ordered(-omega, omega - nu, omega - nu2, broadening)

    def rixs(
        self,
        incident: ArrayLike,
        loss: ArrayLike,
        Gamma: float,
        broadening: Broadening | None = None,
        *,
        emitter: FlavourLike | None = None,
    ) -> np.ndarray:
        """Resonant inelastic scattering, with the elastic line.

            sum_(i, f) rho_i |<f| p+ c' (incident + E_i - H + i Gamma)^-1 c+ p |i>|^2 delta(loss + E_i - E_f)

        Parameters
        ----------
        incident, loss
            The photon's energy from the threshold, and what it leaves behind. They broadcast together.
        Gamma
            Half-width of the levels with a core hole.
        broadening
            The line shape of the delta function.
        emitter
            The flavour c' that fills the hole; by default c.
        """
        scattering = self.scattering(emitter)
        return scattering.evaluate(real_points([incident, loss], 2), positive("Gamma", Gamma), broadening)

    def absorption(self) -> Correlator:
        absorb = self._transition(self.flavour)
        return self._solution.correlator(absorb.dag(), absorb)

    def scattering(self, emitter: FlavourLike | None) -> Scattering:
        emitter = self.flavour if emitter is None else valence_flavour(self._solution.model, emitter)
        return Scattering(self._solution.solver, self._transition(self.flavour), self._transition(emitter))

    def core_vertex(self) -> Vertex:
        return self._solution.vertex(self.flavour, self._core, self._core, self.flavour, "estimator")

    def _transition(self, flavour: Flavour) -> Operator:
        return c_dag(flavour) * c(self._core)


class Scattering(Result):
    def __init__(self, solver: Solver, absorb: Operator, unemit: Operator) -> None:
        super().__init__(solver, 4)
        self._operators = (absorb.dag(), unemit, unemit.dag(), absorb)

    @property
    def _definition(self) -> str:
        return ", ".join(map(repr, self._operators))

    def products(self) -> Products:
        return [self._operators]

    def evaluate(self, w: np.ndarray, Gamma: float, broadening: Broadening | None) -> np.ndarray:
        solver = self.solver
        shape = solver.peak_broadening(4) if broadening is None else self._broadening(broadening)
        kernel = KramersHeisenberg(Lorentzian(Gamma), shape)
        legs = Legs(solver.spectra, tuple((x,) for x in self._operators), (False,) * 4, (1,) * 4, False)
        if w.size:
            solver.check_lifetime(Gamma, float(w[0].max()))
            solver.prepare([self], real=False)
        return in_chunks(lambda chunk, _: kernel.evaluate(legs, chunk), w, (), BYTES_PER_POINT, solver.workers).real


def valence_flavour(model: Model, flavour: FlavourLike | None) -> Flavour:
    """The flavour that a transition reaches; by default the first one besides the core level."""
    others = [f for f in model.flavours if f != model.core]
    if model.core is None or not others:
        raise InputError("x-ray spectra need a core level and another flavour: use mahan(), or Model(..., core=...)")
    if flavour is not None and as_flavour(flavour) not in others:
        known = ", ".join(f"({f})" for f in others)
        raise InputError(f"the core electron can go to the flavours {known}, not to ({as_flavour(flavour)})")
    return others[0] if flavour is None else as_flavour(flavour)
