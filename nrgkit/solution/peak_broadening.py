"""How narrow a broadening the discrete peaks of an NRG run can bear.

Two things limit it. The z-averaged peaks of a continuous bath lie ln(Lambda) / nz apart in ln|w|, and below the last
hopping they leave a hole, whose weight sits at zero. And the grid must resolve the line shape.
"""

import warnings
from math import log

from nrgkit.errors import AccuracyWarning
from nrgkit.kernels.broadening import Broadening, LogGaussian, Lorentzian
from nrgkit.kernels.gapped import PEAK_WIDTH, Gapped
from nrgkit.kernels.thermal import ThermalLogGaussian
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import energy_range, largest_energy
from nrgkit.psf.nrg import FINE_SPACING

FINITE_BATH_SIGMA = 0.1  # for two-point functions whose peaks are physical


def natural_broadening(problem: Problem, points: int) -> Broadening:
    """For the peaks of the main run. Two-point functions keep a positive line shape, which makes Sigma causal."""
    (peaks, hole), spacing = _peak_distances(problem), _spacing(problem, points)
    gamma = problem.T * min(max(0.36 * hole, 1.2 * spacing, 0.25), 1.0)
    sigma = (min(0.72 * peaks, 1.0) or FINITE_BATH_SIGMA) if points == 2 else min(max(1.2 * peaks, 1.5 * spacing), 1.0)
    if points == 2 and problem.resolves_gap:
        return Gapped(problem.model.gap, PEAK_WIDTH * problem.model.gap, sigma)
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
