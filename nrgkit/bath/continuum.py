"""Logarithmic discretization of a continuous bath, after Zitko and Pruschke, PRB 79, 085106.

On each side of w = 0, let W(w) be the weight between 0 and w, and let the mesh point eps(x) fall as Lambda^(-x). The
interval from eps(x + 1) to eps(x), for x = z - 1, z, z + 1, ..., becomes one level E with the interval's weight, at

    W(E) = int_x^(x+1) W(eps(x')) dx'.

With this choice the average over all z restores gamma exactly, whatever the mesh.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from nrgkit.bath.base import Bath
from nrgkit.bath.chain import FEWEST_SITES, Chain, shortened, star_to_chain
from nrgkit.errors import InputError

Function = Callable[[np.ndarray], np.ndarray]

MOST_INTERVALS = 2000
MARGIN = 1e-4  # the mesh goes this far below the last hopping, which then does not feel its end
_MISMATCH = 1e-4  # of the weight; a quadrature may be so far off, and a forgotten factor is further
_NEGLIGIBLE = 1e-140  # share of the weight whose square is still a normal number


class Continuum(Bath):
    """A bath with a continuous gamma, which is discretized logarithmically.

    A subclass is a frozen dataclass that sets `kind` and defines `bandwidth`, `weight_below` and `retarded`. Where
    gamma jumps, as at the edge of a flat band, it also overrides `jumps`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class UpperBand(nk.Continuum):
    ...     gamma: float  # between w = 0 and 1
    ...     kind = "upper_band"
    ...     bandwidth = 1.0
    ...     jumps = np.array([0.0, 1.0])
    ...     def weight_below(self, sign, w):
    ...         return (sign > 0) * self.gamma * w / np.pi
    ...     def retarded(self, z):
    ...         return self.gamma / np.pi * np.log(z / (z - 1))
    >>> print(UpperBand(np.pi).chain(Lambda=2, z=1, lowest=0.01).hoppings[0].round(6))
    1.0
    """

    @abstractmethod
    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        """The weight (1/pi) int_0^w dx gamma(sign x).

        It must keep its relative accuracy as w goes to zero, since the end of the chain is made from it.

        Parameters
        ----------
        sign
            +1 or -1.
        w
            An array with 0 <= w <= bandwidth.
        """

    @property
    def weight(self) -> float:
        return self._checked_weight

    @cached_property
    def is_symmetric(self) -> bool:
        w = self.bandwidth * np.r_[np.geomspace(1e-12, 1, 200), np.linspace(0, 1, 200)]
        return bool(np.allclose(self.weight_below(+1, w), self.weight_below(-1, w), rtol=1e-13, atol=0))

    @cached_property
    def _checked_weight(self) -> float:
        """The chain comes from `weight_below` and Dyson's equation from `retarded`, so they must describe one bath."""
        weight = float(sum(self.weight_below(sign, np.array([self.bandwidth]))[0] for sign in (+1, -1)))
        if not (weight >= 0 and abs(weight - super().weight) <= _MISMATCH * weight):
            raise InputError(
                f"{type(self).__name__} has the weight {weight:g} by weight_below, but {super().weight:g} by retarded: "
                "they must be equal and positive; check the factor 1/pi, the bandwidth and the branch of Delta"
            )
        return weight

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        if self.weight == 0:
            return Chain(np.zeros(0), np.zeros(0))
        levels, weights = self._star(Lambda, interval_starts(self.bandwidth, Lambda, z, lowest))
        coupled = weights > _NEGLIGIBLE * self.weight
        return shortened(star_to_chain(levels[coupled], weights[coupled], self.is_symmetric), lowest)

    def _star(self, Lambda: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levels and weights, as [side, interval]."""
        above = self._half_star(+1, Lambda, x)
        below = above if self.is_symmetric else self._half_star(-1, Lambda, x)
        return np.array([above[0], -below[0]]), np.array([above[1], below[1]])

    def _half_star(self, sign: int, Lambda: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|E| and weight of the intervals that start at ``x``."""
        edges, W, mean = interval_weights(partial(self.weight_below, sign), self._mesh, Lambda, x)
        return self._levels(sign, mean, edges[1:], edges[:-1]), -np.diff(W)

    def _mesh(self, u: np.ndarray) -> np.ndarray:
        """The mesh point for u = Lambda^(-x). Both signs share it, which keeps the chain's end symmetric."""
        return self.bandwidth * u

    def _levels(self, sign: int, target: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Solve W(E) = ``target`` within each interval."""
        for _ in range(60):
            middle = (lower + upper) / 2
            short = self.weight_below(sign, middle) < target
            lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
        return upper


def interval_starts(D: float, Lambda: float, z: float, lowest: float) -> np.ndarray:
    """The x of the intervals that a chain needs to reach from D down to ``lowest``."""
    intervals = FEWEST_SITES + int(np.log(D / min(lowest, D) / MARGIN) / np.log(Lambda))
    if intervals > MOST_INTERVALS:
        raise InputError(
            f"Lambda = {Lambda:g} needs {intervals} intervals to reach the energy {lowest:g}, "
            f"and the limit is {MOST_INTERVALS}; raise Lambda"
        )
    return z - 1 + np.arange(intervals)


def interval_weights(
    weight_below: Function, mesh: Function, Lambda: float, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The falling edges, of which the last is zero, W at each, and its mean over each interval, on the last axis."""
    start = np.maximum(x, 0)  # for x < 0 the mesh rests at the band edge
    moving = x + 1 - start
    edges = np.r_[mesh(Lambda**-start), 0]
    W = weight_below(edges)
    nodes, quadrature = _gauss_legendre()
    inside = weight_below(mesh(Lambda ** -(start[:, None] + moving[:, None] * nodes)))
    return edges, W, (1 - moving) * W[..., :-1] + moving * (inside @ quadrature)


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return (nodes + 1) / 2, weights / 2
