"""The resolvent on a few vectors at all frequencies at once, from a rational Krylov space.

The space grows by solutions at those real frequencies where the residual of the projected equation is largest.
"""

import numpy as np
import scipy

from nrgkit.hierarchy.reduced import Expansion
from nrgkit.hierarchy.resolvent import Resolvent
from nrgkit.hierarchy.scales import Scales

CANDIDATES = 81  # frequencies at which the residual is watched, beside those of the poles
AT_ONCE = 8  # frequencies that are added in one round
SOLVE_TOLERANCE = 1e-2  # of a correction to what the space gives already
MOST_VECTORS = 1000


def expand(
    resolvent: Resolvent, sources: np.ndarray, weights: np.ndarray, scales: Scales, tolerance: float
) -> Expansion:
    """(w - L)^-1 sources[state, m], with about this relative error once the states have these `weights`."""
    # A residual in a quickly damped state makes a small error.
    space = _Space(resolvent, weights * np.abs(resolvent.fractions(np.array([1j * scales.narrowest]))[:, 0]))
    space.extend(scipy.linalg.orth(sources, 1e-10).T)
    start = space.basis.conj() @ sources
    while True:
        poles, ritz = np.linalg.eig(space.projected)
        amplitudes = np.linalg.solve(ritz, np.pad(start, ((0, len(poles) - len(start)), (0, 0))))
        w = np.unique(np.r_[scales.frequencies(np.linspace(-1, 1, CANDIDATES)), poles.real])
        z = w + 0.02j * scales.narrowest  # on a pole that happens to be real, a solution would add nothing
        solutions = np.tensordot(amplitudes.T / (z[:, None, None] - poles), ritz.T, 1)
        errors, directions = space.errors(solutions)
        at, which = _worst(errors / (1 + np.abs(w[:, None]) / scales.reach), tolerance)
        residuals = space.residuals(np.einsum("imp,im->ip", solutions[at], directions[at, :, which]))
        if len(poles) >= MOST_VECTORS or not space.extend(resolvent.solve(z[at], residuals.T, SOLVE_TOLERANCE).T):
            return Expansion(poles, amplitudes, ritz.T @ space.basis)


class _Space:
    """An orthonormal `basis` [vector, state], and the products that tell the residuals without any long vector."""

    def __init__(self, resolvent: Resolvent, weights: np.ndarray) -> None:
        self._matrix, self._squares = resolvent.matrix, weights**2
        self.basis = self._images = np.zeros((0, len(weights)), complex)
        # L in the basis; and with the weights: basis with basis, basis with images, images with images
        self._products = np.zeros((4, 0, 0), complex)

    @property
    def projected(self) -> np.ndarray:
        return self._products[0]

    def extend(self, vectors: np.ndarray) -> bool:
        """Whether the vectors have added anything."""
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        for _ in range(2):  # once leaves rounding errors of the size of what cancelled
            vectors = vectors - (vectors.conj() @ self.basis.T).conj() @ self.basis
            squares, directions = np.linalg.eigh(vectors.conj() @ vectors.T)
            vectors = (directions[:, squares > 1e-10] / np.sqrt(squares[squares > 1e-10])).T @ vectors
        known, images = len(self.basis), (self._matrix @ vectors.T).T
        self.basis, self._images = np.r_[self.basis, vectors], np.r_[self._images, images]
        self._products = np.pad(self._products, [(0, 0), *[(0, len(vectors))] * 2])
        pairs = [(self.basis, self._images), (self.basis,) * 2, (self.basis, self._images), (self._images,) * 2]
        for products, (left, right), weights in zip(self._products, pairs, [1, *[self._squares] * 3]):
            products[known:] = weights * left[known:].conj() @ right.T
            mirrored = products[known:] if left is right else weights * right[known:].conj() @ left.T
            products[:, known:] = mirrored.conj().T
        return len(vectors) > 0

    def residuals(self, solutions: np.ndarray) -> np.ndarray:
        """[i, state] for solutions[i, vector] of the projected equation."""
        return solutions @ self._images - solutions @ self.projected.T @ self.basis

    def errors(self, solutions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For solutions[frequency, m, :], the singular values of their relative residuals, and the directions."""
        L, plain, mixed, images = self._products
        gram = images - L.conj().T @ mixed - mixed.conj().T @ L + L.conj().T @ plain @ L
        squares, directions = np.linalg.eigh(np.tensordot(solutions.conj(), gram, 1) @ solutions.mT)
        return np.sqrt(np.abs(squares)) / np.linalg.norm(solutions, axis=(1, 2))[:, None], directions


def _worst(errors: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and directions: the large errors at the highest local maxima."""
    largest = np.pad(errors.max(1), 1)
    peaks = np.flatnonzero((largest[1:-1] >= largest[:-2]) & (largest[1:-1] > largest[2:]))
    peaks = peaks[np.argsort(-errors[peaks].max(1))[:AT_ONCE]]
    peak, direction = np.nonzero(errors[peaks] > np.maximum(tolerance, 0.1 * errors[peaks].max(1, keepdims=True)))
    return peaks[peak], direction
