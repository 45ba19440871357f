"""Paths through the Brillouin zone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError, integer
from nrgkit.lattice.lattices import Lattice
from nrgkit.lattice.tight_binding import TightBinding

MOST_POINTS = 100_000


class KPath(NamedTuple):
    """`k[point, direction]`, the `distance` walked up to each point, and that of the corners as `ticks`."""

    k: np.ndarray
    distance: np.ndarray
    ticks: np.ndarray


def k_path(lattice: Lattice | TightBinding, corners: ArrayLike, points: int) -> KPath:
    """About so many evenly spaced points, the corners among them. Without a k-space they are band energies."""
    ends = finite_array("the corners of the path", corners)
    if isinstance(lattice, Lattice):
        if ends.size != 2 or ends.flat[0] >= ends.flat[1]:
            raise InputError("this lattice has no k-space, so its path is a lower and a higher band energy")
        energies = np.linspace(ends.flat[0], ends.flat[1], integer("the points of a path", points, 2, MOST_POINTS))
        return KPath(energies, energies, ends.ravel())
    ends = lattice.checked_points(ends)
    if ends.ndim != 2 or len(ends) < 2 or not np.diff(ends, axis=0).any(1).all():
        raise InputError("a path needs two or more corners, and each must differ from the one before")
    reciprocal = np.eye(lattice.dimension) if lattice.cell is None else np.linalg.inv(lattice.cell).T
    lengths = 2 * np.pi * np.linalg.norm(np.diff(ends, axis=0) @ reciprocal, axis=1)
    ticks = np.r_[0, lengths.cumsum()]
    counts = np.ceil((integer("the points of a path", points, 2, MOST_POINTS) - 1) * lengths / ticks[-1] - 1e-9)
    legs = [np.linspace(a, b, int(count), endpoint=False) for a, b, count in zip(ticks, ticks[1:], counts)]
    distance = np.concatenate([*legs, ticks[-1:]])
    return KPath(np.stack([np.interp(distance, ticks, column) for column in ends.T], 1), distance, ticks)
