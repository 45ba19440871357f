"""The broadening of NRG peaks that are physical, as with finite baths: `LogGaussian` without its two largest errors.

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
from typing import ClassVar

import numpy as np

from nrgkit.kernels.broadening import Broadening, LogGaussian, blocks
from nrgkit.kernels.contraction import times

WIDER = 1.3
# (factor on sigma, share) of each log-Gaussian, plain and sharpened
MIXTURES = {False: [(1.0, 1.0)], True: [(1.0, WIDER**2 / (WIDER**2 - 1)), (WIDER, -1 / (WIDER**2 - 1))]}
THERMAL_RANGE = 25  # in units of T: the balance changes nothing beyond it
FADE = 6  # in units of T: peaks below -FADE have next to no weight, and f(-e) would only amplify their noise
CACHED = 2**16  # elements of the largest matrix that is remembered


@dataclass(frozen=True)
class ThermalLogGaussian(Broadening):
    """`sigma` and `gamma` are those of `LogGaussian`. `sharpened` removes the bias, at the price of negative wings."""

    sigma: float
    gamma: float
    T: float
    sharpened: bool
    has_one_width: ClassVar[bool] = True

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        build = _matrix if len(w) * len(energies) <= CACHED else _matrix.__wrapped__
        return build(self, np.asarray(w, float).tobytes(), np.asarray(energies, float).tobytes()).copy()

    def convolve(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray, multiple: int = 1) -> np.ndarray:
        plain = sum(share * shape.convolve(w, energies, weights) for shape, share in self.mixture())
        near, change = self.change(energies)
        return plain + self.hilbert(w, change @ weights[near])

    def scaled(self, factor: float) -> ThermalLogGaussian:
        return replace(self, sigma=factor * self.sigma, gamma=factor * self.gamma)

    def mixture(self) -> list[tuple[LogGaussian, float]]:
        return [(LogGaussian(factor * self.sigma, self.gamma), share) for factor, share in MIXTURES[self.sharpened]]

    def change(self, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The peaks that reach into the thermal range, and what the balance adds to their line shapes."""
        near = np.abs(energies / self.T) < THERMAL_RANGE * np.exp(3 * WIDER * self.sigma)
        peaks = np.asarray(energies[near] / self.T, float).tobytes()
        return near, _sampled_change(peaks, self.sigma, self.gamma / self.T, self.sharpened)

    def hilbert(self, w: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The Hilbert transform [w, column] of the sinc interpolation of samples[x, column].

        A sample d steps away contributes (1 - exp(i pi d)) / d. The phase factorizes, which leaves a real matrix.
        """
        x = _samples(self.gamma / self.T)
        steps, results = np.arange(len(x)), []
        both = np.stack([samples, samples * (-1.0) ** steps[:, None]]) / self.T
        for position in blocks((w / self.T - x[0]) / (x[1] - x[0]), len(x)):
            distances, nearest = position[:, None] - steps, np.clip(np.rint(position), 0, len(x) - 1).astype(int)
            distances[np.arange(len(position)), nearest] = np.inf  # its term may be 0 / 0, and is added as a sinc
            plain, alternating = times(np.reciprocal(distances, out=distances), both)
            half = (position - nearest)[:, None] / 2
            closest = -1j * np.pi * np.exp(1j * np.pi * half) * np.sinc(half) * both[0, nearest]
            results.append(plain - np.exp(1j * np.pi * position)[:, None] * alternating + closest)
        return np.concatenate(results)


@lru_cache(maxsize=16)
def _matrix(broadening: ThermalLogGaussian, frequencies: bytes, peaks: bytes) -> np.ndarray:
    """The factor [w, e]. Most partial sums of a vertex have the same frequencies as some other."""
    w, energies = np.frombuffer(frequencies), np.frombuffer(peaks)
    matrix = np.sum([share * shape.retarded(w, energies) for shape, share in broadening.mixture()], 0)
    near, change = broadening.change(energies)
    matrix[:, near] += broadening.hilbert(w, change)
    return matrix


def _samples(gamma: float) -> np.ndarray:
    return np.arange(-THERMAL_RANGE, THERMAL_RANGE, min(gamma, 1) / 2)


@lru_cache(maxsize=8)
def _sampled_change(peaks: bytes, sigma: float, gamma: float, sharpened: bool) -> np.ndarray:
    """What the balance adds to the line shape [x, peak]; all in units of T."""
    energies, x, u = np.frombuffer(peaks), _samples(gamma)[:, None], np.linspace(-4, 4, 65)
    weighted, plain = np.zeros((2, len(x), len(energies)))
    for factor, share in MIXTURES[sharpened]:
        for shift, weight in zip(factor * sigma * u, np.exp(-(u**2)) / np.exp(-(u**2)).sum()):
            e = np.clip(energies * np.exp(shift + (factor * sigma) ** 2 / 4), -3 * FADE, 4 * THERMAL_RANGE)
            shape = 1 - np.tanh((x - e) / (2 * gamma)) ** 2
            shape *= share * weight * np.exp(-((np.minimum(e, 0) / FADE) ** 4)) / (4 * gamma)
            plain += shape
            weighted += shape * (1 + np.exp(-e))
    return weighted / (1 + np.exp(-x)) - plain
