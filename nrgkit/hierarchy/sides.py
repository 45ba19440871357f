"""The two sides of a term in a correlator, with R(z) = (z - L)^-1:

    trace  O1 R(w1) O2   R(w1 + w2)   O3 R(-w4) O4  rho
    ------ late ------                ----- early -----

The late side is the early one transposed, so one class serves both. Operators enter without their means.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from nrgkit.hierarchy.generator import Generator
from nrgkit.hierarchy.krylov import expand
from nrgkit.hierarchy.local import Charge, added, negated
from nrgkit.hierarchy.reduced import Expansion, Insertion, exchange_sign
from nrgkit.hierarchy.resolvent import Resolvent, SteadyState
from nrgkit.hierarchy.scales import Scales

FADING = 0.4  # of a state's weight with its cost, since a highly excited one hardly acts back


class Side:
    """Its methods name a sector by the charge that the side's operators have added so far."""

    def __init__(
        self, generator: Generator, steady: SteadyState, is_late: bool, scales: Scales, tolerance: float
    ) -> None:
        self._generator, self.is_late, self.scales, self._tolerance = generator, is_late, scales, tolerance
        self._steady, self._expansions = steady, dict[Charge, Expansion]()

    def resolvent(self, charge: Charge) -> Resolvent:
        matrix, steady = self._generator.matrix(self._sector(charge)), None if any(charge) else self._steady
        return (
            Resolvent(matrix.T.tocsr(), steady and steady.transposed()) if self.is_late else Resolvent(matrix, steady)
        )

    def operators(self, charge: Charge, before: Charge) -> list[scipy.sparse.sparray]:
        """[(monomial, Keldysh index)]"""
        source = self._sector(added(charge, before)) if self.is_late else before
        matrices = self._generator.operators(charge, source)
        if not any(charge):
            identity = scipy.sparse.eye_array(matrices[0].shape[0])
            matrices = [matrix - mean * identity for matrix, mean in zip(matrices, self.means)]
        return [matrix.T for matrix in matrices] if self.is_late else matrices

    @cached_property
    def means(self) -> np.ndarray:
        """Of the neutral monomials, as [(monomial, Keldysh index)]."""
        neutral, (trace, rho, _) = self._generator.basis.neutral, self._steady
        return np.array([trace @ matrix @ rho for matrix in self._generator.operators(neutral, neutral)]).real

    def sources(self, charge: Charge) -> np.ndarray:
        """[state, (monomial, Keldysh index)]: each operator at the very end of this side."""
        end = self._steady.left if self.is_late else self._steady.right
        return np.transpose([matrix @ end for matrix in self.operators(charge, self._generator.basis.neutral)])

    def expansion(self, charge: Charge) -> Expansion:
        """Of the outer leg. Its vectors are over the states."""
        if charge not in self._expansions:
            self._expansions[charge] = self._by_symmetry(charge) or self._expanded(charge)
        return self._expansions[charge]

    def pair(self, a: Insertion, b: Insertion) -> np.ndarray:
        """[state, point, a, b], summed over the two orders."""
        sign = exchange_sign(a, b)
        return (1 if self.is_late else sign) * (self._ordered(a, b) + sign * self._ordered(b, a).mT)

    def _ordered(self, outer: Insertion, inner: Insertion) -> np.ndarray:
        solutions = self.expansion(outer.charge).values(outer)[outer.index]
        columns = np.ascontiguousarray(solutions.reshape(-1, solutions.shape[-1]).T)
        terms = zip(self.operators(inner.charge, outer.charge), np.moveaxis(inner.rows[inner.index, None], -1, 0))
        return sum((matrix @ columns).reshape(-1, *solutions.shape[:2], 1) * rows for matrix, rows in terms)  # type: ignore[return-value]

    def _sector(self, charge: Charge) -> Charge:
        return negated(charge) if self.is_late else charge

    def _expanded(self, charge: Charge) -> Expansion:
        weights = np.exp(-FADING * self._generator.costs(self._sector(charge)))
        found = expand(self.resolvent(charge), self.sources(charge), weights, self.scales, self._tolerance)
        # The resolvent of the earliest leg has minus that leg's frequency.
        return found if self.is_late else Expansion(-found.poles, -found.amplitudes, found.vectors)

    def _by_symmetry(self, charge: Charge) -> Expansion | None:
        """The image of the expansion for an equivalent charge, if one comes before this."""
        generator, opposite = self._generator, negated(charge)
        if opposite < charge:
            known = self.expansion(opposite)
            poles, vectors = -known.poles.conj(), generator.adjoint(known.vectors, self._sector(opposite))
        elif generator.basis.is_symmetric and min(charge[::-1], opposite[::-1]) < charge:
            known = self.expansion(charge[::-1])
            poles, vectors = known.poles, generator.exchanged(known.vectors, self._sector(charge[::-1]))
        else:
            return None
        amplitudes = np.linalg.lstsq(vectors.T, self.sources(charge))[0]
        return Expansion(poles, amplitudes if self.is_late else -amplitudes, vectors)
