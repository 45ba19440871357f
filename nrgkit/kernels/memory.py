"""Memory functions (Mori, Prog. Theor. Phys. 33, 423).

For orthonormal operators with the spectrum S, the correlator is C = 1 / (w - h - M(w)), where h is the first moment.
With C_p the broadened sum over e^p S, and the force (e - h) projected off the operators,

    M = C_2 - h C_1 - C_1 h + h C_0 h - (C_1 - h C_0) C_0^-1 (C_1 - C_0 h).

This is the estimator of the self-energy, applied to the whole Hamiltonian. It is exact for a single damped pole however
wide the broadening, so it gives lines that are narrower than the broadening their true width.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

DEPENDENT = 1e-9  # norm below which a combination of normalized operators counts as zero

Convolution = Callable[[np.ndarray], np.ndarray]  # from weights [energy, column] to values [..., point, column]


@dataclass(frozen=True, eq=False)
class Memory:
    """`spectrum[energy, i, j]` is that of orthonormal combinations, and `basis[operator, i]` leads back from them."""

    energies: np.ndarray
    spectrum: np.ndarray
    basis: np.ndarray

    @staticmethod
    def of(energies: np.ndarray, spectrum: np.ndarray) -> "Memory":
        """From the non-negative matrices spectrum[energy, a, b]."""
        total = spectrum.sum(0)
        norms = np.sqrt(np.maximum(total.diagonal().real, 0))
        scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        values, vectors = np.linalg.eigh(scales[:, None] * total * scales)
        values, vectors = values[values > DEPENDENT], vectors[:, values > DEPENDENT]
        inverse = scales[:, None] * vectors / np.sqrt(values)
        return Memory(energies, inverse.T.conj() @ spectrum @ inverse, norms[:, None] * vectors * np.sqrt(values))

    def generator(self, convolve: Convolution) -> np.ndarray:
        """h + M as [..., point, i, j]."""
        size = self.spectrum.shape[1]
        moments = self.spectrum[:, None] * (self.energies[:, None] ** np.arange(3))[..., None, None]
        sums, h = convolve(moments.reshape(len(moments), -1)), moments[:, 1].sum(0)
        C0, C1, C2 = np.moveaxis(sums.reshape(*sums.shape[:-1], 3, size, size), -3, 0)
        left = C1 - h @ C0
        return h + C2 - h @ C1 - left @ h - left @ np.linalg.solve(C0, C1 - C0 @ h)

    def correlator(self, w: np.ndarray, convolve: Convolution) -> np.ndarray:
        """C as [..., point, a, b], where `convolve` broadens at the frequencies w."""
        matrix = w[:, None, None] * np.eye(self.basis.shape[1]) - self.generator(convolve)
        return self.basis @ np.linalg.inv(matrix) @ self.basis.T.conj()
