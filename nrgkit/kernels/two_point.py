"""Two-point functions with the default line shape, which is flat-topped where that is safe and positive elsewhere.

A flat top rings at band edges, in gaps and around sharp peaks, and can give a spectrum the wrong sign there. So the
factor is mixed with a positive one, as in a flux limiter:

    K = theta K_flat + (1 - theta) K_positive,      theta = 1 / (1 + (r / LIMIT)^8).

r(w) is the complex difference of the two broadened spectra of the operators themselves, over the positive spectrum.
Unlike its imaginary part it does not oscillate, and theta r stays below one half. A second such factor compares with a
wider positive line shape. It vanishes on all of a sharp peak, which thus keeps its weight.

Bosonic operators have slow modes, so their flat-topped function comes from the memory function (`kernels.memory`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from nrgkit.kernels.broadening import Broadening, LogGaussian
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.memory import Memory
from nrgkit.psf.container import Spectra

LIMIT = 0.7
MESH = 0.6  # the step in x on which the limiter is sampled, times the cutoff of the line shape


@dataclass(frozen=True, eq=False)
class BothOrders:
    """The peaks [energy, column] of <A B> at e, and those of <B A> at -e. In equilibrium their ratio is exp(e / T)."""

    energies: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    @staticmethod
    def of(spectra: Spectra[Any], pairs: list[tuple[Any, Any]], connected: bool) -> "BothOrders":
        found = [
            (side, column, (1 - 2 * side) * peaks.energies[0], peaks.weights)
            for column, pair in enumerate(pairs)
            for side, order in enumerate([pair, pair[::-1]] if all(pair) else [])
            for peaks in spectra.psf(order, connected)
        ]
        energies = np.unique(np.concatenate([[0.0], *(e for _, _, e, _ in found)]))
        weights = np.zeros((2, len(energies), len(pairs)), np.result_type(float, *(x for *_, x in found)))
        for side, column, e, x in found:
            weights[side, energies.searchsorted(e), column] += x
        return BothOrders(energies, *weights)

    @property
    def symmetrized(self) -> np.ndarray:
        return self.forward + self.backward


def adjoint_pairs(operators: Sequence[Any]) -> list[tuple[Any, Any]]:
    return [(a, b.dag()) for a in operators for b in operators]


def relaxation_memory(spectra: Spectra[Any], operators: Sequence[Any], T: float) -> Memory:
    """Of Kubo's relaxation function of bosonic operators, whose spectrum is (forward - backward) / e."""
    peaks = BothOrders.of(spectra, adjoint_pairs(operators), connected=True)
    weights = peaks.symmetrized / _thermal_energy(peaks.energies, T)[:, None]
    return Memory.of(peaks.energies, weights.reshape(-1, len(operators), len(operators)))


@dataclass(frozen=True, eq=False)
class SlowModes:
    """Bosonic operators that span the slow modes of a channel, and the pole that is closest to the axis."""

    operators: tuple[Any, ...]
    pole: complex
    is_conserved: bool
    least_width: float = 0.0  # of the line shape on one axis of a multipoint PSF
    has_lines: bool = False  # further narrow poles, those of bosonic modes among the operators


@dataclass(frozen=True, eq=False)
class TwoPoint:
    """The correlator of two legs at the first one's frequencies `w`. `modes` are given if they relax."""

    shape: FlatTop
    legs: Legs
    w: np.ndarray
    T: float
    modes: SlowModes | None

    @cached_property
    def peaks(self) -> BothOrders:
        return self._peaks(connected=True)

    def keldysh(self) -> np.ndarray:
        """[point, column, (k1, k2)]. The product of the means is a sharp peak, and gets the positive line shape."""
        positive = self._summed(self.shape.positive, self.peaks)
        flat = self._from_memory(self.modes) if self.modes else self._summed(self.shape, self.peaks)
        has_means = not (self.legs.connected or self.legs.fermionic[0])
        whole = self._summed(self.shape.positive, self._peaks(connected=False)) if has_means else positive
        return whole + self.theta[:, None, None] * (flat - positive)

    def retarded(self, weights: np.ndarray) -> np.ndarray:
        """The sums [(limited, positive), point, column] over weights [energy, column] on the energies of `peaks`.

        Here the limiter acts on the spectrum alone, and the real part follows by Kramers and Kronig. Otherwise a G
        from these sums would not have the weight one.
        """
        if np.iscomplexobj(weights):
            return self.retarded(weights.real) + 1j * self.retarded(weights.imag)
        k = 2 / self.shape.sigma
        reach = np.arcsinh(np.abs(self.peaks.energies).max() / (k * self.shape.gamma)) + 4 / k
        x = MESH / k * np.arange(-np.ceil(reach * k / MESH), np.ceil(reach * k / MESH) + 1)
        mesh, widths = k * self.shape.gamma * np.sinh(x), MESH * self.shape.gamma * np.cosh(x)
        both = replace(self, w=np.r_[self.w, mesh])
        shapes = self.shape, self.shape.positive
        flat, positive = (shape.convolve(both.w, self.peaks.energies, weights) for shape in shapes)
        change, count = both.theta[:, None] * (flat - positive).imag, len(self.w)
        real = self.shape.scaled(MESH / np.pi).convolve(self.w, mesh, change[count:] * widths[:, None] / -np.pi).real
        real += (positive - flat).real[:count]
        # Far below all that is limited the flat top stays: Im Sigma(0) of a Fermi liquid feels any change there.
        closeness = (1 - both.theta[count:]) @ (mesh**2 + self.shape.gamma**2) ** -2.0
        real *= -np.expm1(-closeness * np.minimum(4 * np.hypot(self.w, 5 * self.shape.gamma), mesh[-1]) ** 4)[:, None]
        return np.array([flat[:count].real + real + 1j * (positive.imag + change)[:count], positive[:count]])

    @cached_property
    def theta(self) -> np.ndarray:
        """From the spectrum of orthonormal operators, so that it keeps every symmetry that mixes them."""
        peaks, count = BothOrders.of(self.legs.spectra, adjoint_pairs(self._operators), True), len(self._operators)
        spectrum = Memory.of(peaks.energies, peaks.symmetrized.reshape(-1, count, count)).spectrum
        weights, shape = np.einsum("eii->e", spectrum).real[:, None], self.shape
        if self.modes:  # the memory function has no slow pole
            weights, shape = weights * np.abs(peaks.energies - self.modes.pole)[:, None] ** 2, shape.bosonic
        narrow = self.shape.positive
        wide = LogGaussian(1.5 * narrow.sigma, 2.2 * narrow.gamma)
        theta = _limiter(*(x.convolve(self.w, peaks.energies, weights)[:, 0] for x in (shape, narrow, wide)))
        if not (self.modes and self.modes.has_lines):
            return theta
        # Around a phonon line the spectrum is sharp, and only the memory function itself shows that it is smooth.
        memory = relaxation_memory(self.legs.spectra, self._with_modes(self.modes), self.T)
        generators = (memory.generator(partial(x.convolve, self.w, memory.energies)) for x in (shape, narrow, wide))
        return np.maximum(theta, _limiter(*(np.einsum("wii->w", generator) for generator in generators)))

    def _with_modes(self, modes: SlowModes) -> list[Any]:
        return list(dict.fromkeys([*self._operators, *modes.operators]))

    @cached_property
    def _operators(self) -> list[Any]:
        return list(dict.fromkeys([*self.legs.choices[0], *(operator.dag() for operator in self.legs.choices[1])]))

    def _peaks(self, connected: bool) -> BothOrders:
        return BothOrders.of(self.legs.spectra, list(product(*self.legs.choices)), connected)

    def _summed(self, shape: Broadening, peaks: BothOrders) -> np.ndarray:
        sign = 1 if self.legs.fermionic[0] else -1
        weights = np.c_[peaks.forward + sign * peaks.backward, peaks.forward - sign * peaks.backward]
        retarded = shape.convolve(self.w, peaks.energies, weights)
        conjugate = shape.convolve(self.w, peaks.energies, weights.conj()) if np.iscomplexobj(weights) else retarded
        (R, R_thermal), (A, A_thermal) = (np.split(each, 2, 1) for each in (retarded, conjugate.conj()))
        return np.stack([np.zeros_like(R), A, R, R_thermal - A_thermal], -1)

    def _from_memory(self, modes: SlowModes) -> np.ndarray:
        """From the relaxation function Phi: G = w Phi - Phi's weight, and its Keldysh part as in equilibrium."""
        w, shape, operators = self.w, self.shape, self._with_modes(modes)
        memory = relaxation_memory(self.legs.spectra, operators, self.T)
        generator = memory.generator(partial(shape.bosonic.convolve, w, memory.energies))
        z = w + 1e-12j * shape.gamma  # a constant operator has no damping at all
        resolvent = np.linalg.inv(z[:, None, None] * np.eye(generator.shape[1]) - generator)
        R, Phi = (memory.basis @ x @ memory.basis.T.conj() for x in (generator @ resolvent, resolvent))
        K = _thermal_energy(w, self.T)[:, None, None] * (Phi - Phi.conj().mT)
        rows = [operators.index(a) for a, _ in product(*self.legs.choices)]
        columns = [operators.index(b.dag()) for _, b in product(*self.legs.choices)]
        return np.stack([np.zeros_like(R), R.conj().mT, R, K], -1)[:, rows, columns]


def _limiter(flat: np.ndarray, *positives: np.ndarray) -> np.ndarray:
    """theta, from one retarded function under the flat-topped and the positive line shapes."""
    allowed, differences = LIMIT * np.maximum(-np.imag(positives), 0), np.abs(flat - np.array(positives))
    return np.prod(1 / (1 + (differences / np.maximum(allowed, 1e-30 * differences + 1e-300)) ** 8), 0)


def _thermal_energy(w: np.ndarray, T: float) -> np.ndarray:
    """w coth(w / 2T)"""
    x = np.where(w == 0, 1e-100, w / (2 * T))
    return 2 * T * x / np.tanh(x)
