"""The k-sum for any H(k) and any local self-energy.

    G = mean_k (zeta - H(k))^-1

Where the damping exceeds the step of the bands between k-points, the plain sum converges exponentially, and the
coarsest such mesh is taken. Elsewhere zeta - H(k) is diagonalized, and its eigenvalues are linear in each simplex.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nrgkit.lattice.dispersion import Dispersion
from nrgkit.lattice.hoppings import ROUNDING, Hoppings
from nrgkit.lattice.k_mesh import FEWEST, POINTS_FOR_BANDS, POINTS_WHEN_COARSE, Shape, default_mesh
from nrgkit.lattice.simplices import mean_inverse, spread
from nrgkit.lattice.small_matrices import eigensystem, inverse
from nrgkit.lattice.uniform_band import INFINITESIMAL, UniformBand

RESOLVED = 0.9  # the largest |G(k)| times the step of H(k); the plain sum is then good to about exp(-2 pi / RESOLVED)
PLAIN_MESHES = (1 / 4, 1 / 2, 1, 2)  # relative to the mesh of the simplices
MOST_ELEMENTS = 2**21  # of H(k) on a mesh that is finer than that of the simplices
STRIDE = 16  # of real frequencies that are always evaluated
INTERPOLATION = 3e-3  # between them, halving ends when it changes Delta by less than this share of the hopping
CLOSE = 0.01  # steps of a band, within which two poles count as a double one
OFF_SHELL = 3  # steps of a band, beyond which its pole needs no care


class Modes(NamedTuple):
    """G(k) = right @ diag(1 / values) @ left. `inverses` stand for 1 / values in a mean over k."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    inverses: np.ndarray


class Bands:
    """Functions take zeta[frequency, a, b], which holds H(0); `terms` do not. All parts share the `tables`."""

    def __init__(
        self, terms: Hoppings, mesh: Shape | None, tables: dict[bytes, Dispersion], tolerance: float = INTERPOLATION
    ) -> None:
        self.terms, self._mesh, self._tables, self._tolerance = terms, mesh, tables, tolerance
        self._on_meshes: dict[Shape, tuple[np.ndarray, float]] = {}

    @property
    def links(self) -> np.ndarray:
        return np.logical_or.reduce(self.terms.matrices != 0)

    @cached_property
    def weight(self) -> np.ndarray:
        """The mean of H(k)^2."""
        return (self.terms.matrices @ self.terms.matrices.conj().mT).sum(0)

    @cached_property
    def draft(self) -> "Bands":
        """With twice the step in k, and so four times the error."""
        shape = tuple(count if count <= 2 * FEWEST else 2 * max(count // 4, FEWEST) for count in self._shape)
        return Bands(self.terms, shape, self._tables, 4 * INTERPOLATION)

    def between(self, rows: np.ndarray) -> "Bands | UniformBand":
        terms = self.terms.between(rows)
        if (factors := terms.factorized()) is None:
            return self.with_terms(terms)
        band, matrix = factors
        if (key := (band.matrices.round(13) + 0.0).tobytes()) not in self._tables:
            self._tables[key] = Dispersion(band, self._mesh)
        return UniformBand(self._tables[key], matrix)

    def with_terms(self, terms: Hoppings) -> "Bands":
        return Bands(terms, self._mesh, self._tables)

    def equals(self, other: object) -> bool:
        if not isinstance(other, Bands):
            return False
        return all(np.array_equal(getattr(self.terms, x), getattr(other.terms, x)) for x in ("matrices", "positions"))

    def hybridization(self, zeta: np.ndarray, omega: np.ndarray | None = None) -> np.ndarray:
        """zeta - G^-1. Along ascending real frequencies `omega` it is interpolated where it is smooth."""

        def at(indices: np.ndarray) -> np.ndarray:
            return zeta[indices] - np.linalg.inv([self._green(matrix) for matrix in self._retarded(zeta[indices])])

        return at(np.arange(len(zeta))) if omega is None else _sampled(at, omega, self._tolerance * self._hopping)

    def coarse_hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """From few k-points. It is exact far above the real axis, and broadened near it."""
        H, step = self._on(default_mesh(self.terms, POINTS_WHEN_COARSE))
        damping = np.einsum("waa->wa", zeta).imag.min(1)
        zeta = zeta + 1j * (step / 2 - damping).clip(0)[:, None, None] * np.eye(self.terms.size)
        return zeta - np.linalg.inv([inverse(matrix - H).mean(0) for matrix in zeta])

    def bubble(self, first: np.ndarray, second: np.ndarray, velocity: Hoppings) -> np.ndarray:
        """mean_k Tr[v A v A'] for the spectral functions of two zetas."""
        size = self.terms.size
        velocities = {shape: velocity.on_mesh(shape).reshape(-1, size, size) for shape in self._plain_meshes}

        def at(pair: np.ndarray) -> float:
            if not (found := self._resolved(pair)):
                modes = self._modes(pair[0])
                others = modes if np.array_equal(*pair) else self._modes(pair[1])
                return _sharp_bubble(modes, others, velocities[self._shape], self._shape)
            shape, G = found
            currents = velocities[shape] @ (G.conj().mT - G) / (2j * np.pi)
            return np.einsum("kab,kba->", *currents).real / G.shape[1]

        return np.array([at(pair) for pair in self._retarded(np.stack([first, second], 1))])

    @cached_property
    def _hopping(self) -> float:
        return float(np.abs(self.weight).max() ** 0.5)

    @cached_property
    def _shape(self) -> Shape:
        given = self._mesh and tuple(np.where(self.terms.reach, self._mesh, 1).tolist())
        return given or default_mesh(self.terms, POINTS_FOR_BANDS)

    @cached_property
    def _plain_meshes(self) -> list[Shape]:
        """None has fewer points than give the first two moments of H(k) exactly."""
        shape, reach = np.array(self._shape), self.terms.reach
        fewest = np.where(reach, np.maximum(2 * reach + 1, FEWEST), 1)
        meshes = [np.where(reach, np.maximum(factor * shape, fewest), 1).astype(int) for factor in PLAIN_MESHES]
        meshes = [x for x in meshes if x.prod() <= max(shape.prod(), MOST_ELEMENTS / self.terms.size**2)]
        return sorted({self._shape, *(tuple(mesh.tolist()) for mesh in meshes)}, key=np.prod)

    @cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self._on(self._shape)[0])

    def _retarded(self, zeta: np.ndarray) -> np.ndarray:
        return zeta + 1j * INFINITESIMAL * (self._hopping or 1.0) * np.eye(self.terms.size)

    def _on(self, shape: Shape) -> tuple[np.ndarray, float]:
        """H[k, a, b], and its largest step."""
        if shape not in self._on_meshes:
            H = self.terms.on_mesh(shape)
            step = max(np.abs(np.linalg.eigvalsh(np.roll(H, 1, axis) - H)).max() for axis in range(len(shape)))
            self._on_meshes[shape] = H.reshape(-1, *H.shape[-2:]), step
        return self._on_meshes[shape]

    def _resolved(self, zetas: np.ndarray) -> tuple[Shape, np.ndarray] | None:
        """The first mesh on which all plain sums converge, and G[zeta, k, a, b] there."""
        largest = 0.0
        for shape in self._plain_meshes:
            H, step = self._on(shape)
            if largest * step <= RESOLVED:
                G = inverse(zetas[:, None] - H)
                if (largest := np.linalg.norm(G, axis=(-2, -1)).max()) * step <= RESOLVED:
                    return shape, G
        return None

    def _green(self, zeta: np.ndarray) -> np.ndarray:
        if found := self._resolved(zeta[None]):
            return found[1][0].mean(0)
        modes = self._modes(zeta)
        return np.tensordot(modes.right * modes.inverses[:, None], modes.left, ([0, 2], [0, 1])) / len(modes.left)

    def _modes(self, zeta: np.ndarray) -> Modes:
        if np.abs(zeta - zeta[0, 0] * np.eye(len(zeta))).max() <= 1e-13 * abs(zeta[0, 0]):  # degenerate orbitals
            energies, right = self._eigensystem
            values, left = zeta[0, 0] - energies, right.conj().mT
        else:
            values, right = eigensystem(zeta - self._on(self._shape)[0])
            values, left = values.real + 1j * np.abs(values.imag), inverse(right)
        # Where bands touch, their vectors are arbitrary, so they must count alike.
        touch = np.abs(values[:, :, None] - values[:, None]) <= 100 * ROUNDING * self._hopping
        inverses = (touch * mean_inverse(values, self._shape)[:, None]).sum(2) / touch.sum(2)
        return Modes(values, right, left, inverses)


def _sharp_bubble(first: Modes, second: Modes, velocity: np.ndarray, shape: Shape) -> float:
    """By partial fractions, 1 / (x y) = (1/x - 1/y) / (y - x), since y - x hardly changes along one band."""
    x, over_x = first.values[:, :, None], first.inverses[:, :, None]
    step, other_step = spread(first.values, shape)[:, :, None], spread(second.values, shape)[:, None]
    is_off_shell = (np.abs(x) > OFF_SHELL * step) & (np.abs(second.values[:, None]) > OFF_SHELL * other_step)
    width = spread((second.values[:, None] - x).real, shape) + 1e-30
    leaving, entering = first.left @ velocity, velocity @ first.right

    def product(modes: Modes, is_retarded: bool) -> complex:
        y, over_y = modes.values[:, None], modes.inverses[:, None]
        is_close = is_retarded & (np.abs(y - x) + width <= CLOSE * step)
        # Between two bands y - x does change, so its inverse is averaged over one step.
        pole = 2 / width * np.arctanh(width / 2 / np.where(is_close | (y == x), 1j, y - x))
        pairs = np.where(is_close, over_x * over_y, (over_x - over_y) * pole)
        elements = (leaving @ modes.right) * (modes.left @ entering).mT
        return (elements * np.where(is_off_shell, 1 / (x * y), pairs)).sum() / len(x)

    advanced = Modes(second.values.conj(), second.left.conj().mT, second.right.conj().mT, second.inverses.conj())
    return (product(advanced, False) - product(second, True)).real / (2 * np.pi**2)


def _sampled(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, tolerance: float) -> np.ndarray:
    """function(all indices of x), from as few as interpolation allows."""
    known = np.unique(np.r_[0 : len(x) : STRIDE, len(x) - 1])
    values = function(known)

    def interpolated(indices: np.ndarray) -> np.ndarray:
        return scipy.interpolate.Akima1DInterpolator(x[known], values.view(float), method="makima")(x[indices])

    doubtful = np.arange(len(known) - 1)
    while len(doubtful := doubtful[np.diff(known)[doubtful] > 1]):
        middles = (known[doubtful] + known[doubtful + 1]) // 2
        new = function(middles)
        has_failed = np.abs(new.view(float) - interpolated(middles)).max((1, 2)) > tolerance
        known, values = np.insert(known, doubtful + 1, middles), np.insert(values, doubtful + 1, new, 0)
        doubtful = (known.searchsorted(middles[has_failed])[:, None] + [-1, 0]).ravel()
    return interpolated(np.arange(len(x))).view(complex)
