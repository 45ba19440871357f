"""Symmetric bands on [-D, D] with a closed form."""

from dataclasses import dataclass

import numpy as np

from nrgkit.bath.base import in_blocks
from nrgkit.bath.cauchy import cauchy_transform
from nrgkit.bath.continuum import Continuum
from nrgkit.errors import InputError, finite, non_negative, positive


class _Shape(Continuum):
    gamma: float
    D: float

    def __post_init__(self) -> None:
        self.store(gamma=non_negative("gamma", self.gamma), D=positive("D", self.D))

    @property
    def weight(self) -> float:
        return 2 * float(self.weight_below(1, np.array(self.D)))

    @property
    def bandwidth(self) -> float:
        return self.D

    @property
    def is_symmetric(self) -> bool:
        return True

    @property
    def jumps(self) -> np.ndarray:
        return np.array([-self.D, self.D] if self.gamma else [])


@dataclass(frozen=True, eq=False)
class FlatBand(_Shape):
    """A band of constant height: gamma(w) = gamma for abs(w) < D.

    Parameters
    ----------
    gamma
        Height of -Im Delta.
    D
        Half-bandwidth.

    Examples
    --------
    >>> float(-nk.FlatBand(0.04).hybridization(0.3).imag.round(6))
    0.04
    """

    gamma: float
    D: float = 1.0
    kind = "flat"

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return self.gamma / np.pi * w

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return cauchy_transform(np.array([-self.D, self.D]), np.full(2, self.gamma / np.pi), z)


@dataclass(frozen=True, eq=False)
class Semicircle(_Shape):
    """The bath of the Bethe lattice: gamma(w) = gamma sqrt(1 - (w/D)^2).

    Parameters
    ----------
    gamma
        Height of -Im Delta.
    D
        Half-bandwidth.

    Examples
    --------
    >>> float(-nk.Semicircle(0.5).hybridization(0.6).imag.round(6))
    0.4
    """

    gamma: float
    D: float = 1.0
    kind = "semicircle"

    @property
    def jumps(self) -> np.ndarray:
        return np.zeros(0)

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        x = w / self.D
        return self.gamma * self.D / (2 * np.pi) * (x * np.sqrt((1 - x) * (1 + x)) + np.arcsin(x))

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return self.gamma * self.D / (z + np.sqrt(z - self.D) * np.sqrt(z + self.D))


@dataclass(frozen=True, eq=False)
class PowerLaw(_Shape):
    """A pseudogap: gamma(w) = gamma abs(w/D)^r for abs(w) < D.

    Parameters
    ----------
    gamma
        Height of -Im Delta.
    r
        Exponent of gamma abs(w/D)^r, above -1.
    D
        Half-bandwidth.

    Examples
    --------
    >>> float(-nk.PowerLaw(0.1, r=2).hybridization(0.5).imag.round(6))
    0.025
    """

    gamma: float
    r: float
    D: float = 1.0
    kind = "power_law"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.store(r=finite("r", self.r))
        if self.r <= -1:
            raise InputError(f"r must be larger than -1, or the bath has infinite weight; it is {self.r:g}")

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return self.gamma * self.D / (np.pi * (1 + self.r)) * (w / self.D) ** (1 + self.r)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        right = _power_law_transform(self.r, (np.abs(z.real) + 1j * z.imag) / self.D)
        return self.gamma / np.pi * np.where(z.real < 0, -right.conj(), right)


def _power_law_transform(r: float, z: np.ndarray) -> np.ndarray:
    """int_0^1 dw w^r 2z / (z^2 - w^2) for z in the first quadrant.

    The path w = 1 / (1 + exp(-t)) with Im t = -pi/4 stays pi/4 away from both poles for every such z, so the
    trapezoid rule in t is exact to rounding. The hypergeometric form fails at whole r and near |z| = 1.
    """
    step, decayed = 0.1, 38.0
    first = np.log(np.abs(z).min(initial=1.0)) - decayed
    last = decayed + np.log(2 + r) - np.log(np.abs(z - 1).min(initial=1.0))
    t = first + step * np.arange(int((last - first) / step)) - 0.25j * np.pi
    w, rest = 1 / (1 + np.exp(-t)), 1 / (1 + np.exp(t))  # rest = 1 - w, without cancellation
    measure = step * w ** (1 + r) * rest
    measure[0] /= -np.expm1(-(1 + r) * step)  # the earlier terms are a geometric series

    def block(z: np.ndarray) -> np.ndarray:
        return (2 * z / (z + w) / np.where(t.real < 0, z - w, z - 1 + rest)) @ measure

    return in_blocks(block, z, len(t))
