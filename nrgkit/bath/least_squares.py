"""Least squares for a real constant plus non-negative multiples of functions of the Matsubara frequency."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.linalg import block_diag
from scipy.optimize import nnls

from nrgkit.bath.cauchy import cauchy_transform

NODES = 15  # over an octave of nu, a polynomial through so many matches any 1 / (i nu - w) to 1e-11


@dataclass(frozen=True)
class LeastSquares:
    """chi^2 = |weights @ (f(z) + constant) - data|^2, up to a term that no fit can change.

    The many frequencies of an octave are reduced to a few nodes, so that the cost of a fit hardly depends on T.
    The data may have a column for each of several functions.
    """

    z: np.ndarray
    weights: np.ndarray
    data: np.ndarray

    @staticmethod
    def of(nu: np.ndarray, Delta: np.ndarray, sigma: np.ndarray) -> "LeastSquares":
        nodes, weights, data = zip(*(_reduced(nu[part], Delta[part], sigma[part]) for part in _octaves(nu)))
        return LeastSquares(1j * np.concatenate(nodes), block_diag(*weights), np.concatenate(data))

    def poles(self, energies: np.ndarray) -> np.ndarray:
        """Delta[z, k] of levels with V = 1."""
        return 1 / (self.z[:, None] - energies)

    def triangles(self, omega: np.ndarray) -> np.ndarray:
        """Delta[z, k] of a gamma that is 1 at the inner node k of `omega`, and 0 at all others."""
        density = np.array([0, 1 / np.pi, 0])
        return np.transpose([cauchy_transform(omega[k : k + 3], density, self.z) for k in range(len(omega) - 2)])

    def system(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The real matrix and right-hand side, with the best constant already taken out."""
        both = np.column_stack([self.weights @ columns, self.data])
        one = self.weights.sum(1)
        both -= np.outer(one, one @ both.real) / (one @ one)
        both = np.concatenate([both.real, both.imag])
        count = columns.shape[1]
        return both[:, :count], both[:, count:].reshape(-1, *self.data.shape[1:])


def non_negative_solution(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The x >= 0 that brings matrix @ x closest to `target`, and the square of the distance."""
    norms = np.linalg.norm(matrix, axis=0)
    x, distance = nnls(matrix / norms, target, maxiter=100 * len(norms))
    return x / norms, distance**2


def _octaves(nu: np.ndarray) -> Iterator[np.ndarray]:
    octave = np.floor(np.log2(nu / nu[0]))
    return (np.flatnonzero(octave == k) for k in np.unique(octave))


def _reduced(nu: np.ndarray, Delta: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, weights and data of one octave."""
    data = (Delta.T / sigma).T
    if len(nu) <= NODES:
        return nu, np.diag(1 / sigma), data
    middle, half = (nu[-1] + nu[0]) / 2, (nu[-1] - nu[0]) / 2
    nodes = chebpts1(NODES)
    interpolation = chebvander((nu - middle) / half, NODES - 1) @ np.linalg.inv(chebvander(nodes, NODES - 1))
    Q, R = np.linalg.qr(interpolation / sigma[:, None])
    return middle + half * nodes, R, Q.T @ data
