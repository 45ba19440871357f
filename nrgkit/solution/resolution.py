"""The settings and the line shapes of the runs that serve real frequencies."""

from dataclasses import dataclass, replace
from math import log, pi

from nrgkit.kernels.flat_top import FlatTop
from nrgkit.model.operators import c, commutator
from nrgkit.nrg.memory import GIB
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.real_axis import real_axis_settings, stretched
from nrgkit.nrg.settings import Settings, largest_energy
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import FINE_SPACING, NrgSpectra, grids_for

EXACT_SITES = 5  # about how many sites a run adds before it discards most states, however hot the model is
HIGHEST_CUTOFF = 7.1  # of a multipoint line shape; a higher one passes more noise of the truncation than signal
HOT = 3  # T over the unit, from which the grids of the main run are too coarse
WIDEST_SPECTRUM = 4  # of a shell, typically, over the largest energy of the model
# What a finer multipoint run may take: nodes on each axis, and bytes of the vertex's PSFs. Beyond that, Lambda grows.
LIMITS = {"normal": (72, 0.75 * GIB), "high": (96, 2.5 * GIB)}


@dataclass(frozen=True)
class Resolution:
    """A run for real frequencies. Below `unit`, its chain, grids and line shape are no longer logarithmic.

    `damping` is a factor on the rates of the slow modes, by which an error estimate tests their effect.
    """

    settings: Settings
    unit: float
    two_point: FlatTop
    multipoint: FlatTop
    damping: float = 1.0


def choose_resolution(problem: Problem, multipoint: bool, refined: bool) -> Resolution:
    """`problem` is the main run, whose settings stay unless `refined` or the model is hot."""
    settings = real_axis_settings(problem, multipoint) if refined else problem.settings
    if multipoint and settings != problem.settings:
        settings = _affordable(problem, settings)
    unit = min(problem.T, 1.5 * _last_exact_hopping(problem, settings.Lambda))
    if settings == problem.settings and HOT * unit > problem.T:
        unit = problem.T
    return resolution_of(replace(settings, chain_end=settings.chain_end * (unit / problem.T)), problem.T, unit)


def resolution_of(settings: Settings, T: float, unit: float) -> Resolution:
    """With the narrowest line shapes that hide the comb of the discretization, and that the grids resolve.

    The numbers are chosen on the design references of runs/benchmarks/real_axis.py.
    """
    comb, end = 2 * pi / log(settings.Lambda), max(settings.chain_end * T / unit, 0.5)
    cutoff = min(0.55 * comb * settings.nz, 1 / FINE_SPACING)
    two_point = FlatTop(2 / cutoff, (0.42 + 0.14 * end) * unit, 1.2 * unit, limited=True)
    cutoff = min((0.82 if settings.nz > 1 else 0.6) * comb, 2.3 / settings.spacing, HIGHEST_CUTOFF)
    gamma = max(0.04 + 0.56 * end, 0.9 * settings.spacing) * unit
    return Resolution(settings, unit, two_point, FlatTop(2 / cutoff, gamma, 1.6 * gamma, limited=False))


def _last_exact_hopping(problem: Problem, Lambda: float) -> float:
    baths = [bath for bath in set(problem.aligned.scalar_baths.values()) if not bath.is_discrete]
    chains = [bath.chain(Lambda, 1.0, bath.bandwidth * Lambda**-EXACT_SITES / 100).hoppings for bath in baths]
    for block in (block for block in problem.aligned.bath_blocks if not block.matrix.is_discrete):
        chain = block.chain(Lambda, 1.0, block.matrix.bandwidth * Lambda**-EXACT_SITES / 100)
        chains.append(chain.hoppings[:: block.matrix.size // chain.width])
    return max(float(hoppings[min(EXACT_SITES, len(hoppings)) - 1 :].max()) for hoppings in chains)


def _affordable(problem: Problem, settings: Settings) -> Settings:
    """Cold models need many nodes, and those with little symmetry many PSFs."""
    model, (most_nodes, most_bytes) = problem.model, LIMITS[settings.accuracy]
    legs = [x for f in model.flavours for d in (c(f), c(f).dag()) for x in (d, commutator(d, model.interaction)) if x]
    cubes = NrgSpectra(problem, problem.T, Workers(threads=1)).plan_among(legs).four_point_count()
    most_nodes = min(most_nodes, int((most_bytes / (cubes * problem.dtype.itemsize)) ** (1 / 3)))
    widest = WIDEST_SPECTRUM * largest_energy(model)
    while grids_for(replace(problem, settings=settings), widest).coarse.size > most_nodes:
        if (settings := stretched(settings, 1.04)).Lambda >= problem.settings.Lambda:
            return problem.settings
    return settings
