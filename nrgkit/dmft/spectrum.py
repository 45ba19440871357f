"""chi(q, omega) at real frequencies. Each costs a plane of the Keldysh vertex, so a dense grid is interpolated."""

import numpy as np

from nrgkit.bse.curves import Curve
from nrgkit.dmft.response import Response, Solved

STEP = 0.5  # of the nodes of the vertex
FEW = 12  # so many frequencies are all solved for
TICKS = 2**16  # possible nodes in one unit of asinh(omega / width). They are the same for any grid and any q
MISS = 0.01  # of chi(q, 0), at the middle of an interval that is then halved
DIGITS = 12  # in units of the largest energy; frequencies that agree so far share their vertex


class Spectrum:
    """At q[q, direction] and omega >= 0. `sizes[q]` are those of the static susceptibilities.

    Results have one more row, for q = 0, where they show how well a conservation law is kept.
    """

    def __init__(self, response: Response, q: np.ndarray, sizes: np.ndarray) -> None:
        self._response, self._sizes = response, sizes
        self._groups = response.groups(np.vstack([q, np.zeros(q.shape[1])]))
        self.vanishes = response.is_conserved & np.concatenate([each.is_uniform for each in self._groups])
        self._solved: dict[float, Solved] = {}

    @property
    def leak(self) -> float:
        """The largest of the sums over k so far."""
        return max((each.leak for each in self._solved.values()), default=0.0)

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        """[q, omega]"""
        energy = self._response.energy
        distinct, where = np.unique(energy * np.round(omega / energy, DIGITS), return_inverse=True)
        return (self._direct(distinct) if len(distinct) <= FEW else self._interpolated(distinct))[where].T

    def _direct(self, omega: np.ndarray) -> np.ndarray:
        values = np.array([self._solve(float(w)).chi for w in omega]).reshape(len(omega), len(self.vanishes))
        # Here the equation is singular, and only the conservation law tells the limit of small omega.
        values[np.outer(omega == 0, self.vanishes)] = 0
        return values

    def _solve(self, omega: float) -> Solved:
        if omega not in self._solved:
            if workers := self._response.impurities.sites[0].solution.solver.workers:
                workers.note(f"solving the Bethe-Salpeter equation at omega = {omega:.4g}")
            self._solved[omega] = self._response.solve(self._response.real_transfer(omega), STEP, self._groups)
        return self._solved[omega]

    def _interpolated(self, omega: np.ndarray) -> np.ndarray:
        width = self._response.relaxation / 2
        ticks = TICKS * np.arcsinh(omega / width)
        spacing = np.clip(2 ** np.floor(np.log2(np.ptp(ticks) / 3)), 1, TICKS)
        nodes = spacing * np.arange(ticks[0] // spacing, np.ceil(ticks[-1] / spacing) + 1)

        def function(nodes: np.ndarray) -> np.ndarray:
            return self._direct(width * np.sinh(nodes / TICKS))

        def is_rough(misses: Curve, lengths: np.ndarray) -> np.ndarray:
            lower, upper = misses.nodes - lengths / 2, misses.nodes + lengths / 2
            is_asked = ticks.searchsorted(lower, "right") < ticks.searchsorted(upper)
            return is_asked & (np.abs(misses.values[:, :-1]) > MISS * self._sizes).any(1)

        return Curve(nodes, function(nodes), np.asarray, self._response.stencil).refined(function, is_rough)(ticks)
