"""A few combinations of the nodes that stand in for all nodes of a stack, as far as any kernel can tell.

Most nodes of a shell's band carry only the tails of interpolation weights, or the peaks of light states. The stack is
probed with resolvents 1 / (z - e), and projected on the leading singular vectors of their responses. Each response is
measured against its own size, so a node far below the others in energy counts however small its weight is.

The members of a stack are never mixed, which keeps the cancellation between q and Sigma d on a dressed leg.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from nrgkit.psf.grid import EnergyGrid, hull, within
from nrgkit.symmetry.blocks import from_right


@dataclass(frozen=True)
class Tolerance:
    """The relative change of a stack that probes at `imaginary` and at `real` frequencies may see."""

    imaginary: float
    real: float


@dataclass(frozen=True, eq=False)
class Gram:
    """The inner products of a stack's nodes."""

    band: range
    matrix: np.ndarray

    @staticmethod
    def of(band: range, stacks: Iterable[tuple[int, np.ndarray]]) -> "Gram":
        """From blocks [..., node], each with its multiplicity. Single precision would drown the small values."""
        matrix = np.zeros((len(band), len(band)))
        for multiplicity, stack in stacks:
            flat = stack.astype(np.promote_types(stack.dtype, float), "C", copy=False).reshape(-1, len(band))
            matrix += multiplicity * np.dot(flat.T, flat.conj()).real
        return Gram(band, matrix)

    @staticmethod
    def added(terms: Sequence[tuple[float, "Gram"]]) -> "Gram":
        """With their factors."""
        band = hull(*(gram.band for _, gram in terms))
        matrix = np.zeros((len(band), len(band)))
        for factor, gram in terms:
            matrix[within(gram.band, band), within(gram.band, band)] += factor * gram.matrix
        return Gram(band, matrix)

    def static_response(self, grid: EnergyGrid) -> float:
        """At most, to a probe at the lowest frequency."""
        return float(np.sqrt(self.matrix.diagonal()) @ (1 / np.hypot(grid.nodes[within(self.band)], grid.e0)))


@dataclass(frozen=True, eq=False)
class NodeBasis:
    band: range
    to_basis: np.ndarray  # [node, vector]
    to_nodes: np.ndarray  # [vector, node]
    _matrices: dict[tuple, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.to_nodes)

    @staticmethod
    def of(grid: EnergyGrid, grams: list[Gram], tolerance: Tolerance | None) -> "NodeBasis":
        """One basis for several stacks, which count alike. Without a tolerance it consists of the nodes themselves."""
        joint = Gram.added([((gram.static_response(grid) or 1) ** -2, gram) for gram in grams])
        band, total = joint.band, joint.matrix
        if tolerance is None or not total.any():
            return NodeBasis(band, np.eye(len(band)), np.eye(len(band)))
        probes, sizes = _probes(grid, band, tolerance)
        metric = np.linalg.qr(probes / (sizes @ np.sqrt(total.diagonal()))[:, None], "r")
        metric /= (scale := np.abs(metric).max())  # so that single precision cannot overflow
        squares, vectors = np.linalg.eigh(metric @ total @ metric.T)
        vectors = vectors[:, np.cumsum(squares) > scale**-2]
        return NodeBasis(band, metric.T @ vectors, np.linalg.solve(metric, vectors).T)

    def compress(self, stack: np.ndarray, band: range | None = None, factor: float = 1.0) -> np.ndarray:
        """From [..., node] to [..., vector]. The stack may have a narrower band."""
        if (key := (band, factor, stack.dtype)) not in self._matrices:
            self._matrices[key] = (factor * self.to_basis[within(band or self.band, self.band)]).astype(stack.dtype)
        return from_right(stack, self._matrices[key])


@lru_cache(maxsize=64)
def _probes(grid: EnergyGrid, band: range, tolerance: Tolerance) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary parts of resolvents as [probe, node], and their sizes times the change that they may see.

    Those on the real axis are as wide as a cell.
    """
    nodes = grid.nodes[within(band)]
    scales = np.hypot(nodes, grid.e0)
    imaginary = 1j * np.exp(np.arange(np.log(grid.e0), np.log(10 * scales.max()), 0.5))
    probes, sizes = [], []
    for z, allowed in ((imaginary, tolerance.imaginary), (nodes + 1j * grid.spacing * scales, tolerance.real)):
        resolvents = 1 / (z[:, None] - nodes)
        probes += [resolvents.real, resolvents.imag]
        sizes += [allowed * len(z) ** 0.5 * np.abs(resolvents)] * 2
    return np.concatenate(probes), np.concatenate(sizes)
