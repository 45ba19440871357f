"""Orbitals whose hopping is one band times a constant matrix, H(k) = e(k) S. The k-sum is then an integral over rho(e):

    G = int de rho(e) (zeta - e S)^-1 = g(S^-1 zeta) S^-1,    g(x) = int de rho(e) / (x - e)

S is 1 for orbitals that share a band, tau_z in Nambu space, and tau_x between two sublattices.
"""

from dataclasses import dataclass

import numpy as np

from nrgkit.lattice.lattices import Lattice

INFINITESIMAL = 1e-13  # the 0 of w + i0, just above the rounding of eigenvalues
STEP = 1e-6  # of the difference quotient that stands for a derivative, relative to the band


@dataclass(frozen=True, eq=False)
class UniformBand:
    """`matrix` is S, which is Hermitian. Functions take zeta[frequency, a, b]."""

    band: Lattice
    matrix: np.ndarray

    @property
    def links(self) -> np.ndarray:
        return self.matrix != 0

    @property
    def weight(self) -> np.ndarray:
        """The mean of H(k)^2."""
        return self.band.bath.weight * self.matrix @ self.matrix

    @property
    def draft(self) -> "UniformBand":
        return self

    def between(self, rows: np.ndarray) -> "UniformBand":
        return UniformBand(self.band, self.matrix[np.ix_(rows, rows)])

    def equals(self, other: object) -> bool:
        return isinstance(other, UniformBand) and other.band is self.band and np.array_equal(other.matrix, self.matrix)

    def hybridization(self, zeta: np.ndarray, omega: np.ndarray | None = None) -> np.ndarray:
        """zeta - G^-1, which does not cancel where zeta is large."""
        if len(self.matrix) == 1:
            s = self.matrix.item().real
            delta = self.band.hybridization(zeta / s)
            return s * delta.real + 1j * abs(s) * delta.imag
        x, vectors = self._modes(zeta)
        return self.matrix @ (vectors * self.band.bath.hybridization(x)[:, None]) @ np.linalg.inv(vectors)

    coarse_hybridization = hybridization

    def bubble(self, first: np.ndarray, second: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """mean_k Tr[v A v A'] for the spectral functions of two zetas. `lengths` are as in `Hoppings.velocity`."""
        x, vectors = self._modes(first)

        def product(zeta: np.ndarray, sign: int) -> np.ndarray:
            y, others = self._modes(zeta, sign)
            overlaps = np.linalg.solve(vectors, others) * np.linalg.solve(others, vectors).mT
            return (overlaps * self._pair_integral(x[:, :, None], y[:, None], lengths)).sum((1, 2))

        return (product(second.conj().mT, -1) - product(second, 1)).real / (2 * np.pi**2)

    def _modes(self, zeta: np.ndarray, sign: int = 1) -> tuple[np.ndarray, np.ndarray]:
        shift = sign * 1j * INFINITESIMAL * np.maximum(np.abs(zeta), 10 * self.band.scale) * np.eye(len(self.matrix))
        return np.linalg.eig(np.linalg.inv(self.matrix) @ (zeta + shift))

    def _pair_integral(self, x: np.ndarray, y: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """int de Phi(e) / ((x - e)(y - e))."""
        table, step = self.band.transport_function(lengths), STEP * self.band.scale
        apart = step * ((np.abs(x - y) < step) & (x.imag * y.imag > 0))
        x, y = x - apart, y + apart
        return np.pi * (table.hybridization(x) - table.hybridization(y)) / (y - x)
