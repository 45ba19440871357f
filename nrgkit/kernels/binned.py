"""Peaks on a product grid. Nodes without weight are left out of all sums: far below -T that is all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrgkit.kernels.contraction import contract
from nrgkit.kernels.factors import Factor, Kernel

NEGLIGIBLE = 1e-14  # weight on the outer nodes, relative to the largest of its PSF


@dataclass(frozen=True, eq=False)
class BinnedPSF:
    """Several PSFs on the same nodes: `weights[column, i, j, ..]`."""

    energies: tuple[np.ndarray, ...]
    weights: np.ndarray

    @cached_property
    def support(self) -> tuple[slice, ...]:
        """The range of nodes on each axis outside which all weights are negligible."""
        sizes = np.abs(self.weights)
        axes = tuple(range(sizes.ndim - 1))
        matters = (~(sizes <= NEGLIGIBLE * sizes.max(tuple(range(1, sizes.ndim)), keepdims=True))).any(0)  # NaN too
        ranges = [np.flatnonzero(matters.any(axes[:axis] + axes[axis + 1 :])) for axis in axes]
        return tuple(slice(nodes[0], nodes[-1] + 1) if len(nodes) else slice(1) for nodes in ranges)

    def trimmed(self) -> "BinnedPSF":
        energies = tuple(nodes[kept] for nodes, kept in zip(self.energies, self.support))
        return BinnedPSF(energies, self.weights[:, *self.support])

    def apply(self, kernels: Sequence[Kernel]) -> list[np.ndarray]:
        """[point, column] for each kernel. All have the same partial sums, and share work where they share factors."""
        partial_sums = [factor.partial_sum for factor in kernels[0]]
        if len(partial_sums) == 1:
            return [
                factor.convolve(self.energies[0], self.weights.T)[factor.partial_sum.index] for (factor,) in kernels
            ]
        matrices = {
            (factor, axis): self.matrix(factor, axis) for kernel in kernels for axis, factor in enumerate(kernel)
        }
        tables = [[matrices[factor, axis] for axis, factor in enumerate(kernel)] for kernel in kernels]
        return contract(partial_sums, tables, self.trimmed().weights)

    def matrix(self, factor: Factor, axis: int) -> np.ndarray:
        """The factor [value, node] on the support of an axis."""
        return factor.on_nodes(self.energies[axis])[:, self.support[axis]]
