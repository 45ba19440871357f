"""Connected correlators of two, three and four legs, as sums over their orders in time:

    G[O1, .., Ol] = sum over orders of sign * trace O1 R(w1) O2 R(w1 + w2) .. Ol rho,      R(z) = (z - L)^-1.

Operators enter without their means. What then remains of the disconnected parts is the steady state's pole in the
middle of four operators. It appears twice, with 1/w and -1/w, and the sum is a difference quotient that is regular.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from math import prod

import numpy as np

from nrgkit.hierarchy.local import Charge, LocalBasis, added, negated
from nrgkit.hierarchy.reduced import Insertion, Term, exchange_sign

Charges = tuple[Charge, ...]

PAIRINGS = [(*late, *(leg for leg in range(4) if leg not in late)) for late in combinations(range(4), 2)]
MOST_FREQUENCIES = 1024  # of one leg, for which tables are held at once


@dataclass(frozen=True)
class Correlators:
    """`term(charges)` gives a reduced term. `solved`, if given, stands in for those with four legs."""

    basis: LocalBasis
    term: Callable[[Charges], Term]
    solved: Callable[..., np.ndarray] | None = None

    def needs(self, charges: Charges) -> Iterator[Charges]:
        """The terms behind one order of legs with these charges."""
        if len(charges) < 4:
            yield charges
            return
        if not self.solved:
            yield self._representative(charges)[0]
        if not any(added(*charges[:2])):
            yield from (charges[:2], charges[2:])

    def connected(self, legs: Sequence[Insertion]) -> np.ndarray:
        """[point, a1, .., al] for legs whose charges add up to zero."""
        points = len(legs[0].index)
        step = points if max(len(leg.w) for leg in legs) <= MOST_FREQUENCIES else MOST_FREQUENCIES
        total = np.zeros((points, *(leg.rows.shape[1] for leg in legs)), complex)
        for some in (slice(start, start + step) for start in range(0, points, step)):
            chosen = [leg.at(some) for leg in legs]
            for order in PAIRINGS if len(legs) == 4 else permutations(range(len(legs))):
                total[some] += _restored(self._ordered(*(chosen[i] for i in order)), legs, order)
        return total

    def _ordered(self, *legs: Insertion) -> np.ndarray:
        if len(legs) == 4:
            return self._four(*legs)
        term = self.term(tuple(leg.charge for leg in legs))
        return term.two(*legs) if len(legs) == 2 else term.three(*legs)

    def _four(self, a: Insertion, b: Insertion, c: Insertion, d: Insertion) -> np.ndarray:
        """The four orders in which a and b come after c and d."""
        legs = a, b, c, d
        values = _unfolded(self.solved(*legs), legs) if self.solved else self._by_symmetry(legs)
        if any(added(a.charge, b.charge)):
            return values
        means, slopes = self._both_orders(Term.two, a, b), self._both_orders(Term.slope, c, d)
        return values + means[..., None, None] * slopes[:, None, None]

    def _both_orders(self, method: Callable[..., np.ndarray], a: Insertion, b: Insertion) -> np.ndarray:
        forwards, backwards = (method(self.term((x.charge, y.charge)), x, y) for x, y in ((a, b), (b, a)))
        return forwards + exchange_sign(a, b) * backwards.mT

    def _representative(self, charges: Charges) -> tuple[Charges, tuple[int, ...], bool, bool]:
        """The first of the equivalent terms, which all use it: its charges, its order of the legs, and the symmetries.

        Those are the exchange of equal flavours, and the adjoint.
        """
        images = []
        for is_exchanged in {False, self.basis.is_symmetric}:
            for is_adjoint in (False, True):
                image = [charge[::-1] if is_exchanged else charge for charge in charges]
                image = list(map(negated, image)) if is_adjoint else image
                order = tuple(sorted(range(4), key=lambda leg: (leg // 2, image[leg])))
                images.append((tuple(image[leg] for leg in order), order, is_exchanged, is_adjoint))
        return min(images)

    def _by_symmetry(self, legs: Sequence[Insertion]) -> np.ndarray:
        charges, order, is_exchanged, is_adjoint = self._representative(tuple(leg.charge for leg in legs))
        image = [self._exchanged(legs[i]) if is_exchanged else legs[i] for i in order]
        image = list(map(self._adjoint, image)) if is_adjoint else image
        values = _restored(_unfolded(self.term(charges).four(*image), image), legs, order)
        # The adjoint reverses the order of the operators, and the signs of the three resolvents.
        return -prod(exchange_sign(*pair) for pair in combinations(legs, 2)) * values.conj() if is_adjoint else values

    def _exchanged(self, leg: Insertion) -> Insertion:
        change = np.kron(self.basis.exchanged(leg.charge), np.eye(2))
        return replace(leg, charge=leg.charge[::-1], rows=leg.rows @ change)

    def _adjoint(self, leg: Insertion) -> Insertion:
        """The branches change places, which turns the sign of the first Keldysh index."""
        change = np.kron(self.basis.adjoints(leg.charge), np.diag([-1, 1]))
        return Insertion(negated(leg.charge), -leg.w.conj(), leg.index, leg.rows.conj() @ change)


def _unfolded(values: np.ndarray, legs: Sequence[Insertion]) -> np.ndarray:
    return values.reshape(len(values), *(leg.rows.shape[1] for leg in legs))


def _restored(values: np.ndarray, legs: Sequence[Insertion], order: Sequence[int]) -> np.ndarray:
    """From the legs in this order to their own, with the sign of the permutation."""
    sign = prod(exchange_sign(legs[i], legs[j]) for i, j in combinations(order, 2) if i > j)
    return sign * values.transpose(0, *(1 + np.argsort(order)))
