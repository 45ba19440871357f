"""The Matsubara kernel, K = prod_i 1 / (i W_i - e_i), with W_i the sum of the first i frequencies of an order.

Where a W_i vanishes, peaks on a grid take the smooth kernel of `anomalous`. Exact peaks obey the cyclic relation to
rounding, which allows a way that keeps the product form: add eps to every i w but the last. The imaginary-time integral
is an entire function of eps. It is the regular kernel times exp(eps/T) for each operator that follows the last leg, and
its value at eps = 0 is its mean over a circle.
"""

from dataclasses import dataclass
from math import prod
from typing import ClassVar

import numpy as np

from nrgkit.kernels.anomalous import general_kernel, shifted_term, static_factor
from nrgkit.kernels.factors import Cut, Cuts, Factor, distinct_points, distinct_sums
from nrgkit.kernels.grid import Grid
from nrgkit.kernels.legs import Legs, Lehmann


@dataclass(frozen=True)
class Matsubara:
    """Frequencies are whole multiples of pi T."""

    T: float
    branches: ClassVar[int] = 1

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, 1]."""
        if not isinstance(legs.spectra, Lehmann):
            return self._on_grids(legs, w)[..., None]
        total = self._exact(legs.select(range(len(legs))), w)
        for groups, coefficient in legs.factorizations() if legs.connected else ():
            (points,) = np.nonzero(np.all([w[list(group)].sum(0) == 0 for group in groups], 0))
            if len(points):
                term = np.full((len(points), 1), coefficient * (-1 / self.T) ** (len(groups) - 1))
                for group in groups:
                    part = self._exact(legs.select(group), w[list(group)][:, points])
                    term = (term[:, :, None] * part[:, None]).reshape(len(points), -1)
                total[np.ix_(points, legs.columns(sum(groups, ())))] += term
        return total[..., None]

    def _on_grids(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        total = np.zeros((w.shape[1], prod(legs.shape)), complex)
        cuts = Cuts(w)
        factors: dict[frozenset[int], Factor] = {}
        for order, sign in legs.orders():
            sides = [frozenset(order[:i]) for i in range(1, len(legs))]
            kernel = tuple(factors.setdefault(side, Factor(cuts[side], self._factor)) for side in sides)
            sums = np.array([factor.cut.values[factor.cut.index] for factor in kernel])
            patterns = 2 ** np.arange(len(sums)) @ (sums == 0)
            for grid, columns in legs.parts(order):
                assert isinstance(grid, Grid)
                (values,) = grid.apply([kernel])
                for pattern in np.unique(patterns[patterns > 0]).tolist() if len(legs) > 2 else ():
                    (points,) = np.nonzero(patterns == pattern)
                    if pattern.bit_count() == 1 and len(legs) <= 4:
                        axis = pattern.bit_length() - 1
                        values[points] += shifted_term(grid, axis, np.delete(sums[:, points], axis, 0), self.T)
                    else:
                        values[points] = general_kernel(grid, sums[:, points], self.T)
                if sign > 0:
                    total[:, columns] += values
                else:
                    total[:, columns] -= values
        return total

    def _factor(self, multiples: np.ndarray, energies: np.ndarray) -> np.ndarray:
        matrix = _resolvent(1j * np.pi * self.T * np.where(multiples == 0, 1, multiples), energies)
        matrix[multiples == 0] = static_factor(energies, self.T)
        return matrix

    def _exact(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The full correlator of exact peaks."""
        count = len(legs)
        if count == 1:
            return legs.means(0)[None]
        representatives, index = distinct_points([distinct_sums(row[None]) for row in w[:-1]], w.shape[1])
        distinct = w[:, representatives]
        subsets = np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count - 1) & 1
        vanishing = (subsets @ distinct[:-1] == 0).any(0)
        # The rule's error is radius^n / n!. Several poles at once cancel more digits, and need the wider circle.
        single_pole = count == 2 or (count <= 4 and sum(legs.fermionic) >= count - 1)
        nodes, radius = (8, 0.1) if single_pole else (16, 1.0)
        circle = radius / (count - 1) * np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes)
        repeats = np.where(vanishing, nodes, 1)
        starts = np.cumsum(repeats) - repeats
        # Whole numbers tell exactly which frequencies coincide: the multiple of pi T, and the node (0 is the centre).
        multiples, offsets = np.repeat(distinct, repeats, 1), np.append(0, circle)
        node = np.arange(repeats.sum()) + np.repeat(vanishing - starts, repeats)
        eps = offsets[node]  # in units of T

        total = np.zeros((len(eps), prod(legs.shape)), complex)
        factors: dict[frozenset[int], Factor] = {}
        for order, sign in legs.orders():
            sides = [frozenset(order[:i]) for i in range(1, count)]
            for side in set(sides) - set(factors):
                keys, where = np.unique(multiples[list(side)].sum(0) * len(offsets) + node, return_inverse=True)
                shifts = (len(side) - count * (count - 1 in side)) * offsets[keys % len(offsets)]
                factors[side] = Factor(Cut(self.T * (1j * np.pi * (keys // len(offsets)) + shifts), where), _resolvent)
            phase = sign * np.exp(eps * (count - 1 - order.index(count - 1)))[:, None]
            for part, columns in legs.parts(order):
                total[:, columns] += phase * part.apply([tuple(factors[side] for side in sides)])[0]
        return (np.add.reduceat(total, starts) / repeats[:, None])[index]


def _resolvent(z: np.ndarray, energies: np.ndarray) -> np.ndarray:
    return 1 / (z[:, None] - energies)
