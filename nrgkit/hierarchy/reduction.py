"""A truncated hierarchy, and the terms of correlators that it reduces to. The long vectors stay in here."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from nrgkit.hierarchy.generator import Generator
from nrgkit.hierarchy.local import Charge, added
from nrgkit.hierarchy.middle import reduce_middle
from nrgkit.hierarchy.reduced import Insertion, Term, transfer
from nrgkit.hierarchy.resolvent import Resolvent, SteadyState
from nrgkit.hierarchy.scales import Scales
from nrgkit.hierarchy.sides import Side

# Shares of the tolerance. The terms of a vertex cancel, so it sees the outer legs' error up to ten times enlarged.
# The middle resolvent is tested at its worst frequencies, and a vertex sees less.
OUTER, MIDDLE, SOLVE = 0.02, 0.3, 0.02
NO_POLES = np.zeros(0, complex)


class Reduction:
    def __init__(self, generator: Generator, scales: Scales, tolerance: float) -> None:
        steady, self._tolerance = steady_state(generator, scales.narrowest), tolerance
        self._late, self._early = (Side(generator, steady, late, scales, OUTER * tolerance) for late in (True, False))

    @property
    def means(self) -> np.ndarray:
        """Of the neutral monomials."""
        return self._early.means[1::2] / np.sqrt(2)

    def term(self, charges: tuple[Charge, ...]) -> Term:
        """For legs with these charges, from the latest to the earliest."""
        if len(charges) == 4:
            return reduce_middle((self._late, self._early), charges, MIDDLE * self._tolerance)
        first = self._late.expansion(charges[0])
        if len(charges) == 2:
            return Term((replace(first, vectors=first.vectors @ self._early.sources(charges[1])),), NO_POLES)
        last = self._early.expansion(charges[2])
        columns = np.ascontiguousarray(last.vectors.T)
        couplings = np.stack([first.vectors @ (matrix @ columns) for matrix in self._early.operators(*charges[1:])], 1)
        return Term((replace(first, vectors=couplings), replace(last, vectors=last.vectors[:, :0].copy())), NO_POLES)

    def four(self, a: Insertion, b: Insertion, c: Insertion, d: Insertion) -> np.ndarray:
        """`Term.four` with no reduced model of the middle. That is cheaper for a handful of points."""
        rows, columns, w = self._late.pair(a, b), self._early.pair(c, d), transfer(a, b)
        flat, sizes = rows.reshape(len(rows), -1), np.abs(rows).max(0).reshape(len(w), -1)
        needed = np.flatnonzero(sizes > 1e-10 * sizes.max(1, keepdims=True))  # causality forbids the others
        solutions, resolvent = np.zeros_like(flat), self._late.resolvent(added(a.charge, b.charge))
        solutions[:, needed] = resolvent.solve(w[needed // sizes.shape[1]], flat[:, needed], SOLVE * self._tolerance)
        shape = (len(rows), len(w), -1)
        return solutions.reshape(shape).transpose(1, 2, 0) @ columns.reshape(shape).transpose(1, 0, 2)


def steady_state(generator: Generator, rate: float) -> SteadyState:
    """L rho = 0 with trace 1. Since L conserves the trace, damping the trace changes no other eigenvalue."""
    trace, row = generator.trace, scipy.sparse.csr_array(generator.trace[None])
    damping = scipy.sparse.csr_array(-1j * rate / (trace @ trace) * row.T @ row)
    resolvent = Resolvent(generator.matrix(generator.basis.neutral) + damping)
    rho = resolvent.solve(np.zeros(1), trace[:, None], 1e-10)[:, 0]
    return SteadyState(trace, rho / (trace @ rho), damping)
