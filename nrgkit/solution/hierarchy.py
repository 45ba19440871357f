"""The hierarchical equations of motion as a solver, for real frequencies without broadening."""

from __future__ import annotations

import os
from ast import literal_eval
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from nrgkit.errors import non_negative
from nrgkit.hierarchy.problem import Problem, Truncation
from nrgkit.hierarchy.reduced import Term
from nrgkit.hierarchy.spectra import HierarchySpectra
from nrgkit.kernels.broadening import Unbroadened
from nrgkit.model.model import Model
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.convergence import Convergence, Probes, converge, first_truncation, probes
from nrgkit.solution.solver import Record, Solver, checked_model
from nrgkit.solution.uncertainty import check_tolerance

REFINEMENTS = (3, 10)  # by which `refine` divides the tolerance


class HierarchySolver(Solver):
    """Until it is solved it has the first truncation to be tried, and no `convergence`."""

    name = "hierarchy"
    spectra: HierarchySpectra
    workers: Workers

    def __init__(self, spectra: HierarchySpectra, workers: Workers, convergence: Convergence | None = None) -> None:
        super().__init__(spectra.problem.model, spectra, workers)
        self.settings = spectra.truncation
        self.problem, self.tolerance, self.convergence = spectra.problem, spectra.tolerance, convergence

    def __str__(self) -> str:
        if not (found := self.convergence):
            return f"hierarchy, to the tolerance {self.tolerance:g}"
        misfit = self.problem.misfit(found.truncation.poles)
        return f"hierarchy with {found.truncation}; misfit of the bath {misfit:.1g}, estimated error {found.error:.2g}"

    @classmethod
    def of(cls, model: Model, T: float, workers: Workers, tolerance: float = 0.01) -> Self:
        check_tolerance(tolerance)
        problem = Problem(model, non_negative("T", T))
        problem.check_fit(tolerance)
        return cls(HierarchySpectra(problem, first_truncation(problem, tolerance), float(tolerance), workers), workers)

    def options(self) -> Record:
        return {"tolerance": self.tolerance}

    def solve(self) -> HierarchySolution:
        if self.convergence:
            return self.solution()
        latest: list[HierarchySpectra] = []  # the deepest so far; it is likely to be the one that is used

        def probe(truncation: Truncation) -> Probes:
            self.workers.note(f"testing the hierarchy with {truncation}")
            spectra = HierarchySpectra(self.problem, truncation, self.tolerance, self.workers, few_points=True)
            latest[:] = [x for x in latest if x.truncation.depth > truncation.depth] or [spectra]
            solution = HierarchySolver(spectra, self.workers).solution()
            return self.workers.steps.result(lambda: spectra.fingerprint, lambda: probes(solution, self.problem))

        found = self.workers.on_root(lambda: converge(self.problem, self.tolerance, probe))
        solver = self._truncated(found.truncation, found)
        for spectra in latest:
            solver.spectra.share_work(spectra)
        return solver.solution()

    def solution(self) -> HierarchySolution:
        return HierarchySolution(self)

    def default_broadening(self, points: int) -> Unbroadened:
        return Unbroadened()

    def coarser(self) -> HierarchySolver:
        coarser = self.convergence.coarser if self.convergence else self.settings  # a forecast asks before `solve`
        return self._truncated(coarser, Convergence(coarser, coarser, np.inf))

    def finer(self) -> list[Solver]:
        truncation, workers = self.settings, self.workers
        spectra = (HierarchySpectra(self.problem, truncation, self.tolerance / x, workers) for x in REFINEMENTS)
        return [HierarchySolver(each, workers) for each in spectra]

    def error(self, values: np.ndarray, coarser: np.ndarray, points: int) -> float:
        """Both fits may round a band edge alike, so the misfit is added."""
        return super().error(values, coarser, points) + self.problem.misfit(self.settings.poles)

    def to_record(self) -> Record:
        assert self.convergence
        terms = {repr(charges): term.to_arrays() for charges, term in self.spectra.terms.items()}
        return asdict(self.convergence) | {
            "tolerance": self.tolerance,
            "misfit": self.problem.misfit(self.settings.poles),
            "means": self.spectra.means,
            "terms": {name: {str(i): array for i, array in enumerate(arrays)} for name, arrays in terms.items()},
        }

    @classmethod
    def from_record(cls, record: Record, model: Model, T: float, workers: Workers) -> Self:
        fine, coarser = (
            Truncation(tuple(map(int, record[key]["poles"])), int(record[key]["depth"]))
            for key in ("truncation", "coarser")
        )
        spectra = HierarchySpectra(Problem(model, T), fine, float(record["tolerance"]), workers)
        spectra.means = record["means"]
        for name, arrays in record["terms"].items():
            spectra.terms[literal_eval(name)] = Term.from_arrays([arrays[str(i)] for i in range(len(arrays))])
        return cls(spectra, workers, Convergence(fine, coarser, float(record["error"])))

    def _truncated(self, truncation: Truncation, convergence: Convergence) -> HierarchySolver:
        spectra = HierarchySpectra(self.problem, truncation, self.tolerance, self.workers)
        return HierarchySolver(spectra, self.workers, convergence)


class HierarchySolution(Solution):
    """What `solve_hierarchy` returns.

    Examples
    --------
    >>> solution = nk.solve_hierarchy(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.2, tolerance=0.05)
    >>> solution.misfit < solution.error < 0.05
    True
    """

    solver: HierarchySolver

    @property
    def error(self) -> float:
        """The estimated relative error: the largest of G, Sigma, susceptibilities and the vertex at test points."""
        return self.solver.convergence.error if self.solver.convergence else np.inf

    @property
    def misfit(self) -> float:
        """The relative error of the fitted Delta and its Keldysh part, as the impurity sees them. `error` holds it."""
        return self.solver.problem.misfit(self.solver.settings.poles)

    @property
    def settings(self) -> Truncation:
        """The `poles` of each flavour's bath, and the `depth`."""
        return self.solver.settings


def solve_hierarchy(
    model: Model,
    T: float,
    tolerance: float = 0.01,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Any = None,
) -> HierarchySolution:
    """Solve one orbital at moderate T by the hierarchical equations of motion, with no discretization or broadening.

        Delta(z) ~ sum_k r_k / (z - z_k)

    Each pole is a damped mode. Their number, and how many a state may excite, grow until the tolerance is met. Where
    that is out of reach, an `InputError` says so.

    Parameters
    ----------
    model
        Two flavours, each with a continuous bath that has no gap at zero frequency.
    T
        Temperature, above zero.
    tolerance
        The relative error of G, Sigma, susceptibilities and the vertex at real frequencies.
    checkpoint, comm
        As in `solve`.

    Examples
    --------
    >>> solution = nk.solve_hierarchy(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.05)
    >>> solution.error < 0.01, round(solution.expectation(nk.n("up") * nk.n("dn")), 2)
    (True, 0.13)
    """
    workers = Workers(comm).saving_to(checkpoint)
    return HierarchySolver.of(checked_model(model, "solve_hierarchy"), T, workers, tolerance).solve()
