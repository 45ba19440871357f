"""Recoupling in SU(N) without the components of the large irreps, which number tens of thousands in SU(6).

Let t be any irrep, and V a small one or a product of two. A highest-weight state of weight q in t x V is fixed by its
leading part: the vector v in V, of weight q - t, that stands beside the highest weight of t. With an orthonormal basis
of such states, the sum of v v^T is a matrix element of the extremal projector (Asherova, Smirnov and Tolstoy),

    B = product over roots of sum_n (-1)^n F^n E^n / (n! (h + 1) .. (h + n)),    h = (q + rho, root),

in which E and F act on V alone. So all work is done in one weight space of V.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from nrgkit.symmetry.patterns import Weight, heights, representation, roots

ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class WeightSpace:
    """The states |i> |j> of a x b that have one weight."""

    i: np.ndarray
    j: np.ndarray
    powers: list[list[np.ndarray]]  # [root][n - 1] of F^n E^n / n!
    exchange: np.ndarray  # sum over roots of E on a times F on b


def difference(q: Weight, t: Weight) -> Weight:
    return tuple(x - y for x, y in zip(q, t))


@cache
def weight_space(a: Weight, b: Weight, weight: Weight) -> WeightSpace:
    first, second = representation(a), representation(b)
    i, j = np.nonzero((first.weights[:, None] + second.weights == weight).all(-1))
    basis = np.zeros((len(i), len(first.weights), len(second.weights)))
    basis[np.arange(len(i)), i, j] = 1
    powers: list[list[np.ndarray]] = []
    for on_a, on_b in zip(first.raising, second.raising):
        raised, matrices = basis, list[np.ndarray]()
        while np.abs(raised := (on_a @ raised + raised @ on_b.T) / np.sqrt(len(matrices) + 1)).max() > ROUNDING:
            matrices.append(np.tensordot(raised, raised, ((1, 2), (1, 2))))
        powers.append(matrices)
    exchange = (first.raising[:, i[:, None], i] * second.raising[:, j, j[:, None]]).sum(0)
    return WeightSpace(i, j, powers, exchange)


def projector(space: WeightSpace, q: Weight) -> np.ndarray:
    """B."""
    matrix = np.eye(len(space.i))
    for (i, j), powers in zip(roots(len(q)), space.powers):
        h, coefficient, before = sum(q[i:j]) + j - i, 1.0, matrix
        for n, power in enumerate(powers, 1):
            coefficient /= -(h + n)
            matrix = matrix + coefficient * (before @ power)
    return matrix


def leading_parts(t: Weight, a: Weight, q: Weight) -> np.ndarray:
    """[component of a, copy] for the copies of q in t x a. They are Cholesky's factor of B, which fixes their basis."""
    space = weight_space(a, (0,) * len(a), difference(q, t))
    rest, columns = projector(space, q), []
    for n in range(len(rest)):
        if rest[n, n] > ROUNDING:
            columns.append(rest[:, n] / np.sqrt(rest[n, n]))
            rest = rest - np.outer(columns[-1], columns[-1])
    parts = np.zeros((len(representation(a).weights), len(columns)))
    parts[space.i] = np.transpose(columns)
    return parts


def two_steps(
    t: Weight, a: Weight, p: Weight, b: Weight, q: Weight, duals: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The states ((t a) p b) q as [copy of p, copy of q, component of a, component of b], in two forms.

    The first gives their overlap with any state from its leading part, and the second is their own leading part.
    `duals` are the first form of each step alone. The Casimir operator of t x a is triangular on leading parts, and
    the first form is its left eigenvector.
    """
    space = weight_space(a, b, difference(q, t))
    start = duals[0][space.i, :, None] * duals[1][space.j, None, :]
    gaps = ((heights(t + representation(a).weights[space.i]) ** 2).sum(1) - (heights(p) ** 2).sum()) / 2
    steps = space.exchange / np.where(gaps > ROUNDING, gaps, np.inf)[:, None]  # only higher weights of a are reached
    bras = np.linalg.solve(np.eye(len(steps)) - steps, start.reshape(len(start), -1))
    kets = projector(space, q) @ bras
    if np.abs(bras.T @ kets - np.eye(bras.shape[1])).max() > ROUNDING:
        raise ArithmeticError(f"the states of ({t} x {a} -> {p}) x {b} -> {q} are not orthonormal")
    forms = np.zeros((2, *start.shape[1:], len(duals[0]), len(duals[1])))
    forms[..., space.i, space.j] = np.reshape([bras.T, kets.T], (*forms.shape[:3], -1))
    return forms[0], forms[1]
