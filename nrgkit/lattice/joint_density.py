"""The bubble of one band whose G hardly decays in space, as in a cold metal or without interaction.

With e' = e(k + q), e = e(k) and d = e' - e, partial fractions give

    1 / ((z' - e') (z - e)) = [1 / (z - e) - 1 / (z' - e')] / (z' - z - d).

So the sum over k needs only the joint densities of (e, d) and of (e', d). They are counted once on a very fine mesh,
and taken as linear between their bins. The integrals are then known in closed form, and nothing is added to Im z.
The bins of d shrink with q, so that the limit of small q and the conservation law behind it are kept.
"""

import numpy as np
import scipy

from nrgkit.lattice.hoppings import Hoppings

# By dimension. Unequal sides keep the mesh from repeating the same energies.
SIDES = {1: (2**16,), 2: (1024, 1000), 3: (128, 125, 120)}
BINS = {1: 512, 2: 256, 3: 96}
SHIFTS = np.array([0.2764, 0.1381, 0.3927])  # of the mesh, in its steps
KEPT = 256  # densities, of 1 MB at most
NEAR = 2  # bins
FAR = 40  # bins, beyond which a series is more accurate than the logarithms
NUDGE = 1e-6  # of the energies at hand

Densities = tuple[np.ndarray, np.ndarray, np.ndarray]  # the grid of d, and the weights [energy, d] for e and for e'


class JointDensity:
    """Of the one band of these `terms`."""

    def __init__(self, terms: Hoppings) -> None:
        self._terms, self._axes = terms, np.flatnonzero(terms.reach)
        self._energies = self._band(np.zeros(len(terms.reach)))
        self._lowest, self._width = float(self._energies.min()), float(np.ptp(self._energies))
        self._kept: dict[tuple[bytes, int], Densities] = {}

    def bubble(self, leaving: np.ndarray, entering: np.ndarray, q: np.ndarray, share_of_bins: float) -> np.ndarray:
        """sum_k 1 / ((leaving - e(k + q)) (entering - e(k))) as [..., q]."""
        bins, leaving = self._bins(share_of_bins), parted(leaving, entering, self._width)
        before, after = (_cauchy(z.ravel(), self._levels(bins)) for z in (entering, leaving))
        values = []
        for each in q:
            changes, initial, final = self._densities(each, bins)
            numerators = _times(before, initial) - _times(after, final)
            values.append((numerators * _cauchy((leaving - entering).ravel(), changes)).sum(1))
        return np.transpose(values).reshape(*leaving.shape, len(q))

    def is_near(self, z: np.ndarray, share_of_bins: float) -> np.ndarray:
        """Whether z is so close to the band that it sees the bins."""
        levels = self._levels(self._bins(share_of_bins))
        return np.abs(z - z.real.clip(levels[0], levels[-1])) < NEAR * (levels[1] - levels[0])

    def _bins(self, share: float) -> int:
        return round(share * BINS[len(self._axes)])

    def _band(self, q: np.ndarray) -> np.ndarray:
        sides, vectors = SIDES[len(self._axes)], self._terms.vectors[:, self._axes]
        phases = np.exp(2j * np.pi * vectors @ (q[self._axes] + SHIFTS[: len(sides)] / sides))
        return Hoppings(vectors, phases[:, None, None] * self._terms.matrices).on_mesh(sides).real.ravel()

    def _levels(self, bins: int) -> np.ndarray:
        return _grid(self._lowest, self._lowest + self._width, bins)

    def _densities(self, q: np.ndarray, bins: int) -> Densities:
        if (key := (q.tobytes(), bins)) not in self._kept:
            if len(self._kept) == KEPT:
                self._kept.popitem()
            self._kept[key] = self._counted(q, bins)
        return self._kept[key]

    def _counted(self, q: np.ndarray, bins: int) -> Densities:
        shifted, levels = self._band(q), self._levels(bins)
        d = shifted - self._energies
        largest = max(np.abs(d).max(), NUDGE**2 * self._width)
        changes = _grid(-largest, largest, bins)
        columns = _located(d, changes)
        initial, final = (_weights(*_located(e, levels), *columns, len(levels)) for e in (self._energies, shifted))
        return changes, initial, final


def parted(z: np.ndarray, other: np.ndarray, width: float) -> np.ndarray:
    """z, moved a little where it equals the other, so that their difference quotient becomes a derivative."""
    nudge = NUDGE * (width + np.abs(z))
    return np.where(np.abs(z - other) < nudge / 2, z + nudge, z)


def _grid(lowest: float, highest: float, bins: int) -> np.ndarray:
    """With two empty bins at each end."""
    return lowest + (highest - lowest) / bins * np.arange(-2, bins + 3)


def _weights(row: np.ndarray, up: np.ndarray, column: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    """Each k shares its weight among the four nodes around it."""
    index = row * size + column
    one, x, y, xy = (np.bincount(index, w, size**2).reshape(size, size) for w in (None, up, right, up * right))
    weights = one - x - y + xy + np.roll(x - xy, 1, 0) + np.roll(y - xy, 1, 1) + np.roll(xy, (1, 1), (0, 1))
    # Sharing and interpolating each add a sixth of a bin squared to the variance, which this takes off again.
    for axis in (0, 1):
        weights -= (np.roll(weights, 1, axis) - 2 * weights + np.roll(weights, -1, axis)) / 6
    return weights / len(index)


def _located(values: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of each value, and the share of it that lies below the value."""
    position = (values - grid[0]) / (grid[1] - grid[0])
    interval = position.astype(int)
    return interval, position - interval


def _times(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    return values.real @ real + 1j * (values.imag @ real)


def _cauchy(z: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """[z, node]: the integral of 1 / (z - e) over a triangle of unit weight between the node's neighbours."""
    spacing = grid[1] - grid[0]
    u = (z[:, None] - grid) / spacing
    near = np.abs(u) < FAR
    inverse = 1 / np.where(near, 1, u)
    values, u = inverse + inverse * inverse * inverse / 6, u[near]
    xlogx = scipy.special.xlogy
    values[near] = xlogx(u + 1, u + 1) - 2 * xlogx(u, u) + xlogx(u - 1, u - 1)
    return values / spacing
