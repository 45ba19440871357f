"""The tree of traces that a set of requests needs: operator families, their pairs, and the channels that close them.

A family is the stack of all requested tensors of one irrep. A four-point invariant is the trace of a left pair (A B)
with the adjoint of a right pair (D' C'), both coupled to the same irrep, the channel; primes are adjoints.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

from nrgkit.errors import InputError
from nrgkit.symmetry.group import Group, Irrep
from nrgkit.symmetry.tensors import TensorBasis

Pair = tuple[Irrep, Irrep]
Irreps = tuple[Irrep, ...]
Families = dict[Irrep, list[int]]


def channels(group: Group, irreps: Irreps) -> list[Irrep]:
    """The channels of (A, B, D', C'). For (A, B, C') it is the irrep of C', and for (A, B') that of B', if allowed."""
    half = (len(irreps) + 1) // 2
    left, right = (group.fuse(*part) if len(part) == 2 else part for part in (irreps[:half], irreps[half:]))
    return [k for k in left if k in right]


def _mirrored(group: Group, triple: Irreps) -> Irreps:
    """The one that holds the other half of its PSF."""
    return triple[2], group.dual(triple[1]), triple[0]


def _refuse_multiplicity(group: Group, traces: Iterable[Irreps]) -> None:
    """States may couple in several ways, but the operators among themselves in only one."""
    if any(len(group.copies(x[0], x[1], k)) > 1 for x in traces for k in channels(group, x)):
        raise InputError(
            "these operators couple to each other in more than one way under the model's SU(N), which is not "
            'supported for three or four of them: solve with symmetry = "spin" or "abelian"'
        )


def families_of(basis: TensorBasis, tensors: Iterable[int]) -> Families:
    """Closed under the adjoint. Adjoints are neighbours in the basis, so dual families are in matching order."""
    families: Families = {}
    for index in sorted({x for i in tensors for x in (i, basis[i].adjoint)}):
        families.setdefault(basis[index].irrep, []).append(index)
    return families


@dataclass(frozen=True, eq=False)
class Plan:
    basis: TensorBasis
    families: Families
    triples: list[Irreps]  # (A, B, C')
    quadruples: list[Irreps]  # (A, B, D', C')
    closes_triples: bool = True  # not in the checkpoints of releases before 0.7.0

    @staticmethod
    def covering(basis: TensorBasis, keys: set[tuple[int, ...]]) -> "Plan":
        """Every order and spin component of a four-point request shares the same pairs, so all of them are taken."""
        group, requests = basis.group, {tuple(basis[index].irrep for index in key) for key in keys}
        triples = {y for x in requests if len(x) == 3 for y in (x, _mirrored(group, x))}
        alphabets = {frozenset([*x, *map(group.dual, x)]) for x in requests if len(x) == 4}
        quadruples = {x for alphabet in alphabets for x in product(alphabet, repeat=4) if channels(group, x)}
        _refuse_multiplicity(group, triples | quadruples)
        return Plan(basis, families_of(basis, (i for key in keys for i in key)), sorted(triples), sorted(quadruples))

    @property
    def group(self) -> Group:
        return self.basis.group

    def shape(self, irreps: Irreps) -> tuple[int, ...]:
        return tuple(len(self.families[k]) for k in irreps)

    @cached_property
    def pairs(self) -> dict[Irrep, dict[Pair, slice]]:
        """For each channel, where each kind of pair lies in its stack of half products."""
        pairs: dict[Irrep, dict[Pair, slice]] = {}
        for a, b, d, c in self.quadruples:
            for k in self.group.fuse(a, b) if (a, b) == (d, c) else ():
                spans = pairs.setdefault(k, {})
                start = max((span.stop for span in spans.values()), default=0)
                spans[a, b] = slice(start, start + prod(self.shape((a, b))))
        return dict(sorted(pairs.items()))

    @cached_property
    def widths(self) -> dict[Irrep, int]:
        """Of each channel's stack."""
        return {k: max(span.stop for span in spans.values()) for k, spans in self.pairs.items()}

    @cached_property
    def closings(self) -> dict[Irrep, list[Irreps]]:
        return {k: [x for x in self.quadruples if k in channels(self.group, x)] for k in self.pairs}

    @cached_property
    def firsts(self) -> set[Irrep]:
        """The families that pairs are made of."""
        return {a for pairs in self.pairs.values() for a, _ in pairs}

    @cached_property
    def closed_triples(self) -> list[Irreps]:
        """Those whose (A B) is a half product. Closing it with C' gives both halves, and spares C' its outer legs."""
        triples = self.triples if self.closes_triples else []
        return [(a, b, c) for a, b, c in triples if (a, b) in self.pairs.get(c, ()) and c not in self.firsts]

    @cached_property
    def nested_triples(self) -> list[Irreps]:
        """Those whose half is a trace of two outer legs around B."""
        closed = {y for x in self.closed_triples for y in (x, _mirrored(self.group, x))}
        return [x for x in self.triples if x not in closed]

    @cached_property
    def legs(self) -> set[Irrep]:
        """The families that serve as outer legs."""
        return self.firsts.union(*(x[::2] for x in self.nested_triples))

    @cached_property
    def nestings(self) -> dict[Pair, dict[Irrep, list[Irreps]]]:
        """The quadruples by their outer legs (A, D'), then by the channel of their inner pair (B C)."""
        nestings: dict[Pair, dict[Irrep, list[Irreps]]] = {}
        for a, b, d, c in self.quadruples:
            for k in self.group.fuse(b, self.group.dual(c)):
                if d in self.group.fuse(a, k):
                    nestings.setdefault((a, d), {}).setdefault(k, []).append((a, b, d, c))
        return nestings

    def four_point_count(self) -> int:
        """How many cubes of nodes the four-point invariants fill."""
        return sum(prod(self.shape(irreps)) * len(channels(self.group, irreps)) for irreps in self.quadruples)

    def four_point_bytes(self, nodes: int) -> int:
        return self.four_point_count() * nodes**3 * self.basis.dtype.itemsize
