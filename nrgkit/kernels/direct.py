"""The formalisms for spectra that give connected Keldysh correlators directly.

A Matsubara function in which one frequency is positive and no other is the continuation of the fully retarded function
whose latest leg has that frequency. Time reversal gives it where one alone is negative. That covers two and three legs.
"""

import warnings
from collections.abc import Sequence
from math import prod
from typing import cast

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.kernels.delta_lines import disconnected_parts
from nrgkit.kernels.factors import distinct_sums
from nrgkit.kernels.legs import Legs
from nrgkit.psf.container import Combinations, Direct


def dressed(legs: Legs, w: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The cumulant [point, row, ..], each leg times `matrices[leg][row, (choice, k), point]`, a function of w[leg]."""
    combinations = []
    for choices, frequencies, matrix in zip(legs.choices, w, matrices):
        distinct = distinct_sums(frequencies[None])
        rows = np.moveaxis(matrix[..., distinct.representatives], -1, 0).reshape(-1, len(matrix), len(choices), 2)
        combinations.append(Combinations(choices, distinct.values, distinct.index, rows))
    return cast(Direct, legs.spectra).connected(combinations)


def keldysh(legs: Legs, w: np.ndarray) -> np.ndarray:
    """The correlator at w[leg, point] as [point, column, (k1, .., kl)], without its delta functions."""
    count, points = w.shape
    units = [np.broadcast_to(np.eye(2 * size)[..., None], (2 * size, 2 * size, points)) for size in legs.shape]
    values = dressed(legs, w, units).reshape(points, *(axis for size in legs.shape for axis in (size, 2)))
    if _has_lines(legs) and np.abs(disconnected_parts(keldysh, legs, w, 2, _is_zero)).max() > 1e-9:
        warnings.warn(
            "some of these frequencies lie on delta functions of the disconnected parts, which are left out as there "
            "is no broadening; connected=True asks for just the rest",
            AccuracyWarning,
            stacklevel=2,
        )
    return values.transpose(0, *range(1, 2 * count, 2), *range(2, 2 * count + 1, 2)).reshape(points, -1, 2**count)


def matsubara(legs: Legs, w: np.ndarray, T: float) -> np.ndarray:
    """The correlator at w[leg, point], in units of pi T, as [point, column, 1]."""
    check_continuation(w)
    is_reversed = (w > 0).sum(0) > 1
    w = np.where(is_reversed, -w, w)
    total = np.zeros((w.shape[1], prod(legs.shape), 1), complex)
    for latest, time_reversed in set(zip(w.argmax(0).tolist(), is_reversed.tolist())):
        (points,) = np.nonzero((w.argmax(0) == latest) & (is_reversed == time_reversed))
        combinations = []
        for leg, choices in enumerate(legs.choices):
            z, index = np.unique(w[leg, points], return_inverse=True)
            rows = np.eye(len(choices))[..., None] * np.eye(2)[int(leg == latest)]
            combinations.append(Combinations(choices, 1j * np.pi * T * z, index, np.tile(rows, (len(z), 1, 1, 1))))
        values = cast(Direct, legs.spectra).connected(combinations, time_reversed).reshape(len(points), -1, 1)
        total[points] = 2 ** (len(legs) / 2 - 1) * (values.conj() if time_reversed else values)
    if _has_lines(legs):
        w = np.where(is_reversed, -w, w)
        total += disconnected_parts(lambda x, w: matsubara(x, w, T), legs, w, 1, lambda w: _is_zero(w) / -T)
    return total


def check_continuation(w: np.ndarray) -> None:
    """Refuse Matsubara frequencies w[leg, ...] that no fully retarded function reaches."""
    if (np.minimum((w > 0).sum(0), (w < 0).sum(0)) > 1).any():
        raise InputError(
            "this solver has four-point functions on the Matsubara axis only where one leg's frequency differs in sign "
            "from all others; for the rest use NRG (nk.solve), which is accurate on that axis"
        )


def _has_lines(legs: Legs) -> bool:
    return not legs.connected and legs.fermionic != (True, True)


def _is_zero(w: np.ndarray) -> np.ndarray:
    return 1.0 * (w == 0)
