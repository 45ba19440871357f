"""From a matrix Delta(i nu) to a causal bath, in the steps of `continuation`, with matrices for the weights.

The data of a `LeastSquares` are here the components of Delta in a `Hermitian` space. What noise does to chi^2 grows
with their number.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from nrgkit.bath import continuation
from nrgkit.bath.continuation import REFINEMENTS, SIGNIFICANT, SLACK, SPACING
from nrgkit.bath.fitted import FittedLevels, FittedTable
from nrgkit.bath.hermitian import Hermitian
from nrgkit.bath.least_squares import LeastSquares
from nrgkit.bath.matrix_bath import MatrixBath, Part
from nrgkit.bath.semidefinite import semidefinite_solution
from nrgkit.bath.sources import Normal, Table

WEAKEST, STRONGEST = -24, 4  # ln alpha of the penalty on roughness
VISIBLE = 2.0  # standard errors by which the weight of a level must exceed zero


@dataclass(frozen=True)
class ClosestMatrix:
    """The table of least chi^2. `D` is the narrowest band, and `gamma` is given on the inner nodes of `omega`."""

    problem: LeastSquares
    space: Hermitian
    D: float
    omega: np.ndarray
    gamma: np.ndarray
    chi2: float

    @staticmethod
    def of(problem: LeastSquares, space: Hermitian, D: float) -> "ClosestMatrix":
        """The nodes become denser beside the peaks for as long as that helps."""

        def on(omega: np.ndarray) -> ClosestMatrix:
            solution = semidefinite_solution(*problem.system(problem.triangles(omega)), space)
            return ClosestMatrix(problem, space, D, omega, *solution)

        unit = continuation.even_range(problem, D)
        grid = continuation.nodes(unit, 1.5 * D)
        best = on(grid)
        for step in SPACING / 3.0 ** np.arange(1, REFINEMENTS + 1):
            if best.chi2 <= best.margin:
                break
            beside = continuation.around(best.peaks, step * np.arange(-4, 5), unit)
            finer = on(_distinct(np.r_[grid, beside], step * unit / 100))
            if finer.chi2 > best.chi2 - best.margin:
                break
            best = finer
        return best

    @property
    def bath(self) -> MatrixBath:
        return table_bath(self.omega, self.gamma)

    @property
    def margin(self) -> float:
        """A rise of chi^2 that noise rarely causes."""
        return SIGNIFICANT * len(self.space.units)

    @property
    def peaks(self) -> np.ndarray:
        """Where the weight of any diagonal element peaks."""
        weights = np.einsum("kaa->ak", self.gamma).real * (self.omega[2:] - self.omega[:-2])
        return self.omega[np.unique(np.concatenate([find_peaks(np.pad(row, 1))[0] for row in weights]))]


def continued(closest: ClosestMatrix) -> MatrixBath:
    """The smoothest table that fits, or levels in place of its peaks."""
    gamma = _smoothest(closest)
    trace = np.pad(np.einsum("kaa->k", gamma).real, 1)
    return _finite_bath(closest, continuation.sharp_peaks(closest.omega, trace)) or table_bath(closest.omega, gamma)


def table_bath(omega: np.ndarray, inner: np.ndarray) -> MatrixBath:
    return MatrixBath.of(Table(omega, np.pad(inner, ((1, 1), (0, 0), (0, 0))), FittedTable), inner.shape[1])


def _distinct(omega: np.ndarray, spacing: float) -> np.ndarray:
    omega = np.sort(omega)
    return omega[np.diff(omega, prepend=-np.inf) > spacing]


def _smoothest(closest: ClosestMatrix) -> np.ndarray:
    """Bisection finds two values of alpha around the allowed chi^2. Their blend is continuous in the data."""
    problem, space = closest.problem, closest.space
    matrix, target = problem.system(problem.triangles(closest.omega))
    roughness = continuation.roughness(closest.omega, continuation.even_range(problem, closest.D), closest.D)
    penalty, allowed = np.linalg.norm(matrix, 2) ** 2 * roughness, closest.chi2 + SLACK * len(space.units)
    weak, strong = WEAKEST, STRONGEST
    rough = smooth = closest.gamma
    while strong - weak > 1:
        middle = (weak + strong) // 2
        gamma, chi2 = semidefinite_solution(matrix, target, space, np.exp(2 * middle) * penalty)
        if chi2 <= allowed:
            weak, rough = middle, gamma
        else:
            strong, smooth = middle, gamma
    if strong == STRONGEST:
        return rough
    start, change = matrix @ space.components(rough).real - target, matrix @ space.components(smooth - rough).real
    share = np.roots([np.sum(change**2), 2 * np.sum(change * start), np.sum(start**2) - allowed]).real.max()
    return rough + share * (smooth - rough)


def _finite_bath(closest: ClosestMatrix, peaks: np.ndarray) -> MatrixBath | None:
    """The energies come from a fit with any Hermitian weights. Their eigenvectors then become levels, one by one."""
    problem, space, allowed = closest.problem, closest.space, closest.chi2 + closest.margin

    def residuals(energies: np.ndarray) -> np.ndarray:
        matrix, target = problem.system(problem.poles(energies))
        return np.ravel(matrix @ np.linalg.lstsq(matrix, target)[0] - target)

    if (energies := continuation.fewest_levels(problem, peaks, residuals, allowed)) is None:
        return None
    matrix, target = problem.system(problem.poles(energies))
    inverse = np.linalg.pinv(matrix)
    weights, vectors = np.linalg.eigh(space.matrices(inverse @ target))
    significance = weights / np.linalg.norm(inverse, axis=1)[:, None]
    pole, direction = np.unravel_index(np.argsort(-significance, axis=None), weights.shape)
    V = np.sqrt(weights.clip(0))[pole, direction, None] * vectors[pole, :, direction].conj()
    for count in range(len(energies), np.count_nonzero(significance > VISIBLE) + 1):
        levels, couplings, chi2 = _polished(problem, space, energies[pole[:count]], V[:count])
        if chi2 <= allowed:
            parts = (Part(Normal(FittedLevels([e], [1.0])), row[None]) for e, row in zip(levels, couplings))
            return MatrixBath(tuple(parts), space.size)
    return None


def _polished(
    problem: LeastSquares, space: Hermitian, energies: np.ndarray, V: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The nearby energies and V[level, a] of least chi^2, and that."""
    count, start = len(energies), np.ascontiguousarray(V).view(float)

    def levels(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[:count], x[count:].reshape(start.shape).view(V.dtype)

    def residuals(x: np.ndarray) -> np.ndarray:
        e, couplings = levels(x)
        matrix, target = problem.system(problem.poles(e))
        return np.ravel(matrix @ space.components(couplings.conj()[:, :, None] * couplings[:, None]).real - target)

    scales = np.r_[np.hypot(energies, problem.z[0].imag), np.repeat(np.linalg.norm(V, axis=1), start.shape[1])]
    first = np.r_[energies, start.ravel()] / scales
    best = least_squares(lambda x: residuals(scales * x), first, gtol=None, ftol=1e-3, max_nfev=20)
    return *levels(scales * best.x), 2 * best.cost
