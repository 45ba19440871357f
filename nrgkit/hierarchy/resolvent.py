"""(z - L)^-1 b for one sector, by a preconditioned Krylov method.

With the strict triangles of L, and F from a continued fraction that eliminates the most excited states first,

    z - L  ~  (1/F - upper) F (1/F - lower).

The system is solved between these two factors, which costs no more than one product with L for each step
(Eisenstat's trick).
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np
import scipy

from nrgkit.errors import InputError

COLUMNS = 32  # that are solved for at once
STEPS, RESTARTS = 60, 12
SINGLE = 1e-5  # the residual down to which single precision can be trusted


class SteadyState(NamedTuple):
    """The null vectors of L, with left @ right = 1. `damping` is a matrix that moves their eigenvalue alone."""

    left: np.ndarray
    right: np.ndarray
    damping: scipy.sparse.csr_array

    def transposed(self) -> SteadyState:
        return SteadyState(self.right, self.left, self.damping.T.tocsr())


class Resolvent:
    """With a steady state, it is the resolvent of all that decays, which is regular at z = 0."""

    def __init__(self, matrix: scipy.sparse.csr_array, steady: SteadyState | None = None) -> None:
        self.matrix, self._steady = matrix, steady
        self._damped = matrix = matrix + steady.damping if steady else matrix
        self._diagonal = matrix.diagonal()
        lower, upper = scipy.sparse.tril(matrix, -1, "csr"), scipy.sparse.triu(matrix, 1, "csr")
        self._lower, self._upper, self._products = (
            (part.indptr.astype(np.uint32), part.indices.astype(np.uint32), part.data.astype(np.complex64))
            for part in (lower, upper, scipy.sparse.csr_array(upper.multiply(lower.T)))
        )

    def decaying(self, vectors: np.ndarray) -> np.ndarray:
        """Vectors [state, ..] without their part along the steady state."""
        if self._steady is None:
            return vectors
        return vectors - np.multiply.outer(self._steady.right, self._steady.left @ vectors)

    def solve(self, z: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
        """[state, i] for the frequencies z[i] and the vectors b[state, i]."""
        solutions = np.zeros(b.shape, complex)
        for some in (slice(start, start + COLUMNS) for start in range(0, len(z), COLUMNS)):
            solutions[:, some] = self.decaying(self._refined(z[some], self.decaying(b[:, some]), tolerance))
        return solutions

    def fractions(self, z: np.ndarray) -> np.ndarray:
        """F[state, i], which is about the diagonal of the resolvent."""
        return _loops().continued_fraction(self._products, (z - self._diagonal[:, None]).astype(np.complex64))

    def _refined(self, z: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
        """Restart from the residual in double precision, until the tolerance is met."""
        fractions = self.fractions(z)
        rest = (fractions * (z - self._diagonal[:, None]) - 2).astype(np.complex64)
        x, residual, wanted = np.zeros(b.shape, complex), b, None
        for _ in range(RESTARTS):
            target = np.ascontiguousarray(fractions * residual, np.complex64)
            _loops().sweep(self._upper, fractions, target, True)
            sizes = np.linalg.norm(target, axis=0) + _loops().TINY
            wanted = tolerance * sizes if wanted is None else wanted
            step, left = self._bicgstab(fractions, rest, target / sizes, np.maximum(wanted / sizes, SINGLE))
            _loops().sweep(self._lower, fractions, step, False)
            x += step * sizes
            if (left * sizes <= wanted).all():
                return x
            residual = b - z * x + self._damped @ x
        raise InputError("the hierarchy's equations do not converge for this model; use NRG (nk.solve)")

    def _bicgstab(
        self, fractions: np.ndarray, rest: np.ndarray, r: np.ndarray, tolerances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution between the two factors, and the norms of its residuals."""
        loops = _loops()

        def between(v: np.ndarray) -> np.ndarray:
            t = v.copy()
            loops.sweep(self._lower, fractions, t, False)
            u = rest * t
            u += v
            loops.sweep(self._upper, fractions, u, True)
            u += t
            return u

        def ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.divide(a, b, out=np.zeros_like(a), where=is_open & (b != 0))

        x, shadow, p = np.zeros_like(r), r.copy(), r.copy()
        rho = loops.dots(shadow, r)
        for _ in range(STEPS):
            left = np.sqrt(loops.dots(r, r).real)
            if not (is_open := left > tolerances).any():
                break
            v = between(p)
            alpha = ratio(rho, loops.dots(shadow, v))
            loops.add(x, alpha, p, x)
            loops.add(r, -alpha, v, r)
            t = between(r)
            omega = ratio(loops.dots(t, r), loops.dots(t, t))
            loops.add(x, omega, r, x)
            loops.add(r, -omega, t, r)
            rho, before = loops.dots(shadow, r), rho
            loops.add(p, -omega, v, p)
            loops.add(r, ratio(rho, before) * ratio(alpha, omega), p, p)
        return x, np.maximum(left, SINGLE)


def _loops() -> ModuleType:
    return import_module("nrgkit.hierarchy.loops")  # on first use, since numba is slow to load
