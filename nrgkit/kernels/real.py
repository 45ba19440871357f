"""Real-frequency kernels, all built from the fully retarded ones.

K^[r], in which the operator at position r of an order has the latest time, is a product of advanced factors on the cuts
before r and retarded factors after it. A factor's width is the sum of the legs' widths on its side without r.

    time-ordered:   K = K^[first]
    Keldysh basis:  K^k = 2^(1 - l/2) sum_r K^[r] prod_(i before r) (-1)^(k_i) [k_r = 1],    k_i = 0, 1

Kugler, Lee, von Delft, PRX 11, 041006, section II D.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import permutations
from math import prod
from typing import ClassVar

import numpy as np

from nrgkit.kernels.balanced import Balanced
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.factors import Cuts, Factor, Kernel
from nrgkit.kernels.legs import Legs, Order

ROTATION = np.array([[1, -1], [1, 1]]) / np.sqrt(2)  # [Keldysh index, branch]; the forward branch comes first
IN_CACHE = 2048  # numbers of each Keldysh component that are formed at once
OFF_ZERO = 1e-3  # in units of the linear width


@dataclass(frozen=True)
class TimeOrdered:
    """Every factor is retarded. It has the width of the legs after its cut, or in choice "ii" of those before it."""

    broadening: Broadening
    choice: str = "i"
    branches: ClassVar[int] = 1

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, 1]."""
        factors = _Factors(self.broadening, legs, w)
        total = np.zeros((w.shape[1], prod(legs.shape)), complex)
        for order, sign in legs.orders():
            kernel = tuple(
                factors.get(order[:i], order[i:] if self.choice == "i" else order[:i], retarded=True)
                for i in range(1, len(legs))
            )
            for part, columns in legs.parts(order):
                total[:, columns] += sign * part.apply([kernel])[0]
        return total[..., None]

    def beside_zero(self, w: np.ndarray) -> list[np.ndarray]:
        """w with its zeros moved to either side, for a principal value.

        With equal widths, particle-hole symmetry makes G(0) vanish, so that nothing can be divided by it.
        """
        least = OFF_ZERO * self.broadening.gamma if isinstance(self.broadening, Balanced) else 0
        is_zero = np.abs(w) < least
        return [np.where(is_zero, side, w) for side in (-least, least)] if is_zero.any() else [w]


@dataclass(frozen=True)
class Keldysh:
    broadening: Broadening
    branches: ClassVar[int] = 2

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, (k1, .., kl)]."""
        count = len(legs)
        factors = _Factors(self.broadening, legs, w)
        # The Keldysh indices see only which leg is the latest and which legs stand before it.
        roles = {_role(order, r): None for order in permutations(range(count)) for r in range(count)}
        sums = np.zeros((len(roles), w.shape[1], prod(legs.shape)), complex)
        by_role = dict(zip(roles, sums))
        for order, sign in legs.orders():
            kernels = [factors.fully_retarded(order, r) for r in range(count)]
            for part, columns in legs.parts(order):
                for r, values in enumerate(part.apply(kernels)):
                    if sign > 0:
                        by_role[_role(order, r)][:, columns] += values
                    else:
                        by_role[_role(order, r)][:, columns] -= values
        signs = [
            reduce(np.kron, np.array([[i != latest, -1 if i in before else 1] for i in range(count)]))
            for latest, before in roles
        ]
        mixing, flat = 2 ** (1 - count / 2) * np.transpose(signs), sums.reshape(len(roles), -1).view(float)
        for start in range(0, flat.shape[1], IN_CACHE):  # in place: there are at least as many roles as components
            flat[: 2**count, start : start + IN_CACHE] = mixing @ flat[:, start : start + IN_CACHE]
        return np.moveaxis(sums[: 2**count], 0, -1)


def to_contour(keldysh: np.ndarray, legs: int) -> np.ndarray:
    """Rotate the trailing Keldysh indices of a correlator or a vertex to the branches of the contour."""
    return (keldysh.reshape(-1, 2**legs) @ reduce(np.kron, [ROTATION] * legs)).reshape(keldysh.shape)


def _role(order: Order, position: int) -> tuple[int, frozenset[int]]:
    return order[position], frozenset(order[:position])


class _Factors:
    """The broadened factors at given frequencies, made once for all orders."""

    def __init__(self, broadening: Broadening, legs: Legs, w: np.ndarray) -> None:
        self._broadening, self._widths, self._cuts = broadening, legs.widths, Cuts(w)
        self._known: dict[tuple[frozenset[int], int, bool], Factor] = {}

    def fully_retarded(self, order: Order, position: int) -> Kernel:
        return tuple(
            self.get(order[:i], order[i:] if position < i else order[:i], retarded=position < i)
            for i in range(1, len(order))
        )

    def get(self, summed: Order, widening: Order, retarded: bool) -> Factor:
        side, multiple = frozenset(summed), sum(self._widths[i] for i in widening)
        matrix = partial(self._broadening.retarded, multiple=multiple)
        convolve = partial(self._broadening.convolve, multiple=multiple)
        if retarded:
            factor = Factor(self._cuts[side], matrix, convolve)
        else:
            factor = Factor(
                self._cuts[side],
                lambda w, energies: matrix(w, energies).conj(),
                lambda w, energies, weights: convolve(w, energies, weights.conj()).conj(),
            )
        return self._known.setdefault((side, multiple, retarded), factor)
