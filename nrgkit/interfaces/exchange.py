"""What the writers for other programs share: Matsubara axes, the two-particle box, and a safe output file."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import h5py
import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.parallel import atomic_write
from nrgkit.parallel.hdf5 import new_hdf5

MOST_BOX_POINTS = 1 << 27  # 2 GiB for one component


@dataclass(frozen=True)
class TwoParticle:
    """The full two-particle function, disconnected parts included, on |m| <= bosonic, -fermionic <= n < fermionic.

    ``G4(a, b, c, d, m, n, n2)`` is the correlator of (d_a, d_b+, d_c, d_d+) in the particle-hole representation, for
    flavour indices and integer arrays that broadcast.
    """

    G4: Callable[[int, int, int, int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    bosonic: int
    fermionic: int

    def __post_init__(self) -> None:
        m = integer("the largest bosonic index", self.bosonic, 0, MOST_BOX_POINTS)
        n = integer("the number of positive fermionic frequencies", self.fermionic, 1, MOST_BOX_POINTS)
        if (points := (2 * m + 1) * (2 * n) ** 2) > MOST_BOX_POINTS:
            raise InputError(f"the frequency box has {points} points, and the limit is {MOST_BOX_POINTS}")

    @property
    def m(self) -> np.ndarray:
        return np.arange(-self.bosonic, self.bosonic + 1)

    @property
    def n(self) -> np.ndarray:
        return np.arange(-self.fermionic, self.fermionic)

    def box(self, a: int, b: int, c: int, d: int) -> np.ndarray:
        """One component as [m, n, n2]."""
        axes = np.ix_(self.m, self.n, self.n)
        return np.broadcast_to(np.asarray(self.G4(a, b, c, d, *axes), complex), [axis.size for axis in axes])


def flavour_matrices(name: str, values: np.ndarray, flavours: int, points: int | None = None) -> np.ndarray:
    """``values`` as a complex array [frequency, a, b], checked."""
    array = np.asarray(values, complex)
    if array.shape[1:] != (flavours, flavours) or not len(array) or points not in (None, len(array)):
        raise InputError(f"{name} must have the shape ({points or 'N'}, {flavours}, {flavours}), not {array.shape}")
    return array


def with_negative_frequencies(values: np.ndarray) -> np.ndarray:
    """Extend [n, a, b] from n = 0..N-1 to n = -N..N-1 by G(-i nu) = G(i nu)^dagger."""
    return np.concatenate([values[::-1].conj().swapaxes(1, 2), values])


def has_elements(values: np.ndarray, where: np.ndarray) -> bool:
    """Whether [frequency, a, b] is more than noise anywhere in the mask ``where`` of (a, b)."""
    return bool(np.abs(values[:, where]).max(initial=0) > 1e-10 * np.abs(values).max())


@contextmanager
def new_archive(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """An HDF5 file that appears at ``path`` only once it is complete."""
    if os.path.isdir(path) or not os.access(os.path.dirname(os.path.abspath(path)), os.W_OK):
        raise InputError(f"cannot write {path}: it must be a file in a writable folder")
    with atomic_write(os.fspath(path)) as temporary, new_hdf5(temporary) as file:
        yield file
