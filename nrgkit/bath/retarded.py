"""A retarded Delta(w) as a bath and a constant.

The imaginary part gives the bath, and the bath gives the real part by the Kramers-Kronig relation. What is left of the
real part is the constant, which belongs to the impurity's level.
"""

import warnings
from typing import Any

import numpy as np

from nrgkit.bath.base import INFINITESIMAL
from nrgkit.bath.cauchy import cauchy_transform
from nrgkit.bath.hermitian import Hermitian
from nrgkit.bath.matrix import ROUNDING, BathMatrix, split_matrix
from nrgkit.bath.matrix_bath import MatrixBath
from nrgkit.bath.sources import Table
from nrgkit.bath.tabulated import Tabulated, ascending, semidefinite_gamma
from nrgkit.errors import AccuracyWarning

FEWEST_ROWS = 8
PROBES = 100  # frequencies at which the real parts are compared
INCONSISTENT = 0.25  # their difference is no constant if it varies by this share of the largest gamma


def split_retarded(omega: np.ndarray, Delta: np.ndarray) -> tuple[Tabulated, float]:
    """The bath and the constant of Delta[omega]."""
    bath = _table(omega, -Delta.imag)
    return bath, constant_of(bath, Delta.real[ascending(omega)])


def split_retarded_matrix(omega: np.ndarray, Delta: np.ndarray) -> tuple[BathMatrix, np.ndarray]:
    """The baths and the constant of Delta[omega, a, b]."""

    def split(values: np.ndarray) -> tuple[Any, Any]:
        return (split_retarded if values.ndim == 1 else _split_block)(omega, values)

    rounding = np.full(len(omega), 1e-14 * np.abs(omega).max(initial=0))  # of w - 1 / G0
    return split_matrix(Delta, split, lambda _: rounding)


def constant_of(bath: Tabulated, real_part: np.ndarray) -> float:
    """What `real_part`, on the rows of the bath, has beyond the bath's own; 0 if the mesh is too coarse to tell."""
    return _constant(bath, bath.gamma, real_part)


def _split_block(omega: np.ndarray, Delta: np.ndarray) -> tuple[MatrixBath, np.ndarray]:
    space, order = Hermitian.of(Delta), ascending(omega)
    w, values = omega[order], space.components(Delta[order])
    table = Table(w, semidefinite_gamma(w, space.matrices(-values.imag)))
    trace = table.projected(np.eye(space.size))
    constants = [_constant(trace, -x.imag, x.real) for x in values.T]
    return MatrixBath.of(table, space.size), space.matrices(np.array(constants))


def _constant(trace: Tabulated, gamma: np.ndarray, real_part: np.ndarray) -> float:
    """Of one element, whose gamma may have either sign. The trace of the matrix has the mesh, and sets the scale."""
    w, scale = trace.omega, max(trace.gamma.max(), np.abs(real_part).max())
    if np.ptp(real_part) <= 1e-12 * scale:  # no attempt at Kramers and Kronig, as in -1j * gamma or a wide band
        return float(np.median(real_part))
    if len(real_part) < FEWEST_ROWS:
        return 0.0
    # The inner half feels least of a band that goes on beyond the mesh. Symmetric probes keep a symmetric Delta at 0.
    inner = np.flatnonzero(np.abs(w) <= np.median(np.abs(w)) * (1 + 1e-9))
    steps = np.arange(0, len(inner), max(1, 2 * len(inner) // PROBES))
    probes = inner[np.union1d(steps, len(inner) - 1 - steps)]
    rows = np.union1d(np.arange(0, len(w), 2), len(w) - 1)
    z = w[probes] + 1j * INFINITESIMAL * (trace.bandwidth or 1.0)
    rest, coarser = (real_part[probes] - cauchy_transform(w[x], gamma[x] / np.pi, z).real for x in (slice(None), rows))
    constant = float(np.median(rest))
    if abs(constant) <= 2 * abs(constant - np.median(coarser)) + 1e-12 * scale:
        return 0.0
    if np.median(np.abs(rest - constant)) > INCONSISTENT * trace.gamma.max():
        message = (
            "the real part of Delta does not follow from its imaginary part, as if the mesh cut off the band: "
            f"it is ignored, with a mean excess of {constant:.3g}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
        return 0.0
    return constant


def _table(omega: np.ndarray, gamma: np.ndarray) -> Tabulated:
    """Without the rounding errors that would hide particle-hole symmetry from the solver, and grow in a loop."""
    bath = Tabulated(omega, gamma)
    w, values = bath.omega, bath.gamma
    is_even_mesh = np.abs(w + w[::-1]).max() <= 1e-12 * np.abs(w).max()
    if is_even_mesh and np.abs(values - values[::-1]).max() <= ROUNDING * values.max():
        return Tabulated((w - w[::-1]) / 2, (values + values[::-1]) / 2)
    return bath
