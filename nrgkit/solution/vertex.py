"""The four-point and three-point vertices as functions of frequency."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError
from nrgkit.estimators.equilibrium import equilibrium_residual
from nrgkit.estimators.self_energy import Formalism
from nrgkit.estimators.vertex import Amputated, Diagram, share_of
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.legs import Share
from nrgkit.kernels.real import to_contour
from nrgkit.solution.frequencies import CHANNELS, matsubara_points, one_of, real_points
from nrgkit.solution.result import Products, Result

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver

Component = tuple[float, Amputated, list[Diagram]]  # a coefficient, and the diagrams that it multiplies
GROUP_SIZES = {"bare": [[4]], "K1": [[2, 2]], "K2": [[1, 1, 2]], "core": [[1, 1, 1, 1], [1, 3]]}
PAIRS = {"ph": {(0, 1), (2, 3)}, "pp": {(0, 2), (1, 3)}, "transverse": {(0, 3), (1, 2)}}
WIDER = 1.25  # the change of widths by which the sensitivity to the broadening is measured


class _Combination(Result):
    """A linear combination of amputated correlators. `method` is the one in force."""

    def __init__(self, solver: Solver, points: int, components: Sequence[Component], method: str, name: str) -> None:
        super().__init__(solver, points)
        self._components, self.method, self._name = components, method, name

    @property
    def _definition(self) -> str:
        return f"{self._name} by {self.method}"

    def products(self) -> Products:
        return [operators for _, whole, diagrams in self._components for operators in whole.products(diagrams)]

    def _evaluate(self, formalism: Formalism, frequencies: np.ndarray, arguments: np.ndarray) -> np.ndarray:
        """`frequencies[leg, argument]` combines the arguments to the legs' frequencies."""

        def evaluate(w: np.ndarray, share: Share) -> np.ndarray:
            total = np.zeros((w.shape[1], *[formalism.branches] * self.points), complex)
            for coefficient, whole, diagrams in self._components:
                total += coefficient * whole.evaluate(share_of(diagrams, share), formalism, w)
            return total

        legs = [diagram.legs for _, _, diagrams in self._components for diagram in diagrams]
        return self._in_chunks(evaluate, formalism, np.tensordot(frequencies, arguments, 1), legs)


class Vertex(_Combination):
    """F, the connected G[d_a, d_b+, d_c, d_d+] without its four propagators.

    Its frequency arguments broadcast together, and `channel` reads them:

        "ph"           (w1, w2, w3, w4) = (nu, -nu - omega, nu' + omega, -nu')
        "pp"           (w1, w2, w3, w4) = (nu, nu' - omega, omega - nu, -nu')
        "transverse"   (w1, w2, w3, w4) = (nu, -nu', nu' + omega, -nu - omega)

    Attributes
    ----------
    method
        "estimator" or "amputation", whichever is in force.

    Examples
    --------
    >>> F = nk.solve_exact(nk.anderson(U=1.0), T=0.1).vertex("up", "up", "dn", "dn")
    >>> n = np.arange(-4, 4)
    >>> F.matsubara(0, n[:, None], n).shape
    (8, 8)
    >>> print(F.matsubara(500, 2000, -9000).real.round(4))  # U at high frequencies
    1.0
    """

    def matsubara(self, m: ArrayLike, n: ArrayLike, n2: ArrayLike, *, channel: str = "ph") -> np.ndarray:
        """On the Matsubara axis.

        Parameters
        ----------
        m, n, n2
            Indices of omega = 2m pi T, nu = (2n + 1) pi T and nu' = (2 n2 + 1) pi T.
        channel
            "ph", "pp" or "transverse".
        """
        return self._evaluate(self._matsubara(), _legs(channel), matsubara_points([m, n, n2], [False, True, True]))

    def keldysh(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        broadening: Broadening | None = None,
        *,
        channel: str = "ph",
    ) -> np.ndarray:
        """As [..., k1, k2, k3, k4]. The components with a single 0 are fully retarded.

        Parameters
        ----------
        omega, nu, nu2
            Real frequencies.
        broadening
            The line shape; by default the solution's.
        channel
            "ph", "pp" or "transverse".
        """
        return self._evaluate(self._keldysh(broadening), _legs(channel), real_points([omega, nu, nu2], 3))

    def contour(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        broadening: Broadening | None = None,
        *,
        channel: str = "ph",
    ) -> np.ndarray:
        """As [..., c1, c2, c3, c4], with 0 for the forward and 1 for the backward branch.

        Parameters
        ----------
        omega, nu, nu2, broadening, channel
            As in `keldysh`.
        """
        return to_contour(self.keldysh(omega, nu, nu2, broadening, channel=channel), 4)

    def time_ordered(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        broadening: Broadening | None = None,
        *,
        channel: str = "ph",
        choice: str = "i",
    ) -> np.ndarray:
        """In the zero-temperature formalism.

        Parameters
        ----------
        omega, nu, nu2, broadening, channel
            As in `keldysh`.
        choice
            As in `Correlator.time_ordered`.
        """
        return self._evaluate(self._time_ordered(broadening, choice), _legs(channel), real_points([omega, nu, nu2], 3))

    def part(self, name: str, channel: str | None = None) -> Vertex:
        """One term of F = bare + K1 + K2 + core. It needs the method "estimator".

        Parameters
        ----------
        name
            "bare", "K1", "K2" or "core".
        channel
            For K1 and K2: "ph", "pp" or "transverse"; by default their sum.
        """
        sizes = GROUP_SIZES[one_of("the part of a vertex", name, list(GROUP_SIZES))]
        if self.method != "estimator":
            raise InputError('only the estimator splits a vertex into parts: ask for it with method="estimator"')
        if channel is not None and name not in ("K1", "K2"):
            raise InputError(f"only K1 and K2 belong to a channel, not the part {name!r}")
        pairs = None if channel is None else PAIRS[one_of("channel", channel, list(PAIRS))]

        def belongs(diagram: Diagram) -> bool:
            return sorted(map(len, diagram.groups)) in sizes and not (pairs and pairs.isdisjoint(diagram.groups))

        chosen = [(factor, whole, list(filter(belongs, diagrams))) for factor, whole, diagrams in self._components]
        return Vertex(self.solver, 4, chosen, self.method, f"{name}{f' {channel}' if channel else ''} of {self._name}")

    def equilibrium_residual(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        broadening: Broadening | None = None,
        *,
        channel: str = "ph",
        values: np.ndarray | None = None,
    ) -> float:
        """How far the Keldysh vertex is from thermal equilibrium here, relative to its largest contour component.

        The relation holds for a real Hamiltonian.

        Parameters
        ----------
        omega, nu, nu2, broadening, channel
            As in `keldysh`.
        values
            The result of `keldysh` for these arguments, which saves time.
        """
        if not self.solver.is_real:
            raise InputError("the equilibrium residual rests on time reversal, and needs a real Hamiltonian")
        w = _legs(channel) @ real_points([omega, nu, nu2], 3).reshape(3, -1)
        values = self._given(values, (omega, nu, nu2), broadening, channel)
        return equilibrium_residual(values.reshape(-1, 2, 2, 2, 2), w, self.solver.T)

    def broadening_sensitivity(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        broadening: Broadening | None = None,
        *,
        channel: str = "ph",
        values: np.ndarray | None = None,
    ) -> float:
        """The largest change of the Keldysh vertex when all widths grow by a quarter, over its largest value.

        Parameters
        ----------
        omega, nu, nu2, broadening, channel, values
            As in `equilibrium_residual`.
        """
        values = self._given(values, (omega, nu, nu2), broadening, channel)
        wider = self._evaluate(
            self._keldysh(self._broadening(broadening).scaled(WIDER)), _legs(channel), real_points([omega, nu, nu2], 3)
        )
        return float(np.abs(wider - values).max() / np.abs(values).max()) if values.any() else 0.0

    def _given(
        self, values: np.ndarray | None, w: tuple[ArrayLike, ...], broadening: Broadening | None, channel: str
    ) -> np.ndarray:
        if values is None:
            return self.keldysh(w[0], w[1], w[2], broadening, channel=channel)
        if np.shape(values) != (shape := (*real_points(w, 3).shape[1:], 2, 2, 2, 2)):
            raise InputError(f"values has the shape {np.shape(values)}, but these frequencies give {shape}")
        return np.asarray(values)


class ThreePointVertex(_Combination):
    """The connected G[d_a, d_b+, O] with both fermionic legs amputated, at (nu, -nu - omega, omega).

    Examples
    --------
    >>> free = nk.solve_exact(nk.anderson(U=0.0, eps=0.3), T=0.1)
    >>> print(free.three_point_vertex("up", "up", nk.n("up")).matsubara(1, 2).real.round(6))
    1.0
    """

    _LEGS = np.array([[0, 1], [-1, -1], [1, 0]])

    def matsubara(self, m: ArrayLike, n: ArrayLike) -> np.ndarray:
        """On the Matsubara axis.

        Parameters
        ----------
        m, n
            Indices of omega = 2m pi T and nu = (2n + 1) pi T.
        """
        return self._evaluate(self._matsubara(), self._LEGS, matsubara_points([m, n], [False, True]))

    def keldysh(self, omega: ArrayLike, nu: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """As [..., k1, k2, k3]; k3 is the index of O, as in a correlator.

        Parameters
        ----------
        omega, nu
            Real frequencies.
        broadening
            The line shape; by default the solution's.
        """
        return self._evaluate(self._keldysh(broadening), self._LEGS, real_points([omega, nu], 2))

    def time_ordered(
        self, omega: ArrayLike, nu: ArrayLike, broadening: Broadening | None = None, *, choice: str = "i"
    ) -> np.ndarray:
        """In the zero-temperature formalism.

        Parameters
        ----------
        omega, nu, broadening
            As in `keldysh`.
        choice
            As in `Correlator.time_ordered`.
        """
        return self._evaluate(self._time_ordered(broadening, choice), self._LEGS, real_points([omega, nu], 2))


def _legs(channel: str) -> np.ndarray:
    return CHANNELS[one_of("channel", channel, list(CHANNELS))]
