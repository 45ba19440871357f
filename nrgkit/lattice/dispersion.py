"""One band e(k) as tables over energy, which are made once and then serve every self-energy.

rho(e) = mean_k delta(e - e(k)),      Phi(e) = mean_k v(k)^2 delta(e - e(k))
"""

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.k_mesh import POINTS_FOR_TABLE, Shape, default_mesh
from nrgkit.lattice.lattices import TabulatedLattice
from nrgkit.lattice.simplices import corners_of, curvature_corrected, weight_below

# By the number of directions: the first bins, and how often they may be halved at edges and van Hove singularities.
BINS = {1: (256, 9), 2: (256, 9), 3: (128, 3)}
STEEP = 0.02  # the largest step of rho between bins that are not halved, relative to rho or to its mean


class Dispersion(TabulatedLattice):
    """`terms` are of one band."""

    def __init__(self, terms: Hoppings, mesh: Shape | None) -> None:
        self._terms, self._shape = terms, mesh or default_mesh(terms, POINTS_FOR_TABLE)
        self._transport: dict[bytes, Tabulated] = {}
        energies = self._corner_energies()
        self._limits, density = _adapted_bins(energies)
        super().__init__(*_table(self._limits, density))

    def transport_function(self, lengths: np.ndarray) -> Tabulated:
        if (key := lengths.tobytes()) not in self._transport:
            velocity = self._terms.velocity(lengths).on_mesh(self._shape).real.ravel()
            squares = curvature_corrected(velocity**2, self._shape)[corners_of(self._shape)].mean(0)
            below = weight_below(self._corner_energies(), squares / len(squares), self._limits)
            energies, values = _table(self._limits, np.diff(below) / np.diff(self._limits))
            self._transport[key] = Tabulated(energies - self.centre, values)
        return self._transport[key]

    def _corner_energies(self) -> np.ndarray:
        band = curvature_corrected(self._terms.on_mesh(self._shape).real.ravel(), self._shape)
        return np.sort(band[corners_of(self._shape)], 0)


def _adapted_bins(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their limits, and the mean of rho in each. A band with e(k + Q) = -e(k) gets exactly symmetric ones."""
    lowest, highest = energies[0].min(), energies[-1].max()
    weights, width = np.full(energies.shape[1], 1 / energies.shape[1]), highest - lowest
    bins, halvings = BINS[len(energies) - 1]
    limits = (lowest + highest) / 2 + width * (1 + 1e-9) * (np.arange(bins + 1) / bins - 0.5)
    below = weight_below(energies, weights, limits)
    is_symmetric = abs(lowest + highest) < 1e-12 * width and np.abs(below + below[::-1] - 1).max() < 1e-9

    def densities() -> np.ndarray:
        density = np.diff(below) / np.diff(limits)
        return (density + density[::-1]) / 2 if is_symmetric else density

    for _ in range(halvings):
        padded = np.pad(densities(), 1)
        is_steep = np.abs(np.diff(padded)) > STEEP * np.maximum(np.maximum(padded[1:], padded[:-1]), 1 / width)
        halved = np.flatnonzero(is_steep[1:] | is_steep[:-1])
        middles = (limits[halved] + limits[halved + 1]) / 2
        below = np.insert(below, halved + 1, weight_below(energies, weights, middles))
        limits = np.insert(limits, halved + 1, middles)
    return (limits - limits[::-1]) / 2 if is_symmetric else limits, densities()


def _table(limits: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.r_[limits[0], (limits[1:] + limits[:-1]) / 2, limits[-1]], np.pad(means.clip(0), 1, "edge")
