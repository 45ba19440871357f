"""All that the lattice's Bethe-Salpeter equation must know of a formalism, at one transfer frequency omega.

An electron enters with nu - omega/2 and leaves with nu + omega/2, and nu is `unit` times the position s. On the real
axis a classical source leaves three Keldysh components to a vertex or a bubble: retarded, advanced and Keldysh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from nrgkit.estimators.equilibrium import thermal_sign
from nrgkit.solution.correlator import Correlator
from nrgkit.solution.green import Green, SelfEnergy
from nrgkit.solution.vertex import ThreePointVertex, Vertex

OF_SIGMA = np.array([[0, 1, 0], [1, 0, 0]])  # the Keldysh indices of the three components, as placed in Sigma
OF_G = np.array([[1, 0, 1], [0, 1, 1]])
FINEST = 4096  # steps of the real axis in the narrowest width of a vertex; a bubble without damping is far sharper


class Transfer(Protocol):
    """Functions take positions s[point] and return [point, ...].

    The sum over s takes the factor `measure`. G changes over `width` where a leg's frequency vanishes, at s = +-`zero`,
    and F over `ridge` at s' = +-s. The `kinds` of bubble say whether the leaving and the entering G is advanced.
    """

    is_real: ClassVar[bool]
    kinds: ClassVar[Sequence[tuple[bool, bool]]]

    @property
    def unit(self) -> float: ...
    @property
    def measure(self) -> complex: ...
    @property
    def offset(self) -> float: ...
    @property
    def zero(self) -> float: ...
    @property
    def width(self) -> float: ...
    @property
    def ridge(self) -> float: ...

    def legs(self, s: np.ndarray) -> np.ndarray:
        """The complex frequencies [leaving or entering, point]."""

    def on_legs(self, function: Green | SelfEnergy, s: np.ndarray) -> np.ndarray:
        """Its values there, retarded if they are real."""

    def local(self, susceptibility: Correlator) -> complex: ...

    def source(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        """[point, component of Sigma]: the impurity's response to the probe."""

    def detector(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        """[point, component of G]: how a change of G shows in the probe."""

    def vertex(self, vertex: Vertex, s: np.ndarray, s2: np.ndarray) -> np.ndarray:
        """[point, component of Sigma, component of G]"""

    def components(self, s: np.ndarray) -> np.ndarray:
        """[point, kind, component of G, component of Sigma]: what each kind of bubble adds to G Sigma G."""


@dataclass(frozen=True)
class MatsubaraTransfer:
    T: float
    m: int

    is_real: ClassVar[bool] = False
    kinds: ClassVar[Sequence[tuple[bool, bool]]] = ((False, False),)
    width = ridge = 0.5

    @property
    def unit(self) -> float:
        return 2 * np.pi * self.T

    @property
    def measure(self) -> complex:
        return self.T

    @property
    def offset(self) -> float:
        return (self.m + 1) % 2 / 2

    @property
    def zero(self) -> float:
        return self.m / 2

    def legs(self, s: np.ndarray) -> np.ndarray:
        return 1j * self.unit * (self._indices(s) + 0.5)

    def on_legs(self, function: Green | SelfEnergy, s: np.ndarray) -> np.ndarray:
        return function.matsubara(self._indices(s))

    def local(self, susceptibility: Correlator) -> complex:
        return complex(susceptibility.matsubara(self.m))

    def source(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        return vertex.matsubara(-self.m, self._indices(s)[0])[:, None]

    def detector(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        return vertex.matsubara(self.m, self._indices(s)[1])[:, None]

    def vertex(self, vertex: Vertex, s: np.ndarray, s2: np.ndarray) -> np.ndarray:
        return vertex.matsubara(-self.m, self._indices(s)[0], self._indices(s2)[0])[:, None, None]

    def components(self, s: np.ndarray) -> np.ndarray:
        return np.ones((len(s), 1, 1, 1))

    def _indices(self, s: np.ndarray) -> np.ndarray:
        return np.array([s + self.zero, s - self.zero]) - 0.5


@dataclass(frozen=True)
class RealTransfer:
    """`thermal` and `relaxation` are the energies over which G and the ridges of F change."""

    T: float
    omega: float
    thermal: float
    relaxation: float

    is_real: ClassVar[bool] = True
    kinds: ClassVar[Sequence[tuple[bool, bool]]] = ((False, False), (False, True), (True, True))
    offset = 0.0

    @property
    def unit(self) -> float:
        return min(self.thermal, self.relaxation) / FINEST

    @property
    def measure(self) -> complex:
        return self.unit / (2j * np.pi)

    @property
    def zero(self) -> float:
        return self.omega / (2 * self.unit)

    @property
    def width(self) -> float:
        return self.thermal / self.unit

    @property
    def ridge(self) -> float:
        return self.relaxation / self.unit

    def legs(self, s: np.ndarray) -> np.ndarray:
        return np.array([self.unit * s + self.omega / 2, self.unit * s - self.omega / 2])

    def on_legs(self, function: Green | SelfEnergy, s: np.ndarray) -> np.ndarray:
        return function.retarded(self.legs(s))

    def local(self, susceptibility: Correlator) -> complex:
        return complex(susceptibility.retarded(self.omega))

    def source(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        return vertex.keldysh(-self.omega, self.legs(s)[0])[:, *OF_SIGMA, 0] * np.sqrt(2)

    def detector(self, vertex: ThreePointVertex, s: np.ndarray) -> np.ndarray:
        return vertex.keldysh(self.omega, self.legs(s)[1])[:, *OF_G[::-1], 1] / np.sqrt(2)

    def vertex(self, vertex: Vertex, s: np.ndarray, s2: np.ndarray) -> np.ndarray:
        values = vertex.keldysh(-self.omega, self.legs(s)[0], self.legs(s2)[0])
        return values[:, *OF_SIGMA[..., None], *OF_G[::-1]]

    def components(self, s: np.ndarray) -> np.ndarray:
        """(G Sigma G)^K = G^R Sigma^K G^A + G^R Sigma^R G^K + G^K Sigma^A G^A, and G^K = tanh(nu/2T) (G^R - G^A)."""
        leaving, entering = thermal_sign(self.legs(s), self.T)
        table = np.zeros((len(s), 3, 3, 3))
        table[:, 0, 0, 0] = table[:, 1, 2, 2] = table[:, 2, 1, 1] = 1
        table[:, 0, 2, 0], table[:, 1, 2, 0] = entering, -entering
        table[:, 1, 2, 1], table[:, 2, 2, 1] = leaving, -leaving
        return table
