"""A bath given by a table, with a discretization that adapts to its tails and gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import JUMP_WIDTH, finite_array
from nrgkit.bath.cauchy import cauchy_transform
from nrgkit.bath.continuum import Continuum
from nrgkit.bath.table_side import Side, both_sides
from nrgkit.errors import InputError

_TAIL = 0.3  # a tail holds less than this share of the weight per unit of ln|w|
FAINT = 1e-4  # a level is faint if it holds less than this share of the weight from its interval inwards
_WINDOW = 1 / 8  # a wider window is smoother, but biases the z-average as its square


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Tabulated(Continuum):
    """A bath from a table: gamma(w) is linear between the rows and zero outside.

    Parameters
    ----------
    omega
        Frequencies in any order. A repeated one is a jump.
    gamma
        -Im Delta at each.

    Examples
    --------
    >>> triangle = nk.Tabulated([-1, 0, 1], [0, 0.2, 0])
    >>> print(-triangle.hybridization(0.5).imag.round(6))
    0.1
    """

    omega: np.ndarray
    gamma: np.ndarray
    kind = "table"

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
        self.store(omega=w[order], gamma=np.maximum(values[order], 0))

    def __repr__(self) -> str:
        return f"Tabulated({len(self.omega)} rows from {self.omega[0]:g} to {self.omega[-1]:g})"

    @property
    def weight(self) -> float:
        return float(sum(side.weights[-1] for side in self._sides.values()))

    @cached_property
    def bandwidth(self) -> float:
        filled = (self.gamma[1:] + self.gamma[:-1] > 0) & (np.diff(self.omega) > 0)
        return float(np.maximum(-self.omega[:-1], self.omega[1:])[filled].max(initial=0))

    @cached_property
    def is_symmetric(self) -> bool:
        # Integrals are compared, since the two sides may have different nodes.
        nodes = np.unique(np.r_[0, np.abs(self.omega)])
        w = np.r_[nodes, (nodes[1:] + nodes[:-1]) / 2]
        difference = np.abs(self.weight_below(+1, w) - self.weight_below(-1, w))
        return bool(np.all(difference <= 1e-12 * np.minimum(self.gamma.max() * w, self.weight)))

    @cached_property
    def jumps(self) -> np.ndarray:
        """With the ends of the table, and ramps so steep that they stand for jumps."""
        w, gamma = np.pad(self.omega, 1, "edge"), np.pad(self.gamma, 1)
        is_steep = np.diff(w) <= JUMP_WIDTH / 10 * np.abs(w[1:])
        return w[1:][is_steep & (np.abs(np.diff(gamma)) > 0.1 * np.maximum(gamma[1:], gamma[:-1]))]

    @cached_property
    def _sides(self) -> dict[int, Side]:
        return both_sides(self.omega, self.gamma / np.pi)

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return self._sides[sign].weight_below(w)

    @cached_property
    def _mesh_table(self) -> tuple[np.ndarray, np.ndarray]:
        w = np.unique(np.r_[0, np.minimum(np.abs(self.omega), self.bandwidth)])
        middle = (w[1:] + w[:-1]) / 2
        gamma = np.interp([middle, -middle], self.omega, self.gamma, left=0, right=0).sum(axis=0)
        return mesh_variable(w, middle * gamma / (np.pi * self.weight)), w

    def _star(self, Lambda: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fade out faint levels, and hand their weight to the heaviest ones.

        A faint level surfaces far down the chain, as a hopping of its own size among much smaller ones, where NRG
        has already discarded the states that it couples to.
        """
        levels, weights = super()._star(Lambda, x)
        inwards = np.cumsum(weights.sum(axis=0)[::-1])[::-1]
        kept = np.minimum(weights, 2 * weights - FAINT * inwards).clip(0)
        heavy = (kept / kept.max()) ** 2
        return levels, kept + np.sum(weights - kept) * heavy / heavy.sum()

    def _mesh(self, u: np.ndarray) -> np.ndarray:
        return np.interp(u, *self._mesh_table)

    def _levels(self, sign: int, target: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The mean energy of a thin slice of weight around ``target``.

        The solution of W(E) = target itself would jump across a gap as gamma changes, and stall a DMFT loop.
        """
        side = self._sides[sign]
        window = _WINDOW * np.minimum(target - side.weight_below(lower), side.weight_below(upper) - target).clip(0)
        ends = super()._levels(sign, np.array([target - window, target + window]), lower, upper)
        weight, moment = (np.diff(integral(ends), axis=0)[0] for integral in (side.weight_below, side.moment_below))
        return np.divide(moment, weight, out=ends[0].copy(), where=weight > 0).clip(*ends)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return cauchy_transform(self.omega, self.gamma / np.pi, z)


def mesh_variable(w: np.ndarray, share: np.ndarray) -> np.ndarray:
    """u(w), which rises as w in the band and ever more slowly in a tail, so that tails take no intervals.

    `share` is that of the weight per unit of ln w, between the nodes.
    """
    share_further_out = np.maximum.accumulate(share[::-1])[::-1]
    u = np.r_[0, np.cumsum(np.minimum(share_further_out / _TAIL, 1) * np.diff(w))]
    return u / u[-1]


def ascending(omega: np.ndarray) -> np.ndarray:
    """The order that sorts a table. The two rows of a jump stay as they stand when read towards larger omega."""
    rows = np.arange(len(omega))
    if np.sum(np.sign(np.diff(omega))) < 0:
        rows = rows[::-1]
    return rows[np.argsort(omega[rows], kind="stable")]


def noise_level(omega: np.ndarray, gamma: np.ndarray) -> float:
    """The size up to which a value of the wrong sign counts as zero."""
    return max(1e-6 * np.abs(gamma).max(), 1e-9 * min(np.abs(omega).max(), 1))


def semidefinite_gamma(omega: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """gamma[omega, a, b], checked, without the rounding of a table, and real if it can be."""
    noise, excess = noise_level(omega, gamma), np.abs(gamma - gamma.conj().mT).max((1, 2))
    if excess.max() > 2 * noise:
        raise InputError(
            f"gamma is not Hermitian at omega = {omega[excess.argmax()]:g}. It must be i (Delta - Delta^dagger) / 2, "
            "which for complex elements is not -Im Delta"
        )
    gamma = (gamma + gamma.conj().mT) / 2
    gamma = gamma if gamma.imag.any() else gamma.real
    values, vectors = np.linalg.eigh(gamma)
    if values.min() < -noise:
        raise InputError(
            f"gamma must not have a negative eigenvalue, but has {values.min():g} at "
            f"omega = {omega[values[:, 0].argmin()]:g}: check the sign, and the size of the off-diagonal elements"
        )
    negative = np.where(values < -1e-14 * values[:, -1:], values, 0)
    return gamma - vectors * negative[:, None] @ vectors.conj().mT if negative.any() else gamma
