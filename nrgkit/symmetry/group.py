"""The symmetry group of a run: a product of factors.

An irrep of the product is one integer per factor. In its components the first factor is the slowest index.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from math import prod, sqrt

import numpy as np

from nrgkit.symmetry.factor import Factor, clebsch_gordan, fusion

Irrep = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Group:
    """The first factor is fermion parity. Get instances from `group_of`, so that they share their caches."""

    factors: tuple[Factor, ...]

    def __reduce__(self) -> tuple[Callable, tuple]:
        return group_of, (self.factors,)

    @property
    def trivial(self) -> Irrep:
        return (0,) * len(self.factors)

    @cache  # noqa: B019 (groups are interned and live as long as the program)
    def dim(self, a: Irrep) -> int:
        return prod(factor.dim(x) for factor, x in zip(self.factors, a))

    @cache  # noqa: B019
    def dual(self, a: Irrep) -> Irrep:
        return tuple(factor.dual(x) for factor, x in zip(self.factors, a))

    @cache  # noqa: B019
    def fuse(self, a: Irrep, b: Irrep) -> tuple[Irrep, ...]:
        return tuple(product(*(fusion(factor, x, y) for factor, x, y in zip(self.factors, a, b))))

    @cache  # noqa: B019
    def columns(self, k: Irrep, q: Irrep) -> tuple[Irrep, ...]:
        """The blocks r in which a tensor operator of irrep k can have elements <q|T|r>."""
        return self.fuse(self.dual(k), q)

    @cache  # noqa: B019
    def cg(self, a: Irrep, b: Irrep, c: Irrep) -> np.ndarray:
        return reduce(np.kron, (clebsch_gordan(factor, x, y, z) for factor, x, y, z in zip(self.factors, a, b, c)))

    def metric(self, k: Irrep) -> np.ndarray:
        """The orthogonal matrix that pairs the components of k with those of its dual."""
        return sqrt(self.dim(k)) * self.cg(k, self.dual(k), self.trivial)[:, :, 0]


@cache
def group_of(factors: tuple[Factor, ...]) -> Group:
    return Group(factors)


def is_fermionic(irrep: Irrep) -> bool:
    return irrep[0] == 1
