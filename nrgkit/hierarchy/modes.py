"""The modes of one flavour, and their occupations.

On the Keldysh contour a flavour is two fermions, forward and backward. Each pole of its bath adds a mode that is empty
at rest, and the mirror image of that mode, which is filled. They stand in the order

    empty modes,  forward,  backward,  filled modes,

and the generator of one flavour is sum_ij M_ij c_i+ c_j. Reversing that order and exchanging particles and holes turns
the generator into minus its complex conjugate: that is the adjoint of a density matrix.

Any basis of the modes gives the same bath. We take the balanced one, in which each mode is as easily excited as it
acts back. The importance of its modes falls quickly, so a better fit adds only modes that are rarely excited.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nrgkit.hierarchy.fit import RationalBath

COST_UNIT = 16  # costs are whole numbers, so that rounding cannot break a symmetry; this is that of the cheapest mode
SLOPE = 0.4  # of the cost against the logarithm of the importance; 0.3 to 0.5 need equally few states


@dataclass(frozen=True, eq=False)
class Modes:
    """`matrix` is M. Exciting mode i, or emptying it if it is filled, has the cost `costs[i]`."""

    matrix: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, bath: RationalBath, reach: float) -> Modes:
        """`reach` is the largest energy of the impurity's transitions."""
        count, poles = len(bath.poles), bath.poles
        returning = np.sqrt(np.linalg.norm(bath.residues, axis=1))
        exciting = bath.residues / returning[:, None] @ np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        to_modes, from_modes, importance = _balanced(poles, exciting, returning, reach)
        half = np.zeros((2 * count + 2, 2 * count + 2), complex)
        half[:count, :count] = to_modes * poles @ from_modes
        half[:count, count : count + 2] = to_modes @ exciting
        half[count : count + 2, :count] = returning @ from_modes / np.sqrt(2)
        signs = (-1) ** np.arange(len(half))
        mirrored = (np.outer(signs, signs) * half).conj().T[::-1, ::-1]
        costs = np.round(COST_UNIT * (1 + SLOPE * np.log(importance.max() / importance))).astype(int)
        return cls(half + mirrored, np.r_[costs, 0, 0, costs[::-1]])

    @property
    def forward(self) -> int:
        """The position of that mode; the backward one follows it."""
        return len(self.costs) // 2 - 1


def _balanced(
    poles: np.ndarray, exciting: np.ndarray, returning: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change of basis, its inverse, and the Hankel singular values under a weight for the impurity's lines."""
    lowest, highest = -poles.imag.max(), 30 * max(np.abs(poles).max(), reach)
    x = np.linspace(-1, 1, 1001) * np.arcsinh(highest / lowest)
    w = lowest * np.sinh(x)
    weights = np.sqrt(np.cosh(x) / np.hypot(1, w / reach))
    response = weights / (w - poles[:, None])
    driven = (exciting[:, :, None] * response[:, None]).reshape(len(poles), -1)
    seen = returning[:, None] * response
    right, left = (np.linalg.qr(factor.T).R for factor in (driven, seen))
    u, values, vh = np.linalg.svd(left @ right.T)
    return u.conj().T @ left / np.sqrt(values)[:, None], right.T @ vh.conj().T / np.sqrt(values), values


class Occupations:
    """The states of one flavour that cost at most `depth`, cheapest first. Bit i of `bits` is the occupation of mode i.

    `charges` count the particles beyond half filling, and are at most `most_charge` in size.
    """

    def __init__(self, modes: Modes, depth: int, most_charge: int) -> None:
        self._modes, size = modes, len(modes.costs)
        excited, costs = np.zeros(1, np.int64), np.zeros(1, int)
        for mode, cost in enumerate(modes.costs):
            affordable = costs + cost <= depth
            excited, costs = np.r_[excited, excited[affordable] | 1 << mode], np.r_[costs, costs[affordable] + cost]
        bits = excited ^ (1 << size) - (1 << modes.forward + 2)
        charges = np.bitwise_count(bits).astype(int) - size // 2
        kept = np.flatnonzero(np.abs(charges) <= most_charge)
        kept = kept[np.argsort(costs[kept], kind="stable")]
        self.bits, self.costs, self.charges = bits[kept], costs[kept], charges[kept]
        self._ascending = np.argsort(self.bits)

    def __len__(self) -> int:
        return len(self.bits)

    @cached_property
    def generator(self) -> scipy.sparse.csr_array:
        """sum_ij M_ij c_i+ c_j, less its value at rest."""
        M, start = self._modes.matrix, self._modes.forward + 2
        hops = [self._moved(created, removed, M[created, removed]) for created, removed in np.argwhere(M).tolist()]
        rows, columns, values = map(np.concatenate, zip(*hops))
        total = scipy.sparse.csr_array((values, (rows, columns)), (len(self), len(self)))
        return total - np.trace(M[start:, start:]) * self.identity

    @cached_property
    def identity(self) -> scipy.sparse.csr_array:
        return scipy.sparse.eye_array(len(self), format="csr")

    @cached_property
    def factors(self) -> list[list[scipy.sparse.csr_array]]:
        """1, d, d+ and 2n - 1 on each branch. Backward operators multiply from the right, so there {d, d+} = -1."""
        branches = []
        for branch, sign in enumerate((1, -1)):
            rows, columns, values = self._moved(None, self._modes.forward + branch, 1.0)
            d = scipy.sparse.csr_array((values, (rows, columns)), (len(self), len(self)))
            branches.append([self.identity, d, sign * d.T.tocsr(), sign * (2 * (d.T @ d).tocsr() - self.identity)])
        return branches

    @cached_property
    def mirror_images(self) -> np.ndarray:
        """Where each state goes if the modes are reversed, and particles and holes exchanged."""
        size = len(self._modes.costs)
        return self._find(np.sum([(~self.bits >> mode & 1) << size - 1 - mode for mode in range(size)], 0))

    @cached_property
    def trace(self) -> np.ndarray:
        """The row that gives the trace of the impurity's density matrix."""
        forward, backward = (self.bits >> self._modes.forward + branch & 1 for branch in (0, 1))
        return (self.costs == 0) * (forward - backward)

    def _moved(self, created: int | None, removed: int, value: complex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and elements of value * c_created+ c_removed."""
        columns = np.flatnonzero(self.bits >> removed & 1)
        bits = self.bits[columns] ^ 1 << removed
        passed = np.bitwise_count(bits & (1 << removed) - 1)
        if created is not None:
            passed += np.bitwise_count(bits & (1 << created) - 1)
            bits = np.where(bits >> created & 1, -1, bits | 1 << created)
        rows = self._find(bits)
        kept = rows >= 0
        return rows[kept], columns[kept], np.where(passed[kept] % 2, -value, value)

    def _find(self, bits: np.ndarray) -> np.ndarray:
        """The positions of states, and -1 for those that are not kept."""
        nearest = self._ascending[np.searchsorted(self.bits, bits, sorter=self._ascending).clip(max=len(self) - 1)]
        return np.where(self.bits[nearest] == bits, nearest, -1)
