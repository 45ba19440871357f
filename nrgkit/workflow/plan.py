"""What is known about a run before any work, and whether it can be done."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.bse.bethe_salpeter import ladder_vertices
from nrgkit.cli.display import Rows
from nrgkit.errors import InputError
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.nrg.memory import require_memory
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import NrgSpectra, grids_for
from nrgkit.solution.base import Solution
from nrgkit.solution.exact import solve_exact
from nrgkit.solution.nrg import NrgSolution, problem_of
from nrgkit.workflow import dmft, physics
from nrgkit.workflow.requests import Request, energy_reach, requests_of
from nrgkit.workflow.runfile.reader import Point, RunFile

Products = list[tuple[Operator, ...]]

WIDEST_SPECTRUM = 2.5  # of a shell, typically, over the energy of one particle
COPIES = 3  # of a result that exist at once: itself, its chunks, and the coarser run's


@dataclass(frozen=True, eq=False)
class Plan:
    """`solution` has computed nothing yet. Each request comes with the operator products whose PSFs it needs."""

    run: RunFile
    solution: Solution
    requests: dict[Request, Products]

    @cached_property
    def runs(self) -> dict[NrgSpectra, Products]:
        """The main NRG run and those for real frequencies, each with the products whose PSFs it computes."""
        solution, dmft = self.solution, self.run.dmft
        if not isinstance(solution, NrgSolution):
            return {}
        results = physics.results(self.run, solution) + ([(solution.self_energy(), True)] if dmft else [])
        results += [(vertex, False) for vertex in ladder_vertices(solution)] if dmft and dmft.susceptibility else []
        needs = [(products, request.is_refined) for request, products in self.requests.items()]
        needs += [(result._products(), is_refined and bool(solution._real_axis)) for result, is_refined in results]
        runs = {solution._spectra: [x for products, is_refined in needs if not is_refined for x in products]}
        if real_axis := solution._real_axis:
            refined = [(max(map(len, products)), products) for products, is_refined in needs if is_refined and products]
            for run, products in real_axis.by_run(refined).items():
                runs.setdefault(_with_likely_grids(run.spectra), []).extend(products + run.needs(products))
        return {spectra: list(dict.fromkeys(products)) for spectra, products in runs.items()}

    @property
    def result_bytes(self) -> float:
        return COPIES * 16 * sum(request.points * request.width for request in self.requests)

    @cached_property
    def psf_bytes(self) -> float:
        return 2.0 * sum(spectra._bytes(spectra.plan(products)) for spectra, products in self.runs.items())


def plan_sample(run: RunFile, most: int, ranks_on_node: int) -> list[Plan]:
    """The plans of evenly spread points, which stand for a whole sweep."""
    points = run.points()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # those that matter come again with the work
        plans = [_plan_point(points[i]) for i in np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))]
    require_memory(
        ranks_on_node * float(np.mean([max(plan.result_bytes, plan.psf_bytes) for plan in plans])),
        f"{ranks_on_node} ranks on one node, each with all results and PSFs,",
        "start fewer ranks with more cores each",
    )
    return plans


def settings_text(settings: Settings) -> str:
    kept = f"{settings.keep} multiplets" if settings.keep else f"{settings.states} states"
    return f"NRG, {settings.accuracy}: Lambda = {settings.Lambda:g}, nz = {settings.nz}, {kept} kept"


def table_rows(run: RunFile, model: Model) -> Rows:
    """What was read from the bath's files, in which a misreading would show."""
    tables = [] if run.dmft else [bath for bath in dict.fromkeys(model.baths.values()) if isinstance(bath, Tabulated)]
    return [
        ("bath table", f"{len(x.omega)} rows from {x.omega[0]:g} to {x.omega[-1]:g}; total weight {x.weight:.6g}")
        for x in tables
    ]


def _plan_point(point: Point) -> Plan:
    try:
        return _plan(point.run)
    except InputError as error:
        raise InputError(f"{error} (at {point.label})" if point.values else str(error)) from None


def _plan(run: RunFile) -> Plan:
    model, T = dmft.first_impurity(run) if run.dmft else run.build_model(), run.nrg.T
    solution: Solution
    if run.is_exact(model):
        solution = solve_exact(model, T)
    else:
        problem = problem_of(model, T, Settings.choose(model, T, **run.nrg.options()))
        solution = NrgSolution(_with_likely_grids(NrgSpectra(problem, T, Workers(threads=1))))
    plan = Plan(run, solution, {each: each.result(solution)._products() for each in requests_of(run, solution)})
    require_memory(plan.result_bytes, "the results", "ask for fewer frequencies or components")
    require_memory(plan.psf_bytes, "the four-point PSFs", 'use accuracy = "draft", a higher T, or fewer components')
    return plan


def _with_likely_grids(spectra: NrgSpectra) -> NrgSpectra:
    """About those that the diagonalization will lead to."""
    spectra.grids = grids_for(spectra.problem, WIDEST_SPECTRUM * energy_reach(spectra.problem.model), spectra.unit)
    return spectra
