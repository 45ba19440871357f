"""What an NRG solution offers beyond any other."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError, integer
from nrgkit.estimators.conductance import conductance
from nrgkit.estimators.fermi_liquid import SETTLED, FermiLiquid, Plateau, fermi_liquid, find_plateau
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.operators import SPINS
from nrgkit.nrg.flow import Iteration, flow
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import check_shells_fit
from nrgkit.nrg.settings import COLDEST, Settings, energy_range
from nrgkit.nrg.thermodynamics import Thermodynamics, thermodynamics
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of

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
        spectra = self._down_to(float(T.min()))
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

    def conductance(self, broadening: Broadening | None = None) -> float:
        """The linear conductance at T in e^2 / h, if every continuous bath is two leads with equal couplings.

            sum_a int dw (-df/dw) pi gamma_a(w) A_aa(w)

        Parameters
        ----------
        broadening
            Of the spectral function; by default the solution's.
        """
        return conductance(self.model, self._nrg.problem.T, lambda w: self.green().retarded(w, broadening))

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
            spectra = self._down_to(depth * energy_range(self.model))
            plateau = find_plateau(spectra.problem, spectra.summaries)
            if plateau and (plateau.drift < SETTLED or SETTLED**2 * plateau.widths.min() > spectra.problem.T):
                break
        return spectra.problem, plateau

    def _down_to(self, T: float) -> NrgSpectra:
        if self._nrg.problem.T <= T:
            return self._nrg.spectra
        problem = replace(self._nrg.problem, T=T)
        check_shells_fit(problem)
        spectra = NrgSpectra(problem, T, self.solver.workers)
        spectra.diagonalize()
        return spectra
