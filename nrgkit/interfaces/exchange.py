"""What the writers for other programs share: Matsubara axes, the two-particle box, and a safe output file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from nrgkit.errors import InputError
from nrgkit.io.paths import check_writable
from nrgkit.parallel.hdf5 import new_hdf5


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
    check_writable(Path(path))
    with new_hdf5(os.fspath(path)) as file:
        yield file


def hybridization_in(z: np.ndarray, G0: np.ndarray) -> np.ndarray:
    """z - 1 / G0 of G0[frequency, a, b]: Delta, with the impurity's levels as its constant."""
    try:
        return z[:, None, None] * np.eye(G0.shape[1]) - np.linalg.inv(G0)
    except np.linalg.LinAlgError:
        raise InputError("G0 has no inverse at some frequency; fill all its blocks") from None
