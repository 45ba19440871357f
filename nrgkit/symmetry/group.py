"""Products of U(1), Z2 and SU(2), described by fusion rules and Clebsch-Gordan coefficients alone.

An irrep of the product is one integer per factor: a charge, a parity, or twice a spin. Components are ordered from
the highest weight down, the first factor being the slowest index.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from itertools import product
from math import factorial, prod, sqrt

import numpy as np

Irrep = tuple[int, ...]


class Factor:
    """U(1). The other factors override what differs."""

    name = "U(1)"

    def __repr__(self) -> str:
        return self.name

    def dim(self, a: int) -> int:
        return 1

    def dual(self, a: int) -> int:
        return -a

    def fuse(self, a: int, b: int) -> range:
        return range(a + b, a + b + 1)

    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        """<a m_a, b m_b | c m_c> as [m_a, m_b, m_c]; zero if c is not in a x b."""
        return np.full((1, 1, 1), float(c in self.fuse(a, b)))


class _Parity(Factor):
    name = "Z2"

    def dual(self, a: int) -> int:
        return a

    def fuse(self, a: int, b: int) -> range:
        return range((a + b) % 2, (a + b) % 2 + 1)


class _Spin(Factor):
    name = "SU(2)"

    def dim(self, a: int) -> int:
        return a + 1

    def dual(self, a: int) -> int:
        return a

    def fuse(self, a: int, b: int) -> range:
        return range(abs(a - b), a + b + 1, 2)

    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        return _spin_cg(a, b, c) if c in self.fuse(a, b) else np.zeros((a + 1, b + 1, c + 1))


U1, Z2, SU2 = Factor(), _Parity(), _Spin()


@cache
def _spin_cg(a: int, b: int, c: int) -> np.ndarray:
    """Racah's sum in exact arithmetic; i, j, k count the steps down from the highest weights."""
    out, excess = np.zeros((a + 1, b + 1, c + 1)), (a + b - c) // 2
    triangle = Fraction((c + 1) * prod(map(factorial, (excess, a - excess, b - excess))), factorial(excess + c + 1))
    for i, j in product(range(a + 1), range(b + 1)):
        if 0 <= (k := i + j - excess) <= c:
            arguments = (
                (t, excess - t, i - t, b - j - t, a - excess - i + t, j - excess + t) for t in range(excess + 1)
            )
            series = sum(Fraction((-1) ** x[0], prod(map(factorial, x))) for x in arguments if min(x) >= 0)
            square = triangle * prod(map(factorial, (i, a - i, j, b - j, k, c - k))) * series**2
            out[i, j, k] = sqrt(square) * (1 if series > 0 else -1)
    return out


@dataclass(frozen=True, eq=False)
class Group:
    """The first factor is fermion parity. Get instances from `group_of`, so that they share their caches."""

    factors: tuple[Factor, ...]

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
        return tuple(product(*(factor.fuse(x, y) for factor, x, y in zip(self.factors, a, b))))

    @cache  # noqa: B019
    def columns(self, k: Irrep, q: Irrep) -> tuple[Irrep, ...]:
        """The blocks r in which a tensor operator of irrep k can have elements <q|T|r>."""
        return self.fuse(self.dual(k), q)

    @cache  # noqa: B019
    def cg(self, a: Irrep, b: Irrep, c: Irrep) -> np.ndarray:
        return reduce(np.kron, (factor.cg(x, y, z) for factor, x, y, z in zip(self.factors, a, b, c)))

    def metric(self, k: Irrep) -> np.ndarray:
        """The orthogonal matrix that pairs the components of k with those of its dual."""
        return sqrt(self.dim(k)) * self.cg(k, self.dual(k), self.trivial)[:, :, 0]


@cache
def group_of(factors: tuple[Factor, ...]) -> Group:
    return Group(factors)


def is_fermionic(irrep: Irrep) -> bool:
    return irrep[0] == 1
