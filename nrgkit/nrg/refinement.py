"""Coarser settings, whose results show the error, and finer ones, which lower it.

The coarser run differs in everything that limits accuracy:

    truncation       half the states
    discretization   Lambda^1.15, on the same z-shifts
    end of the chain half the last hopping. A shorter chain would often be the same one, and hide this error.
    energy grid      2.5 times the error h^order

The steps are mild, since each error falls steeply. runs/benchmarks/error_bars.py and real_axis.py test the estimates.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from nrgkit.nrg.memory import shells_fit, typical_multiplet
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.real_axis import stretched
from nrgkit.nrg.settings import MAX_NZ, PRESETS, Settings

FEW_STATES = 250  # half of so few would be no NRG run any more, and its errors ten times larger
FURTHER_STEPS = 2  # refinements beyond the best preset
GROWTH = 1.5  # of the kept states and the z-shifts in such a step


def coarser_settings(settings: Settings, truncates: bool) -> Settings:
    other = replace(
        settings,
        Lambda=settings.Lambda**1.15,
        chain_end=settings.chain_end / 2,
        spacing=settings.spacing * 2.5 ** (1 / settings.order),
    )
    return other.with_kept(0.5) if truncates else other


def coarser_real_axis_settings(settings: Settings) -> Settings:
    """For a run that serves only real frequencies."""
    return stretched(settings, 1.15).with_kept(0.8 if settings.states <= FEW_STATES else 0.5)


def finer_settings(problem: Problem) -> Iterator[Settings]:
    """Ever better settings after those of the problem, as long as their shells fit in memory."""
    model, names, ladder = problem.model, list(PRESETS), [problem.settings]
    for name in names[names.index(problem.settings.accuracy) + 1 :]:
        ladder.append(_preset_above(problem, name, ladder[-1]))
    for _ in range(FURTHER_STEPS):
        best = ladder[-1]
        nz = best.nz if model.is_finite else min(round(GROWTH * best.nz), MAX_NZ)
        ladder.append(replace(best, nz=nz, spacing=0.85 * best.spacing).with_kept(GROWTH))
    for candidate in ladder[1:]:
        if not shells_fit(replace(problem, settings=candidate)):
            return
        yield candidate


def _preset_above(problem: Problem, accuracy: str, last: Settings) -> Settings:
    """The preset, except where the user's Lambda, nz or keep are better already."""
    choose = partial(Settings.choose, problem.model, problem.T, accuracy=accuracy, symmetry=last.symmetry)
    preset = choose(Lambda=min(last.Lambda, choose().Lambda))
    keep = last.with_kept(GROWTH).keep
    keeps_more = keep and keep * typical_multiplet(problem) > preset.states
    return replace(preset, nz=max(preset.nz, last.nz), keep=keep if keeps_more else None)
