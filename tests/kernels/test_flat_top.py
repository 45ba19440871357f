"""The flat-topped line shape, the pinch and the memory function, on spectra whose transforms are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.factors import Factor, distinct_sums
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.memory import Memory
from nrgkit.kernels.pinch import Pinch, apply_pinched
from tests.references import error

SHAPE = FlatTop(0.25, 0.3, 0.3, limited=True)
W = np.linspace(-8, 8, 33)


def comb(pole, spacing, offset=0.3, unit=2.4):
    """A Lorentzian, sampled evenly in arsinh(e / unit)."""
    x = spacing * (np.arange(-int(14 / spacing), int(14 / spacing)) + offset)
    energies = unit * np.sinh(x)
    return energies, spacing * unit * np.cosh(x) * -(1 / (energies - pole)).imag / np.pi


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-2, 2), st.floats(3, 6), st.floats(0, 1))
def test_a_coarse_comb_gives_the_continuum_without_the_bias_of_a_positive_line_shape(centre, width, offset):
    pole = centre - 1j * width
    energies, weights = comb(pole, 0.35, offset)
    assert error(SHAPE.convolve(W, energies, weights), 1 / (W - pole)) < 3e-3
    assert error(SHAPE.positive.convolve(W, energies, weights), 1 / (W - pole)) > 6e-3


def test_a_peak_keeps_its_weight_and_position():
    w = np.linspace(-60, 60, 24001)
    line = -SHAPE.retarded(w, np.array([0.0, 3.0])).imag / np.pi
    assert np.trapezoid(line, w, axis=0) == pytest.approx([1, 1], abs=1e-4)
    assert np.trapezoid(w[:, None] * line, w, axis=0) == pytest.approx([0, 3], abs=1e-3)


@pytest.mark.parametrize("pole", [-0.02j, 1 - 0.1j])
def test_a_line_far_narrower_than_the_broadening_is_restored(pole):
    energies, weights = comb(pole, 0.001)
    assert error(SHAPE.convolve(W, energies, weights), 1 / (W - pole)) > 0.5
    assert error(SHAPE.around_pole(W, energies, pole) @ weights, 1 / (W - pole)) < 1e-3


def test_the_memory_function_finds_the_width_of_a_level_from_a_discretized_band():
    levels = np.linspace(-20, 20, 101) + 0.1
    H = np.diag(np.r_[1.0, levels])
    H[0, 1:] = H[1:, 0] = (0.02 / np.pi * 0.4) ** 0.5  # gamma = 0.02, a twentieth of the level spacing
    energies, vectors = np.linalg.eigh(H)
    memory, w = Memory.of(energies, 4 * vectors[0, :, None, None] ** 2), np.linspace(0.9, 1.1, 21)
    G = memory.correlator(w, lambda weights: SHAPE.convolve(w, energies, weights))[:, 0, 0]
    assert error(G, 4 / (w - 1 + 0.02j)) < 0.1


def test_the_pinch_restores_a_ridge_that_independent_widths_erase():
    """The PSF is a wide Lorentzian in e1 times a narrow one in e2 - e1."""
    wide, slow = 6 - 8j, -0.2j
    e = np.arange(-60, 60, 0.1)
    weights = 0.01 * (1 / (e[:, None] - wide)).imag * (1 / (e - e[:, None] - slow)).imag / np.pi**2
    nu, omega = np.full(5, 6.0), np.array([-1, -0.2, 0, 0.2, 1])
    kernel = (
        Factor(distinct_sums(nu[None]), SHAPE.retarded).conj(),
        Factor(distinct_sums((nu + omega)[None]), SHAPE.retarded),
    )
    expected = (1 / (nu - wide.conjugate()) - 1 / (nu + omega - slow - wide)) / (omega - slow)
    plain, pinched = apply_pinched(BinnedPSF((e, e), weights[None]), [kernel, kernel], [None, Pinch(0, 1, slow)])
    assert error(plain[:, 0], expected) > 0.5
    assert error(pinched[:, 0], expected) < 0.02
