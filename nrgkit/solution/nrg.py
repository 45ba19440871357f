"""`solve`, and what an NRG solution offers beyond an exact one."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, non_negative
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.model.symmetries import detect
from nrgkit.nrg.flow import Iteration, flow
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import GIB, check_shells_fit
from nrgkit.nrg.settings import Settings, working_temperature
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.base import Solution
from nrgkit.solution.resolution import check_broadening, natural_broadening

ESTIMATOR_BYTES = 2 * GIB  # where the estimator's PSFs take more, a vertex is amputated unless the user insists


class NrgSolution(Solution):
    """`settings` are those in force, and `symmetry` says in words what was used."""

    _spectra: NrgSpectra

    def __init__(self, spectra: NrgSpectra) -> None:
        problem = spectra.problem
        super().__init__(problem.model, spectra, partial(natural_broadening, problem), spectra.workers)
        self.settings, self.symmetry = problem.settings, str(problem.symmetry)

    @property
    def threshold(self) -> float | None:
        """The energy that a hole in the core level costs at least; None without a core level."""
        return None if self.model.core is None else float(np.mean([s.threshold for s in self._spectra.summaries]))

    def flow(self, shift: int = -1) -> list[Iteration]:
        """The levels after each added site, for one of `settings.shifts`; by default z = 1."""
        return flow(self._spectra.problem.symmetry, self._spectra.summaries[shift])

    def _check_broadening(self, broadening: Broadening, points: int) -> None:
        check_broadening(self._spectra.problem, broadening, points)

    def _default_vertex_method(self, products: list[tuple[Operator, ...]]) -> str:
        legs = {operator for operators in products if len(operators) == 4 for operator in operators}
        if self._spectra.four_point_bytes(list(legs)) <= ESTIMATOR_BYTES:
            return "estimator"
        if any(summary.truncates for summary in self._spectra.summaries):
            warnings.warn(
                f"the estimator's PSFs would take more than {ESTIMATOR_BYTES // GIB} GiB, so this vertex is amputated, "
                'which is less accurate at high frequencies; method="estimator" insists',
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


def pose(model: Model, T: float, settings: Settings) -> Problem:
    """Find the symmetry and check that the problem fits in memory, without diagonalizing anything."""
    symmetry = detect(model, settings.symmetry)
    problem = Problem(model, working_temperature(model, T), settings, symmetry, symmetry.impurity(model.space))
    check_shells_fit(problem)
    return problem


def solve_with(model: Model, T: float, settings: Settings, workers: Workers) -> NrgSolution:
    spectra = NrgSpectra(pose(model, T, settings), non_negative("T", T), workers)
    spectra.diagonalize()
    return NrgSolution(spectra)
