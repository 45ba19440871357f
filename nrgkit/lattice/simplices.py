"""Integration over the Brillouin zone by the tetrahedron method, in any dimension and with no broadening.

Each box of the mesh is cut into simplices along its main diagonal, and a band is linear in each. Arrays start with one
axis over the k-points of a mesh of some `shape`, in C order.
"""

from functools import lru_cache
from itertools import permutations
from math import factorial

import numpy as np

from nrgkit.lattice.k_mesh import Shape

SERIES_RADIUS = 0.25  # of the spread of a simplex over its distance from the pole; the series is then good to 1e-4
SEPARATION = 1e-3  # relative to that spread: closer corners are moved apart, or the closed form would cancel
_BLOCK = 1 << 14  # simplices that stay in the cache


@lru_cache(maxsize=4)
def corners_of(shape: Shape) -> np.ndarray:
    """[corner, simplex]: indices of k-points."""
    simplices = []
    for axes in permutations(_axes(shape)):
        walk = [np.arange(np.prod(shape), dtype=np.int32).reshape(shape)]
        for axis in axes:
            walk.append(np.roll(walk[-1], -1, axis))
        simplices.append(np.reshape(walk, (len(walk), -1)))
    return np.concatenate(simplices, 1)


def curvature_corrected(values: np.ndarray, shape: Shape) -> np.ndarray:
    """The values whose linear interpolation has the Fourier coefficients of the function, to fourth order in the step.

    Interpolation is a convolution with one box along each axis and one along the diagonal. Each has the variance 1/12.
    """
    grid = values.reshape(*shape, *values.shape[1:])
    directions = [*((axis,) for axis in _axes(shape)), _axes(shape)]
    curvature = sum(np.roll(grid, 1, axes) + np.roll(grid, -1, axes) - 2 * grid for axes in directions)
    return (grid - curvature / 24).reshape(values.shape)


def spread(values: np.ndarray, shape: Shape) -> np.ndarray:
    """About how much they change over one step, in the direction in which they change most."""
    grid = values.reshape(*shape, *values.shape[1:])
    steps = (np.maximum(*(np.abs(np.roll(grid, sign, axis) - grid) for sign in (1, -1))) for axis in _axes(shape))
    return np.sqrt(sum(step**2 for step in steps)).reshape(values.shape)


def weight_below(energies: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """sum_simplices weight * (share of its volume below each limit), for ascending energies[corner, simplex]."""
    first, last = limits.searchsorted(energies[0], "right"), limits.searchsorted(energies[-1], "right")
    total = np.bincount(last, weights, len(limits) + 1)[:-1].cumsum()
    cut = np.flatnonzero(last > first)
    for block in np.array_split(cut, (last - first).sum() // _BLOCK + 1):
        counts = last[block] - first[block]
        simplex = block.repeat(counts)
        limit = np.arange(len(simplex)) + (last[block] - counts.cumsum()).repeat(counts)
        shares = _share_below(energies[:, simplex], limits[limit])
        total += np.bincount(limit, weights[simplex] * shares, len(limits))
    return total


def mean_inverse(values: np.ndarray, shape: Shape) -> np.ndarray:
    """What stands for 1 / values[k, band] in a mean over k, for values in the upper half plane."""
    bands, corners = values.shape[1], corners_of(shape)
    flat = (curvature_corrected(values.real, shape) + 1j * values.imag).ravel()
    where = (corners[..., None] * bands + np.arange(bands)).reshape(len(corners), -1)
    blocks = np.array_split(where, where.shape[1] // _BLOCK + 1, axis=1)
    shares = np.concatenate([_corner_shares(flat[block]) for block in blocks], 1).ravel()
    real, imaginary = (np.bincount(where.ravel(), part, len(flat)) for part in (shares.real, shares.imag))
    return curvature_corrected((real + 1j * imaginary).reshape(values.shape), shape) / factorial(len(corners) - 1)


def _axes(shape: Shape) -> tuple[int, ...]:
    return tuple(axis for axis, count in enumerate(shape) if count > 1)


def _share_below(energies: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """By de Boor's recurrence, which equal corners do not disturb."""
    shares = (energies < limit).astype(float)
    for order in range(1, len(energies)):
        low, high = energies[:-order], energies[order:]
        position = (limit.clip(low, high) - low) / (high - low + 1e-300)
        shares = position * shares[:-1] + (1 - position) * shares[1:]
    return shares[0]


def _corner_shares(x: np.ndarray) -> np.ndarray:
    """[corner, simplex]: the mean over the simplex of the corner's barycentric coordinate over x."""
    d, inverse = len(x) - 1, 1 / x.mean(0)
    u = 1 - x * inverse
    second, third = (u * u).sum(0) / 2, (u * u * u).sum(0) / 3
    c0, c1, c2, c3 = (factorial(p) * factorial(d) / factorial(d + p + 1) for p in range(4))
    shares = inverse * (c0 + c3 * third + u * c1 + (second + u * u) * (c2 + c3 * u))
    near = np.flatnonzero((u.real**2 + u.imag**2).max(0) > SERIES_RADIUS**2)
    shares[:, near] = _closed_form(x[:, near])
    return shares


def _closed_form(x: np.ndarray) -> np.ndarray:
    """The divided difference of x^d log x over all corners and once more the corner itself."""
    d, order = len(x) - 1, x.real.argsort(0)
    x = np.take_along_axis(x, order, 0)
    gaps = SEPARATION * np.abs(x - x.mean(0)).max(0) * np.arange(d + 1)[:, None]
    push = np.maximum.accumulate(x.real - gaps) + gaps - x.real
    x = x + push - push.mean(0)
    logarithm = np.log(x * np.where(x.real.sum(0) < 0, -1, 1))  # the i pi drops out, but its rounding would not
    same = np.eye(d + 1)[..., None]
    inverses = 1 / (x[:, None] - x + same)
    powers = x ** (d - 1) * inverses.prod(1)
    terms = powers * x * logarithm
    shares = powers * (d * logarithm + 1) - ((terms[:, None] + terms) * (inverses - same)).sum(1)
    return np.take_along_axis(shares, order.argsort(0), 0)
