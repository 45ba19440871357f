"""SU(N) for N > 2. The generators are the raising operators E_(i, i+1), in a basis where their weights are diagonal.

An irrep is the number whose pairs of digits are its Dynkin labels: in SU(3), 100 is the triplet and 101 the octet.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import ClassVar

import numpy as np
import scipy

from nrgkit.symmetry.factor import Factor, Polynomial, clebsch_gordan, fusion
from nrgkit.symmetry.network import Network
from nrgkit.symmetry.patterns import Weight, decompose, dimension, representation, weights_of
from nrgkit.symmetry.projector import leading_parts, two_steps, weight_space
from nrgkit.symmetry.tables import table_of

BASE = 100

Step = tuple[int, int, int, bool]  # (from, with, to, whether `from` is the first irrep of the coefficient)


class SpecialUnitary(Factor):
    rank: ClassVar[int]

    @cache  # noqa: B019 (a factor has one instance)
    def highest_weight(self, a: int) -> Weight:
        return tuple(a // BASE**power % BASE for power in reversed(range(self.rank)))

    def irrep(self, highest: Sequence[int]) -> int:
        return sum(label * BASE**power for power, label in enumerate(reversed(highest)))

    def dim(self, a: int) -> int:
        return dimension(self.highest_weight(a))

    def dual(self, a: int) -> int:
        return self.irrep(self.highest_weight(a)[::-1])

    def fuse(self, a: int, b: int) -> list[int]:
        return sorted(map(self.irrep, decompose(self.highest_weight(a), self.highest_weight(b)).elements()))

    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        """The highest weights are those that no E raises, in the basis of `leading_parts`. The rest is lowered."""
        if self._is_smaller(a, b):
            return self.cg(b, a, c).swapaxes(0, 1)
        top_a, top_b, top_c = map(self.highest_weight, (a, b, c))
        on_a, on_b, space = (
            representation(top_a).simple,
            representation(top_b).simple,
            weight_space(top_a, top_b, top_c),
        )
        null = scipy.linalg.null_space(sum((x[0] for x in space.powers if x), 0 * space.exchange), 1e-9)
        first = np.zeros((null.shape[1], self.dim(a), self.dim(b)))
        first[:, space.i, space.j] = null.T
        first = np.tensordot(np.linalg.pinv(first[:, 0].T) @ leading_parts(top_a, top_b, top_c), first, (0, 0))
        cg = representation(top_c).descend(first, lambda i, x: on_a[i].T @ x + x @ on_b[i]).transpose(2, 3, 0, 1)
        return cg if cg.shape[3] > 1 else cg[..., 0]

    def contract(self, network: Network, irreps: dict[str, int]) -> np.ndarray:
        key = (*map(ord, network.bra + network.ket), *irreps.values())
        return table_of(self.name).get(key, lambda: self._contract(network, irreps))

    def labels(self, generator: np.ndarray) -> np.ndarray:
        squares = np.abs(generator) ** 2
        return np.diag(BASE ** np.arange(self.rank)[::-1] @ np.rint(squares.sum(2) - squares.sum(1)))

    def raising(self, generator: np.ndarray) -> np.ndarray:
        return np.concatenate(generator)

    def components(self, generator: np.ndarray, a: int, first: np.ndarray) -> list[np.ndarray]:
        return list(representation(self.highest_weight(a)).descend(first, lambda i, x: generator[i].conj().T @ x))

    def additive_label(self, generator: Polynomial) -> Polynomial:
        return generator * generator.dag() - generator.dag() * generator

    def weights(self, a: int) -> np.ndarray:
        return weights_of(self.highest_weight(a))

    def _is_smaller(self, a: int, b: int) -> bool:
        """The larger irrep of a product is the one whose highest weight fixes the signs and the basis of the copies."""
        return (self.dim(a), a) < (self.dim(b), b)

    def _contract(self, network: Network, irreps: dict[str, int]) -> np.ndarray:
        """The bra meets the leading part of the ket. Capitals are the axes of the vertices' copies."""
        copies = dict(zip(network.vertices, "ABCDE"))
        small, operands, subscripts = dict(copies), [], []
        for form, path in enumerate((network.bra, network.ket)):
            steps, axes, components = [], "", ""
            for source, target in pairwise(path):
                vertex = next(x for x in small if x[2] == target and source in x[:2])
                other = vertex[:2].replace(source, "")
                steps.append((irreps[source], irreps[other], irreps[target], vertex[0] == source))
                axes, components = axes + small.pop(vertex), components + other
            if steps:
                operands.append(self._forms(*steps)[form])
                subscripts.append(axes + components)
        for vertex, axis in small.items():
            operands.append(clebsch_gordan(self, *(irreps[x] for x in vertex)))
            subscripts.append(vertex + axis)
        value = np.einsum(f"{','.join(subscripts)}->{''.join(copies.values())}", *operands)
        return self.dim(irreps[network.bra[-1]]) * value

    @cache  # noqa: B019
    def _forms(self, *steps: Step) -> tuple[np.ndarray, np.ndarray]:
        """As in `two_steps`, for one step or two."""
        if len(steps) == 1:
            parts = self._leading_parts(*steps[0])
            return np.linalg.pinv(parts), parts.T
        (t, a, p, _), (_, b, q, _) = steps
        first, second = (self._forms(step)[0].T for step in steps)
        top_t, top_a, top_p, top_b, top_q = map(self.highest_weight, (t, a, p, b, q))
        return two_steps(top_t, top_a, top_p, top_b, top_q, (first, second))

    def _leading_parts(self, t: int, a: int, q: int, is_first: bool) -> np.ndarray:
        if self._is_smaller(t, a) or (t == a and not is_first):
            return clebsch_gordan(self, t, a, q)[0, :, 0] if is_first else clebsch_gordan(self, a, t, q)[:, 0, 0]
        parts = leading_parts(*map(self.highest_weight, (t, a, q)))
        if parts.shape[1] != fusion(self, t, a)[q]:
            raise ArithmeticError(f"the projector of {self} finds the wrong number of copies of {q} in {t} x {a}")
        return parts


class SU3(SpecialUnitary):
    name, rank = "SU(3)", 2
    typical_blocks, typical_dim, parameters = 1.4, 8.0, 8


class SU4(SpecialUnitary):
    name, rank = "SU(4)", 3
    typical_blocks, typical_dim, parameters = 3.0, 25.0, 15


class SU5(SpecialUnitary):
    name, rank = "SU(5)", 4
    typical_blocks, typical_dim, parameters = 2.0, 60.0, 24


class SU6(SpecialUnitary):
    name, rank = "SU(6)", 5
    typical_blocks, typical_dim, parameters = 1.0, 100.0, 35


SU_BY_RANK = {factor.rank: factor for factor in (SU3(), SU4(), SU5(), SU6())}
