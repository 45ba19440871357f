"""The full two-particle function, put together from G and the vertex, which are more accurate than its own PSFs.

G4_abcd(omega, nu, nu') = [delta(nu, nu') G_ad(nu) G_cb(nu + omega) - delta(omega, 0) G_ab(nu) G_cd(nu')] / T
                          + G_aa'(nu) G_b'b(nu + omega) G_cc'(nu' + omega) G_d'd(nu') F_a'b'c'd'(omega, nu, nu')

With pairing the primed indices run over Nambu space, and there is a third disconnected term. With c+ for the row of the
creator, it is delta(nu + nu' + omega, 0) G_(a, c+)(nu) G_(b+, d)(nu') / T.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.estimators.components import rearranged, relabelled, relabellings
from nrgkit.model.bath_blocks import Rows
from nrgkit.model.operators import spinor
from nrgkit.solution.base import Solution
from nrgkit.solution.green import Green
from nrgkit.solution.vertex import Vertex

CACHE_BYTES = 2**30  # for components of the vertex, which enter several of G4
MOST_BOX_POINTS = 1 << 27  # 2 GiB for one component


@dataclass(frozen=True)
class TwoParticle:
    """The full two-particle function, disconnected parts included, on |m| <= bosonic, -fermionic <= n < fermionic.

    ``G4(a, b, c, d, m, n, n2)`` is the correlator of (d_a, d_b+, d_c, d_d+) in the particle-hole representation, for
    flavour indices and integer arrays that broadcast.
    """

    G4: Callable[[int, int, int, int, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    bosonic: int
    fermionic: int

    def __post_init__(self) -> None:
        m = integer("the largest bosonic index", self.bosonic, 0, MOST_BOX_POINTS)
        n = integer("the number of positive fermionic frequencies", self.fermionic, 1, MOST_BOX_POINTS)
        if (points := (2 * m + 1) * (2 * n) ** 2) > MOST_BOX_POINTS:
            raise InputError(f"the frequency box has {points} points, and the limit is {MOST_BOX_POINTS}")

    @property
    def m(self) -> np.ndarray:
        return np.arange(-self.bosonic, self.bosonic + 1)

    @property
    def n(self) -> np.ndarray:
        return np.arange(-self.fermionic, self.fermionic)

    def box(self, a: int, b: int, c: int, d: int) -> np.ndarray:
        """One component as [m, n, n2]."""
        axes = np.ix_(self.m, self.n, self.n)
        return np.broadcast_to(np.asarray(self.G4(a, b, c, d, *axes), complex), [axis.size for axis in axes])


class FourPoint:
    """G4 at the indices (m, n, n2), which broadcast. Components that a symmetry makes equal share their vertex.

    `stored` are the flavour indices of the components whose PSFs the solution holds; equal ones use these.
    """

    def __init__(
        self,
        solution: Solution,
        indices: Sequence[np.ndarray],
        stored: Sequence[Sequence[int]] = (),
        method: str | None = None,
    ) -> None:
        self._solution, self._indices, self._method = solution, indices, method
        self._flavours, self._swaps = solution.model.flavours, relabellings(solution.model)
        self._at_hand = {legs for each in stored for legs in rearranged(tuple(self._flavours[i] for i in each))}
        self._F = lru_cache(CACHE_BYTES // (16 * np.broadcast(*indices).size))(self._evaluated)
        self._reach = int(np.abs(indices[0]).max() + max(np.abs(n).max() for n in indices[1:]) + 1)
        self._rows = spinor(self._flavours)
        if solution.solver.rules.has_pairing:
            self._rows += tuple(row.dag() for row in self._rows)
        self._G = Green(solution.solver, self._rows).matsubara(np.arange(-self._reach, self._reach))

    def prepare(self, components: Iterable[Sequence[int]]) -> None:
        """Compute the PSFs of these together, which is quicker than one after the other."""
        needed = dict.fromkeys(legs for each in components for _, legs in self._vertices(each))
        self._solution.prepare(*map(self._vertex, needed))

    def __call__(self, a: int, b: int, c: int, d: int) -> np.ndarray:
        m, n, n2 = self._indices
        G1, G2, G3, G4 = (partial(self._green, index) for index in (n, n + m, n2 + m, n2))
        total = ((n == n2) * G1(a, d) * G2(c, b) - (m == 0) * G1(a, b) * G4(c, d)) / self._solution.T
        if creators := len(self._rows) - len(self._flavours):
            total = total + (n + n2 + m == -1) * G1(a, creators + c) * G4(creators + b, d) / self._solution.T
        for (i, j, k, q), legs in self._vertices((a, b, c, d)):
            total += G1(a, i) * G2(j, b) * G3(c, k) * G4(q, d) * self._F(legs)
        return total

    def _green(self, n: np.ndarray, a: int, b: int) -> np.ndarray:
        return self._G[n + self._reach, a, b]

    def _vertex(self, legs: Rows) -> Vertex:
        return self._solution.vertex_of(legs, self._method)

    def _evaluated(self, legs: Rows) -> np.ndarray:
        return self._vertex(legs).matsubara(*self._indices)

    def _vertices(self, component: Sequence[int]) -> Iterator[tuple[tuple[int, ...], Rows]]:
        """The indices of each vertex that G joins to this component, and the legs of the equal one that is computed."""
        rules = self._solution.solver.rules
        for legs in product(*(rules.partners(self._rows[i]) for i in component)):
            if rules.allows_vertex(legs):
                yield tuple(map(self._rows.index, legs)), self._equal_one(legs)

    def _equal_one(self, legs: Rows) -> Rows:
        if any(leg.creates for leg in legs):  # turning the spins over changes the sign of a pair
            return legs
        equal = relabelled(tuple(leg.flavour for leg in legs), self._swaps)
        return spinor(min(equal & self._at_hand or equal))


def two_particle(
    solution: Solution, stored: Sequence[Sequence[int]], method: str | None, bosonic: int, fermionic: int
) -> TwoParticle:
    """`FourPoint` on a box."""
    function = TwoParticle(lambda a, b, c, d, *_: G4(a, b, c, d), bosonic, fermionic)
    G4 = FourPoint(solution, np.ix_(function.m, function.n, function.n), stored, method)
    return function
