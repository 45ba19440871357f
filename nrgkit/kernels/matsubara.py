"""The Matsubara kernel, K = prod_i 1 / (i W_i - e_i), with W_i the sum of the first i frequencies of an order.

Where a W_i vanishes, peaks on a grid take the smooth kernel of `anomalous`. Exact peaks obey the cyclic relation to
rounding, which allows a way that keeps the product form: add eps to every i w but the last. The imaginary-time integral
is an entire function of eps. It is the regular kernel times exp(eps/T) for each operator that follows the last leg, and
its value at eps = 0 is its mean over a circle.

A vertex contracts the alternatives of each leg with a vector that depends on the leg's frequency. The first and the
last factor of a kernel depend on one leg's frequency too, so they take those vectors in before the points multiply.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import ClassVar

import numpy as np

from nrgkit.kernels import direct
from nrgkit.kernels.anomalous import general_kernel, shifted_term, static_factor
from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.contraction import contract
from nrgkit.kernels.factors import Factor, Kernel, PartialSum, PartialSums, distinct_points, distinct_sums
from nrgkit.kernels.legs import Columns, Legs, Lehmann, Order
from nrgkit.psf.container import Direct


@dataclass(frozen=True)
class Matsubara:
    """Frequencies are whole multiples of pi T."""

    T: float
    branches: ClassVar[int] = 1

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, 1]."""
        if isinstance(legs.spectra, Direct):
            return direct.matsubara(legs, w, self.T)
        if not isinstance(legs.spectra, Lehmann):
            return self._on_grids(legs, w)[..., None]
        total = self._exact(legs.select(range(len(legs))), w)
        for groups, coefficient in legs.factorizations() if legs.connected else ():
            (points,) = np.nonzero(np.all([w[list(group)].sum(0) == 0 for group in groups], 0))
            if len(points):
                term = np.full((len(points), 1), coefficient * (-1 / self.T) ** (len(groups) - 1))
                for group in groups:
                    part = self._exact(legs.select(group), w[list(group)][:, points])
                    term = _outer([term, part])
                total[np.ix_(points, legs.columns(sum(groups, ())))] += term
        return total[..., None]

    def dressed(self, legs: Legs, w: np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
        """The correlator [point], each leg contracted with `vectors[leg][point, choice]`, a function of w[leg]."""
        if isinstance(legs.spectra, Lehmann | Direct) or legs.fermionic != (True,) * 4:
            return np.einsum("pc,pc->p", self.evaluate(legs, w)[..., 0], _outer(vectors))
        total = np.zeros(w.shape[1], complex)
        for order, sign, kernel, grid, columns in self._terms(legs, w):
            inner = _with_outer_legs(legs, order, kernel, grid, columns, vectors)
            values = np.einsum("pc,pc->p", inner, _outer([vectors[leg] for leg in order[1:3]]))
            (static,) = np.nonzero((kernel[1].partial_sum.values == 0)[kernel[1].partial_sum.index])
            if len(static):
                sums = np.array([w[order[0], static], -w[order[3], static]])
                weights = _outer([vector[static] for vector in vectors])[:, columns]
                values[static] += np.einsum("pc,pc->p", shifted_term(grid, 1, sums, self.T), weights)
            total += sign * values
        return total

    def _terms(self, legs: Legs, w: np.ndarray) -> Iterator[tuple[Order, int, Kernel, BinnedPSF, Columns]]:
        """The PSFs of each order, with their sign and their product kernel."""
        partial_sums = PartialSums(w)
        factors: dict[frozenset[int], Factor] = {}
        for order, sign in legs.orders():
            sides = [frozenset(order[:i]) for i in range(1, len(legs))]
            kernel = tuple(factors.setdefault(side, Factor(partial_sums[side], self._factor)) for side in sides)
            for grid, columns in legs.parts(order):
                assert isinstance(grid, BinnedPSF)
                yield order, sign, kernel, grid, columns

    def _on_grids(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        total = np.zeros((w.shape[1], prod(legs.shape)), complex)
        for _, sign, kernel, grid, columns in self._terms(legs, w):
            sums = np.array([factor.partial_sum.values[factor.partial_sum.index] for factor in kernel])
            patterns = 2 ** np.arange(len(sums)) @ (sums == 0)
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
                factors[side] = Factor(
                    PartialSum(self.T * (1j * np.pi * (keys // len(offsets)) + shifts), where), _resolvent
                )
            phase = sign * np.exp(eps * (count - 1 - order.index(count - 1)))[:, None]
            for part, columns in legs.parts(order):
                total[:, columns] += phase * part.apply([tuple(factors[side] for side in sides)])[0]
        return (np.add.reduceat(total, starts) / repeats[:, None])[index]


def _with_outer_legs(
    legs: Legs, order: Order, kernel: Kernel, grid: BinnedPSF, columns: Columns, vectors: Sequence[np.ndarray]
) -> np.ndarray:
    """[point, choices of the two inner legs]. An outer axis runs over the pairs (choice of its leg, node)."""
    matrices = [grid.matrix(factor, axis) for axis, factor in enumerate(kernel)]
    nodes = [matrix.shape[1] for matrix in matrices]
    for end in (0, -1):
        matrices[end] = _outer([vectors[order[end]][kernel[end].partial_sum.representatives], matrices[end]])
    weights = grid.trimmed().weights
    if not isinstance(columns, slice):  # some vanish by symmetry
        weights, present = np.zeros((prod(legs.shape), *nodes), weights.dtype), weights
        weights[columns] = present
    a, b, c, d = order
    weights = weights.reshape(*legs.shape, *nodes).transpose(b, c, a, 4, 5, d, 6)
    weights = weights.reshape(-1, *(matrix.shape[1] for matrix in matrices))
    return contract([factor.partial_sum for factor in kernel], [matrices], weights)[0]


def _outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product of the vectors [point, :] at each point."""
    return reduce(lambda left, right: (left[:, :, None] * right[:, None]).reshape(len(left), -1), vectors)


def _resolvent(z: np.ndarray, energies: np.ndarray) -> np.ndarray:
    return 1 / (z[:, None] - energies)
