"""`fit_bath`: a bath from Matsubara data, and the verdict on those data."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import Bath, finite_array
from nrgkit.bath.continuation import SIGNIFICANT, ClosestFit, finite_bath, smooth_bath
from nrgkit.bath.fitted import BathFit, FittedLevels
from nrgkit.bath.hermitian import Hermitian
from nrgkit.bath.least_squares import LeastSquares
from nrgkit.bath.matrix import split_matrix
from nrgkit.bath.matrix_bath import MatrixBath
from nrgkit.bath.matrix_continuation import ClosestMatrix, continued
from nrgkit.errors import AccuracyWarning, InputError

PRECISION = 2e-7  # the noise that even clean data are granted, as a share of their largest value
ROUNDING = 1e-14  # of the largest nu: what is left of i nu - 1 / G0 without a bath
OUTLIER = 6.0  # standard errors that noise does not reach
DOUBTFUL, NOT_CAUSAL = 1e-3, 2e-2  # misfits beyond the noise, as shares of the largest value
FIRST_POINTS = 32  # noise is estimated from so many frequencies, and then from twice as many each time
FEWEST_POINTS = 4

Closest = TypeVar("Closest")


def fit_bath(nu: ArrayLike, Delta: ArrayLike, noise: ArrayLike | None = None) -> BathFit:
    """Find a causal bath with the given hybridization on the Matsubara axis.

        Delta(i nu) = constant + (1/pi) integral dw gamma(w) / (i nu - w),    gamma >= 0

    The constant belongs to the impurity's level. The bath is the smoothest table that fits within the noise, or, if its
    peaks may as well be sharp, up to twelve levels. Matsubara results are as good as the fit; results at real
    frequencies rest on an analytic continuation, and warn.

    Parameters
    ----------
    nu
        Fermionic frequencies, from the lowest to beyond the bandwidth. Negative ones may be given too.
    Delta
        The values at `1j * nu`, as [nu] or as [nu, a, b]. A matrix gets a positive semi-definite gamma, and the whole
        result can be given to `Model`.
    noise
        The standard error of their real and imaginary parts, one or one for each nu; by default it is estimated.

    Examples
    --------
    >>> nu = (2 * np.arange(200) + 1) * np.pi * 0.02
    >>> fit = nk.fit_bath(nu, 0.3 + nk.Semicircle(0.5).hybridization(1j * nu))
    >>> round(fit.constant, 6), fit.misfit < 1e-5
    (0.3, True)
    """
    nu, Delta, sigma = _on_positive_frequencies(*_checked(nu, Delta, noise))

    def split(values: np.ndarray) -> tuple[Any, Any]:
        return (_fit_function if values.ndim == 1 else _fit_matrix)(nu, values, sigma)

    def reach_of_noise(values: np.ndarray) -> np.ndarray:
        return OUTLIER * (_scatter(values) if sigma is None else sigma) + ROUNDING * nu[-1]

    bath, constant = split(Delta) if Delta.ndim == 1 else split_matrix(Delta, split, reach_of_noise)
    return BathFit.of(bath, constant, 1j * nu, Delta)


def _fit_function(nu: np.ndarray, Delta: np.ndarray, noise: np.ndarray | None) -> tuple[Bath, float]:
    offset = Delta[-1].real
    Delta = Delta - offset
    if (scale := np.abs(Delta).max()) <= ROUNDING * (nu[-1] + abs(offset)):
        return FittedLevels([], []), float(offset + np.median(Delta.real))
    closest, rest, sigma = _closest_levels(nu, Delta, noise, _least_noise(nu, scale))
    _judge(nu, Delta, rest, _scatter(rest) if noise is None else noise)

    mean = np.average(Delta.real, weights=sigma**-2)
    asymmetry = ((Delta.real - mean) ** 2 - rest.real**2) @ sigma**-2
    if is_symmetric := asymmetry <= SIGNIFICANT:
        closest = ClosestFit.of(LeastSquares.of(nu, mean + 1j * Delta.imag, sigma))
    table = smooth_bath(closest, _checked_band(closest, nu), is_symmetric)
    bath = finite_bath(closest, table) or table
    return bath, float(offset + np.average((Delta - bath.hybridization(1j * nu)).real, weights=sigma**-2))


def _fit_matrix(nu: np.ndarray, Delta: np.ndarray, noise: np.ndarray | None) -> tuple[MatrixBath, np.ndarray]:
    """The trace has weight wherever the matrix has, so its quick fit gives the band."""
    space = Hermitian.of(Delta)
    offset = space.components(Delta[-1]).real
    data = space.components(Delta) - offset
    trace, least = data[:, : space.size].sum(1) / np.sqrt(space.size), _least_noise(nu, np.abs(data).max())
    levels, _, sigma = _closest_levels(nu, trace, noise, least)
    D = _checked_band(levels, nu)

    def fitted(sigma: np.ndarray) -> tuple[ClosestMatrix, np.ndarray]:
        closest = ClosestMatrix.of(LeastSquares.of(nu, data, sigma), space, D)
        return closest, _residual(data - space.components(closest.bath.hybridization(1j * nu)), sigma)

    closest, rest, sigma = _with_noise(fitted, sigma, least, noise is None)
    _judge(nu, trace, np.abs(rest).max(1), _scatter(rest) if noise is None else noise)
    bath = continued(closest)
    excess = data - space.components(bath.hybridization(1j * nu))
    return bath, space.matrices(offset + np.average(excess.real, 0, sigma**-2))


def _closest_levels(
    nu: np.ndarray, Delta: np.ndarray, noise: np.ndarray | None, least: float
) -> tuple[ClosestFit, np.ndarray, np.ndarray]:
    def fitted(sigma: np.ndarray) -> tuple[ClosestFit, np.ndarray]:
        closest = ClosestFit.of(LeastSquares.of(nu, Delta, sigma))
        return closest, _residual(Delta - closest.bath.hybridization(1j * nu), sigma)

    return _with_noise(
        fitted, np.full(len(nu), least) if noise is None else np.hypot(noise, least), least, noise is None
    )


def _least_noise(nu: np.ndarray, scale: float) -> float:
    return PRECISION * scale + ROUNDING * nu[-1]


def _with_noise(
    fitted: Callable[[np.ndarray], tuple[Closest, np.ndarray]], sigma: np.ndarray, least: float, is_guess: bool
) -> tuple[Closest, np.ndarray, np.ndarray]:
    """The closest fit, what it leaves, and the standard errors. What is left corrects a guess of those."""
    closest, rest = fitted(sigma)
    if is_guess and (sigma < np.abs(rest).T).any():
        # Never trust the tail more than the low frequencies: it is often a smooth expansion, and wrong.
        sigma = np.hypot(np.maximum.accumulate(_root_mean_square(rest)), least)
        closest, rest = fitted(sigma)
    return closest, rest, sigma


def _checked_band(closest: ClosestFit, nu: np.ndarray) -> float:
    if (D := closest.narrowest_band()) > nu[-1]:
        message = (
            f"the frequencies end at {nu[-1]:.3g}, inside a band that reaches {D:.3g} or further: the bath beyond "
            "them and the constant are extrapolated; give more frequencies"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return D


def _judge(nu: np.ndarray, Delta: np.ndarray, rest: np.ndarray, noise: np.ndarray) -> None:
    """`rest` is what the closest causal fit leaves."""
    scale = np.abs(Delta).max()
    excess = np.maximum(np.abs(rest) - OUTLIER * noise, 0) / scale
    worst = excess.argmax()
    found = f"the closest causal bath misses it by {abs(rest[worst]) / scale:.2%} at nu = {nu[worst]:.3g}"
    if Delta.imag[:FIRST_POINTS].sum() > OUTLIER * np.linalg.norm(noise[:FIRST_POINTS]) or (Delta.imag >= 0).all():
        raise InputError("Delta is not causal: Im Delta(i nu) must be negative for nu > 0; check its sign")
    if excess[worst] > NOT_CAUSAL:
        raise InputError(f"Delta is not causal: {found}. Check Delta and its tail, or state its `noise`")
    if excess[worst] > DOUBTFUL:
        message = f"Delta is not quite causal: {found}, which is more than its noise"
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def _residual(difference: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """What no constant takes away."""
    return difference - np.average(difference.real, 0, sigma**-2)


def _stretches(values: np.ndarray) -> list[np.ndarray]:
    starts = FIRST_POINTS * 2 ** np.arange(40)
    return np.split(values, starts[starts + FIRST_POINTS <= len(values)])


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    """Of the real and imaginary parts in the stretch of each frequency."""
    return np.concatenate([np.full(len(x), np.sqrt(np.mean(np.abs(x) ** 2) / 2)) for x in _stretches(values)])


def _scatter(values: np.ndarray) -> np.ndarray:
    """The standard error at each frequency, from third differences, which a smooth function hardly has."""
    per_sigma = np.sqrt(20 * 2 * np.log(2))  # the median of their modulus, for complex Gaussian noise
    stretches = _stretches(values)
    sigma = np.array([np.median(np.abs(np.diff(x, 3, axis=0)), axis=0).max() for x in stretches]) / per_sigma
    sigma[:-1] = np.maximum(sigma[:-1], sigma[1:])  # noise from Dyson's equation grows within a stretch
    sigma = np.maximum.accumulate(sigma)  # a tail that was replaced by its expansion hides the noise before it
    return np.repeat(sigma, list(map(len, stretches)))


def _checked(nu: ArrayLike, Delta: ArrayLike, noise: ArrayLike | None) -> tuple[np.ndarray, np.ndarray, Any]:
    w, values = finite_array("nu", nu), finite_array("Delta", Delta, complex)
    is_square = values.ndim == 3 and values.shape[1] == values.shape[2] > 0
    if w.ndim != 1 or values.shape[:1] != w.shape or not (values.ndim == 1 or is_square):
        raise InputError(f"for nu of shape {w.shape}, Delta must be [nu] or [nu, a, a], not of shape {values.shape}")
    if len(np.unique(np.abs(w))) < FEWEST_POINTS or not w.all():
        raise InputError(f"nu must hold {FEWEST_POINTS} or more frequencies (2n + 1) pi T; 0 is not one of them")
    if noise is None:
        return w, values, None
    sigma = finite_array("noise", noise)
    if sigma.shape not in ((), w.shape) or sigma.min() < 0:
        raise InputError("noise must be a number that is not negative, or one such for each nu")
    return w, values, np.broadcast_to(sigma, w.shape)


def _on_positive_frequencies(
    nu: np.ndarray, Delta: np.ndarray, noise: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """In ascending order, as the means of Delta(i nu) and Delta(-i nu)^dagger."""
    order = np.argsort(np.abs(nu))
    values = np.where(nu < 0, Delta.conj().T, Delta.T if Delta.ndim == 1 else Delta.transpose(1, 2, 0))
    values = np.moveaxis(values, -1, 0)[order]
    w = np.abs(nu[order])
    first = np.flatnonzero(np.diff(w, prepend=0) > 1e-9 * w)
    counts = np.diff(first, append=len(w))
    means = (np.add.reduceat(values, first).T / counts).T
    mismatch = np.abs(values - np.repeat(means, counts, 0)).reshape(len(w), -1).max(1)
    if (mismatch > OUTLIER * _scatter(means).max() + NOT_CAUSAL * np.abs(means - means[-1].real).max()).any():
        raise InputError(
            f"Delta is not causal: at nu = {w[mismatch.argmax()]:.3g} it breaks Delta(-i nu) = Delta(i nu)^dagger; "
            "fill both signs of nu, and give each frequency once"
        )
    return w[first], means, None if noise is None else noise[order][first]
