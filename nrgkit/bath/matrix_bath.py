"""A hybridization matrix of any form, as a sum of sources with constant couplings.

Delta(z) = sum_parts couplings^dagger Delta_source(z) couplings
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.bath.sources import Source, Star

UNCOUPLED = 1e-12  # share of the largest element that is rounding
EQUAL = 1e-9  # the relative difference up to which two functions are taken as one


@dataclass(frozen=True, eq=False)
class Part:
    """`couplings` is [row of the source, row of the matrix]. For `holes` the source enters as -Delta(-z)^T."""

    source: Source
    couplings: np.ndarray
    holes: bool = False

    def retarded(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        if self.holes:
            return self._coupled(-self.source.retarded(-z.conj(), resolved).conj())
        return self._coupled(self.source.retarded(z, resolved))

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        if self.holes:
            return self._coupled(self.source.weight_below(-sign, w).conj())
        return self._coupled(self.source.weight_below(sign, w))

    def star(self) -> Star:
        energies, V = self.source.star()
        return (-energies, V.conj() @ self.couplings) if self.holes else (energies, V @ self.couplings)

    def _coupled(self, matrices: np.ndarray) -> np.ndarray:
        return self.couplings.conj().T @ matrices @ self.couplings


@dataclass(frozen=True, eq=False)
class MatrixBath:
    """A hybridization matrix with so many rows."""

    parts: tuple[Part, ...]
    size: int

    @staticmethod
    def of(source: Source, size: int) -> MatrixBath:
        return MatrixBath((Part(source, np.eye(size)),), size)

    @property
    def bandwidth(self) -> float:
        return max((part.source.bandwidth for part in self.parts), default=0.0)

    @property
    def gap(self) -> float:
        """The least |w| of the continuum, which is infinite if there is none."""
        return min((part.source.gap for part in self.continuous.parts), default=np.inf)

    @property
    def is_discrete(self) -> bool:
        return not self.continuous.parts

    @cached_property
    def continuous(self) -> MatrixBath:
        return replace(self, parts=tuple(part for part in self.parts if not part.source.bath.is_discrete))

    def hybridization(self, z: ArrayLike, resolved: bool = False) -> np.ndarray:
        """Delta[..., a, b] in either half plane. A real z stands for z + i0.

        Parameters
        ----------
        z
            Complex frequencies.
        resolved
            As Dyson's equation needs it, beside the jumps of gamma.
        """
        points = finite_array("the frequencies", z, complex)
        upper = (points.real + 1j * np.abs(points.imag)).ravel()
        delta = sum((part.retarded(upper, resolved) for part in self.parts), np.zeros((points.size, *self._shape)))
        return np.where(points.imag.reshape(-1, 1, 1) < 0, delta.conj().mT, delta).reshape(*points.shape, *self._shape)

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        """Of the continuum, (1/pi) int_0^w dx gamma(sign x) as [..., a, b]."""
        parts = (part.weight_below(sign, w) for part in self.continuous.parts)
        total = sum(parts, np.zeros((*np.shape(w), *self._shape)))
        return total.real if self.is_real else total

    def star(self) -> Star:
        """The levels of the discrete parts."""
        stars = [part.star() for part in self.parts if part.source.bath.is_discrete]
        energies, V = map(np.concatenate, zip(*stars, (np.zeros(0), np.zeros((0, self.size)))))
        # The imaginary parts of conj(V_a) V_b cancel among degenerate levels.
        return (np.r_[energies, energies], np.r_[V.real, V.imag]) if self.is_real else (energies, V)

    def transformed(self, basis: np.ndarray) -> MatrixBath:
        """basis^dagger Delta basis, without the parts that drop out."""
        parts = [replace(part, couplings=part.couplings @ basis) for part in self.parts]
        sizes = [np.abs(part.retarded(self.probes, False)).max() for part in parts]
        kept = (part for part, size in zip(parts, sizes) if size > UNCOUPLED * max(sizes))
        return MatrixBath(tuple(kept), basis.shape[1])

    def of_holes(self) -> MatrixBath:
        """-Delta(-z)^T, which the adjoint operators see."""
        return replace(self, parts=tuple(Part(x.source, -x.couplings.conj(), not x.holes) for x in self.parts))

    @cached_property
    def probes(self) -> np.ndarray:
        """Frequencies at which Delta shows all its structure. With each z they hold -conj(z)."""
        angles = np.pi * np.array([0.03, 0.25, 0.5, 0.75, 0.97])
        radii = np.r_[np.geomspace(1e-6, 0.1, 8), np.linspace(0.2, 1.2, 6)]
        return (self.bandwidth or 1.0) * np.outer(radii, np.exp(1j * angles)).ravel()

    @cached_property
    def samples(self) -> np.ndarray:
        """Delta at the `probes`, each scaled to a largest element of one."""
        delta = self.hybridization(self.probes)
        return delta / np.maximum(np.abs(delta).max((1, 2), keepdims=True), np.finfo(float).tiny)

    @cached_property
    def is_real(self) -> bool:
        """Whether gamma is."""
        return bool(np.abs(self.samples - self.samples.mT).max() <= UNCOUPLED)

    def resembles(self, other: MatrixBath) -> bool:
        """Whether the two differ by no more than rounding."""
        own, others = self.hybridization(self.probes), other.hybridization(self.probes)
        return self.size == other.size and bool((abs(own - others).max((1, 2)) <= EQUAL * abs(own).max((1, 2))).all())

    @property
    def _shape(self) -> tuple[int, int]:
        return self.size, self.size
