from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit

from nrgkit.kernels.broadening import LogGaussian
from nrgkit.kernels.thermal import FADE, WIDER, ThermalLogGaussian
from tests.references import error

T = 0.01


def spectrum(broadening, w, energies):
    return -broadening.retarded(np.asarray(w), np.asarray(energies)).imag / np.pi


def line_shape(broadening, w, peak):
    """The peak moves to e by a log-Gaussian, and on to w by the derivative of a Fermi function, times f(-w) / f(-e)."""
    widths, shares = [1], [1]
    if broadening.sharpened:
        widths, shares = [1, WIDER], np.linalg.solve([[1, 1], [1, WIDER**2]], [1, 0])
    total = 0
    for sigma, share in zip(broadening.sigma * np.array(widths), shares):
        y, dy = np.linspace(-6 * sigma, 6 * sigma, 601, retstep=True)
        e = peak * np.exp(y)
        weights = np.exp(-((y / sigma + sigma / 4) ** 2)) / (np.sqrt(np.pi) * sigma) * np.exp(y) * dy
        x = (w[:, None] - e) / broadening.gamma
        fade = np.exp(-((np.minimum(e / T, 0) / FADE) ** 4))
        balance = 1 + fade * (expit(w / T)[:, None] / expit(np.maximum(e / T, -30)) - 1)
        total = total + share * (expit(x) * expit(-x) / broadening.gamma * balance) @ weights
    return total


@pytest.mark.parametrize("sharpened", [False, True])
@pytest.mark.parametrize("peak", [0.0, 0.3 * T, -2 * T, 5 * T, 60 * T])
def test_factor_is_the_hilbert_transform_of_the_line_shape(peak, sharpened):
    broadening = ThermalLogGaussian(0.3, 0.5 * T, T, sharpened)
    # The midpoints of this mesh take the principal value at its edges, to spectral accuracy.
    edges, step = T * np.linspace(-40, 400, 4401), 0.1 * T
    mesh, w = edges + step / 2, edges[[0, 310, 380, 400, 403, 450, 650, 1000]]
    expected = step / (w[:, None] - mesh) @ line_shape(broadening, mesh, peak)
    expected = expected - 1j * np.pi * line_shape(broadening, w, peak)
    assert error(broadening.retarded(w, np.array([peak]))[:, 0], expected) < 1e-6


@pytest.mark.parametrize("sharpened", [False, True])
@pytest.mark.parametrize("peak", [0.1 * T, 0.5 * T, T])
def test_cyclic_pair_keeps_detailed_balance_and_its_weight(peak, sharpened):
    # The balance mends the linear step alone, so sigma is small. What remains is the fading, (peak / FADE T)^4.
    weights, tolerance = expit([peak / T, -peak / T]), (peak / T / FADE) ** 4 + 1e-6
    w, step = np.linspace(-20 * T, 20 * T, 401, retstep=True)

    def violation(broadening):
        direct, partner = weights[0] * spectrum(broadening, w, [peak]), weights[1] * spectrum(broadening, -w, [-peak])
        assert step * (direct + partner).sum() == pytest.approx(1, abs=tolerance)
        return error(direct * expit(-w / T)[:, None], partner * expit(w / T)[:, None])

    assert violation(ThermalLogGaussian(1e-3, 0.5 * T, T, sharpened)) < tolerance
    assert violation(LogGaussian(1e-3, 0.5 * T)) > 0.1


@pytest.mark.parametrize(("sharpened", "order"), [(False, 2), (True, 4)])
def test_sharpening_cancels_the_bias_of_order_sigma_squared(sharpened, order):
    energies = np.exp(np.linspace(-6, 6, 1201))
    smooth, w = lambda e: np.exp(-(np.log(e) ** 2) / 2), np.array([0.5, 1.0, 3.0])
    weights = smooth(energies) * energies * 0.01
    shapes = [ThermalLogGaussian(sigma, 1e-6, 1e-6, sharpened) for sigma in (0.2, 0.1, 0.05)]
    biases = [error(-shape.convolve(w, energies, weights[:, None])[:, 0].imag / np.pi, smooth(w)) for shape in shapes]
    assert [np.log2(a / b) for a, b in pairwise(biases)] == pytest.approx([order] * 2, abs=0.1)


def test_only_sharpening_makes_negative_wings():
    w, energies = T * np.linspace(-30, 60, 901), T * np.array([-4, -1, 0, 0.2, 1, 3, 10, 30])
    plain, sharp = (
        spectrum(ThermalLogGaussian(0.4, 0.5 * T, T, sharpened), w, energies) for sharpened in (False, True)
    )
    assert (plain.min(0) > -1e-6 * plain.max(0)).all()
    assert (sharp.min(0) < -1e-3 * sharp.max(0)).any()


def test_convolution_equals_the_matrix_and_a_remembered_matrix_stays_intact():
    rng, broadening = np.random.default_rng(0), ThermalLogGaussian(0.4, 0.3 * T, T, True)
    w, energies, weights = 20 * T * rng.normal(size=50), 90 * T * rng.normal(size=30), rng.normal(size=(30, 2, 2))
    weights = weights @ [1, 1j]
    broadening.retarded(w, energies)[:] = 0
    assert error(broadening.convolve(w, energies, weights), broadening.retarded(w, energies) @ weights) < 1e-12
    far = np.array([1e5 * T])
    assert error(broadening.convolve(w, far, np.ones((1, 1))), 1 / (w[:, None] - far)) < 1e-2
