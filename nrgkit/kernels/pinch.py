"""Narrow features in the difference of two large frequencies.

Where an advanced factor of W_a meets a retarded one of W_b, their poles pinch the real axis. The product depends on
Omega = W_b - W_a, the frequency of the legs between the two, as sharply as the PSF does on d = e_b - e_a. A slow
bosonic mode makes that a narrow ridge, which a width in proportion to e_a and e_b would erase. So its pole is taken
out before broadening, by an identity of the unbroadened factors:

    f_a f_b = [f_a - f_b + (d - pole) f_a f_b] / (Omega - pole).

(d - pole) times the PSF has no ridge, and the denominator is not broadened.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.factors import Kernel
from nrgkit.kernels.legs import Part


@dataclass(frozen=True)
class Pinch:
    """Between the axes `advanced` and `retarded` of a PSF."""

    advanced: int
    retarded: int
    pole: complex


def apply_pinched(part: Part, kernels: Sequence[Kernel], pinches: Sequence[Pinch | None]) -> list[np.ndarray]:
    """As `part.apply`, with the pole of each kernel's pinch taken out. Only NRG has pinches, and its PSFs are grids."""
    if not (isinstance(part, BinnedPSF) and any(pinches)):
        return part.apply(kernels)
    grid = part.trimmed()
    distinct = list(dict.fromkeys(pinch for pinch in pinches if pinch))
    nodes = np.meshgrid(*grid.energies, indexing="ij", sparse=True)
    moments = [grid.weights * (nodes[pinch.retarded] - nodes[pinch.advanced]) for pinch in distinct]
    sums = BinnedPSF(grid.energies, np.concatenate([grid.weights, *moments])).apply(kernels)
    results = []
    for kernel, pinch, values in zip(kernels, pinches, sums):
        plain, *weighted = np.split(values, 1 + len(distinct), 1)
        if pinch:
            a, b = (kernel[axis].partial_sum for axis in (pinch.advanced, pinch.retarded))
            single = _without(grid, kernel, pinch.retarded) - _without(grid, kernel, pinch.advanced)
            denominator = b.values[b.index] - a.values[a.index] - pinch.pole
            plain = (single + weighted[distinct.index(pinch)] - pinch.pole * plain) / denominator[:, None]
        results.append(plain)
    return results


def _without(grid: BinnedPSF, kernel: Kernel, axis: int) -> np.ndarray:
    """The sum with the factor of this axis set to one."""
    marginal = BinnedPSF(grid.energies[:axis] + grid.energies[axis + 1 :], grid.weights.sum(axis + 1))
    return marginal.apply([kernel[:axis] + kernel[axis + 1 :]])[0]
