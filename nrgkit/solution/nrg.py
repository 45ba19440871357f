"""`solve`, and what an NRG solution offers beyond an exact one."""

import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import AccuracyWarning, InputError, integer, non_negative
from nrgkit.estimators.conductance import conductance
from nrgkit.estimators.fermi_liquid import SETTLED, FermiLiquid, Plateau, fermi_liquid, find_plateau
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS, Operator
from nrgkit.model.symmetries import detect
from nrgkit.nrg.flow import Iteration, flow
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import GIB, check_shells_fit
from nrgkit.nrg.settings import COLDEST, Settings, energy_range, working_temperature
from nrgkit.nrg.thermodynamics import Thermodynamics, displaced_charge, thermodynamics
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.real_axis import RealAxis
from nrgkit.solution.resolution import check_broadening, natural_broadening

# Where the estimator's PSFs take more, a vertex is amputated unless the user insists. The estimator's merit is that it
# forgives truncation, so without truncation an eighth of this is the limit for flavours that mix.
ESTIMATOR_BYTES = 2 * GIB
FIXED_POINT_DEPTHS = (1e-7, 1e-12, 1e-18)  # of the bandwidth: the chains tried in search of a Fermi liquid


class NrgSolution(Solution):
    """`settings` are those in force, and `symmetry` says in words what was used.

    `threshold` is the energy that a hole in the core level costs at least, and None without a core level.
    """

    _spectra: NrgSpectra

    def __init__(self, spectra: NrgSpectra, refined: bool = True) -> None:
        problem = spectra.problem
        self._real_axis = None if problem.model.is_finite else RealAxis(spectra, refined)
        super().__init__(problem.model, spectra, partial(natural_broadening, problem), spectra.workers)
        self.settings, self.symmetry = problem.settings, str(problem.symmetry)
        thresholds = [summary.threshold for summary in spectra.summaries]
        self.threshold = None if self.model.core is None else float(np.mean(thresholds))

    def _refined(self) -> "NrgSolution":
        """The same run, with finer ones for real frequencies."""
        return NrgSolution(self._spectra)

    def flow(self, shift: int = -1) -> list[Iteration]:
        """The levels after each added site, for one of `settings.shifts`; by default the last."""
        nz = self.settings.nz
        return flow(self._spectra.problem.symmetry, self._spectra.summaries[integer("shift", shift, -nz, nz - 1)])

    def thermodynamics(self, temperatures: ArrayLike | None = None) -> Thermodynamics:
        """The impurity's entropy, specific heat and susceptibility, by default from T to the bandwidth.

        Temperatures below T take a longer chain, which is diagonalized now.
        """
        if temperatures is None:
            return thermodynamics(self._spectra.problem, self._spectra.summaries, None)
        T = finite_array("the temperatures", temperatures)
        if not T.size or T.min() < COLDEST * energy_range(self.model):
            raise InputError(f"temperatures must be given, positive, and above {COLDEST:g} of the bandwidth")
        spectra = self._down_to(float(T.min()))
        return thermodynamics(spectra.problem, spectra.summaries, T)

    def fermi_liquid(self, spin: str = "up") -> FermiLiquid:
        """The quasiparticles of the ground state of one orbital, whatever T is. `spin` matters only in a field."""
        spin = one_of("spin", "dn" if spin == "down" else spin, SPINS)
        return fermi_liquid(*self._plateau, spin)

    def conductance(self, broadening: Broadening | None = None) -> float:
        """The linear conductance at T in e^2 / h, if every continuous bath is two leads with equal couplings."""
        return conductance(self.model, self._spectra.problem.T, lambda w: self.green().retarded(w, broadening))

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
        if self._spectra.problem.T <= T:
            return self._spectra
        problem = replace(self._spectra.problem, T=T)
        check_shells_fit(problem)
        spectra = NrgSpectra(problem, T, self._spectra.workers)
        spectra.diagonalize()
        return spectra

    def _displaced_charge(self) -> float | None:
        problem = self._spectra.problem
        return displaced_charge(problem, self._spectra.summaries, self.T or 100 * problem.T)  # short of the chain's end

    def _check_lifetime(self, Gamma: float, incident: float) -> None:
        if Gamma < (resolved := self.settings.spacing * max(incident, self._spectra.problem.T)):
            warnings.warn(
                f"Gamma = {Gamma:g} is below {resolved:.2g}, the spacing of the PSFs' energy grid at the highest "
                "incident frequency: raise Gamma or the accuracy, or lower that frequency",
                AccuracyWarning,
                stacklevel=4,
            )

    def _check_broadening(self, broadening: Broadening, points: int) -> None:
        check_broadening(self._spectra.problem, broadening, points)

    def _default_vertex_method(self, products: list[tuple[Operator, ...]]) -> str:
        # In a fixed order: it shapes the tensor basis, which all ranks and restarts must share.
        legs = dict.fromkeys(operator for operators in products if len(operators) == 4 for operator in operators)
        truncates = self._spectra.truncates
        mixes = any(len(block.flavours) > 1 for block in self._blocks)
        if self._spectra.four_point_bytes(list(legs)) <= ESTIMATOR_BYTES / (8 if mixes and not truncates else 1):
            return "estimator"
        if truncates:
            warnings.warn(
                f"the estimator's PSFs would take more than {ESTIMATOR_BYTES // GIB} GiB, so this vertex is amputated, "
                'which is less accurate, above all at low T and at high frequencies; method="estimator" insists',
                AccuracyWarning,
                stacklevel=4,
            )
        return "amputation"


def solve(
    model: Model,
    T: float,
    *,
    accuracy: str = "normal",
    Lambda: float | None = None,
    nz: int | None = None,
    keep: int | None = None,
    symmetry: str = "auto",
    comm: Any = None,
) -> NrgSolution:
    """Solve a model by NRG. Correlators are computed when they are first evaluated, and share their work.

    `accuracy` is "draft", "normal" or "high", and chooses all that is not given: the discretization parameter
    `Lambda`, the number `nz` of shifted meshes, and the number `keep` of multiplets. `symmetry` is "auto", "spin" or
    "abelian". With an mpi4py communicator `comm`, all its ranks must make the same calls, and get the same results.
    """
    if not isinstance(model, Model):
        raise InputError(f"solve takes a Model, not {type(model).__name__}: wrap a Hamiltonian in Model(...)")
    settings = Settings.choose(model, T, accuracy=accuracy, Lambda=Lambda, nz=nz, keep=keep, symmetry=symmetry)
    return solve_with(model, T, settings, Workers(comm))


def problem_of(model: Model, T: float, settings: Settings) -> Problem:
    """Find the symmetry and check that the problem fits in memory, without diagonalizing anything."""
    problem = Problem(model, working_temperature(model, T), settings, detect(model, settings.symmetry))
    check_shells_fit(problem)
    return problem


def solve_with(model: Model, T: float, settings: Settings, workers: Workers, refined: bool = True) -> NrgSolution:
    """Without `refined`, real frequencies get no finer runs of their own."""
    spectra = NrgSpectra(problem_of(model, T, settings), non_negative("T", T), workers)
    spectra.diagonalize()
    return NrgSolution(spectra, refined)
