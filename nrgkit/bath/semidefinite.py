"""Least squares for positive semi-definite matrices, by a primal-dual interior-point method.

    minimize  sum_i |sum_k matrix[i, k] X_k - Y_i|^2 + sum_kl penalty[k, l] tr(X_k X_l)

It takes Mehrotra's steps in the scaling of Nesterov and Todd: X_k = G_k s_k G_k^dagger, where the diagonal s_k also
stands for the dual variable. A kernel of analytic continuation has a low rank, and only that makes a dense system.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from nrgkit.bath.hermitian import Hermitian

GAP, RELATIVE_GAP = 0.3, 1e-3  # how far chi^2 may stay above its minimum
UNSEEN = 1e-2  # of the noise: what changes the fit by less is dropped
TO_BOUNDARY = 0.98  # the share of the way that a step may go
MOST_STEPS = 100
ROUNDING = 1e-14


def semidefinite_solution(
    matrix: np.ndarray, target: np.ndarray, space: Hermitian, penalty: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """X[k, a, b] and chi^2. `target[i]` has the components of Y_i in units of the noise; `penalty` is tridiagonal."""
    norms, length = np.linalg.norm(matrix, axis=0), float(np.linalg.norm(target)) or 1.0
    left, sizes, right = np.linalg.svd(matrix / norms, full_matrices=False)
    rank = max(1, np.count_nonzero(sizes * length > UNSEEN))
    penalty = np.zeros((len(norms),) * 2) if penalty is None else penalty / np.outer(norms, norms)
    problem = _Problem(sizes[:rank, None] * right[:rank], left[:, :rank].T @ target / length, penalty, space)
    values, vectors = np.linalg.eigh(length * problem.solution(GAP / length**2))
    X = vectors * np.where(values > UNSEEN, values, 0)[:, None] @ vectors.conj().mT / norms[:, None, None]
    return X, float(np.sum((matrix @ space.components(X).real - target) ** 2))


@dataclass(frozen=True)
class _Point:
    """The `residual` is a variable of its own, and equals that of X only in the end."""

    G: np.ndarray
    s: np.ndarray
    residual: np.ndarray

    @property
    def X(self) -> np.ndarray:
        return self.G * self.s[:, None] @ self.G.conj().mT

    @property
    def diagonal(self) -> np.ndarray:
        return self.s[:, None] * np.eye(self.s.shape[1])

    def reach(self, step: "_Step") -> float:
        """The share of the step, at most all, after which both variables are still positive."""
        roots = np.sqrt(self.s[:, None] * self.s[..., None])
        return TO_BOUNDARY / max(TO_BOUNDARY, -np.linalg.eigvalsh(np.array([step.primal, step.dual]) / roots).min())

    def moved(self, step: "_Step", share: float) -> "_Point":
        primal, dual = np.linalg.cholesky(self.diagonal + share * np.array([step.primal, step.dual]))
        _, s, right = np.linalg.svd(dual.conj().mT @ primal)
        G = self.G @ primal @ right.conj().mT / np.sqrt(s)[:, None]
        return _Point(G, s, self.residual + share * step.residual)


@dataclass(frozen=True)
class _Step:
    primal: np.ndarray
    dual: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True)
class _Problem:
    matrix: np.ndarray
    target: np.ndarray
    penalty: np.ndarray
    space: Hermitian

    def solution(self, tolerance: float) -> np.ndarray:
        s = np.ones((len(self.penalty), self.space.size))
        point = _Point(s[:, None] * np.eye(self.space.size), s, np.zeros_like(self.target))
        for _ in range(MOST_STEPS):
            gap = np.sum(point.s**2)
            if 2 * gap <= tolerance + RELATIVE_GAP * np.sum(point.residual**2):
                break
            newton, s = _Newton(self, point), point.diagonal
            trial = newton.step(-s)
            centre = (1 - point.reach(trial)) ** 2 * gap / point.s.size * np.eye(self.space.size)
            wanted = 2 * (centre - s**2) - trial.primal @ trial.dual - trial.dual @ trial.primal
            step = newton.step(wanted / (point.s[:, None] + point.s[..., None]))
            point = point.moved(step, point.reach(step))
        return point.X


class _Newton:
    """The linearized conditions for a minimum. Their matrix is L L^T with a banded L, plus one of low rank."""

    def __init__(self, problem: _Problem, point: _Point) -> None:
        space, matrix, penalty = problem.space, problem.matrix, problem.penalty
        x, G = space.components(point.X).real, point.G[:, None]
        scaling = space.components(G @ space.units @ G.conj().mT).real  # [k, scaled component, component]
        gradient = np.einsum("kij,kj->ki", scaling, penalty @ x + matrix.T @ point.residual)
        self._space, self._dual_excess = space, space.matrices(gradient) - point.diagonal
        self._primal_excess = matrix @ x - problem.target - point.residual
        self._L = _banded_factor(penalty, scaling) if penalty.any() else None
        self._F = self._divided((matrix[:, None, :, None] * np.moveaxis(scaling, 2, 0)).reshape(-1, x.size).T, "N")
        dense = self._F.T @ self._F
        self._dense = scipy.linalg.lu_factor(dense + np.diag(1 + ROUNDING * dense.diagonal()))

    def step(self, total: np.ndarray) -> _Step:
        """The one whose primal and dual parts add up to `total`."""
        right = self._divided(self._space.components(total - self._dual_excess).real.reshape(-1, 1), "N")
        residual = scipy.linalg.lu_solve(self._dense, self._F.T @ right + self._primal_excess.reshape(-1, 1))
        primal = self._space.matrices(self._divided(right - self._F @ residual, "T").reshape(len(total), -1))
        return _Step(primal, total - primal, residual.reshape(self._primal_excess.shape))

    def _divided(self, columns: np.ndarray, transpose: str) -> np.ndarray:
        return columns if self._L is None else scipy.linalg.lapack.dtbtrs(self._L, columns, "L", transpose)[0]


def _banded_factor(penalty: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    """The Cholesky factor of one plus the scaled penalty, as LAPACK stores a lower band."""
    count, width = scaling.shape[:2]
    strips = np.zeros((count, 3 * width, width))  # the diagonal block, the one below it, and padding
    strips[:, :width] = np.eye(width) + penalty.diagonal()[:, None, None] * scaling @ scaling.mT
    strips[:-1, width : 2 * width] = penalty.diagonal(-1)[:, None, None] * scaling[1:] @ scaling[:-1].mT
    columns = np.arange(width)
    band = strips[:, columns + np.arange(2 * width)[:, None], columns].swapaxes(0, 1).reshape(2 * width, -1)
    band[0] *= 1 + ROUNDING
    return scipy.linalg.cholesky_banded(band, lower=True)
