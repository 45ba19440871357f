"""How narrow a broadening the discrete peaks of an NRG run can bear, and which run serves real frequencies.

Two things limit it. The z-averaged peaks of a continuous bath lie ln(Lambda) / nz apart in ln|w|, and below the last
hopping they leave a hole, whose weight sits at zero. And the grid must resolve the line shape.
"""

import warnings
from dataclasses import dataclass, replace
from math import log, pi

from nrgkit.errors import AccuracyWarning
from nrgkit.kernels.broadening import Broadening, LogGaussian, Lorentzian
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.thermal import ThermalLogGaussian
from nrgkit.model.operators import c, commutator
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.memory import GIB
from nrgkit.nrg.real_axis import finer_settings, stretched
from nrgkit.nrg.settings import Settings, energy_range, largest_energy
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import FINE_SPACING, NrgSpectra, grids_for

FINITE_BATH_SIGMA = 0.1  # for two-point functions whose peaks are physical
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
    settings = finer_settings(problem, multipoint) if refined else problem.settings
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
    baths = [bath for bath in set(problem.model.baths.values()) if not bath.is_discrete]
    chains = [bath.chain(Lambda, 1.0, bath.bandwidth * Lambda**-EXACT_SITES / 100) for bath in baths]
    return max(float(chain.hoppings[min(EXACT_SITES, len(chain.hoppings)) - 1 :].max()) for chain in chains)


def _affordable(problem: Problem, settings: Settings) -> Settings:
    """Cold models need many nodes, and those with little symmetry many PSFs."""
    model, (most_nodes, most_bytes) = problem.model, LIMITS[settings.accuracy]
    legs = [x for f in model.flavours for d in (c(f), c(f).dag()) for x in (d, commutator(d, model.interaction)) if x]
    cubes = NrgSpectra(problem, problem.T, Workers(threads=1)).four_point_count(legs)
    most_nodes = min(most_nodes, int((most_bytes / (cubes * problem.dtype.itemsize)) ** (1 / 3)))
    widest = WIDEST_SPECTRUM * largest_energy(model)
    while grids_for(replace(problem, settings=settings), widest).coarse.size > most_nodes:
        if (settings := stretched(settings, 1.04)).Lambda >= problem.settings.Lambda:
            return problem.settings
    return settings


def natural_broadening(problem: Problem, points: int) -> Broadening:
    """For the peaks of the main run. Two-point functions keep a positive line shape, which makes Sigma causal."""
    (peaks, hole), spacing = _peak_distances(problem), _spacing(problem, points)
    gamma = problem.T * min(max(0.36 * hole, 1.2 * spacing, 0.25), 1.0)
    sigma = (min(0.72 * peaks, 1.0) or FINITE_BATH_SIGMA) if points == 2 else min(max(1.2 * peaks, 1.5 * spacing), 1.0)
    if (largest := largest_energy(problem.model)) < problem.T:  # the balance would change nothing
        return LogGaussian(sigma, max(hole / 4, 1.2 * spacing, 0.1) * largest)
    return ThermalLogGaussian(sigma, gamma, problem.T, sharpened=points > 2)


def check_broadening(problem: Problem, broadening: Broadening, points: int) -> None:
    (peaks, hole), spacing = _peak_distances(problem), _spacing(problem, points)
    unit = min(problem.T, largest_energy(problem.model))
    if isinstance(broadening, Lorentzian):
        scale = energy_range(problem.model) / 2
        limits = [("gamma0", broadening.gamma0, peaks * scale / 2, spacing * max(scale, unit))]
        instead = "; a Lorentzian has one width for all energies, so consider LogGaussian or the default"
    elif isinstance(broadening, LogGaussian | ThermalLogGaussian):
        limits = [
            ("sigma", broadening.sigma, 0.55 * peaks, 0.95 * spacing),
            ("gamma", broadening.gamma, 0.14 * hole * unit, 0.6 * spacing * unit),
        ]
        instead = ""
    else:
        return
    for name, width, for_peaks, for_grid in limits:
        if width < max(for_peaks, for_grid):
            cause, remedy = (
                ("the spacing of the discrete peaks", "lower Lambda" + " or raise nz" * (name != "gamma"))
                if for_peaks > for_grid
                else ("the energy grid of the PSFs", "choose a higher accuracy")
            )
            warnings.warn(
                f"the broadening {name} = {width:.3g} is too narrow for {cause}, so the result will have wiggles: "
                f"raise {name} to {1.05 * max(for_peaks, for_grid):.2g} or more, or {remedy}{instead}",
                AccuracyWarning,
                stacklevel=6,
            )


def _peak_distances(problem: Problem) -> tuple[float, float]:
    """In ln|w| above T, and in units of T below it; zero where no bath was discretized."""
    if problem.model.is_finite:
        return 0.0, 0.0
    return log(problem.settings.Lambda) / problem.settings.nz, log(problem.settings.Lambda)


def _spacing(problem: Problem, points: int) -> float:
    return FINE_SPACING if points == 2 else problem.settings.spacing
