"""The energy grid of binned PSFs.

Nodes lie at e0 sinh(h j). A peak is spread over `order` nodes with the weights that interpolate 1, x, exp(+-x),
exp(+-2x), ... exactly, where x = arsinh(e / e0). The error of a smooth kernel is of order h^order, as for polynomials
in x; but the total weight, the first moment and the 1/e tail of a kernel come out exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import asinh, ceil

import numpy as np

from nrgkit.psf import loops

DEGREE = 13  # of the polynomials that stand in for the weights, to rounding for spacings up to 1


@dataclass(frozen=True)
class EnergyGrid:
    e0: float
    spacing: float
    order: int
    below: int  # nodes below zero
    above: int

    @staticmethod
    def covering(lowest: float, highest: float, e0: float, spacing: float, order: int) -> "EnergyGrid":
        below, above = (ceil(asinh(abs(e) / e0) / spacing) + order // 2 - 1 for e in (lowest, highest))
        return EnergyGrid(e0, spacing, order, below, max(above, order // 2))

    @property
    def size(self) -> int:
        return self.below + self.above + 1

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.e0 * np.sinh(self.spacing * np.arange(-self.below, self.above + 1))

    @cached_property
    def stencil(self) -> tuple[np.ndarray, np.ndarray]:
        """For the compiled loops: (1 / e0, 1 / h, index of the zero node, number of nodes), and polynomials."""
        mapping = np.array([1 / self.e0, 1 / self.spacing, self.below, self.size])
        u = np.cos(np.pi * (np.arange(2 * DEGREE) + 0.5) / (2 * DEGREE))
        polynomials = np.polyfit(u, _weights((u + 1) / 2, self.spacing, self.order), DEGREE).T[: self.order // 2]
        polynomials[-1, 1::2] -= polynomials[:, 1::2].sum(0)  # the weights add up to one, to the last digit
        polynomials[-1, -1] += 0.5
        return mapping, polynomials.copy()

    @cached_property
    def linear(self) -> "EnergyGrid":
        """The same nodes, with each peak spread over two."""
        return replace(self, order=2)

    def band(self, lowest: float, highest: float) -> range:
        """The nodes that peaks between these energies touch."""
        margin = 1e-9 * (abs(lowest) + abs(highest) + self.e0)
        (first, last), _ = loops.locate(np.array([lowest - margin, highest + margin]), *self.stencil)
        return range(first, last + self.order)

    def spread(self, energies: np.ndarray) -> np.ndarray:
        """The weights of each energy, on a new leading axis of nodes."""
        firsts, weights = loops.locate(energies.ravel(), *self.stencil)
        out = np.zeros((self.size, energies.size))
        out[firsts[:, None] + np.arange(self.order), np.arange(energies.size)[:, None]] = weights
        return out.reshape(self.size, *energies.shape)

    @cached_property
    def summed(self) -> np.ndarray:
        """[node, i, j]: the weights of nodes[i] + nodes[j]."""
        return self.spread(self.nodes[:, None] + self.nodes)


def _weights(t: np.ndarray, spacing: float, order: int) -> np.ndarray:
    """[point, node] for points at the fraction t of the central cell.

    exp(+-k x) has the eigenvalue 2 cosh(k h) - 2 under the second difference, and is interpolated from the cell's ends
    by sinh(k h t) / sinh(k h). Projecting on each eigenvalue avoids an ill-conditioned linear system.
    """
    rates = spacing * np.arange(order // 2, dtype=np.longdouble)
    weights = np.zeros((len(t), order), np.longdouble)
    for rate in rates:
        projector = np.ones(1, np.longdouble)
        for other in rates[rates != rate]:
            projector = np.convolve(projector, [1, -2 * np.cosh(other), 1]) / (2 * np.cosh(rate) - 2 * np.cosh(other))
        for nodes, fraction in ((slice(None, -1), 1 - t), (slice(1, None), t)):
            weights[:, nodes] += np.outer(np.sinh(rate * fraction) / np.sinh(rate) if rate else fraction, projector)
    return weights.astype(float)


@lru_cache(maxsize=1024)
def hull(*bands: range) -> range:
    """The shortest band that holds these."""
    used = [band for band in bands if band]
    return range(min(band.start for band in used), max(band.stop for band in used)) if used else range(0)


def within(band: range, outer: range | None = None) -> slice:
    """Where a band lies on an axis that holds `outer`, or the whole grid."""
    start = band.start - (outer.start if outer else 0)
    return slice(start, start + len(band)) if band else slice(0, 0)
