"""The real and imaginary frequencies of the loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

SPACING = 0.025  # of ln|w|
DENSE = 24  # Matsubara frequencies that are all taken; the later ones grow by RATIO
RATIO = 1.25
REACH = 100  # the last Matsubara frequency, over the last real one


@dataclass(frozen=True, eq=False)
class Mesh:
    """`omega` is symmetric and leaves out zero, where an insulator's Sigma has its pole. `scale` is the lattice's."""

    omega: np.ndarray
    n: np.ndarray
    T: float
    scale: float

    @staticmethod
    def covering(highest: float, edges: tuple[float, float], T: float, scale: float) -> "Mesh":
        """Logarithmic down to T, with further points at the `edges` of the non-interacting band."""
        lowest = min(T, scale / 4)
        w = lowest * np.sinh(np.arange(SPACING / 2, np.arcsinh(highest / lowest) + SPACING, SPACING))
        closer = SPACING * np.geomspace(1e-3, 1.5, 10)
        w = np.unique(np.r_[w, np.outer(np.abs(edges), np.r_[1 - closer, 1, 1 + closer / 2].round(9)).ravel()])
        sparse = max(np.log(REACH * highest / (2 * np.pi * T * DENSE)) / np.log(RATIO), 12)
        n = np.r_[np.arange(DENSE), DENSE * RATIO ** np.arange(sparse)].astype(np.int64)
        return Mesh(np.r_[-w[::-1], w], n, T, scale)

    @property
    def nu(self) -> np.ndarray:
        return (2 * self.n + 1) * np.pi * self.T

    def occupation(self, G: np.ndarray) -> np.ndarray:
        """1/2 + T sum_nu G(i nu) for G[nu, flavour]."""
        return 0.5 + 2 * self.T * self._sum_weights @ G.real

    def coordinates(self, gamma: np.ndarray) -> np.ndarray:
        """Numbers of order one that say how a bath gamma[omega, flavour] acts on the impurity: its Delta(i nu)."""
        return self.rows(self.cauchy @ gamma)

    def rows(self, delta: np.ndarray) -> np.ndarray:
        """Real rows, evenly spread in ln(nu) and scaled so that the 1/nu tail counts."""
        nu = self.nu[self._sampled]
        scaled = delta[self._sampled] * (np.hypot(nu, self.scale) / self.scale**2)[:, None]
        return np.concatenate([scaled.real, scaled.imag])

    @cached_property
    def _sampled(self) -> np.ndarray:
        return np.unique(np.floor(2 * np.log(2 * self.n + 1)), return_index=True)[1]

    @cached_property
    def cauchy(self) -> np.ndarray:
        """[nu, omega]: Delta(i nu) of each node's hat function, by two Gauss points per piece."""
        matrix, widths = np.zeros((len(self.n), len(self.omega)), complex), np.diff(self.omega)
        for t in 0.5 + np.array([-1, 1]) / 12**0.5:
            piece = widths / (2 * np.pi) / (1j * self.nu[:, None] - self.omega[:-1] - t * widths)
            matrix[:, :-1] += (1 - t) * piece
            matrix[:, 1:] += t * piece
        return matrix

    @cached_property
    def _sum_weights(self) -> np.ndarray:
        """For the sum over n >= 0 of a smooth function that falls as 1/nu^2, by the Euler-Maclaurin formula."""
        x = self.n + 0.5
        spline = scipy.interpolate.CubicSpline(np.log(x), np.diag(x))
        start = np.log(DENSE)
        correction = (spline(start, 1) - spline(start)) / (24 * DENSE**2)
        weights = (self.n < DENSE) + spline.integrate(start, np.log(x[-1])) + correction
        weights[-1] += x[-1]
        return weights
