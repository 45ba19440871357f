"""How a peak at e becomes a smooth retarded factor, which tends to 1 / (w - e + i0) as the widths go to zero.

The advanced factor is its complex conjugate. In a multipoint kernel a factor takes a whole multiple of the width: the
number of legs on the side of it that lacks the retarded leg.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from nrgkit.errors import positive

BLOCK = 2**20  # matrix elements evaluated at once, and the largest matrix that is cached
BERNOULLI = (7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6)  # B_14 .. B_2
ASYMPTOTIC = 8  # |z| from which that series gives the trigamma function to 1e-13


class Broadening(ABC):
    """A line shape: how a peak at e becomes a smooth factor, which tends to 1 / (w - e + i0) as its widths vanish.

    A subclass is a frozen dataclass that defines `retarded` and `scaled`. nrgkit does not warn if it is too narrow for
    an NRG run.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Box(nk.Broadening):
    ...     width: float
    ...     def retarded(self, w, energies, multiple=1):
    ...         x, half = w[:, None] - energies + 0j, multiple * self.width / 2
    ...         return (np.log(x + half) - np.log(x - half)) / (2 * half)
    ...     def scaled(self, factor):
    ...         return Box(factor * self.width)
    >>> G = nk.solve_exact(nk.anderson(U=2.0), T=0.1).green()
    >>> G.spectral([0.9, 1.5], Box(0.5))[:, 0, 0].round(6)
    array([1., 0.])
    """

    has_one_width: ClassVar[bool] = False  # whether it ignores the multiple of the width

    @abstractmethod
    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        """The retarded factor, as [w, e].

        Parameters
        ----------
        w, energies
            Two lists of real numbers.
        multiple
            Of the width. In a multipoint kernel it is the number of legs in a partial sum of frequencies.
        """

    @abstractmethod
    def scaled(self, factor: float) -> Broadening:
        """The same shape with other widths.

        Parameters
        ----------
        factor
            Multiplies every width.
        """

    def convolve(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray, multiple: int = 1) -> np.ndarray:
        """`retarded(...) @ weights`, in bounded memory."""
        return np.concatenate([self.retarded(part, energies, multiple) @ weights for part in blocks(w, len(energies))])


@dataclass(frozen=True)
class Unbroadened(Broadening):
    """1 / (w - e + i0), for spectra that are continuous already."""

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        return 1 / (w[:, None] - energies + 0j)

    def scaled(self, factor: float) -> Unbroadened:
        return self


@dataclass(frozen=True)
class Lorentzian(Broadening):
    """A finite imaginary part: a peak at e becomes 1 / (w - e + i gamma0).

    Parameters
    ----------
    gamma0
        Half-width.

    Examples
    --------
    >>> G = nk.solve_exact(nk.anderson(U=0.0, eps=0.3), T=0.1).green()
    >>> print(G.retarded(0.3, nk.Lorentzian(0.05))[0, 0].imag.round(6))
    -20.0
    """

    gamma0: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma0", positive("the width gamma0", self.gamma0))

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        return 1 / ((w + 1j * multiple * self.gamma0)[:, None] - energies)

    def scaled(self, factor: float) -> Lorentzian:
        return Lorentzian(factor * self.gamma0)


@dataclass(frozen=True)
class LogGaussian(Broadening):
    """A Gaussian in ln|w|, followed by the derivative of a Fermi function.

    The first step spreads a peak at e over the w of the same sign as

        exp[-(ln(e/w) / sigma - sigma / 4)^2] / (sqrt(pi) sigma |e|)

    Parameters
    ----------
    sigma
        Width in ln|w|.
    gamma
        Width of the Fermi function.

    Examples
    --------
    >>> G = nk.solve_exact(nk.anderson(U=0.0, eps=1.0), T=0.1).green()
    >>> print(G.spectral(1.0, nk.LogGaussian(sigma=0.5, gamma=1e-3))[0, 0].round(2))
    1.11
    """

    sigma: float
    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", positive("the width sigma", self.sigma))
        object.__setattr__(self, "gamma", positive("the width gamma", self.gamma))

    def retarded(self, w: np.ndarray, energies: np.ndarray, multiple: int = 1) -> np.ndarray:
        poles, spread = self.quadrature(energies)
        return np.concatenate([self._linear(part, poles, multiple) @ spread for part in blocks(w, len(poles))])

    def convolve(self, w: np.ndarray, energies: np.ndarray, weights: np.ndarray, multiple: int = 1) -> np.ndarray:
        poles, spread = self.quadrature(energies)
        residues = spread @ weights
        return np.concatenate([self._linear(part, poles, multiple) @ residues for part in blocks(w, len(poles))])

    def scaled(self, factor: float) -> LogGaussian:
        return replace(self, sigma=factor * self.sigma, gamma=factor * self.gamma)

    def quadrature(self, energies: np.ndarray) -> tuple[np.ndarray, Any]:
        """The first step alone, as poles and their residues [pole, peak]."""
        build = _log_gaussian_poles if len(energies) <= 2**13 else _log_gaussian_poles.__wrapped__
        return build(np.asarray(energies, float).tobytes(), self.sigma, 1e-12 * self.gamma)

    def _linear(self, w: np.ndarray, poles: np.ndarray, multiple: int) -> np.ndarray:
        """The second step alone, continued to complex peak positions."""
        return _fermi_factor(np.asarray(w, float).tobytes(), poles.tobytes(), multiple * self.gamma)


def blocks(values: np.ndarray, columns: int) -> list[np.ndarray]:
    """Split `values` so that a matrix of one part by `columns` stays small."""
    rows = max(1, BLOCK // max(1, columns))
    return [values[start : start + rows] for start in range(0, max(1, len(values)), rows)]


def trigamma(z: np.ndarray) -> np.ndarray:
    """psi'(z) for Re z > 0; scipy has it for real arguments only."""
    near = z.real**2 + z.imag**2 < ASYMPTOTIC**2
    inverse = 1 / np.where(near, z + ASYMPTOTIC, z)
    square = inverse * inverse
    series = np.zeros_like(inverse)
    for coefficient in BERNOULLI:
        series += coefficient
        series *= square
    result = (series + 1) * inverse + square / 2
    close = z[near]
    result[near] += sum(1 / (close + k) ** 2 for k in range(ASYMPTOTIC))
    return result


@lru_cache(maxsize=8)
def _fermi_factor(w: bytes, poles: bytes, gamma: float) -> np.ndarray:
    """Hilbert transform of the derivative of the Fermi function, as a matrix [w, pole]."""
    unit = 1 / (2j * np.pi * gamma)
    return unit * trigamma(0.5 + unit * (np.frombuffer(w)[:, None] - np.frombuffer(poles, complex)))


@lru_cache(maxsize=8)
def _log_gaussian_poles(peaks: bytes, sigma: float, zero: float) -> tuple[np.ndarray, Any]:
    """Poles below the real axis, and the sparse matrix [pole, peak] of residues that stands for each log-Gaussian.

    The integral over ln|w| is shifted off the real axis, away from the singularities of the retarded factor. There the
    trapezoidal rule reaches 1e-11 with two dozen points however narrow gamma is, and all peaks share their points.
    """
    from scipy.sparse import csc_array

    energies = np.frombuffer(peaks)
    angle = min(1.8 * sigma, 1.2)
    step = angle / 4.2
    reach = int(np.ceil(np.hypot(5.2 * sigma, angle) / step))
    side = np.where(np.abs(energies) > zero, np.sign(energies), 0)[:, None]
    centre = np.log(np.maximum(np.abs(energies), zero))[:, None] + sigma**2 / 4
    points = np.rint(centre / step) + np.arange(-reach, reach + 1)
    logarithms = points * step - 1j * angle * side
    residues = np.exp(-(((logarithms - centre) / sigma) ** 2))
    residues /= residues.sum(1, keepdims=True)
    poles, rows = np.unique((side * np.exp(logarithms)).ravel(), return_inverse=True)
    starts = np.arange(len(energies) + 1) * points.shape[1]
    return poles, csc_array((residues.ravel(), rows, starts), shape=(len(poles), len(energies)))
