"""A bath as a few damped modes: a rational fit of Delta and of its Keldysh part, with common poles.

    Delta(z) = int dw gamma(w) / (pi (z - w))                  ~ sum_k r_k / (z - z_k)
    kappa(z) = int dw gamma(w) tanh(w / 2T) / (pi (z - w))     ~ sum_k s_k / (z - z_k),      Delta^K = kappa - kappa*

The impurity cannot resolve more than its own line widths, so both are fitted a little above the real axis. That rounds
band edges. The poles come from vector fitting.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from nrgkit.bath import Bath
from nrgkit.hierarchy.scales import Scales

POINTS = 200  # even, so that none of them is a Matsubara frequency
RELOCATIONS = 30  # of the poles in vector fitting
SUMMED = 64  # Matsubara frequencies; an integral stands for the rest
FEWEST_POLES, MOST_POLES = 3, 16


@dataclass(frozen=True, eq=False)
class RationalBath:
    """`residues[k]` is (r_k, s_k). `misfit` is the largest weighted error of either, over the largest value."""

    poles: np.ndarray
    residues: np.ndarray
    misfit: float

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """[..., (Delta, kappa)] on or above the real axis."""
        return 1 / (z[..., None] - self.poles) @ self.residues


class BathFitter:
    def __init__(self, bath: Bath, scales: Scales) -> None:
        self._scales, self._fits = scales, dict[int, RationalBath]()
        w = scales.frequencies(np.linspace(-1, 1, POINTS), 4 * max(scales.reach, bath.bandwidth))
        self._z = w + 1j * scales.resolution(w)
        self._weights = 1 / np.hypot(1, w / scales.reach)
        self._values = np.stack([bath.hybridization(self._z), thermal_transform(bath, scales.T, self._z)], 1)

    def poles_within(self, misfit: float) -> int:
        """The fewest that fit so well, or else those that fit best."""
        counts = range(FEWEST_POLES, MOST_POLES + 1)
        enough = (count for count in counts if self.fit(count).misfit <= misfit)
        return next(enough, None) or min(counts, key=lambda count: self.fit(count).misfit)

    def fit(self, count: int) -> RationalBath:
        if count not in self._fits:
            self._fits[count] = self._fitted(count)
        return self._fits[count]

    def _fitted(self, count: int) -> RationalBath:
        lowest, highest = sorted([np.pi * self._scales.T, self._scales.reach])
        poles = -1j * np.geomspace(lowest, 3 * highest, count)
        candidates = []
        for _ in range(RELOCATIONS):
            poles = self._relocated(poles)
            candidates.append(self._with_residues(poles))
        return self._causal(min(candidates, key=lambda fit: fit.misfit))

    def _basis(self, poles: np.ndarray) -> np.ndarray:
        return self._weights[:, None] / (self._z[:, None] - poles)

    def _relocated(self, poles: np.ndarray) -> np.ndarray:
        """The zeros of the function 1 + sum_k c_k / (z - z_k) that, times the data, the old poles describe best."""
        basis = self._basis(poles)
        span = np.linalg.qr(basis)[0]
        blocks = [np.column_stack([basis, -self._weights]) * values[:, None] for values in self._values.T]
        system = np.vstack([block - span @ (span.conj().T @ block) for block in blocks])
        scales = np.abs(poles)
        c = scales * np.linalg.lstsq(system[:, :-1] * scales, system[:, -1])[0]
        zeros = np.linalg.eigvals(np.diag(poles) - c)
        # The data say nothing about a peak that is much narrower than the resolution.
        return zeros.real - 1j * np.maximum(np.abs(zeros.imag), self._scales.resolution(zeros.real) / 4)

    def _with_residues(self, poles: np.ndarray, residues: np.ndarray | None = None) -> RationalBath:
        basis, target = self._basis(poles), self._weights[:, None] * self._values
        if residues is None:
            residues = np.linalg.lstsq(basis, target)[0]
        return RationalBath(poles, residues, float(np.abs(basis @ residues - target).max() / np.abs(target).max()))

    def _causal(self, fit: RationalBath) -> RationalBath:
        """The least change of the r_k that makes Im Delta <= 0 along the real axis, from the dual problem."""
        w = self._scales.frequencies(np.linspace(-1, 1, 12 * POINTS), 1e3 * np.abs(self._z).max())
        rows = np.hypot(w, self._scales.T)[:, None] / (w[:, None] - fit.poles)
        excess = (rows @ fit.residues[:, 0]).imag
        if excess.max() <= 0:
            return fit
        whitening = np.linalg.pinv(np.linalg.qr(self._basis(fit.poles), mode="r"))
        rows = rows @ whitening
        dual = np.vstack([-rows.imag.T, -rows.real.T, excess / excess.max()])
        unit = np.eye(len(dual))[-1]
        rest = dual @ scipy.optimize.nnls(dual, unit, maxiter=10 * len(w))[0] - unit
        real, imaginary = np.split(-excess.max() * rest[:-1] / rest[-1], 2)
        return self._with_residues(fit.poles, fit.residues + np.outer(whitening @ (real + 1j * imaginary), [1, 0]))


def thermal_transform(bath: Bath, T: float, z: np.ndarray) -> np.ndarray:
    """kappa(z) = 2T sum_n [Delta(z) - Delta(i nu_n)] / (z - i nu_n), above the real axis."""
    first = 2 * np.pi * T * SUMMED
    length = np.log(1e7 * max(first, bath.bandwidth, np.abs(z).max()) / first)
    x, weights = np.polynomial.legendre.leggauss(120)
    far = first * np.exp(length * (x + 1) / 2)
    nu = np.r_[np.pi * T * (2 * np.arange(SUMMED) + 1), far]
    weights = np.r_[np.full(SUMMED, 2 * T), weights * far * length / (2 * np.pi)]
    nodes, weights = 1j * np.r_[nu, -nu], np.r_[weights, weights]
    return (bath.hybridization(z)[:, None] - bath.hybridization(nodes)) / (z[:, None] - nodes) @ weights
