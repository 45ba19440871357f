"""The default line shape for continuous baths: a low-pass filter with a flat top.

In x = arsinh(w / e0) a spectrum of the continuous model is smooth, while the discretization adds a comb of short
period. A positive line shape damps every wave number, which biases the result at second order in its width. This one
passes all wave numbers below k and none above it, with an edge of Gaussian width k / SHARPNESS. Its retarded factor is

    K(w, e) = (1 - g) / (w - e),      g = exp(i k u - (k u / SHARPNESS)^2 / 2),      u = x(w) - x(e).

What g leaves of a pole of the true spectrum falls exponentially with the pole's distance from the real x axis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from nrgkit.kernels.broadening import Broadening, LogGaussian

# For more than two points the cutoff is low, and a sharp edge would let strong distant peaks ring through.
SHARPNESS = {True: 4.5, False: 3.5}  # by `limited`


@dataclass(frozen=True)
class FlatTop(Broadening):
    """It resolves about as much as `LogGaussian(sigma, gamma)`: k = 2 / sigma, and e0 = k gamma.

    A bosonic frequency takes `bosonic_gamma` where its slow pole is divided out. The line shape has negative wings,
    which `limited` removes from two-point functions; see `kernels.two_point`.
    """

    sigma: float
    gamma: float
    bosonic_gamma: float
    limited: bool
    has_one_width: ClassVar[bool] = True

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        k, sharpness = 2 / self.sigma, SHARPNESS[self.limited]
        e0 = k * self.gamma
        x, y = np.arcsinh(w / e0)[:, None], np.arcsinh(energies / e0)
        u = np.where(x == y, 1e-100, x - y)
        difference = 2 * e0 * np.cosh((x + y) / 2) * np.sinh(u / 2)  # w - e, with the rounding of u
        factor = (1 / difference).astype(complex)
        near = np.abs(u) < 9 * sharpness / k
        phase = k * u[near]
        factor[near] *= -np.expm1(1j * phase - (phase / sharpness) ** 2 / 2)
        return factor

    def around_pole(self, w: np.ndarray, energies: np.ndarray, pole: complex) -> np.ndarray:
        """The factor of a spectrum that has this pole below the axis. It filters (e - pole) times the spectrum."""
        factor = self.bosonic.retarded(w, energies)
        return (1 + (energies - pole) * factor) / (w - pole)[:, None]

    def scaled(self, factor: float) -> FlatTop:
        return replace(
            self, sigma=factor * self.sigma, gamma=factor * self.gamma, bosonic_gamma=factor * self.bosonic_gamma
        )

    @property
    def bosonic(self) -> FlatTop:
        return replace(self, gamma=self.bosonic_gamma)

    @property
    def positive(self) -> LogGaussian:
        """The narrowest positive line shape that hides the same comb."""
        return LogGaussian(1.25 * self.sigma, 0.8 * self.gamma)
