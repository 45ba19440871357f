"""Hermitian matrices as real vectors. So a hybridization matrix is a list of functions, each with a real gamma."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np


@dataclass(frozen=True)
class Hermitian:
    """The space of Hermitian matrices with so many rows, or only of the real ones."""

    size: int
    is_real: bool

    @staticmethod
    def of(Delta: np.ndarray) -> "Hermitian":
        """The one that holds the gamma of Delta[frequency, a, b]."""
        return Hermitian(Delta.shape[1], np.array_equal(Delta, Delta.mT))

    @cached_property
    def units(self) -> np.ndarray:
        """An orthonormal basis [j, a, b], which begins with the diagonal."""
        rows = np.eye(self.size)
        upper = [np.outer(a, b) / np.sqrt(2) for a, b in combinations(rows, 2)]
        imaginary = [] if self.is_real else [1j * (x - x.T) for x in upper]
        return np.array([*map(np.diag, rows), *(x + x.T for x in upper), *imaginary])

    def components(self, matrices: np.ndarray) -> np.ndarray:
        """[..., j] of [..., a, b]. The imaginary parts are those of the anti-Hermitian part."""
        return np.tensordot(matrices, self.units.conj(), ((-2, -1), (1, 2)))

    def matrices(self, components: np.ndarray) -> np.ndarray:
        return np.tensordot(components, self.units, 1)
