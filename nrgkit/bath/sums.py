"""The bath that several leads make together on one flavour."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nrgkit.bath.base import Bath
from nrgkit.bath.block_star import block_star
from nrgkit.bath.chain import Chain, shortened, star_to_chain
from nrgkit.bath.derived import Derived
from nrgkit.bath.levels import Levels
from nrgkit.bath.matrix_bath import UNCOUPLED, MatrixBath, Part
from nrgkit.bath.sources import Normal, Table


@dataclass(frozen=True)
class Scaled(Derived):
    """Delta = factor times the Delta of `bath`."""

    bath: Bath
    factor: float
    kind = "scaled"

    @property
    def weight(self) -> float:
        return self.factor * self.bath.weight

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return self.factor * self.bath.retarded(z)

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        chain = self.bath.wilson_chain(Lambda, z, lowest)
        return replace(chain, hoppings=np.r_[self.factor**0.5 * chain.hoppings[:1], chain.hoppings[1:]])


@dataclass(frozen=True)
class Sum(Bath):
    """Delta is the sum of the two baths' Deltas."""

    first: Bath
    second: Bath
    kind = "sum"

    @property
    def weight(self) -> float:
        return self.first.weight + self.second.weight

    @property
    def bandwidth(self) -> float:
        return max(self.first.bandwidth, self.second.bandwidth)

    @property
    def is_symmetric(self) -> bool:
        return self.first.is_symmetric and self.second.is_symmetric

    @property
    def is_discrete(self) -> bool:
        return self.first.is_discrete and self.second.is_discrete

    @property
    def is_fitted(self) -> bool:
        return self.first.is_fitted or self.second.is_fitted

    @property
    def jumps(self) -> np.ndarray:
        return np.union1d(self.first.jumps, self.second.jumps)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return self.first.retarded(z) + self.second.retarded(z)

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        energies, V = block_star(as_matrix(self), Lambda, z, lowest)
        if self.is_discrete:
            return Levels(energies, V[:, 0]).chain(Lambda, z, lowest)
        levels, positions = np.unique(energies, return_inverse=True)
        return shortened(star_to_chain(levels, np.bincount(positions, abs(V[:, 0]) ** 2), self.is_symmetric), lowest)


def as_matrix(bath: Bath) -> MatrixBath:
    """With one row, and a part for each term."""
    if isinstance(bath, Sum):
        return MatrixBath(as_matrix(bath.first).parts + as_matrix(bath.second).parts, 1)
    if isinstance(bath, Scaled):
        return as_matrix(bath.bath).transformed(np.array([[bath.factor**0.5]]))
    return MatrixBath((Part(Normal(bath), np.ones((1, 1))),) if bath.weight else (), 1)


def as_scalar(matrix: MatrixBath) -> Bath:
    """The one element of a matrix whose parts are normal baths and tables."""
    factors: dict[Bath, float] = {}
    for part in matrix.parts:
        if isinstance(part.source, Table):
            bath: Bath = part.source.projected(part.couplings)
            factor = 1.0
        else:
            bath, factor = part.source.bath, abs(part.couplings.item()) ** 2
        factors[bath] = factors.get(bath, 0.0) + factor
    return reduce(Sum, (bath if abs(x - 1) < UNCOUPLED else Scaled(bath, x) for bath, x in factors.items()))
