"""Error estimates from a second, cheaper run.

The companion run is coarser in everything that limits accuracy at once: a larger Lambda, fewer z-shifts, a third of
the kept states, a wider grid, and with them a wider default broadening. Each step is chosen to make its error a few
times larger. The difference of the two results is the estimate. At draft accuracy it is typically two or three times
the true error (runs/benchmarks/error_bars.py); at better presets it can be far too cautious (docs/accuracy.md).
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.model.model import Model
from nrgkit.nrg.settings import MAX_NZ, PRESETS, Settings
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution, pose, solve_with

ROUNDING = 1e-12
FURTHER_STEPS = 2  # refinements beyond the best preset

_companions: WeakKeyDictionary[Solution, Solution | None] = WeakKeyDictionary()


def estimate_error(solution: Solution, result: Callable[[Solution], ArrayLike]) -> float:
    """The likely largest absolute error of `result(solution)` over its largest absolute value; 0 if solved exactly.

    `result` is called on the solution and on a cheaper one, which is kept for further calls.
    """
    if not isinstance(solution, Solution) or not callable(result):
        raise InputError("estimate_error takes a solution and a function of it, such as lambda s: s.expectation(op)")
    values = np.asarray(result(solution))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the companion is crude on purpose
        if solution not in _companions:
            _companions[solution] = companion(solution)
        cheaper = _companions[solution]
        return 0.0 if cheaper is None else estimate(solution, values, np.asarray(result(cheaper)))


def companion(solution: Solution) -> Solution | None:
    """The cheaper run; None for an exact solution."""
    if not isinstance(solution, NrgSolution):
        return None
    settings = solution.settings
    nz = max(min(settings.nz, 2), round(0.7 * settings.nz))
    coarser = replace(
        settings, spacing=settings.spacing * 3 ** (1 / settings.order), nz=nz, Lambda=settings.Lambda**1.35
    )
    if solution._spectra.truncates:
        coarser = _with_kept(coarser, 0.35)
    return solve_with(solution.model, solution.T, coarser, solution._spectra.workers)


def estimate(solution: Solution, values: np.ndarray, companion_values: np.ndarray) -> float:
    """The likely largest absolute error of `values`, over their largest absolute value."""
    if not isinstance(solution, NrgSolution) or not np.any(values):
        return 0.0
    difference = np.abs(np.subtract(values, companion_values)).max() / np.abs(values).max()
    return max(float(difference), ROUNDING)


def refinements(model: Model, T: float, settings: Settings) -> Iterator[Settings]:
    """Ever better settings after these, as long as their shells fit in memory."""
    names = list(PRESETS)
    presets = [
        Settings.choose(model, T, accuracy=name, symmetry=settings.symmetry)
        for name in names[names.index(settings.accuracy) + 1 :]
    ]
    ladder = [settings, *presets]
    for _ in range(FURTHER_STEPS):
        best = ladder[-1]
        nz = best.nz if all(bath.is_discrete for bath in model.baths.values()) else min(round(1.5 * best.nz), MAX_NZ)
        ladder.append(_with_kept(replace(best, nz=nz, spacing=0.85 * best.spacing), 1.5))
    for candidate in ladder[1:]:
        try:
            pose(model, T, candidate)
        except InputError:
            return
        yield candidate


def _with_kept(settings: Settings, factor: float) -> Settings:
    keep = settings.keep and max(1, round(factor * settings.keep))
    return replace(settings, states=round(factor * settings.states), keep=keep)
