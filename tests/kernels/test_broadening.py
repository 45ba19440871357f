import numpy as np
import pytest
from scipy.integrate import quad, simpson
from scipy.special import polygamma

import nrgkit as nk
from nrgkit.kernels.broadening import trigamma
from tests.references import error


def test_trigamma_on_the_real_axis_and_on_the_line_of_the_fermi_function():
    x = np.geomspace(0.5, 100, 50)
    assert error(trigamma(x + 0j) / polygamma(1, x), np.ones(50)) < 1e-12
    assert error(trigamma(0.5 + 1j * (x - 0.5)).real, np.pi**2 / 2 / np.cosh(np.pi * (x - 0.5)) ** 2) < 1e-12


@pytest.mark.parametrize("sigma, gamma", [(0.3, 0.005), (0.6, 0.2), (0.02, 0.01), (1.5, 0.05)])
@pytest.mark.parametrize("peak", [-0.4, 0.03])
def test_line_shape_is_the_double_convolution(sigma, gamma, peak):
    def integrand(u, w):
        x = peak * np.exp(u)
        log_gaussian = np.exp(-((np.log(peak / x) / sigma - sigma / 4) ** 2)) / (np.sqrt(np.pi) * sigma * abs(peak))
        return abs(x) * log_gaussian * (1 - np.tanh((w - x) / (2 * gamma)) ** 2) / (4 * gamma)

    w = peak * np.array([-0.1, 0.5, 1.0, 1.3])
    expected = [quad(integrand, -7 * sigma, 7 * sigma, (x,), epsabs=1e-12, limit=500, points=[0])[0] for x in w]
    assert error(-nk.LogGaussian(sigma, gamma).retarded(w, np.array([peak]))[:, 0].imag / np.pi, expected) < 1e-8


@pytest.mark.parametrize("peak", [0.0, 1e-5, -0.3])
def test_unit_weight_and_kramers_kronig(peak):
    broadening, w = nk.LogGaussian(0.4, 1e-3), 1e-3 * np.sinh(np.linspace(-11, 11, 4000))
    factor = broadening.retarded(w, np.array([peak]))[:, 0]
    assert abs(simpson(-factor.imag / np.pi, x=w) - 1) < 1e-8
    outside = broadening.retarded(np.array([100.0]), np.array([peak]))[0, 0]
    assert np.isclose(outside, simpson(-factor.imag / np.pi / (100 - w), x=w), rtol=1e-8)


def test_multiples_widen_the_linear_part_and_convolve_equals_the_matrix():
    rng = np.random.default_rng(0)
    w, energies, weights = rng.normal(size=30), rng.normal(size=9), rng.normal(size=(9, 2))
    for narrow, wide in [
        (nk.LogGaussian(0.3, 0.01), nk.LogGaussian(0.3, 0.03)),
        (nk.Lorentzian(0.01), nk.Lorentzian(0.03)),
    ]:
        assert error(narrow.convolve(w, energies, weights, 3), wide.retarded(w, energies) @ weights) < 1e-13
