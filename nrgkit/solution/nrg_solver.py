"""NRG as a solver: its main run, the finer runs for real frequencies, and the coarser ones for error estimates."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations
from typing import Any, Self

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, non_negative
from nrgkit.hierarchy.problem import is_within_reach
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.model.symmetries import conserves_spin, detect
from nrgkit.nrg.flow import lowest_states
from nrgkit.nrg.memory import GIB, check_shells_fit
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.refinement import coarser_settings, finer_settings
from nrgkit.nrg.settings import COLD_GAP, Settings, energy_reach, working_temperature
from nrgkit.nrg.thermodynamics import displaced_charge
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import FINE_SPACING, NrgSpectra, grids_for
from nrgkit.psf.totals import bytes_of_each
from nrgkit.solution.cost import binned_evaluation, cost_of, nrg_run
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_record import from_record, to_record
from nrgkit.solution.peak_broadening import check_broadening, natural_broadening
from nrgkit.solution.real_axis import RealAxis, RealAxisRun, kind_of
from nrgkit.solution.result import Products
from nrgkit.solution.solver import Cost, Demand, Record, Solver

# Where the estimator's PSFs take more, a vertex is amputated unless the user insists. The estimator's merit is that it
# forgives truncation, so without truncation an eighth of this is the limit for flavours that mix.
ESTIMATOR_BYTES = 2 * GIB
LEAST_ERROR = 0.1 * FINE_SPACING**4  # of the grid of two-point PSFs, which the coarser run shares
LEG_INDICES = np.arange(16)  # the Matsubara frequencies at which an estimate compares G
LIKELY_SPECTRUM = 2.5  # the width of a shell's levels, over the energy of one particle


class NrgSolver(Solver):
    """Without `refined`, real frequencies get no finer runs. A coarser run knows the problem whose error it `tests`."""

    name = "nrg"
    spectra: NrgSpectra
    workers: Workers

    def __init__(self, spectra: NrgSpectra, refined: bool = True, tests: Problem | None = None) -> None:
        super().__init__(spectra.problem.model, spectra, spectra.workers)
        self.problem, self.settings, self._tests = spectra.problem, spectra.problem.settings, tests
        # The line shape of the finer runs is made for smooth spectra.
        self.real_axis = None if self.model.is_finite or self.problem.resolves_gap else RealAxis(spectra, refined)

    def __str__(self) -> str:
        return str(self.settings)

    @classmethod
    def of(cls, model: Model, T: float, workers: Workers, **options: Any) -> Self:
        return cls.with_settings(model, T, Settings.choose(model, T, **options), workers)

    @classmethod
    def with_settings(cls, model: Model, T: float, settings: Settings, workers: Workers, **keywords: Any) -> Self:
        problem = Problem(model, working_temperature(model, T), settings, detect(model, settings.symmetry))
        check_shells_fit(problem)
        return cls(NrgSpectra(problem, non_negative("T", T), workers), **keywords)

    def options(self) -> Record:
        return self.settings.in_use()

    def solve(self) -> NrgSolution:
        if not self.spectra.summaries:
            self.spectra.diagonalize()
            if not self._tests:
                self.check_modes()
        return self.solution()

    def solution(self) -> NrgSolution:
        return NrgSolution(self)

    @property
    def threshold(self) -> float | None:  # type: ignore[override]
        return None if self.model.core is None else float(np.mean([x.threshold for x in self.spectra.summaries]))

    def compute(self, needs: Sequence[tuple[int, Products]], real: bool) -> None:
        if not (real and self.real_axis):
            super().compute(needs, real)
            return
        for run, products in self.real_axis.by_run(needs).items():
            run.prepare(products)

    def coarser(self) -> NrgSolver:
        settings = coarser_settings(self.settings, self.spectra.truncates)
        solver = NrgSolver.with_settings(self.model, self.T, settings, self.workers, tests=self.problem)
        if self.real_axis:
            solver.real_axis = self.real_axis.coarser(solver.spectra)
        return solver

    def finer(self) -> list[Solver]:
        return [NrgSolver.with_settings(self.model, self.T, x, self.workers) for x in finer_settings(self.problem)]

    def error(self, values: np.ndarray, coarser: np.ndarray, points: int) -> float:
        """The errors of a function of three or four legs are about equally large, and can cancel by chance.

        So it also gets the change of G, which mixes them differently and has no coarse grid.
        """
        error = super().error(values, coarser, points)
        if points > 2 and self.T > 0 and self.model.flavours and self.coarser_solution:
            G, other = (x.green().matsubara(LEG_INDICES) for x in (self.solution(), self.coarser_solution))
            error += super().error(G, other, 2)
        return max(error, LEAST_ERROR)

    def remedy(self, real: bool) -> str:
        other = '; or try the hierarchy, which takes this model and T (solver = "hierarchy", or nk.solve_hierarchy)'
        return "raise [nrg] accuracy, or nz and keep" + other * (real and is_within_reach(self.model, self.T))

    def to_record(self) -> Record:
        return to_record(self.spectra, self.real_axis)

    @classmethod
    def from_record(cls, record: Record, model: Model, T: float, workers: Workers) -> Self:
        spectra, real_axis = from_record(record, model, T, workers)
        solver = cls(spectra)
        solver.real_axis = solver.real_axis and real_axis
        return solver

    def fingerprint(self) -> bytes:
        return self.problem.fingerprint

    def memory(self, demands: Sequence[Demand]) -> float:
        return self.memory_of_each(demands, 1)

    def memory_of_each(self, demands: Sequence[Demand], ranks: int) -> float:
        sums = [run.bytes_of(run.plan(products)) for run, products in self.runs_for(demands).items()]
        return sum(bytes_of_each(size, ranks) for size in sums)

    def cost(self, demands: Sequence[Demand], threads: int) -> Cost:
        runs = self.runs_for(demands)
        counts, held = zip(*(nrg_run(run, products, threads) for run, products in runs.items()))
        evaluations = [binned_evaluation(x, self.spectra_for(x).grids) for x in demands]
        rows = [("for real frequencies", str(run.problem.settings)) for run in runs if run.unit]
        if hoppings := [link.scale for link in self.problem.links(1.0)]:
            rows.insert(
                0, ("chain", f"{len(hoppings)} sites, with hoppings from {hoppings[0]:.3g} to {hoppings[-1]:.3g}")
            )
        return replace(cost_of([*counts, *evaluations], sum(held), demands, threads), rows=rows)

    def spectra_for(self, demand: Demand) -> NrgSpectra:
        run = demand.broadening and self.real_axis_run(demand.broadening, demand.result.points)
        return run.spectra if run else self.spectra

    def runs_for(self, demands: Sequence[Demand]) -> dict[NrgSpectra, Products]:
        """The main run and those for real frequencies, each with the products whose PSFs it would compute."""
        refined = [x for x in demands if x.broadening and self.real_axis_run(x.broadening, x.result.points)]
        runs = {self.spectra: [product for x in demands if x not in refined for product in x.result.products()]}
        if self.real_axis:
            for run, products in self.real_axis.by_run((x.result.points, x.result.products()) for x in refined).items():
                runs.setdefault(run.spectra, []).extend(products + run.needs(products))
        for spectra in runs:
            self.foresee_grids(spectra)
        return {spectra: list(dict.fromkeys(products)) for spectra, products in runs.items()}

    def foresee_grids(self, spectra: NrgSpectra) -> None:
        """Before the diagonalization, take about those that it will lead to."""
        if not spectra.summaries:
            spectra.grids = grids_for(spectra.problem, LIKELY_SPECTRUM * energy_reach(self.model), spectra.unit)

    def default_broadening(self, points: int) -> Broadening:
        if not self.real_axis:
            return self.peak_broadening(points)
        resolution = self.real_axis[kind_of(points)].resolution
        return resolution.two_point if points == 2 else resolution.multipoint

    def peak_broadening(self, points: int) -> Broadening:
        """That of a coarser run is wider by the factor that doubles an error of second order."""
        if self._tests:
            return natural_broadening(self._tests, points).scaled(2**0.5)
        return natural_broadening(self.problem, points)

    def real_axis_run(self, broadening: Broadening, points: int) -> RealAxisRun | None:
        return self.real_axis[kind_of(points)] if self.real_axis and isinstance(broadening, FlatTop) else None

    def serving(self, operators: Sequence[Operator]) -> NrgSolver:
        """Under SU(N), three or four operators can couple in several ways, which takes a run without that group."""
        if 2 < len(operators) <= 4 and any(generator.further for generator in self.problem.symmetry.generators):
            try:
                self.spectra.plan(permutations(operators))
            except InputError:
                return self._without_orbital_symmetry
        return self

    @cached_property
    def _without_orbital_symmetry(self) -> NrgSolver:
        """With the preset of the smaller group, except for what the user has changed."""
        own = self.settings
        preset = Settings.choose(self.model, self.T, accuracy=own.accuracy)
        changed = {
            key: value for key in ("Lambda", "nz", "keep") if (value := getattr(own, key)) != getattr(preset, key)
        }
        symmetry = "spin" if conserves_spin(self.model) else "abelian"
        return NrgSolver.of(self.model, self.T, self.workers, accuracy=own.accuracy, symmetry=symmetry, **changed)

    def default_vertex_method(self, products: Products) -> str:
        # In a fixed order: it shapes the tensor basis, which all ranks and restarts must share.
        legs = dict.fromkeys(operator for operators in products if len(operators) == 4 for operator in operators)
        truncates = self.spectra.truncates
        mixes = any(len(block) > 1 for block in self.rules.blocks)
        self.foresee_grids(self.spectra)
        if self.spectra.four_point_bytes(list(legs)) <= ESTIMATOR_BYTES / (8 if mixes and not truncates else 1):
            return "estimator"
        if truncates:
            warnings.warn(
                f"the estimator's PSFs would take more than {ESTIMATOR_BYTES // GIB} GiB, so this vertex is amputated, "
                'which is less accurate, above all at low T and at high frequencies; method="estimator" insists',
                AccuracyWarning,
                stacklevel=4,
            )
        return "amputation"

    def check_broadening(self, broadening: Broadening, points: int) -> None:
        check_broadening(self.problem, broadening, points)

    def check_lifetime(self, Gamma: float, incident: float) -> None:
        if Gamma < (resolved := self.settings.spacing * max(incident, self.problem.T)):
            warnings.warn(
                f"Gamma = {Gamma:g} is below {resolved:.2g}, the spacing of the PSFs' energy grid at the highest "
                "incident frequency: raise Gamma or the accuracy, or lower that frequency",
                AccuracyWarning,
                stacklevel=4,
            )

    def down_to(self, T: float) -> NrgSpectra:
        """This run, or one whose chains are long enough for a lower temperature."""
        if self.problem.T <= T:
            return self.spectra
        problem = replace(self.problem, T=T)
        check_shells_fit(problem)
        spectra = NrgSpectra(problem, T, self.workers)
        spectra.diagonalize()
        return spectra

    def lowest_states(self, limit: float) -> list[tuple[float, float]]:
        spectra = self.spectra if self.model.is_finite else self.down_to(limit / (COLD_GAP + 1))
        return lowest_states(self.problem, spectra.summaries, limit)

    def displaced_charge(self) -> float | None:
        short_of_the_end = self.T or 100 * self.problem.T
        return displaced_charge(self.problem, self.spectra.summaries, short_of_the_end)
