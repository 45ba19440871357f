"""The symmetry group of a run: a product of factors.

An irrep of the product is one integer per factor. In its components the first factor is the slowest index. An irrep
can occur several times in a product of two, as in SU(3). Such a copy too is one integer per factor, counted from 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from math import prod, sqrt

import numpy as np

from nrgkit.symmetry.factor import Factor, clebsch_gordan, fusion

Irrep = tuple[int, ...]
Copy = tuple[int, ...]
Block = tuple[Irrep, Irrep, Copy]  # of a tensor operator: rows, columns, and which of their couplings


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
        """The distinct irreps in a x b."""
        return tuple(product(*(fusion(factor, x, y) for factor, x, y in zip(self.factors, a, b))))

    @cache  # noqa: B019
    def columns(self, k: Irrep, q: Irrep) -> tuple[Irrep, ...]:
        """The blocks r in which a tensor operator of irrep k can have elements <q|T|r>."""
        return self.fuse(self.dual(k), q)

    @cache  # noqa: B019
    def copies(self, a: Irrep, b: Irrep, c: Irrep) -> tuple[Copy, ...]:
        """Those of c in a x b. The first equals `trivial`."""
        return tuple(
            product(*(range(fusion(factor, x, y).get(z, 0)) for factor, x, y, z in zip(self.factors, a, b, c)))
        )

    @cache  # noqa: B019
    def blocks(self, k: Irrep, q: Irrep) -> tuple[Block, ...]:
        """Those that a tensor operator of irrep k can have in the rows q."""
        return tuple((q, r, copy) for r in self.columns(k, q) for copy in self.copies(k, r, q))

    @cache  # noqa: B019
    def cg(self, a: Irrep, b: Irrep, c: Irrep, copy: Copy | None = None) -> np.ndarray:
        """By default of the first copy."""
        labels = zip(self.factors, a, b, c, copy or self.trivial)
        return reduce(np.kron, (clebsch_gordan(factor, x, y, z)[..., i] for factor, x, y, z, i in labels))

    def metric(self, k: Irrep) -> np.ndarray:
        """The orthogonal matrix that pairs the components of k with those of its dual."""
        return sqrt(self.dim(k)) * self.cg(k, self.dual(k), self.trivial)[:, :, 0]


@cache
def group_of(factors: tuple[Factor, ...]) -> Group:
    return Group(factors)


def is_fermionic(irrep: Irrep) -> bool:
    return irrep[0] == 1
