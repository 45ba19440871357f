"""A unitary change of the flavours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np
import scipy

from nrgkit.model.operators import Flavour, Operator, Term, c, total
from nrgkit.model.space import FockSpace

ROUNDING = 1e-13  # of a coefficient, relative to the largest one


@dataclass(frozen=True)
class OrbitalBasis:
    """`annihilators` writes each old flavour in the new ones, which have the same names. Those it omits stay."""

    annihilators: tuple[tuple[Flavour, Operator], ...] = ()

    @staticmethod
    def of(flavours: Sequence[Flavour], matrix: np.ndarray) -> OrbitalBasis:
        """With old c_a = sum_b matrix[a, b] new c_b."""
        moved = np.abs(matrix - np.eye(len(matrix))).max(1) > ROUNDING
        rows = (without_rounding(total(complex(x) * c(f) for x, f in zip(row, flavours))) for row in matrix[moved])
        return OrbitalBasis(tuple(zip(compress(flavours, moved), rows)))

    def __bool__(self) -> bool:
        return bool(self.annihilators)

    def then(self, other: OrbitalBasis) -> OrbitalBasis:
        """This change, followed by another one of the new flavours."""
        rows = dict(other.annihilators) | {flavour: other.rewritten(x) for flavour, x in self.annihilators}
        return OrbitalBasis(tuple(rows.items()))

    def rewritten(self, operator: Operator) -> Operator:
        """The same operator in the new flavours."""
        if not self:
            return operator
        flavours = sorted(operator.flavours.union(dict(self.annihilators)), key=Flavour.order)
        matrix, kinds = self.matrix(flavours), defaultdict[tuple, list[Term]](list)
        for term in operator.terms:
            kinds[len(term.creators), len(term.annihilators), term.spins, term.bosons].append(term)
        new: dict[Term, complex] = {}
        for terms in kinds.values():
            creators, left = _minors(flavours, matrix.conj(), [term.creators for term in terms])
            annihilators, right = _minors(flavours, matrix, [term.annihilators for term in terms])
            values = left.T * [operator.terms[term] for term in terms] @ right
            for i, j in np.argwhere(values):
                new[terms[0]._replace(creators=creators[i], annihilators=annihilators[j])] = values[i, j]
        floor = ROUNDING * max(map(abs, new.values()), default=0.0)
        return 0 * operator + without_rounding(Operator({term: x for term, x in new.items() if abs(x) > floor}))

    def states(self, space: FockSpace) -> scipy.sparse.csr_array:
        """[old state, new state]."""
        fermions, matrix = FockSpace(space.flavours), self.matrix(space.flavours)
        states = np.zeros((fermions.size,) * 2, complex)
        states[0, 0] = 1
        for i in reversed(range(len(matrix))):  # the lowest flavour is created last, which gives no sign
            creator = total(complex(x) * c(f).dag() for x, f in zip(matrix[:, i], space.flavours))
            rows, columns, values = fermions.elements(creator)
            sparse = scipy.sparse.csr_array((values, (rows, columns)), shape=states.shape)
            states[:, 2**i :: 2 ** (i + 1)] = sparse @ states[:, :: 2 ** (i + 1)]
        return scipy.sparse.kron(scipy.sparse.eye_array(space.size // fermions.size), states, "csr")

    def matrix(self, flavours: Sequence[Flavour]) -> np.ndarray:
        rows = [dict(self.annihilators).get(f, c(f)).terms for f in flavours]
        matrix = np.array([[row.get(Term(annihilators=(f,)), 0) for f in flavours] for row in rows])
        return matrix if matrix.imag.any() else matrix.real


def _minors(
    flavours: list[Flavour], matrix: np.ndarray, products: list[tuple[Flavour, ...]]
) -> tuple[list[tuple[Flavour, ...]], np.ndarray]:
    """The ordered products of as many new flavours, and the determinants [old product, new product] that weigh them."""
    old, new = list(dict.fromkeys(products)), list(combinations(flavours, len(products[0])))
    rows, columns = (np.array([list(map(flavours.index, x)) for x in each], int) for each in (old, new))
    minors = np.linalg.det(matrix[rows[:, None, :, None], columns[None, :, None, :]])
    return new, minors[list(map(old.index, products))]


def without_rounding(operator: Operator) -> Operator:
    floor = ROUNDING * max(map(abs, operator.terms.values()), default=0.0)
    terms = {
        term: complex(x.real * (abs(x.real) > floor), x.imag * (abs(x.imag) > floor))
        for term, x in operator.terms.items()
    }
    return 0 * operator + Operator(terms)
