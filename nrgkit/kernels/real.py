"""Real-frequency kernels, all built from the fully retarded ones.

K^[r], in which the operator at position r of an order has the latest time, has one factor between each two operators:
advanced before r, and retarded after it. A factor's width is the sum of the legs' widths on its side without r.

    time-ordered:   K = K^[first]
    Keldysh basis:  K^k = 2^(1 - l/2) sum_r K^[r] prod_(i before r) (-1)^(k_i) [k_r = 1],    k_i = 0, 1

Kugler, Lee, von Delft, PRX 11, 041006, section II D.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import permutations
from math import prod
from typing import Any, ClassVar, Protocol

import numpy as np

from nrgkit.kernels import direct
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.factors import Factor, Kernel, PartialSums
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs, Order
from nrgkit.kernels.pinch import Pinch, apply_pinched
from nrgkit.kernels.two_point import SlowModes, TwoPoint
from nrgkit.psf.container import Direct, Spectra

ROTATION = np.array([[1, -1], [1, 1]]) / np.sqrt(2)  # [Keldysh index, branch]; the forward branch comes first
IN_CACHE = 2048  # numbers of each Keldysh component that are formed at once
OFF_ZERO = 1e-3  # in units of the linear width


class Run(Protocol):
    """What the flat-topped line shape needs of a solver; see `solution.real_axis`."""

    @property
    def spectra(self) -> Spectra[Any]: ...

    @property
    def T(self) -> float: ...

    @property
    def delta_width(self) -> float: ...

    def select(self, legs: Legs, shape: FlatTop) -> tuple[Legs, FlatTop]: ...

    def slow_modes(self, operators: Sequence[Any]) -> SlowModes | None: ...


@dataclass(frozen=True)
class RealFrequency:
    broadening: Broadening
    run: Run | None = None

    def two_point(self, legs: Legs, w: np.ndarray) -> TwoPoint | None:
        """These legs at the first one's frequencies, if they are a two-point function with the limited line shape."""
        legs, shape = self._select(legs)
        if not (self.run and len(legs) == 2 and isinstance(shape, FlatTop) and shape.limited):
            return None
        modes = self.run.slow_modes([legs.choices[0][-1]])
        return TwoPoint(shape, legs, w, self.run.T, None if modes and modes.is_conserved else modes)

    def _select(self, legs: Legs) -> tuple[Legs, Broadening]:
        if self.run and isinstance(self.broadening, FlatTop):
            return self.run.select(legs, self.broadening)
        return legs, self.broadening


@dataclass(frozen=True)
class TimeOrdered(RealFrequency):
    """Every factor is retarded. It has the width of the legs after it, or in choice "ii" of those before it."""

    choice: str = "i"
    branches: ClassVar[int] = 1

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, 1]."""
        if isinstance(legs.spectra, Direct):
            return direct.keldysh(legs, w).sum(-1, keepdims=True) / 2 ** (len(legs) / 2)
        if function := self.two_point(legs, w[0]):
            return function.keldysh().sum(-1, keepdims=True) / 2
        legs, broadening = self._select(legs)
        factors = _Factors(broadening, legs, w, self.run)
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
        least = OFF_ZERO * getattr(self.broadening, "gamma", 0) * self.broadening.has_one_width
        is_zero = np.abs(w) < least
        return [np.where(is_zero, side, w) for side in (-least, least)] if is_zero.any() else [w]


@dataclass(frozen=True)
class Keldysh(RealFrequency):
    branches: ClassVar[int] = 2

    def evaluate(self, legs: Legs, w: np.ndarray) -> np.ndarray:
        """The correlator at w[leg, point] as [point, column, (k1, .., kl)]."""
        if isinstance(legs.spectra, Direct):
            return direct.keldysh(legs, w)
        if function := self.two_point(legs, w[0]):
            return function.keldysh()
        legs, broadening = self._select(legs)
        count, factors = len(legs), _Factors(broadening, legs, w, self.run)
        # The Keldysh indices see only which leg is the latest and which legs stand before it.
        roles = {_role(order, r): None for order in permutations(range(count)) for r in range(count)}
        sums = np.zeros((len(roles), w.shape[1], prod(legs.shape)), complex)
        by_role = dict(zip(roles, sums))
        for order, sign in legs.orders():
            kernels = [factors.fully_retarded(order, r) for r in range(count)]
            pinches = [factors.pinch(order, r) for r in range(count)]
            for part, columns in legs.parts(order):
                for r, values in enumerate(apply_pinched(part, kernels, pinches)):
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

    def __init__(self, broadening: Broadening, legs: Legs, w: np.ndarray, run: Run | None) -> None:
        self._broadening, self._legs, self._partial_sums, self._run = broadening, legs, PartialSums(w), run
        self._known: dict[tuple[frozenset[int], int, bool], Factor] = {}

    def fully_retarded(self, order: Order, position: int) -> Kernel:
        return tuple(
            self.get(order[:i], order[i:] if position < i else order[:i], retarded=position < i)
            for i in range(1, len(order))
        )

    def pinch(self, order: Order, position: int) -> Pinch | None:
        """Of the pairs of an advanced and a retarded partial sum, the one around the slowest mode."""
        pinches = [
            Pinch(a, b, modes.pole)
            for a in range(position)
            for b in range(position, len(order) - 1)
            if (modes := self._modes(order[a + 1 : b + 1]))
        ]
        return max(pinches, key=lambda pinch: pinch.pole.imag, default=None)

    def get(self, summed: Order, widening: Order, retarded: bool) -> Factor:
        multiple = 1 if self._broadening.has_one_width else sum(self._legs.widths[i] for i in widening)
        if (key := (frozenset(summed), multiple, retarded)) not in self._known:
            self._known[key] = self._retarded(summed, multiple) if retarded else self.get(summed, widening, True).conj()
        return self._known[key]

    def _retarded(self, summed: Order, multiple: int) -> Factor:
        shape, partial_sum = self._broadening, self._partial_sums[frozenset(summed)]
        if isinstance(shape, FlatTop) and (modes := self._modes(summed)):
            shape = replace(shape, bosonic_gamma=max(shape.bosonic_gamma, modes.least_width))
            return Factor(partial_sum, partial(shape.around_pole, pole=modes.pole))
        return Factor(
            partial_sum, partial(shape.retarded, multiple=multiple), partial(shape.convolve, multiple=multiple)
        )

    def _modes(self, group: Order) -> SlowModes | None:
        return self._run.slow_modes([self._legs.choices[i][-1] for i in group]) if self._run else None
