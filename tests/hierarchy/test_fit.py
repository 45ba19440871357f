"""The rational fit of a bath, against quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

import nrgkit as nk
from nrgkit.hierarchy.fit import BathFitter, thermal_transform
from nrgkit.hierarchy.modes import Modes
from nrgkit.hierarchy.scales import Scales


def fitter(bath, T, U=0.4):
    return BathFitter(bath, Scales.of(nk.anderson(U, bath=bath), T))


def test_the_thermal_transform_equals_its_integral():
    T, z = 0.03, np.array([0.01 + 0.02j, -0.4 + 0.1j, 3 + 1j])

    def integrand(w):
        return 0.2 * np.sqrt(1 - w**2) * np.tanh(w / (2 * T)) / (np.pi * (z - w))

    assert_allclose(thermal_transform(nk.Semicircle(0.2), T, z), quad_vec(integrand, -1, 1)[0], atol=2e-6)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(-0.5, 0.5), st.floats(0.1, 0.5), st.floats(0.02, 0.2))
def test_a_fit_is_causal_and_as_good_as_it_says(centre, width, T):
    w = np.linspace(-3, 3, 601)
    bath = nk.Tabulated(w, 0.1 * np.exp(-(((w - centre) / width) ** 2)) + 0.03 * np.exp(-(w**2)))
    fits = fitter(bath, T)
    fit, nu = fits.fit(fits.poles_within(1e-3)), 1j * np.pi * T * np.array([1, 3, 5])
    assert fit.misfit <= 1e-3 and (fit.poles.imag < 0).all()
    assert fit(np.linspace(-30, 30, 6001))[:, 0].imag.max() < 1e-6
    assert_allclose(fit(nu)[:, 0], bath.hybridization(nu), atol=2 * fit.misfit * 0.13)


@pytest.mark.parametrize("poles", [3, 9])
def test_the_modes_give_the_keldysh_matrix_of_the_fit(poles):
    fit, w = fitter(nk.FlatBand(0.1), 0.02).fit(poles), 0.07
    M, rotation = Modes.of(fit, 0.3).matrix, np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    G = np.linalg.inv(w * np.eye(len(M)) - M)[poles : poles + 2, poles : poles + 2]
    Delta, kappa = fit(np.array(w))
    expected = [[Delta, kappa - kappa.conjugate()], [0, Delta.conjugate()]]
    assert_allclose(w * np.eye(2) - rotation @ np.linalg.inv(G) @ rotation, expected, atol=1e-10)
