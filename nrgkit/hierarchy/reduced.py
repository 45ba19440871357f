"""Terms of a correlator as sums over poles. They are small, complete in themselves, and quick to evaluate.

    two legs      trace O1 R(w1) O2 rho
    three legs    trace O1 R(w1) O2 R(-w3) O3 rho
    four legs     trace [O1, O2] R(w1 + w2) [O3, O4] rho

R(z) = (z - L)^-1, and a bracket stands for both orders of a pair, each with the resolvent of its outer leg.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from nrgkit.hierarchy.local import Charge, is_odd

IN_CACHE = 32  # points


@dataclass(frozen=True, eq=False)
class Insertion:
    """A leg: operators of one charge. At point p they have the frequency `w[index[p]]`.

    At the frequency w[i], operator a has the coefficients `rows[i, a, (monomial, Keldysh index)]`.
    """

    charge: Charge
    w: np.ndarray
    index: np.ndarray
    rows: np.ndarray

    def at(self, points: slice) -> Insertion:
        used, index = np.unique(self.index[points], return_inverse=True)
        return replace(self, w=self.w[used], index=index, rows=self.rows[used])


def exchange_sign(first: Insertion, second: Insertion) -> int:
    return -1 if is_odd(first.charge) and is_odd(second.charge) else 1


def transfer(first: Insertion, second: Insertion) -> np.ndarray:
    """The sum of their frequencies at each point."""
    return first.w[first.index] + second.w[second.index]


@dataclass(frozen=True, eq=False)
class Expansion:
    """An outer leg with its resolvent. Its operator m gives sum_p amplitudes[p, m] vectors[p] / (w - poles[p])."""

    poles: np.ndarray
    amplitudes: np.ndarray
    vectors: np.ndarray

    def coordinates(self, leg: Insertion) -> np.ndarray:
        """[frequency, a, p]"""
        return leg.rows @ self.amplitudes.T / (leg.w[:, None, None] - self.poles)

    def values(self, leg: Insertion) -> np.ndarray:
        """[frequency, a, ...]"""
        return np.tensordot(self.coordinates(leg), self.vectors, 1)


@dataclass(frozen=True, eq=False)
class Term:
    """`outer` has an expansion for each leg that can stand at an end. `poles` are those in the middle of four legs.

    For two legs the vectors are over the operators of the second. For three, those of the first are over the operators
    of the second and the poles of the third. For four, they are over the operators of the partner and the `poles`.
    """

    outer: tuple[Expansion, ...]
    poles: np.ndarray

    def to_arrays(self) -> list[np.ndarray]:
        return [self.poles, *(array for expansion in self.outer for array in astuple(expansion))]

    @classmethod
    def from_arrays(cls, arrays: Sequence[np.ndarray]) -> Term:
        return cls(tuple(Expansion(*arrays[i : i + 3]) for i in range(1, len(arrays), 3)), arrays[0])

    def two(self, a: Insertion, b: Insertion) -> np.ndarray:
        """[point, a, b]"""
        return self.outer[0].values(a)[a.index] @ b.rows[b.index].mT

    def slope(self, a: Insertion, b: Insertion) -> np.ndarray:
        """The difference quotient of `two` between the frequency of a and minus that of b."""
        (outer,) = self.outer
        coordinates = outer.coordinates(a)[a.index] * (1 / (b.w[:, None, None] + outer.poles))[b.index]
        return coordinates @ outer.vectors @ b.rows[b.index].mT

    def three(self, a: Insertion, b: Insertion, c: Insertion) -> np.ndarray:
        """[point, a, b, c]"""
        late, early = self.outer[0].values(a), self.outer[1].coordinates(c).mT[:, None]
        closed = [late[a.index[some]] @ early[c.index[some]] for some in _blocks(len(a.index))]
        return b.rows[b.index, None] @ np.concatenate(closed)

    def four(self, a: Insertion, b: Insertion, c: Insertion, d: Insertion) -> np.ndarray:
        """[point, (a, b), (c, d)]. What depends on one frequency alone is computed once; the rest are products."""
        A, B, C, D = (expansion.values(leg) for expansion, leg in zip(self.outer, (a, b, c, d)))
        B *= exchange_sign(a, b)
        C *= exchange_sign(c, d)
        w, parts = transfer(a, b), []
        for some in _blocks(len(w)):
            late, early = _pair(A, a, B, b, some), _pair(C, c, D, d, some)
            late *= 1 / (w[some, None, None] - self.poles)
            parts.append(late @ early.mT)
        return np.concatenate(parts)


def _pair(A: np.ndarray, a: Insertion, B: np.ndarray, b: Insertion, points: slice) -> np.ndarray:
    """[point, (a, b), pole] from the values A and B that each leg has as the outer one."""
    i, j = a.index[points], b.index[points]
    total = b.rows[j, None] @ A[i]
    total += (a.rows[i, None] @ B[j]).swapaxes(1, 2)
    return total.reshape(len(total), -1, total.shape[-1])


def _blocks(points: int) -> list[slice]:
    return [slice(start, start + IN_CACHE) for start in range(0, points, IN_CACHE)]
