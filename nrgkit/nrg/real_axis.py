"""The settings of the finer runs that real frequencies get, derived from those of the main run.

Two-point functions are limited by the end of the chain and by truncation, so they get a longer chain and more states.
Functions of more points are limited by Lambda: a z-shift moves all levels alike, so the ratio of two excitation
energies stays a power of Lambda, and only a broadening of about ln(Lambda) hides that.
"""

from dataclasses import replace
from math import log
from typing import NamedTuple

from nrgkit.nrg.memory import typical_multiplet
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import Settings, spectator_factor

# Real-frequency vertices are good to percent, so fewer states count than on the Matsubara axis. But what is left out
# stays as a peak at zero, whose height grows as 1 / T. So the limit falls with T, below COLD times the first hopping.
NEGLIGIBLE, COLD = 1e-5, 0.05


class Preset(NamedTuple):
    Lambda: float
    nz: int
    states: int
    chain_end: float
    nodes: float = 0.0  # of the multipoint grid, in each factor Lambda of energy


# By the number of flavours with a bath, chosen on the design references of runs/benchmarks/real_axis.py. With more
# flavours, and at draft, a finer run is not affordable and the main run serves.
TWO_POINT = {
    "normal": {1: Preset(2.5, 4, 120, 0.5), 2: Preset(3.0, 4, 800, 0.5)},
    "high": {1: Preset(2.0, 6, 300, 0.3), 2: Preset(3.0, 6, 2000, 0.3)},
}
MULTIPOINT = {
    "normal": {1: Preset(2.2, 2, 80, 0.5, 3.1), 2: Preset(2.2, 2, 600, 0.5, 3.1)},
    "high": {1: Preset(2.0, 3, 160, 0.5, 3.6), 2: Preset(2.0, 3, 1100, 0.5, 3.6)},
}


def real_axis_settings(problem: Problem, multipoint: bool) -> Settings:
    """A `Lambda`, `nz` or `keep` that differs from the preset's changes the finer run in proportion.

    With less than half the preset's states, the user wants a cheap run, and gets none that is finer.
    """
    model, main = problem.model, problem.settings
    finer = (MULTIPOINT if multipoint else TWO_POINT).get(main.accuracy, {}).get(len(model.aligned.baths))
    preset = Settings.choose(model, problem.T, accuracy=main.accuracy)
    states = main.keep * typical_multiplet(problem) if main.keep else main.states
    share = states / Settings.choose(model, problem.T, accuracy=main.accuracy, Lambda=main.Lambda).states
    if finer is None or share < 0.5:
        return main
    settings = replace(
        main,
        Lambda=min(main.Lambda, finer.Lambda ** max(1.0, log(main.Lambda, preset.Lambda))),
        nz=max(min(main.nz, 2), round(finer.nz * main.nz / preset.nz)),
        states=round(max(states, finer.states * spectator_factor(model) * min(share, 1.0))),
        keep=None,
        chain_end=finer.chain_end,
    )
    if not multipoint:
        return settings
    hopping = max(bath.weight for bath in model.baths.values()) ** 0.5
    negligible = max(main.negligible, NEGLIGIBLE * min(1.0, problem.T / (COLD * hopping)))
    return replace(settings, negligible=negligible, spacing=min(log(settings.Lambda) / finer.nodes, main.spacing))


def stretched(settings: Settings, power: float) -> Settings:
    """With Lambda to this power, and a grid that is as much coarser."""
    return replace(settings, Lambda=settings.Lambda**power, spacing=power * settings.spacing)
