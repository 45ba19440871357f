"""Logarithmic discretization of a hybridization matrix, such that the average over z restores it.

It is the scheme of `continuum` with matrices for the weights. An interval gets as many levels as its weight has rank,
which share that weight. Their energies are the roots of

    det[W(E) - int_x^(x+1) W(eps(x')) dx'] = 0.

This is exact for independent leads of any shapes, orthogonal or not. Where the eigenvectors of gamma turn, the average
is off by up to a few percent, and a matrix that varies slowly with the energy corrects the couplings for it.

Liu, Wang and Wang (PRB 93, 035102) instead give each level the eigenvector of gamma at its energy. That is exact too
with infinitely many z, but a single z then misses whatever lies between its levels.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nrgkit.bath.continuum import MARGIN, Function, interval_starts, interval_weights
from nrgkit.bath.matrix_bath import UNCOUPLED, MatrixBath
from nrgkit.bath.sources import Star
from nrgkit.bath.tabulated import FAINT, mesh_variable

LEAST_XI = 1e-4  # of the gap: with the spare intervals below it, w - gap still has a few digits
RANK = 1e-9  # directions with a smaller share of an interval's weight get no level
BISECTIONS = 40
SHIFTS = 8  # values of z whose average is corrected
CELLS = 128  # in each interval, for the integrals over gamma that the average must meet
CORRECTIONS = 20


@dataclass(frozen=True, eq=False)
class _Mesh:
    """Both signs share it. It is logarithmic in xi = sqrt(w^2 - gap^2), and so resolves the edge of a gap."""

    gap: float
    u: np.ndarray
    xi: np.ndarray

    def point(self, u: np.ndarray) -> np.ndarray:
        """For u = Lambda^(-x)."""
        return np.hypot(np.interp(u, self.u, self.xi), self.gap)

    def inverse(self, w: np.ndarray) -> np.ndarray:
        return np.interp(np.sqrt(np.abs(w - self.gap) * (w + self.gap)), self.xi, self.u)


def block_star(bath: MatrixBath, Lambda: float, z: float, lowest: float) -> Star:
    """The bath's own levels, and those that stand for its continuum in a chain that ends at `lowest`."""
    stars = [bath.star(), *([] if bath.is_discrete else [_discretized(bath.continuous, Lambda, z, lowest)])]
    energies, V = map(np.concatenate, zip(*stars))
    return energies[V.any(1)], V[V.any(1)]


def _discretized(bath: MatrixBath, Lambda: float, z: float, lowest: float) -> Star:
    gap, top = bath.gap, np.array(bath.bandwidth)
    # In this basis all directions have the same total weight, so that a weak lead counts as much as a strong one.
    root, inverse = _square_roots(bath.weight_below(+1, top) + bath.weight_below(-1, top), UNCOUPLED)

    def weight_below(sign: int, w: np.ndarray) -> np.ndarray:
        return inverse.conj().T @ bath.weight_below(sign, w) @ inverse

    sides = [partial(weight_below, sign) for sign in (+1, -1)]
    mesh = _adapted_mesh(sides, gap, float(np.sqrt((top - gap) * (top + gap))))
    x = interval_starts(mesh.xi[-1], Lambda, z, max(lowest, LEAST_XI * gap / MARGIN))
    (above, upper), (below, lower) = (_half_star(side, mesh, Lambda, x) for side in sides)
    V = _faded(np.concatenate([upper, lower], 1)) @ root.conj().T
    return np.c_[above, -below].ravel(), V.reshape(-1, bath.size)


def _adapted_mesh(sides: list[partial], gap: float, width: float) -> _Mesh:
    xi = width * np.r_[0, np.geomspace(1e-6, 1, 700)]
    weights = np.einsum("swaa->w", [side(np.hypot(xi, gap)) for side in sides]).real
    return _Mesh(gap, mesh_variable(xi, (xi[1:] + xi[:-1]) / 2 * np.diff(weights) / np.diff(xi) / weights[-1]), xi)


def _half_star(weight_below: Function, mesh: _Mesh, Lambda: float, x: np.ndarray) -> Star:
    """|E|[interval, level] and V[interval, level, a], corrected together with those of equally spaced other z."""
    offsets = (x[0] + np.arange(SHIFTS) / SHIFTS) % -1
    intervals = [_intervals(weight_below, mesh, Lambda, x - x[0] + offset) for offset in offsets]
    energies, V = _levels(weight_below, *map(np.concatenate, zip(*intervals)))
    V = _corrected(weight_below, mesh, Lambda, len(x), energies.ravel(), V.reshape(energies.size, -1)).reshape(V.shape)
    return energies[: len(x)], V[: len(x)]


def _intervals(weight_below: Function, mesh: _Mesh, Lambda: float, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """Their lower and upper edges, W at both, and its mean."""
    edges, *weights = interval_weights(lambda w: np.moveaxis(weight_below(w), (-2, -1), (0, 1)), mesh.point, Lambda, x)
    W, mean = (np.moveaxis(each, -1, 0) for each in weights)
    return np.maximum(edges[1:, None], mesh.gap), edges[:-1, None], W[1:], W[:-1], mean


def _levels(weight_below: Function, *intervals: np.ndarray) -> Star:
    lower, upper, W_lower, W_upper, mean = intervals
    root, inverse = _square_roots(W_upper - W_lower, RANK, floor=UNCOUPLED * np.abs(W_upper).max((1, 2))[:, None])
    size = mean.shape[1]
    empty = np.eye(size) * ~inverse.any(1, keepdims=True)

    def excess(E: np.ndarray) -> np.ndarray:
        """It rises with E[interval, k]. Directions without weight stay apart, with their root at the lower edge."""
        return inverse.conj().mT[:, None] @ (weight_below(E) - mean[:, None]) @ inverse[:, None] + empty[:, None]

    roots, reach = lower + np.zeros(size), upper - lower
    for _ in range(BISECTIONS):
        reach = reach / 2
        roots += reach * (np.einsum("ikk->ik", np.linalg.eigvalsh(excess(roots + reach))[..., ::-1]) < 0)
    # The levels' matrix is the integral over E of the projector on the directions whose root lies higher. Eigenvectors
    # at the roots themselves would be arbitrary where two roots meet.
    steps = np.diff(roots, prepend=lower)
    vectors = np.linalg.eigh(excess(roots - steps / 2))[1][..., ::-1] * np.tri(size).T[:, None]
    heights, states = np.linalg.eigh(np.einsum("ik,ikaj,ikbj->iab", steps, vectors, vectors.conj()))
    V = (root @ states).conj().mT
    weights = np.linalg.norm(V, axis=2, keepdims=True) ** 2
    return lower + heights, V * (weights > RANK * weights.max(1, keepdims=True))


def _corrected(
    weight_below: Function, mesh: _Mesh, Lambda: float, intervals: int, energies: np.ndarray, V: np.ndarray
) -> np.ndarray:
    """V[level, a] such that the average has the weight of gamma / u under a triangle around each whole x.

    The two lowest intervals are left as they are, since the last one reaches down to zero.
    """
    nodes, x = np.arange(intervals - 2)[:, None], np.arange(intervals * CELLS + 1) / CELLS
    cells = -np.diff(weight_below(mesh.point(Lambda**-x)), axis=0)
    middles, places = (x[1:] + x[:-1]) / 2, -np.log(mesh.inverse(energies).clip(Lambda**-intervals)) / np.log(Lambda)
    on_cells, on_levels = ((1 - np.abs(y - nodes)).clip(0) for y in (middles, places))
    wanted = np.tensordot(on_cells * Lambda**middles, cells, 1)
    for _ in range(CORRECTIONS):
        found = np.tensordot(on_levels * Lambda**places / SHIFTS, V.conj()[:, :, None] * V[:, None], 1)
        root, inverse = _square_roots(found, RANK)
        # The Hermitian T with T found T = wanted
        values, axes = np.linalg.eigh(root.conj().mT @ wanted @ root)
        T = inverse @ axes * np.sqrt(values.clip(0))[:, None] @ (inverse @ axes).conj().mT
        factors, axes = np.linalg.eigh(T + np.eye(V.shape[1]) - inverse @ root.conj().mT)
        changes = axes * (factors.clip(0.7, 1.4) - 1)[:, None] @ axes.conj().mT
        V = V + np.einsum("la,lab->lb", V, np.tensordot(on_levels.T, changes, 1))
    return V


def _faded(V: np.ndarray) -> np.ndarray:
    """Fade out the levels [interval, level, a] that are faint beside those further in; see `Tabulated`."""
    inwards = np.cumsum((V.conj().mT @ V)[::-1], 0)[::-1]
    shares = np.linalg.norm(V @ _square_roots(inwards, UNCOUPLED)[1], axis=2) ** 2
    return V * np.sqrt(np.clip(2 - FAINT / np.maximum(shares, FAINT / 2), 0, 1))[..., None]


def _square_roots(weights: np.ndarray, rank: float, floor: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """R with R R^dagger = weights, and the adjoint of its inverse. Directions without weight are zero in both."""
    values, vectors = np.linalg.eigh(weights)
    kept = values > np.maximum(rank * values[..., -1:], np.maximum(floor, np.finfo(float).tiny))
    roots = np.sqrt(np.where(kept, values, 1))[..., None, :]
    return vectors * kept[..., None, :] * roots, vectors * kept[..., None, :] / roots
