"""The default broadening of NRG peaks: `LogGaussian` with its two largest errors removed.

Bias. A log-Gaussian changes a smooth spectrum at order sigma^2. The difference of two, of widths sigma and
WIDER * sigma, cancels that order and still smooths the discrete peaks.

Detailed balance. A peak at e and its cyclic partner at -e have the weight ratio exp(e/T). Moving both by the linear
step, to w and -w, leaves the wrong ratio and violates the fluctuation-dissipation theorem. So the part that moves from
e to w is multiplied by f(-w) / f(-e), with the Fermi function f. This restores the ratio and keeps the pair's weight.

All factors of a kernel get the same width, because the cancellations between permutations need equal line shapes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nrgkit.kernels.broadening import Broadening, LogGaussian

WIDER = 1.3
# (factor on sigma, share) of each log-Gaussian, plain and sharpened
MIXTURES = {False: [(1.0, 1.0)], True: [(1.0, WIDER**2 / (WIDER**2 - 1)), (WIDER, -1 / (WIDER**2 - 1))]}
THERMAL_RANGE = 25  # in units of T: the balance changes nothing beyond it
FADE = 6  # in units of T: peaks below -FADE have next to no weight, and f(-e) would only amplify their noise


@dataclass(frozen=True)
class Balanced(Broadening):
    """`sigma` and `gamma` are those of `LogGaussian`. `sharpened` removes the bias, at the price of negative wings."""

    sigma: float
    gamma: float
    T: float
    sharpened: bool

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        plain = sum(share * shape.retarded(w, energies) for shape, share in self._mixture())
        return plain + self._balance(w, energies, None)

    def convolve(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray, multiple: int = 1) -> np.ndarray:
        plain = sum(share * shape.convolve(w, energies, weights) for shape, share in self._mixture())
        return plain + self._balance(w, energies, weights)

    def scaled(self, factor: float) -> Balanced:
        return replace(self, sigma=factor * self.sigma, gamma=factor * self.gamma)

    def _mixture(self) -> list[tuple[LogGaussian, float]]:
        return [(LogGaussian(factor * self.sigma, self.gamma), share) for factor, share in MIXTURES[self.sharpened]]

    def _balance(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """The Hilbert transform of the change, which is exact for its sinc interpolation."""
        x, change = _change(
            np.asarray(energies / self.T, float).tobytes(), self.sigma, self.gamma / self.T, self.sharpened
        )
        step = x[1] - x[0]
        distance = (w[:, None] / self.T - x) / step
        hilbert = -1j * np.pi / self.T * np.exp(0.5j * np.pi * distance) * np.sinc(distance / 2)
        return hilbert @ (change if weights is None else change @ weights)


@lru_cache(maxsize=8)
def _change(peaks: bytes, sigma: float, gamma: float, sharpened: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points x, and what the balance adds to the line shape [x, peak]; all in units of T."""
    energies = np.frombuffer(peaks)
    x = np.arange(-THERMAL_RANGE, THERMAL_RANGE, min(gamma, 1) / 2)
    change = np.zeros((len(x), len(energies)))
    near = np.abs(energies) < THERMAL_RANGE * np.exp(3 * WIDER * sigma)
    for factor, share in MIXTURES[sharpened]:
        u = np.linspace(-4, 4, 65)
        for shift, weight in zip(factor * sigma * u, np.exp(-(u**2)) / np.exp(-(u**2)).sum()):
            e = np.clip(energies[near] * np.exp(shift + (factor * sigma) ** 2 / 4), -3 * FADE, 4 * THERMAL_RANGE)
            shape = (1 - np.tanh((x[:, None] - e) / (2 * gamma)) ** 2) / (4 * gamma)
            ratio = (1 + np.exp(-e)) / (1 + np.exp(-x[:, None]))
            change[:, near] += share * weight * np.exp(-((np.minimum(e, 0) / FADE) ** 4)) * shape * (ratio - 1)
    return x, change
