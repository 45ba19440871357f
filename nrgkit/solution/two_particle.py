"""The full two-particle function, put together from G and the vertex, which are more accurate than its own PSFs.

G4_abcd(omega, nu, nu') = [delta(nu, nu') G_ad(nu) G_cb(nu + omega) - delta(omega, 0) G_ab(nu) G_cd(nu')] / T
                          + G_aa'(nu) G_b'b(nu + omega) G_cc'(nu' + omega) G_d'd(nu') F_a'b'c'd'(omega, nu, nu')
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.estimators.components import Legs, rearranged, relabelled, relabellings
from nrgkit.model.operators import Flavour
from nrgkit.solution.base import Solution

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


def two_particle(
    solution: Solution, stored: Sequence[Sequence[int]], method: str | None, bosonic: int, fermionic: int
) -> TwoParticle:
    """`stored` are the flavour indices of the components whose PSFs the solution holds; equal ones use these."""
    flavours, swaps = solution.model.flavours, relabellings(solution.model)
    at_hand = {legs for indices in stored for legs in rearranged(tuple(flavours[i] for i in indices))}
    blocks = [solution.solver.rules.block(flavour) for flavour in flavours]

    @lru_cache(CACHE_BYTES // (16 * max(1, (2 * bosonic + 1) * (2 * fermionic) ** 2)))
    def evaluated(a: Flavour, b: Flavour, c: Flavour, d: Flavour) -> np.ndarray:
        return solution.vertex(a, b, c, d, method).matsubara(*np.ix_(function.m, function.n, function.n))

    def F(legs: Legs) -> np.ndarray:
        equal = relabelled(legs, swaps)
        return evaluated(*min(equal & at_hand or equal))

    def G4(a: int, b: int, c: int, d: int, m: np.ndarray, n: np.ndarray, n2: np.ndarray) -> np.ndarray:
        G1, G2, G3, G4 = (G[index + reach] for index in (n, n + m, n2 + m, n2))
        total = ((n == n2) * G1[..., a, d] * G2[..., c, b] - (m == 0) * G1[..., a, b] * G4[..., c, d]) / solution.T
        for legs in product(*(blocks[leg] for leg in (a, b, c, d))):
            i, j, k, q = map(flavours.index, legs)
            total += G1[..., a, i] * G2[..., j, b] * G3[..., c, k] * G4[..., q, d] * F(legs)
        return total

    function = TwoParticle(G4, bosonic, fermionic)
    reach = bosonic + fermionic
    G = solution.green().matsubara(np.arange(-reach, reach))
    return function
