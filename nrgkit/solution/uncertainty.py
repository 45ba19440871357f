"""Error estimates from a second, cheaper run.

The coarser run run differs in everything that limits accuracy, and the difference of the two results is the estimate:

    truncation       half the states
    discretization   Lambda^1.15, on the same z-shifts
    end of the chain half the last hopping. A shorter chain would often be the same one, and hide this error.
    energy grid      2.5 times the error h^order
    broadening       wider by the factor that doubles an error of second order

The steps are mild, since each error falls steeply. In a function of three or four legs their effects are about equally
large, and can cancel by chance. So it also gets the change of G, which mixes them differently and has no coarse grid.

The runs for real frequencies have their own coarser runs: Lambda^1.15, half the states and a wider line shape.
runs/benchmarks/error_bars.py and real_axis.py test the estimates.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal, overload
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import check_shells_fit, typical_multiplet
from nrgkit.nrg.real_axis import stretched
from nrgkit.nrg.settings import MAX_NZ, PRESETS, Settings
from nrgkit.psf.nrg import FINE_SPACING
from nrgkit.solution.base import Solution
from nrgkit.solution.error_map import error_map
from nrgkit.solution.nrg import NrgSolution, solve_with
from nrgkit.solution.real_axis import KINDS, MULTIPOINT
from nrgkit.solution.resolution import Resolution, natural_broadening

LEAST_ERROR = 0.1 * FINE_SPACING**4  # of the grid of two-point PSFs, which both runs share
LEG_INDICES = np.arange(16)  # the Matsubara frequencies at which G is compared
WIDER = 1.3  # the coarser run's flat-topped line shape; the error of that falls exponentially with its width
# Discarded states do not relax, which lowers the ridges of a vertex far above T by up to a tenth, whatever the width.
# The coarser run would share that error, so its slow modes are damped less, which raises the ridges by about as much.
DAMPING = 0.88
FEW_STATES = 250  # half of so few would be no NRG run any more, and its errors ten times larger
FURTHER_STEPS = 2  # refinements beyond the best preset
GROWTH = 1.5  # of the kept states and the z-shifts in such a step

Function = Callable[[Solution], ArrayLike]

_companions: WeakKeyDictionary[Solution, Solution] = WeakKeyDictionary()


@overload
def estimate_error(solution: Solution, result: Function, *, pointwise: Literal[False] = False) -> float: ...
@overload
def estimate_error(solution: Solution, result: Function, *, pointwise: Literal[True]) -> np.ndarray: ...
def estimate_error(solution: Solution, result: Function, *, pointwise: bool = False) -> float | np.ndarray:
    """The likely largest absolute error of `result(solution)` over its largest absolute value; 0 if solved exactly.

    `result` is called on the solution and on a cheaper one, which is kept for further calls. With `pointwise`, each
    value gets an estimate of its own, on the same scale. A single one may be small by chance, so read them as a map.
    """
    if not isinstance(solution, Solution) or not callable(result):
        raise InputError("estimate_error takes a solution and a function of it, such as lambda s: s.expectation(op)")
    values = np.asarray(result(solution))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the coarser run is crude on purpose
        if (cheaper := coarser_run(solution)) is None:
            return np.zeros(values.shape) if pointwise else 0.0
        cheaper._most_legs = 0
        others = np.asarray(result(cheaper))
        if pointwise:
            return error_map(values, others, components=0)
        return estimate(solution, cheaper, values, others, cheaper._most_legs)


def coarser_run(solution: Solution) -> Solution | None:
    """The cheaper run, which lives as long as the solution; None for an exact solution."""
    if not isinstance(solution, NrgSolution):
        return None
    if solution not in _companions:
        problem = solution._spectra.problem  # a reference to the solution itself would keep both alive for ever
        settings = coarser_settings(solution.settings, solution._spectra.truncates)
        cheaper = _companions[solution] = solve_with(solution.model, solution.T, settings, solution._spectra.workers)
        cheaper._default_broadening = lambda points: natural_broadening(problem, points).scaled(2**0.5)
        if solution._real_axis and cheaper._real_axis:
            for kind in KINDS:
                resolution = solution._real_axis[kind].resolution
                # Where the main run serves a vertex, so does its coarser run. For two points it would be far too crude.
                is_shared = kind == MULTIPOINT and resolution.settings == problem.settings
                own = settings if is_shared else coarser_real_axis_settings(resolution.settings)
                cheaper._real_axis.set(kind, _widened(replace(resolution, settings=own)))
    return _companions[solution]


def coarser_settings(settings: Settings, truncates: bool) -> Settings:
    other = replace(
        settings,
        Lambda=settings.Lambda**1.15,
        chain_end=settings.chain_end / 2,
        spacing=settings.spacing * 2.5 ** (1 / settings.order),
    )
    return _with_kept(other, 0.5) if truncates else other


def _widened(resolution: Resolution) -> Resolution:
    """A memory function is so smooth that it takes a further step to see its error."""
    two_point = resolution.two_point.scaled(WIDER)
    two_point = replace(two_point, bosonic_gamma=WIDER * two_point.bosonic_gamma)
    return replace(resolution, two_point=two_point, multipoint=resolution.multipoint.scaled(WIDER), damping=DAMPING)


def coarser_real_axis_settings(settings: Settings) -> Settings:
    """For the coarser run of a run that serves only real frequencies."""
    return _with_kept(stretched(settings, 1.15), 0.8 if settings.states <= FEW_STATES else 0.5)


def estimate(solution: Solution, cheaper: Solution, values: np.ndarray, others: np.ndarray, legs: int) -> float:
    """The likely relative error of `values` of a function with so many legs. `others` are those of `cheaper`."""
    if not np.any(values):
        return 0.0
    pairs = [(values, others)]
    if legs > 2 and solution.T > 0 and solution.model.flavours:
        pairs.append((solution.green().matsubara(LEG_INDICES), cheaper.green().matsubara(LEG_INDICES)))
    return max(sum(float(np.abs(np.subtract(a, b)).max() / np.abs(a).max()) for a, b in pairs), LEAST_ERROR)


def refinements(problem: Problem) -> Iterator[Settings]:
    """Ever better settings after those of the problem, as long as their shells fit in memory."""
    model, names, ladder = problem.model, list(PRESETS), [problem.settings]
    for name in names[names.index(problem.settings.accuracy) + 1 :]:
        ladder.append(_preset_above(problem, name, ladder[-1]))
    for _ in range(FURTHER_STEPS):
        best = ladder[-1]
        nz = best.nz if model.is_finite else min(round(GROWTH * best.nz), MAX_NZ)
        ladder.append(_with_kept(replace(best, nz=nz, spacing=0.85 * best.spacing), GROWTH))
    for candidate in ladder[1:]:
        try:
            check_shells_fit(replace(problem, settings=candidate))
        except InputError:
            return
        yield candidate


def _preset_above(problem: Problem, accuracy: str, last: Settings) -> Settings:
    """The preset, except where the user's Lambda, nz or keep are better already."""
    choose = partial(Settings.choose, problem.model, problem.T, accuracy=accuracy, symmetry=last.symmetry)
    preset = choose(Lambda=min(last.Lambda, choose().Lambda))
    keep = _with_kept(last, GROWTH).keep
    keeps_more = keep and keep * typical_multiplet(problem) > preset.states
    return replace(preset, nz=max(preset.nz, last.nz), keep=keep if keeps_more else None)


def _with_kept(settings: Settings, factor: float) -> Settings:
    keep = settings.keep and max(1, round(factor * settings.keep))
    return replace(settings, states=round(factor * settings.states), keep=keep)
