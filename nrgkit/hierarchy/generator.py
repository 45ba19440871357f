"""The generator of time evolution, i d(rho)/dt = L rho, for the density matrix together with the modes of the baths.

    L = L_1 x 1 + 1 x L_2 + H(forward) - H(backward)

A state is a pair of the flavours' states, and is kept if their costs add up to at most the depth. L conserves the
charge, so every matrix is built for one sector, from Kronecker products of the flavours' small matrices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import scipy

from nrgkit.hierarchy.local import ADDED, Charge, LocalBasis, Monomial, added, negated
from nrgkit.hierarchy.modes import COST_UNIT, Modes, Occupations


class Generator:
    """`depth` is in units of the cheapest mode."""

    def __init__(self, basis: LocalBasis, modes: Sequence[Modes], depth: int) -> None:
        self.basis, self._depth = basis, COST_UNIT * depth
        # Two legs add two particles, and an operator passes through one more. A spin flip can move any number.
        most_charge = depth + 1 if basis.is_mixed else 3
        occupations = {each: Occupations(each, self._depth, most_charge) for each in set(modes)}
        self._first, self._second = (occupations[each] for each in modes)
        self._known_states: dict[Charge, np.ndarray] = {}
        self._known_operators: dict[tuple[Charge, Charge], list[scipy.sparse.csr_array]] = {}

    def size(self, sector: Charge) -> int:
        """The number of states, without listing them."""
        return sum(int(counts.sum()) for _, _, counts in self._staircases(sector))

    def costs(self, sector: Charge) -> np.ndarray:
        """Of each state, in units of the cheapest mode."""
        i, j = self._pairs(sector)
        return (self._first.costs[i] + self._second.costs[j]) / COST_UNIT

    def matrix(self, sector: Charge) -> scipy.sparse.csr_array:
        first, second, neutral = self._first, self._second, self.basis.neutral
        total = self._kron(first.generator, second.identity, sector, sector)
        total += self._kron(first.identity, second.generator, sector, sector)
        for value, quantum in zip(self.basis.hamiltonian, self.operators(neutral, sector)[::2]):
            total += np.sqrt(2) * value * quantum
        total.eliminate_zeros()
        return total

    @cached_property
    def trace(self) -> np.ndarray:
        """The row of the neutral sector that gives the trace of the density matrix; L conserves it."""
        i, j = self._pairs(self.basis.neutral)
        return self._first.trace[i] * self._second.trace[j] + 0j

    def adjoint(self, vectors: np.ndarray, sector: Charge) -> np.ndarray:
        """Vectors [.., state] of a sector become ones of the opposite sector, and L becomes -L."""
        i, j = self._pairs(negated(sector))
        return vectors[..., self._find(self._first.mirror_images[i], self._second.mirror_images[j], sector)].conj()

    def exchanged(self, vectors: np.ndarray, sector: Charge) -> np.ndarray:
        """Vectors [.., state] of a sector after two equal flavours have changed places, up to one common sign."""
        i, j = self._pairs(sector[::-1])
        return vectors[..., self._find(j, i, sector)]

    def operators(self, charge: Charge, sector: Charge) -> list[scipy.sparse.csr_array]:
        """The monomials of a charge acting on a sector, in the order [monomial, Keldysh index]."""
        if (charge, sector) not in self._known_operators:
            matrices, target = [], added(sector, charge)
            for monomial in self.basis.monomials[charge]:
                forward, backward = (self._on_branch(monomial, branch, target, sector) for branch in (0, 1))
                matrices += [(forward - backward) / np.sqrt(2), (forward + backward) / np.sqrt(2)]
            self._known_operators[charge, sector] = matrices
        return self._known_operators[charge, sector]

    def _on_branch(self, monomial: Monomial, branch: int, target: Charge, source: Charge) -> scipy.sparse.csr_array:
        first, second = (states.factors[branch][i] for states, i in zip((self._first, self._second), monomial))
        if ADDED[monomial[1]]:  # a fermion of the second flavour passes those of the first
            first = first @ scipy.sparse.diags_array(1.0 - 2 * (self._first.charges % 2))
        return self._kron(first, second, target, source)

    def _kron(
        self, first: scipy.sparse.csr_array, second: scipy.sparse.csr_array, target: Charge, source: Charge
    ) -> scipy.sparse.csr_array:
        """The part of the Kronecker product that leads from the kept states of one sector to those of another."""
        i, j = self._pairs(target)
        outer = first[i].tocoo()
        inner = second[j[outer.row]].tocoo()
        columns = self._find(outer.col[inner.row], inner.col, source)
        kept = columns >= 0
        values, rows = (outer.data[inner.row] * inner.data)[kept], outer.row[inner.row][kept]
        return scipy.sparse.csr_array((values, (rows, columns[kept])), (len(i), len(self._states(source))))

    def _staircases(self, sector: Charge) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """States i and j of the two flavours, and for each i how many of the first j can join it."""
        for charges in product(*(np.unique(each.charges).tolist() for each in (self._first, self._second))):
            if self.basis.charge(*charges) == sector:
                i, j = (np.flatnonzero(each.charges == q) for each, q in zip((self._first, self._second), charges))
                yield i, j, np.searchsorted(self._second.costs[j], self._depth - self._first.costs[i], "right")

    def _states(self, sector: Charge) -> np.ndarray:
        """Their positions in the full Kronecker product, ascending. Exciting a mode leads to a later state."""
        if sector not in self._known_states:
            parts = []
            for i, j, counts in self._staircases(sector):
                within = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
                parts.append(i.repeat(counts) * len(self._second) + j[within])
            self._known_states[sector] = np.sort(np.concatenate(parts))
        return self._known_states[sector]

    def _pairs(self, sector: Charge) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self._states(sector), len(self._second))

    def _find(self, i: np.ndarray, j: np.ndarray, sector: Charge) -> np.ndarray:
        """The positions of pairs in a sector, and -1 for those that are not kept."""
        states, wanted = self._states(sector), i.astype(np.int64) * len(self._second) + j
        nearest = np.searchsorted(states, wanted).clip(max=len(states) - 1)
        return np.where(states[nearest] == wanted, nearest, -1)
