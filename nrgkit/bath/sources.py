"""The parts of which a hybridization matrix is made: scalar baths, superconductors and tables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nrgkit.bath.base import INFINITESIMAL, OFF_EDGE, Bath
from nrgkit.bath.cauchy import cauchy_transform
from nrgkit.bath.continuum import Continuum
from nrgkit.bath.table_side import Side, both_sides
from nrgkit.bath.tabulated import Tabulated
from nrgkit.errors import InputError

CELL = 0.005  # in ln|xi|, of the sums over a superconductor's band; they err by a twelfth of its square
EMPTY = 1e-12  # of the largest gamma of a table: what counts as zero in a gap

Star = tuple[np.ndarray, np.ndarray]  # energies[level] and V[level, a], with Delta_ab = sum conj(V_a) V_b / (z - e)


class Source(ABC):
    """A small hybridization matrix. `bath` has its normal state, or for a table its trace."""

    bath: Bath

    @property
    def bandwidth(self) -> float:
        return self.bath.bandwidth

    @property
    def gap(self) -> float:
        """The least |w| of its continuum."""
        return 0.0

    @abstractmethod
    def retarded(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        """Delta[z, a, b] on or above the real axis; see `Bath.resolved_hybridization`."""

    @abstractmethod
    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        """If it is continuous, (1/pi) int_0^w dx gamma(sign x) as [..., a, b]."""

    def star(self) -> Star:
        """If it is discrete, its levels."""
        chain = self.bath.chain(2.0, 1.0, np.finfo(float).tiny)
        energies, vectors = scipy.linalg.eigh_tridiagonal(chain.energies, chain.hoppings[1:])
        energies[np.abs(energies) <= 1e-14 * self.bath.bandwidth] = 0
        return energies, chain.hoppings[0] * vectors[0][:, None]

    def _scalar(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        return self.bath.resolved_hybridization(z) if resolved else self.bath.hybridization(z)

    def _scalar_weight(self, sign: int, w: np.ndarray) -> np.ndarray:
        if not isinstance(self.bath, Continuum):
            raise InputError(
                f"{type(self.bath).__name__} makes a chain of its own, so it can neither have a gap nor share a "
                "flavour with another bath: derive it from Continuum"
            )
        return self.bath.weight_below(sign, np.minimum(w, self.bath.bandwidth))


@dataclass(frozen=True)
class Normal(Source):
    bath: Bath

    def retarded(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        return self._scalar(z, resolved)[:, None, None]

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return self._scalar_weight(sign, w)[..., None, None]


@dataclass(frozen=True)
class Superconductor(Source):
    """Over (f_up, f+_dn), each level xi of the normal state is the matrix xi tau_z - pairing tau_x."""

    bath: Bath
    pairing: float

    @property
    def bandwidth(self) -> float:
        return float(np.hypot(self.bath.bandwidth, self.pairing))

    @property
    def gap(self) -> float:
        return self.pairing

    def retarded(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        z = np.where(np.abs(z) == self.pairing, OFF_EDGE * z.real, z.real) + 1j * np.abs(z.imag)
        xi = np.sqrt(z - self.pairing) * np.sqrt(z + self.pairing)
        xi = xi.real + 1j * np.abs(xi.imag)
        plus, minus = self._scalar(xi, resolved), self._scalar(-xi.conj(), resolved).conj()
        even, odd = (plus - minus) / (2 * xi), (plus + minus) / 2
        anomalous = -self.pairing * even
        return np.array([[z * even + odd, anomalous], [anomalous, z * even - odd]]).T

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        xi = np.sqrt(np.maximum(w - self.pairing, 0) * (w + self.pairing)).clip(0, self.bath.bandwidth)
        cell = self._nodes.searchsorted(xi, "right") - 1
        return self._cumulative[sign][cell] + self._between(sign, self._nodes[cell], xi)

    def star(self) -> Star:
        xi, couplings = super().star()
        energies, vectors = np.linalg.eigh(self._matrix(xi))
        return energies.ravel(), (couplings[:, None] * vectors.mT).reshape(-1, 2)

    @cached_property
    def _nodes(self) -> np.ndarray:
        D = self.bath.bandwidth
        return np.r_[0, D * np.exp(np.arange(0, np.log(1e-7 * min(self.pairing / D, 1)), -CELL))[::-1]]

    @cached_property
    def _cumulative(self) -> dict[int, np.ndarray]:
        lower, upper = np.r_[0, self._nodes[:-1]], self._nodes
        return {sign: np.cumsum(self._between(sign, lower, upper), 0) for sign in (+1, -1)}

    def _between(self, sign: int, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The weight of the quasiparticles with |xi| in these narrow cells."""
        middle, total = (lower + upper) / 2, np.zeros((*np.shape(upper), 2, 2))
        for side in (+1, -1):
            weight = self._scalar_weight(side, upper) - self._scalar_weight(side, lower)
            direction = self._matrix(side * middle) / np.hypot(middle, self.pairing)[..., None, None]
            total += weight[..., None, None] * (np.eye(2) + sign * direction) / 2
        return total

    def _matrix(self, xi: np.ndarray) -> np.ndarray:
        return xi[..., None, None] * np.diag([1.0, -1.0]) - self.pairing * np.eye(2)[::-1]


class Table(Source):
    """gamma[node, a, b] is linear between ascending nodes."""

    def __init__(self, omega: np.ndarray, gamma: np.ndarray, scalar: type[Tabulated] = Tabulated) -> None:
        self.omega, self.gamma, self._scalar_type = omega, gamma, scalar
        self.bath = self.projected(np.eye(gamma.shape[1]))

    def projected(self, vectors: np.ndarray) -> Tabulated:
        """The trace of vectors^dagger gamma vectors."""
        trace = np.einsum("ak,wab,bk->w", vectors.conj(), self.gamma, vectors).real
        return self._scalar_type(self.omega, trace.clip(0))

    @cached_property
    def gap(self) -> float:
        trace = np.einsum("waa->w", self.gamma).real
        filled = (trace[1:] + trace[:-1] > EMPTY * trace.max()) & (np.diff(self.omega) > 0)
        return float(np.maximum(self.omega[:-1], -self.omega[1:])[filled].clip(0).min(initial=np.inf))

    def retarded(self, z: np.ndarray, resolved: bool) -> np.ndarray:
        z = self.bath.resolved(z) if resolved else z
        z = z.real + 1j * np.where(z.imag == 0, INFINITESIMAL * (self.bandwidth or 1.0), z.imag)
        flat = cauchy_transform(self.omega, self.gamma.reshape(len(self.omega), -1) / np.pi, z)
        return flat.reshape(len(z), *self.gamma.shape[1:])

    def weight_below(self, sign: int, w: np.ndarray) -> np.ndarray:
        return np.moveaxis(self._sides[sign].weight_below(w), (0, 1), (-2, -1))

    @cached_property
    def _sides(self) -> dict[int, Side]:
        return both_sides(self.omega, np.moveaxis(self.gamma, 0, -1) / np.pi)
