"""Real-frequency integrals of a dear, smooth function (a vertex) times cheap, rough ones (G and Delta).

The rough factors are kept in a `Table` that resolves their band edges and peaks. The smooth one is known only on the
few nodes of a `Mesh`. Integrating the rough factors against the mesh's interpolation gives a weight for each node.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

MEASURE = 1 / (2j * np.pi)  # of a frequency integral
STRIDES = (1, 2)  # each integral is repeated on every second node, which tells its error
TABLE_REACH = 1e5  # in units of the largest energy. The integrands fall as 1/w^2, so this leaves 1e-5 of them
VERTEX_REACH = 30  # in spreads of the spectrum. Further out a vertex has its asymptotic value, to 1/30
BANDS = 4.0  # gives the bands as many nodes as three decades on both sides of a centre
TOLERANCE = 1e-5  # of a table's interpolation
MOST_ROWS = 30_000  # noise in a function must not refine its table for ever
STENCIL = 10  # nodes in one interpolation. A spline would ring on further than the weights of a logarithmic mesh fall


@dataclass(frozen=True, eq=False)
class Table:
    """A function that is linear between the rows (w, values[row, ...]), and constant outside."""

    w: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray], narrowest: float, reach: float) -> Table:
        """Start from a logarithmic grid on [-reach, reach], and halve the intervals in which the function bends."""
        end = np.arcsinh(reach / narrowest)
        w = narrowest * np.sinh(np.linspace(-end, end, 2 * int(16 * end) + 1))
        values, rough = function(w), np.arange(len(w) - 1)
        while len(rough) and len(w) < MOST_ROWS:
            middle = (w[rough] + w[rough + 1]) / 2
            exact = function(middle)
            miss = _sizes(exact - (values[rough] + values[rough + 1]) / 2)
            # A short interval adds little to an integral. This ends the halving at a jump.
            length = (w[rough + 1] - w[rough]) / (np.abs(middle) + narrowest)
            split = (rough + np.arange(len(rough)))[miss * np.sqrt(length) > TOLERANCE * _sizes(exact)]
            w, values = np.insert(w, rough + 1, middle), np.insert(values, rough + 1, exact, 0)
            rough = np.sort(np.r_[split, split + 1])
        return cls(w, values)

    def __call__(self, w: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self.w, w).clip(1, len(self.w) - 1)
        share = ((w - self.w[row - 1]) / (self.w[row] - self.w[row - 1])).clip(0, 1)
        share = share.reshape(*w.shape, *[1] * (self.values.ndim - 1))
        return (1 - share) * self.values[row - 1] + share * self.values[row]


@dataclass(frozen=True)
class Mesh:
    """Nodes on [-reach, reach], about `step` apart in the variable

        t(w) = mean over the centres c of asinh((w - c) / narrowest) + bands * atan((w - c) / spread).

    The first term is logarithmic around each centre. The second adds nodes where the spectrum has its bands.
    """

    centres: Sequence[float]
    narrowest: float
    spread: float
    bands: float
    reach: float
    step: float

    def finer(self, factor: float) -> Mesh:
        return replace(self, step=self.step / factor)

    @cached_property
    def nodes(self) -> np.ndarray:
        """Their number is odd, so that every second one makes a mesh too."""
        first, last = self._variable(np.array([-self.reach, self.reach]))
        targets = np.linspace(first, last, 2 * max(STENCIL, round((last - first) / self.step / 2)) + 1)
        lower, upper = np.full(len(targets), -self.reach), np.full(len(targets), self.reach)
        for _ in range(30 + int(np.log2(self.reach / self.narrowest))):
            middle = (lower + upper) / 2
            short = self._variable(middle) < targets
            lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
        return (lower + upper) / 2

    def interpolation(self, w: np.ndarray, stride: int = 1) -> scipy.sparse.csr_array:
        """[w, node] of Lagrange's interpolation in t between `nodes[::stride]`. It is constant beyond the reach."""
        count = len(self.nodes[::stride])
        first, last = self._variable(np.array([-self.reach, self.reach]))
        position = ((self._variable(w) - first) / (last - first)).clip(0, 1) * (count - 1)
        start = position.astype(int) + 1 - STENCIL // 2
        weights = np.ones((STENCIL, len(w)))
        for i, j in np.argwhere(~np.eye(STENCIL, dtype=bool)):
            weights[i] *= (position - start - j) / (i - j)
        columns = (start[:, None] + np.arange(STENCIL)).clip(0, count - 1)
        return scipy.sparse.csr_array(
            (weights.T.ravel(), columns.ravel(), STENCIL * np.arange(len(w) + 1)), (len(w), count)
        )

    def taper(self, w: np.ndarray) -> np.ndarray:
        """A factor that falls towards the centres as the root of the nodes' spacing.

        A flat function and a narrow peak, whose tails fall as the spacing grows, are equally smooth times this.
        """
        squares = (w - np.array(self.centres)[:, None]) ** 2 + self.narrowest**2
        return (1 + self.spread**2 / squares).mean(0) ** -0.25

    def _variable(self, w: np.ndarray) -> np.ndarray:
        distances = w - np.array(self.centres)[:, None]
        return (np.arcsinh(distances / self.narrowest) + self.bands * np.arctan(distances / self.spread)).mean(0)


class Propagator:
    """G as a table, and the scales that it sets for a vertex. T > 0; `largest` bounds all energies and frequencies."""

    def __init__(self, green: Callable[[np.ndarray], np.ndarray], T: float, largest: float) -> None:
        self.T, self.reach = T, TABLE_REACH * largest
        self.table = Table.of(green, min(T, largest), self.reach)
        w, retarded = self.table.w, np.einsum("waa->wa", self.table.values[..., 1, 0])
        pieces = -(retarded[1:] + retarded[:-1]).imag / (2 * np.pi) * np.diff(w)[:, None]
        self.spectral_weights = pieces.sum(0)  # 1 for each flavour, unless G has an undamped pole
        below = np.cumsum(pieces.sum(1))
        # At high T the narrowest features are lifetimes, and the tallest peak of G has the longest.
        self.narrowest = min(T, 1 / np.abs(retarded).max()) / 2
        self.spread = max(np.abs(np.interp([0.1, 0.9], below / below[-1], w[1:])).max(), self.narrowest)
        r = np.geomspace(self.narrowest, self.reach, 2 * int(np.log(self.reach / self.narrowest)))
        matsubara = 1 / (1j * r[:, None] - (w[1:] + w[:-1]) / 2) @ pieces
        self._size = scipy.interpolate.CubicSpline(
            np.log(r), np.log(np.abs(matsubara).mean(1) * np.hypot(r, self.spread))
        )

    def envelope(self, w: np.ndarray) -> np.ndarray:
        """A smooth likeness of |G| near w = 0 that tends to 1 far away: |G(i w)| sqrt(w^2 + spread^2).

        A leg of a vertex grows as 1/G, in a Mott insulator by many decades. Times this it can be interpolated.
        """
        return np.exp(self._size(np.log(np.hypot(w, self.narrowest).clip(max=self.reach))))

    def mesh(self, centres: Sequence[float], step: float) -> Mesh:
        """For a vertex with sharp features at the centres."""
        reach = VERTEX_REACH * max(self.spread, self.T / 2, *map(abs, centres))
        return Mesh(centres, self.narrowest, self.spread, BANDS, reach, step)


def gauss_points(*kinks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that are exact for a function that is cubic between the kinks."""
    ends = np.unique(np.concatenate(kinks))
    middle, half = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
    return (middle[:, None] + half[:, None] * np.array([-1, 1]) / np.sqrt(3)).ravel(), half.repeat(2)


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.abs(values).reshape(len(values), -1).max(1)
