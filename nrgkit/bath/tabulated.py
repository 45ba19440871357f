"""A bath given by a table, and the exact Cauchy transform of a piecewise linear function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array, in_blocks
from nrgkit.bath.continuum import Continuum
from nrgkit.errors import InputError

_SERIES_RADIUS = 1 / 32  # four terms of the series below then reach rounding


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tabulated(Continuum):
    """gamma(w) is linear between the rows and zero outside. Rows come in any order; a repeated omega is a jump."""

    omega: np.ndarray
    gamma: np.ndarray
    _kind = "table"

    def __init__(self, omega: ArrayLike, gamma: ArrayLike) -> None:
        w, values = finite_array("omega", omega), finite_array("gamma", gamma)
        if w.ndim != 1 or w.shape != values.shape:
            raise InputError(f"omega and gamma must be lists of one length, not of shapes {w.shape} and {values.shape}")
        if len(w) < 2 or w.min() == w.max():
            raise InputError("a table needs at least two different values of omega")
        if values.min() < -noise_level(w, values):
            raise InputError(
                f"gamma = -Im Delta must not be negative, but is {values.min():g} at omega = {w[values.argmin()]:g}"
            )
        order = ascending(w)
        self._store(omega=w[order], gamma=np.maximum(values[order], 0))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.omega)} rows from {self.omega[0]:g} to {self.omega[-1]:g})"

    @property
    def weight(self) -> float:
        return float(sum(side.cumulative[-1] for side in self._sides.values()))

    @cached_property
    def bandwidth(self) -> float:
        filled = (self.gamma[1:] + self.gamma[:-1] > 0) & (np.diff(self.omega) > 0)
        return float(np.maximum(-self.omega[:-1], self.omega[1:])[filled].max(initial=0))

    @cached_property
    def is_symmetric(self) -> bool:
        # Integrals are compared, since the two sides may have different nodes.
        nodes = np.unique(np.r_[0, np.abs(self.omega)])
        w = np.r_[nodes, (nodes[1:] + nodes[:-1]) / 2]
        difference = np.abs(self._weight_below(+1, w) - self._weight_below(-1, w))
        return bool(np.all(difference <= 1e-12 * np.minimum(self.gamma.max() * w, self.weight)))

    @cached_property
    def _sides(self) -> dict[int, "_Side"]:
        density = self.gamma / np.pi
        return {+1: _Side(self.omega, density), -1: _Side(-self.omega[::-1], density[::-1])}

    def _weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return self._sides[sign].weight_below(w)

    def _retarded(self, z: np.ndarray) -> np.ndarray:
        return cauchy_transform(self.omega, self.gamma / np.pi, z)


class _Side:
    """The part w > 0 of a table, integrated from 0 outwards so that small weights keep their digits."""

    def __init__(self, omega: np.ndarray, density: np.ndarray) -> None:
        pieces = np.flatnonzero((omega[1:] > 0) & (np.diff(omega) > 0))
        start = np.maximum(omega[pieces], 0)
        slope = np.diff(density)[pieces] / np.diff(omega)[pieces]
        value = density[pieces] + slope * (start - omega[pieces])
        # An empty piece in front serves every w below the table.
        self.start, self.value, self.slope = np.r_[0, start], np.r_[0, value], np.r_[0, slope]
        self.width = np.r_[0, omega[pieces + 1] - start]
        self.cumulative = np.r_[0, np.cumsum(self.width * (self.value + self.slope * self.width / 2))]

    def weight_below(self, w: np.ndarray) -> np.ndarray:
        piece = self.start.searchsorted(w, "right") - 1
        inside = np.minimum(w - self.start[piece], self.width[piece])
        return self.cumulative[piece] + inside * (self.value[piece] + self.slope[piece] * inside / 2)


def ascending(omega: np.ndarray) -> np.ndarray:
    """The order that sorts a table. The two rows of a jump stay as they stand when read towards larger omega."""
    rows = np.arange(len(omega))
    if np.sum(np.sign(np.diff(omega))) < 0:
        rows = rows[::-1]
    return rows[np.argsort(omega[rows], kind="stable")]


def noise_level(omega: np.ndarray, gamma: np.ndarray) -> float:
    """The size up to which a value of the wrong sign counts as zero."""
    return max(1e-6 * np.abs(gamma).max(), 1e-9 * min(np.abs(omega).max(), 1))


def cauchy_transform(omega: np.ndarray, density: np.ndarray, z: np.ndarray) -> np.ndarray:
    """int dw density(w) / (z - w) for Im z > 0, with the density linear between ascending nodes.

    A piece [a, b] with half-width h and centre c gives, for s = h / (z - c),

        (density(a) + density(b)) artanh(s) + (density(b) - density(a)) (artanh(s) / s - 1).

    Far pieces use the power series, which is quicker than a logarithm and does not cancel.
    """
    total, rise = density[1:] + density[:-1], np.diff(density)
    filled = (np.diff(omega) > 0) & (total > 0)
    a, b, total, rise = omega[:-1][filled], omega[1:][filled], total[filled], rise[filled]
    half = (b - a) / 2

    def block(z: np.ndarray) -> np.ndarray:
        s = half / (z - a - half)
        rows, pieces = near = np.nonzero(np.abs(s) > _SERIES_RADIUS)
        s[near] = 0
        square = s * s
        excess = square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square / 9)))
        artanh = s + s * excess
        from_a, from_b = z[rows, 0] - a[pieces], z[rows, 0] - b[pieces]
        artanh[near] = np.log(from_a / from_b) / 2
        excess[near] = artanh[near] * (from_a + from_b) / (2 * half[pieces]) - 1
        return artanh @ total + excess @ rise

    return in_blocks(block, z, len(a))
