"""A unitary change of the flavours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import prod

import numpy as np
import scipy

from nrgkit.model.operators import Fermion, Flavour, Operator, Term, c, total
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
        parts = [0 * operator]
        for term, value in operator.terms.items():
            rest = Operator({term._replace(creators=(), annihilators=()): value})
            parts.append(prod((self._factors.get(x) or Fermion(*x).operator for x in term.fermions()), start=rest))
        return without_rounding(total(parts))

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
        rows = [self._factors.get((False, f), c(f)).terms for f in flavours]
        matrix = np.array([[row.get(Term(annihilators=(f,)), 0) for f in flavours] for row in rows])
        return matrix if matrix.imag.any() else matrix.real

    @cached_property
    def _factors(self) -> dict[tuple[bool, Flavour], Operator]:
        return {(creates, f): x.dag() if creates else x for f, x in self.annihilators for creates in (False, True)}


def without_rounding(operator: Operator) -> Operator:
    floor = ROUNDING * max(map(abs, operator.terms.values()), default=0.0)
    terms = {
        term: complex(x.real * (abs(x.real) > floor), x.imag * (abs(x.imag) > floor))
        for term, x in operator.terms.items()
    }
    return 0 * operator + Operator(terms)
