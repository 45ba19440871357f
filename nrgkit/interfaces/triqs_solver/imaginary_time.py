"""From Matsubara frequencies to imaginary time, through poles on a fixed logarithmic grid of real energies.

Unlike a Fourier sum this needs no tail, and is as exact at tau = 0 as elsewhere. The weights may have either sign.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, exprel, ive

SPACING = 0.15  # of the poles, in ln|w|
SAMPLES = 200  # frequencies of each sign


@dataclass(frozen=True)
class Poles:
    """sum_k weights[k] / (i nu - w_k) for fermions, and sum_k weights[k] w_k / (w_k - i omega) for bosons."""

    T: float
    is_fermionic: bool
    energies: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(function: Callable[[np.ndarray], np.ndarray], T: float, reach: float, is_fermionic: bool) -> "Poles":
        """`function` takes Matsubara indices, and has no spectrum beyond +-`reach`."""
        unit, highest = min(T, reach / 10), max(10 * reach / T, SAMPLES)
        count = int(np.arcsinh(reach / unit) / SPACING) + 2
        energies = unit * np.sinh(SPACING * np.arange(-count, count + 1))
        energies[count] = 1e-12 * unit  # so that no kernel needs its limit
        n = np.unique(np.geomspace(1, highest, SAMPLES).astype(int))
        n = np.r_[-n, n - 1]
        z = 1j * np.pi * T * (2 * n[:, None] + is_fermionic)
        kernel = 1 / (z - energies) if is_fermionic else energies / (energies - z)
        rows = np.sqrt(np.abs(n[:, None] + 0.5))
        columns = np.linalg.norm(rows * kernel, axis=0)
        values = function(n)
        weights = np.linalg.lstsq(rows * kernel / columns, rows * values.reshape(len(n), -1), rcond=1e-11)[0]
        return Poles(T, is_fermionic, energies, (weights / columns[:, None]).reshape(-1, *values.shape[1:]))

    def at(self, tau: np.ndarray) -> np.ndarray:
        """For 0 <= tau <= 1 / T, with the limits from inside at both ends."""
        x = np.abs(self.energies) / self.T
        share = np.where(self.energies > 0, self.T * tau[:, None], 1 - self.T * tau[:, None])
        kernel = np.exp(-share * x) * (-expit(x) if self.is_fermionic else self.T / exprel(-x))
        return np.tensordot(kernel, self.weights, 1)

    def legendre(self, count: int) -> np.ndarray:
        """sqrt(2l + 1) int dtau P_l(2 T tau - 1) G(tau) of a fermionic function."""
        order, x = np.arange(count)[:, None], np.abs(self.energies) / (2 * self.T)
        bessel = np.sqrt(np.pi / (2 * x)) * ive(order + 0.5, x)
        kernel = -np.sqrt(2 * order + 1) * (-np.sign(self.energies)) ** order * bessel * expit(2 * x) / self.T
        return np.tensordot(kernel, self.weights, 1)
