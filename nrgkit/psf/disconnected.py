"""The disconnected parts of gridded PSFs.

Four operators without means have three pairings. With x and y the energies of the two pairs, their peaks stand at

    (12)(34): (x, 0, y)        (13)(24): (x, x + y, y)        (14)(23): (x, x + y, x)

They are formed for each z and then averaged, since the average of a product is not the product of averages.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.invariants import Invariants, Key, couplings
from nrgkit.symmetry.group import is_fermionic


@dataclass(frozen=True, eq=False)
class Pairings:
    """Each pairing takes two two-point PSFs [z, node] on `fine`, and gives their z-average on `coarse`.

    A real-frequency kernel is only just resolved by the coarse grid, and magnifies what a subtraction leaves of a delta
    line. It needs `precise` pairings, which are spread over the nodes almost exactly as the peaks of the traces are.
    """

    fine: EnergyGrid
    coarse: EnergyGrid
    precise: bool = False

    @cached_property
    def _middle(self) -> EnergyGrid:
        """Fine enough to add no error to the coarse grid's, and small enough for a table of all x + y."""
        spacing = self.coarse.spacing / (5 if self.precise else 2)
        return EnergyGrid.covering(self.fine.nodes[0], self.fine.nodes[-1], self.fine.e0, spacing, 6)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes = self._middle.nodes
        summed = self.coarse.spread(nodes[:, None] + nodes).transpose(1, 0, 2).copy()  # [x, node, y]
        return self._middle.spread(self.fine.nodes).T, self.coarse.spread(nodes), summed

    @cached_property
    def _direct(self) -> np.ndarray:
        return self.coarse.spread(self.fine.nodes).T

    def on_coarse(self, psf: np.ndarray) -> np.ndarray:
        return psf @ self._direct if self.precise else psf @ self._tables[0] @ self._tables[1].T

    def adjacent(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        out = np.zeros((self.coarse.size,) * 3, np.result_type(first, second))
        out[:, self.coarse.below] = self.on_coarse(first).T @ self.on_coarse(second) / len(first)
        return out

    def crossed(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        to_middle, single, summed = self._tables
        weights = (first @ to_middle).T @ (second @ to_middle) / len(first)
        return np.tensordot(single, summed @ (weights[:, :, None] * single.T), 1)

    def enclosed(self, outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
        to_middle, single, summed = self._tables
        weights = (outer @ to_middle).T @ (inner @ to_middle) / len(outer)
        return np.tensordot(single, (summed @ weights[:, :, None]) * single.T[:, None], 1)

    def of_tensors(self, invariants: Invariants, key: Key) -> np.ndarray | float:
        """The disconnected part of a four-point invariant."""
        basis, group = invariants.basis, invariants.basis.group
        coupling = couplings(group, tuple(basis[index].irrep for index in key))
        norms = np.einsum("kabdc,kabdc->k", coupling, coupling)

        def contraction(left: int, right: int) -> tuple[np.ndarray, np.ndarray] | None:
            """Components and PSF of two slots. Slots 2 and 3 hold adjoints, as the right one of a pair should."""
            ends, matrices = [], []
            for slot, flip in ((left, left >= 2), (right, right < 2)):
                tensor = basis[key[slot]]
                ends.append(tensor.adjoint if flip else key[slot])
                matrices.append(tensor.sign * group.metric(tensor.irrep) if flip else np.eye(group.dim(tensor.irrep)))
            if (k := basis[ends[0]].irrep) != basis[ends[1]].irrep:
                return None
            return matrices[0] @ matrices[1].T / group.dim(k), invariants.stored[tuple(ends)]

        exchange = -1 if all(is_fermionic(basis[key[slot]].irrep) for slot in (1, 3)) else 1
        total: np.ndarray | float = 0.0
        for pairing, sign, indices, slots in (
            (self.adjacent, 1, "ab,cd", ((0, 1), (3, 2))),
            (self.crossed, exchange, "ac,bd", ((0, 3), (1, 2))),
            (self.enclosed, 1, "ad,bc", ((0, 2), (1, 3))),
        ):
            first, second = (contraction(*pair) for pair in slots)
            if first and second:
                shares = sign * np.einsum(f"kabdc,{indices}->k", coupling, first[0], second[0]) / norms
                total = total + np.multiply.outer(shares, pairing(first[1], second[1]))
        return total


def identities_inserted(grid: EnergyGrid, present: tuple[bool, ...]) -> tuple[np.ndarray | int, ...]:
    """Where the PSF of the `present` operators lies in that of a longer product whose other operators are 1."""
    passed = list(accumulate(map(int, present)))
    axes = np.indices((grid.size,) * max(passed[-1] - 1, 0), sparse=True)
    return tuple(axes[count - 1] if 0 < count < passed[-1] else grid.below for count in passed[:-1])
