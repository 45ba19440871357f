"""From Delta(i nu) to a causal bath.

Non-negative least squares gives the closest causal fit, as a few sharp levels. A logarithmic discretization errs on
those, and they jump as the data change. So they only set the bandwidth and the attainable chi^2. The result is the
smoothest gamma that comes within `SLACK` of that chi^2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.signal import find_peaks

from nrgkit.bath.fitted import FittedLevels, FittedTable
from nrgkit.bath.least_squares import LeastSquares, non_negative_solution
from nrgkit.bath.levels import Levels

SLACK = 10.0  # about the chi^2 that the closest fit gains by following the noise
SIGNIFICANT = 12.0  # a rise of chi^2 that noise rarely causes
SPACING = 0.1  # of the nodes, in ln|w|
REFINEMENTS = 6  # each makes the nodes beside a level three times denser
PEAK_WIDTH = 1e-4  # of a triangle that stands for a level, relative to the level's distance from i pi T
MOST_LEVELS = 12


@dataclass(frozen=True)
class ClosestFit:
    """The levels of least chi^2, among the candidates `energies`."""

    problem: LeastSquares
    energies: np.ndarray
    weights: np.ndarray
    chi2: float

    @staticmethod
    def of(problem: LeastSquares) -> "ClosestFit":
        lowest, highest = problem.z.imag.min(), problem.z.imag.max()
        energies = grid = nodes(lowest / 10, 100 * highest)
        for step in SPACING / 3.0 ** np.arange(1, REFINEMENTS + 1):
            levels = energies[non_negative_solution(*problem.system(problem.poles(energies)))[0] > 0]
            energies = np.union1d(grid, around(levels, step * np.arange(-3, 4), lowest / 10))
        return ClosestFit(problem, energies, *non_negative_solution(*problem.system(problem.poles(energies))))

    @property
    def bath(self) -> Levels:
        return Levels(self.energies, np.sqrt(self.weights))

    def narrowest_band(self) -> float:
        """The least bandwidth that the data allow. Levels far beyond it mimic the constant, and follow the noise."""
        matrix, target = self.problem.system(self.problem.poles(self.energies))
        edges = np.unique(np.abs(self.energies))[1:]
        too_narrow, wide_enough = -1, len(edges) - 1
        while wide_enough - too_narrow > 1:
            middle = (too_narrow + wide_enough) // 2
            _, chi2 = non_negative_solution(matrix[:, np.abs(self.energies) <= edges[middle]], target)
            if chi2 <= self.chi2 + SIGNIFICANT:
                wide_enough = middle
            else:
                too_narrow = middle
        return float(edges[wide_enough])


def smooth_bath(closest: ClosestFit, D: float, is_symmetric: bool) -> FittedTable:
    """The smoothest gamma that fits; `D` is the narrowest band."""
    problem = closest.problem
    unit = even_range(problem, D)
    omega = nodes(unit, 1.5 * D)
    matrix, target = problem.system(problem.triangles(omega))
    if non_negative_solution(matrix, target)[1] > closest.chi2 + SIGNIFICANT:  # peaks are sharper than the nodes
        inside = closest.energies[np.abs(closest.energies) <= D]
        levels = inside[non_negative_solution(*problem.system(problem.poles(inside)))[0] > 0]
        peaks = around(levels, PEAK_WIDTH * np.arange(-1, 2), unit)
        omega = np.union1d(omega, np.r_[peaks, -peaks])
        matrix, target = problem.system(problem.triangles(omega))
    gamma = np.pad(_smoothest(matrix, target, np.linalg.cholesky(roughness(omega, unit, D)).T), 1)
    return FittedTable(omega, (gamma + gamma[::-1]) / 2 if is_symmetric else gamma)


def finite_bath(closest: ClosestFit, table: FittedTable) -> FittedLevels | None:
    """Levels in place of the peaks of `table`, if they fit as well: a discretization errs on peaks."""
    problem = closest.problem

    def residuals(energies: np.ndarray) -> np.ndarray:
        matrix, target = problem.system(problem.poles(energies))
        return matrix @ non_negative_solution(matrix, target)[0] - target

    found = fewest_levels(problem, sharp_peaks(table.omega, table.gamma), residuals, closest.chi2 + SIGNIFICANT)
    if found is None:
        return None
    if is_symmetric := table.is_symmetric:
        found = (found - found[::-1]) / 2
    weights, chi2 = non_negative_solution(*problem.system(problem.poles(found)))
    couplings = np.sqrt((weights + weights[::-1]) / 2 if is_symmetric else weights)
    return FittedLevels(found, couplings) if chi2 <= closest.chi2 + SIGNIFICANT else None


def sharp_peaks(omega: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    peaks, shape = find_peaks(gamma, prominence=0)
    return omega[peaks[shape["prominences"] > gamma[peaks] / 2]]


def fewest_levels(
    problem: LeastSquares, start: np.ndarray, residuals: Callable[[np.ndarray], np.ndarray], allowed: float
) -> np.ndarray | None:
    """Energies whose residuals have no more than the `allowed` chi^2, if there are such near `start`."""
    if not 0 < len(start) <= MOST_LEVELS:
        return None

    def moved(energies: np.ndarray) -> np.ndarray | None:
        best = least_squares(residuals, energies, x_scale=np.hypot(energies, problem.z[0].imag), gtol=None, max_nfev=30)
        return best.x if 2 * best.cost <= allowed else None

    found, fewer = None, moved(start)
    while fewer is not None:  # drop the least needed level for as long as the others make up for it
        found = np.sort(fewer)
        subsets = [np.delete(found, k) for k in range(len(found)) if len(found) > 1]
        fewer = moved(min(subsets, key=lambda x: np.linalg.norm(residuals(x)))) if subsets else None
    return found


def even_range(problem: LeastSquares, D: float) -> float:
    """The `unit` of a table's nodes."""
    return min(problem.z.imag.min(), D / 3)


def nodes(unit: float, edge: float) -> np.ndarray:
    """Even within `unit` of zero, and logarithmic from there to beyond +-`edge`."""
    count = int(np.arcsinh(edge / unit) / SPACING) + 2
    return unit * np.sinh(SPACING * np.arange(-count, count + 1))


def around(levels: np.ndarray, steps: np.ndarray, unit: float) -> np.ndarray:
    return (levels[:, None] + np.hypot(levels, unit)[:, None] * steps).ravel()


def roughness(omega: np.ndarray, unit: float, D: float) -> np.ndarray:
    """Q with gamma Q gamma = int dx [(d gamma / dx)^2 + (w / D)^4 gamma^2], for w = unit sinh x and the inner nodes."""
    dx = np.diff(np.arcsinh(omega / unit))
    slope = np.diff(np.eye(len(omega)), axis=0)[:, 1:-1] / np.sqrt(dx)[:, None]
    tails = np.diag((omega[1:-1] / D) ** 2 * np.sqrt((dx[1:] + dx[:-1]) / 2))
    return slope.T @ slope + tails**2


def _smoothest(matrix: np.ndarray, target: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Minimize chi^2 + |alpha R gamma|^2, with the largest alpha that raises chi^2 by no more than `SLACK`."""
    allowed = non_negative_solution(matrix, target)[1] + SLACK
    unit = np.linalg.norm(matrix, 2)
    padded = np.r_[target, np.zeros(len(R))]

    def solution(log_alpha: float) -> np.ndarray:
        return non_negative_solution(np.concatenate([matrix, unit * np.exp(log_alpha) * R]), padded)[0]

    def excess(log_alpha: float) -> float:
        return float(np.log(np.sum((matrix @ solution(log_alpha) - target) ** 2) / allowed))

    weakest, strongest = -35.0, 5.0
    if excess(strongest) <= 0:
        return solution(strongest)
    return solution(weakest if excess(weakest) >= 0 else brentq(excess, weakest, strongest, xtol=0.01))
