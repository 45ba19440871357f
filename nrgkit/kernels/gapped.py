"""The line shape of two-point functions if all baths have a gap: sharp peaks within it, and a sharp edge."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from nrgkit.kernels.broadening import Broadening, LogGaussian, blocks

PEAK_WIDTH = 0.005  # of the gap; it hides the scatter of a subgap level with z
EDGE_WIDTH = 3e-5  # of the gap: within this distance from the edge, widths shrink no further
WIDENINGS = np.array([1.0, 1.4, 2.0])


@dataclass(frozen=True)
class Gapped(Broadening):
    """A peak in the gap is a Gaussian of this `width`, or of a quarter of its distance from the edge if that is less.

    Beyond the gap it is a log-Gaussian in that distance. Its `sigma` doubles towards the edge, as the spacing of the
    discrete levels does.
    """

    gap: float
    width: float
    sigma: float
    has_one_width = True

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        return self.convolve(w, energies, np.eye(len(energies)))

    def convolve(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray, multiple: int = 1) -> np.ndarray:
        least, inside = EDGE_WIDTH * self.gap, np.abs(energies) < self.gap
        widths = 2**0.5 * np.minimum(self.width, (self.gap - np.abs(energies[inside])) / 4 + least)
        gaussians = -1j * np.pi**0.5 / widths * scipy.special.wofz((w[:, None] - energies[inside]) / widths)
        total = gaussians @ weights[inside]
        for edge in (self.gap, -self.gap):
            if (beyond := energies / edge >= 1).any():
                wanted = 1 + edge / energies[beyond]
                distances = np.sign(edge) * np.hypot(energies[beyond] - edge, least)
                for factor, corners in zip(WIDENINGS, np.eye(len(WIDENINGS))):
                    shares = np.interp(wanted, WIDENINGS, corners)[:, None] * weights[beyond]
                    poles, spread = LogGaussian(factor * self.sigma, least).quadrature(distances)
                    residues = spread @ shares
                    total += np.concatenate([1 / (x[:, None] - poles) @ residues for x in blocks(w - edge, len(poles))])
        return total

    def scaled(self, factor: float) -> Gapped:
        """The width of a subgap peak is no error, so an estimate leaves it as it is."""
        return replace(self, sigma=factor * self.sigma)
