"""What an NRG solution offers beyond any other."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError, integer
from nrgkit.estimators.fermi_liquid import SETTLED, FermiLiquid, Plateau, fermi_liquid, find_plateau
from nrgkit.estimators.transport import Transport, terminals, transport
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.operators import SPINS
from nrgkit.nrg.flow import Iteration, flow
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import COLDEST, Settings, energy_range
from nrgkit.nrg.thermodynamics import Thermodynamics, thermodynamics
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.green import Green

if TYPE_CHECKING:
    from nrgkit.solution.nrg_solver import NrgSolver

FIXED_POINT_DEPTHS = (1e-7, 1e-12, 1e-18)  # of the bandwidth: the chains tried in search of a Fermi liquid


class NrgSolution(Solution):
    """What `solve` returns: a `Solution` that also has the levels of its Wilson chains.

    Examples
    --------
    >>> solution = nk.solve(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.01, accuracy="draft")
    >>> solution.symmetry, solution.settings.nz
    ('SU(2) spin x SU(2) charge', 2)
    """

    solver: NrgSolver

    @property
    def settings(self) -> Settings:
        """The numerical settings in force: `accuracy`, `Lambda`, `nz`, `keep`, `states`, `spacing` and `shifts`."""
        return self.solver.settings

    @property
    def symmetry(self) -> str:
        """The symmetries in use, in words."""
        return str(self._nrg.problem.symmetry)

    def flow(self, shift: int = -1) -> list[Iteration]:
        """The levels after each added site.

        Each iteration has its hopping as `scale`, the number `kept`, and for its multiplets the `energies` above the
        ground state, `degeneracies`, and `quantum_numbers` with a column for each of `names`.

        Parameters
        ----------
        shift
            An index into `settings.shifts`; by default the last.
        """
        nz = self.settings.nz
        return flow(self._nrg.problem.symmetry, self._nrg.spectra.summaries[integer("shift", shift, -nz, nz - 1)])

    def thermodynamics(self, temperatures: ArrayLike | None = None) -> Thermodynamics:
        """The impurity's entropy, specific heat and susceptibility.

        Parameters
        ----------
        temperatures
            By default from T to the bandwidth. Lower ones take a longer chain, which is diagonalized now.
        """
        if temperatures is None:
            return thermodynamics(self._nrg.problem, self._nrg.spectra.summaries, None)
        T = finite_array("the temperatures", temperatures)
        if not T.size or T.min() < COLDEST * energy_range(self.model):
            raise InputError(f"temperatures must be given, positive, and above {COLDEST:g} of the bandwidth")
        spectra = self._nrg.down_to(float(T.min()))
        return thermodynamics(spectra.problem, spectra.summaries, T)

    def fermi_liquid(self, spin: str = "up") -> FermiLiquid:
        """The quasiparticles of the ground state of one orbital, whatever T is.

        Parameters
        ----------
        spin
            "up" or "dn"; it matters only in a field.
        """
        spin = one_of("spin", "dn" if spin == "down" else spin, SPINS)
        return fermi_liquid(*self._plateau, spin)

    def conductance(self, broadening: Broadening | None = None, *, leads: Sequence[int] | None = None) -> float:
        """The linear conductance at T in e^2 / h: the current into one lead, over the voltage on another.

            int dw (-df/dw) t(w),    t = 4 tr[gamma_drain G gamma_source G^dagger] + inelastic part

        The inelastic part follows from G if the leads' gammas are proportional, and a warning says when that matters.

        Parameters
        ----------
        broadening
            Of the spectral function; by default the solution's.
        leads
            The places of source and drain in the model's list; by default its two leads. Further ones are grounded.
            Without a list, or with one lead, every continuous bath counts as two leads with equal couplings.
        """
        return self._transport(broadening, leads).conductance

    def thermopower(self, broadening: Broadening | None = None, *, leads: Sequence[int] | None = None) -> float:
        """The Seebeck coefficient in k_B / e. It is negative if electrons carry the current, and positive for holes.

        It is NaN if no current flows.

            -int dw (-df/dw) (w / T) t(w) / int dw (-df/dw) t(w)

        Parameters
        ----------
        broadening, leads
            As in `conductance`.
        """
        return self._transport(broadening, leads).thermopower

    def _transport(self, broadening: Broadening | None, leads: Sequence[int] | None) -> Transport:
        circuit = terminals(self.model, leads, self.solver.rules.has_pairing)
        G = Green(self.solver, circuit.rows)
        return transport(circuit, self._nrg.problem.T, lambda w: G.retarded(w, broadening))

    @property
    def _nrg(self) -> NrgSolver:
        """A DMFT result may hold another solver's solution of its last bath."""
        if self.solver.name != "nrg":
            raise InputError(
                f"this needs NRG, but the impurity was solved by {self.solver.name}: solve its model again"
            )
        return self.solver

    @cached_property
    def _plateau(self) -> tuple[Problem, Plateau | None]:
        """From this run if its flow has settled, and otherwise from longer chains."""
        for depth in (np.inf, *FIXED_POINT_DEPTHS):
            spectra = self._nrg.down_to(depth * energy_range(self.model))
            plateau = find_plateau(spectra.problem, spectra.summaries)
            if plateau and (plateau.drift < SETTLED or SETTLED**2 * plateau.widths.min() > spectra.problem.T):
                break
        return spectra.problem, plateau
