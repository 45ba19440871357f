"""The Fourier series H(k) = sum_R exp(2 pi i k.R) H(R), with k in units of the reciprocal vectors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError

ROUNDING = 1e-10  # relative to the largest hopping
SAME_PLACE = 1e-4  # of a lattice vector
FARTHEST = 1000  # cells
_BLOCK = 1 << 18  # phases that are held at once


@dataclass(frozen=True, eq=False)
class Hoppings:
    """`matrices[i]` is H(R) at R = `vectors[i]`, R = 0 included. `positions[row]` are in lattice units."""

    vectors: np.ndarray
    matrices: np.ndarray
    positions: np.ndarray | None = None

    @property
    def size(self) -> int:
        return self.matrices.shape[1]

    @property
    def reach(self) -> np.ndarray:
        """The longest hop along each direction."""
        return np.abs(self.vectors[self.matrices.any((1, 2))]).max(0, initial=0)

    @property
    def is_home(self) -> np.ndarray:
        """Marks R = 0."""
        return np.abs(self.vectors).sum(1) == 0

    @property
    def home(self) -> np.ndarray:
        """H(0)."""
        return self.matrices[self.is_home].sum(0)

    @property
    def has_extent(self) -> bool:
        """Whether the rows are at different places."""
        return self.positions is not None and bool(np.ptp(self.positions, axis=0).max() > SAME_PLACE)

    def between(self, rows: np.ndarray) -> "Hoppings":
        positions = None if self.positions is None else self.positions[rows]
        return Hoppings(self.vectors, self.matrices[:, rows[:, None], rows], positions)

    def with_home(self, home: np.ndarray) -> "Hoppings":
        return replace(self, matrices=np.where(self.is_home[:, None, None], home, self.matrices))

    def repeated(self, count: int) -> "Hoppings":
        """Each row becomes so many in succession, between which nothing hops."""
        positions = None if self.positions is None else self.positions.repeat(count, 0)
        return Hoppings(self.vectors, np.kron(self.matrices, np.eye(count)), positions)

    def velocity(self, lengths: np.ndarray) -> "Hoppings":
        """i [H, x], where the lattice vectors have the components `lengths` along x."""
        inside = np.zeros(self.size) if self.positions is None else self.positions @ lengths
        distances = (self.vectors @ lengths)[:, None, None] + inside - inside[:, None]
        return replace(self, matrices=1j * distances * self.matrices)

    def factorized(self) -> tuple["Hoppings", np.ndarray] | None:
        """One band e(k) and an invertible S with H(k) = e(k) S, if there are such."""
        H = self.at(np.array([2, 3, 5])[: self.vectors.shape[1]] ** 0.5)  # at a k without any symmetry
        if np.linalg.matrix_rank(H, 1e-6 * np.abs(self.matrices).max()) < self.size:
            return None
        largest = H.flat[np.argmax(np.abs(H) > (1 - ROUNDING) * np.abs(H).max())]
        matrix = H / np.copysign(abs(largest), largest.real)
        band = np.tensordot(self.matrices, matrix.conj(), 2)[:, None, None] / np.vdot(matrix, matrix)
        if np.abs(band * matrix - self.matrices).max() > ROUNDING * np.abs(self.matrices).max():
            return None
        return Hoppings(self.vectors, band), matrix.round(14)

    def at(self, k: np.ndarray) -> np.ndarray:
        """H[..., a, b] at k[..., direction]."""
        points, flat = k.reshape(-1, k.shape[-1]), self.matrices.reshape(len(self.vectors), -1)
        blocks = np.array_split(points, len(points) * len(self.vectors) // _BLOCK + 1)
        values = np.concatenate([np.exp(2j * np.pi * (block @ self.vectors.T)) @ flat for block in blocks])
        return values.reshape(*k.shape[:-1], self.size, self.size)

    def on_mesh(self, shape: tuple[int, ...]) -> np.ndarray:
        """H[*shape, a, b] at k = index / shape."""
        series = np.zeros((*shape, self.size, self.size), complex)
        np.add.at(series, tuple((self.vectors % shape).T), self.matrices)
        return scipy.fft.ifftn(series, axes=range(len(shape)), norm="forward", overwrite_x=True)


def checked_hoppings(hoppings: Mapping[Any, ArrayLike], precision: float) -> Hoppings:
    """Sorted, exactly Hermitian, and with R = 0 but no other R whose matrix vanishes."""
    if not isinstance(hoppings, Mapping) or not hoppings:
        raise InputError("the hoppings must be a dictionary from vectors R to matrices, such as {(1,): -1, (-1,): -1}")
    given = {_vector(R): np.atleast_2d(finite_array(f"the hopping at {R}", H, complex)) for R, H in hoppings.items()}
    first, size = next((R, len(H)) for R, H in given.items())
    for R, H in given.items():
        if len(R) != len(first):
            raise InputError(f"the vectors {first} and {R} differ in length")
        if H.shape != (size, size) or not size:
            raise InputError(f"the hopping at R = {R} has the shape {H.shape}, but all must be {size} x {size}")
    zero = np.zeros((size, size), complex)
    tolerance = max(precision, ROUNDING * max(np.abs(H).max() for H in given.values()))
    terms = {(0,) * len(first): zero}
    for R, H in given.items():
        opposite = tuple(-x for x in R)
        adjoint = given.get(opposite, zero).conj().T
        if (excess := np.abs(H - adjoint)).max() > tolerance:
            a, b = np.unravel_index(excess.argmax(), excess.shape)
            raise InputError(
                f"the hoppings are not Hermitian: the element ({a}, {b}) at R = {R} differs by {excess.max():.3g} from "
                f"the conjugate of ({b}, {a}) at R = {opposite}. Give both directions of each bond"
            )
        if (mean := (H + adjoint) / 2).any():
            terms[R], terms[opposite] = mean, mean.conj().T
    if len(terms) == 1:
        raise InputError("nothing hops from one cell to another: solve such a model without a lattice")
    return Hoppings(np.array(sorted(terms), np.int64), np.array([terms[R] for R in sorted(terms)]))


def _vector(R: Any) -> tuple[int, ...]:
    vector = np.atleast_1d(finite_array("a vector R", R))
    if vector.ndim > 1 or not 1 <= len(vector) <= 3 or (vector % 1).any() or np.abs(vector).max() > FARTHEST:
        raise InputError(f"a vector R has one to three whole numbers, each of size {FARTHEST} at most, not {R!r}")
    return tuple(map(int, vector))
