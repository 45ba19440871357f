"""Baths from Matsubara data, against the baths that made the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrgkit as nk
from tests.published import holds
from tests.references import error

pytestmark = pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")

W = np.linspace(-4, 4, 161)


def band(centre, radius):
    return np.sqrt((1 - ((W - centre) / radius) ** 2).clip(0))


BATHS = {
    "metal": nk.Semicircle(0.5),
    "flat": nk.FlatBand(0.04),
    "pseudogap": nk.PowerLaw(0.3, 0.5),
    "insulator": nk.Tabulated(W, 0.25 * (band(2, 1) + band(-2, 1))),
    "shifted": nk.Tabulated(W, 0.5 * band(0.3, 1)),
    "doped": nk.Tabulated(W, 0.4 * band(0.3, 0.8) + 0.2 * band(2.5, 1)),
    "two levels": nk.Levels([-0.3, 0.5], [0.3, 0.4]),
    "seven levels": nk.Levels([-2, -0.7, -0.1, 0, 0.013, 0.4, 1.3], [0.3, 0.2, 0.1, 0.05, 0.1, 0.2, 0.4]),
}


def data(bath, T):
    nu = (2 * np.arange(max(200, round(2 / T))) + 1) * np.pi * T
    return nu, bath.hybridization(1j * nu)


def noisy(Delta, size, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *Delta.shape))
    return Delta + size * (real + 1j * imaginary)


def check_clean_fit(bath, T):
    nu, Delta = data(bath, T)
    fit = nk.fit_bath(nu, Delta + 0.3)
    assert fit.misfit == pytest.approx(
        error(fit.bath.hybridization(1j * nu) + fit.constant - 0.3, Delta), rel=1e-3, abs=1e-14
    )
    holds("a misfit of at most {4e-7}", fit.misfit)
    assert fit.constant == pytest.approx(0.3, abs=1e-6)
    assert fit.bath.is_symmetric == bath.is_symmetric


@pytest.mark.parametrize(("name", "T"), [("metal", 0.1), ("insulator", 0.01), ("doped", 0.1), ("seven levels", 0.01)])
def test_clean_data(name, T):
    check_clean_fit(BATHS[name], T)


@pytest.mark.physics
@pytest.mark.parametrize("T", [0.1, 0.01, 1e-3, 1e-4])
@pytest.mark.parametrize("name", BATHS)
def test_clean_data_of_all_kinds(name, T):
    check_clean_fit(BATHS[name], T)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(0.05, 1)), min_size=1, max_size=5), st.floats(-6, 6))
def test_any_levels_in_any_unit(levels, exponent):
    nu, Delta = data(nk.Levels(*np.transpose(levels)), 0.05)
    assert nk.fit_bath(10**exponent * nu, 10**exponent * (Delta - 1)).misfit < 1e-5


def test_a_finite_bath_is_recognised():
    fit = nk.fit_bath(*data(BATHS["two levels"], 0.05))
    assert_allclose([fit.bath.energies, fit.bath.couplings], [[-0.3, 0.5], [0.3, 0.4]], atol=1e-6)


@pytest.mark.parametrize("noise", [None, 1e-3])
def test_noise_is_smoothed_away(noise):
    nu, Delta = data(BATHS["doped"], 0.02)
    fit = nk.fit_bath(nu, noisy(Delta, 1e-3, 0), noise)
    deviation = np.abs(fit.bath.hybridization(1j * nu) + fit.constant - Delta)
    assert deviation.max() < 2e-3 and deviation.mean() < 3e-4
    assert fit.bath.gamma.min() >= 0 and fit.bath.bandwidth < 6


def test_a_tail_of_growing_noise_does_not_spoil_the_low_frequencies():
    nu, Delta = data(BATHS["doped"], 0.05)
    fit = nk.fit_bath(nu, noisy(Delta, 1e-5 * (1 + nu**2), 1))
    assert np.abs(fit.bath.hybridization(1j * nu) + fit.constant - Delta).max() < 2e-3


def test_a_tail_that_was_replaced_by_its_expansion_is_no_fault():
    nu, Delta = data(BATHS["metal"], 0.05)
    fit = nk.fit_bath(nu, np.r_[noisy(Delta[:150], 3e-3, 0), 0.25 / (1j * nu[150:])])
    assert np.abs(fit.bath.hybridization(1j * nu) + fit.constant - Delta).max() < 6e-3


def green(bath, T, constant=0.0, accuracy="normal"):
    return (
        nk.solve(nk.anderson(2.0, -0.7 + constant, bath=bath), T, accuracy=accuracy)
        .green()
        .matsubara(range(30))[:, 0, 0]
    )


@pytest.mark.physics
@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("metal", "| semicircle | {3e-4} | {1.7e-3} |"),
        ("insulator", "| two Hubbard bands | {8e-4} | {2e-4} |"),
        ("shifted", "| shifted semicircle | {2e-4} | {1.4e-3} |"),
        ("doped", "| a doped band, a gap and a second band | {2.1e-3} | {1.1e-3} |"),
        ("two levels", "| two levels | {1e-13} | {2.2e-3} |"),
    ],
)
def test_green_functions_on_fitted_baths(name, row):
    (nu, Delta), exact = data(BATHS[name], 0.02), green(BATHS[name], 0.02, accuracy="high")
    fits = [nk.fit_bath(nu, x) for x in (Delta, *(noisy(Delta, 1e-3 * np.abs(Delta).max(), k) for k in range(5)))]
    clean, *others = (error(green(fit.bath, 0.02, fit.constant), exact) for fit in fits)
    holds(row, clean, others)


def test_both_signs_of_nu_in_any_order():
    nu, Delta = data(BATHS["two levels"], 0.05)
    order = np.random.default_rng(0).permutation(2 * len(nu))
    fit = nk.fit_bath(np.r_[nu, -nu][order], np.r_[Delta, Delta.conj()][order])
    assert error(fit.bath.hybridization(1j * nu), Delta) < 1e-6
    with pytest.raises(nk.InputError, match="both signs"):
        nk.fit_bath(np.r_[nu, -nu], np.r_[Delta, 0 * Delta])


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_matrix_with_a_constant_basis(noise):
    nu, first = data(BATHS["two levels"], 0.05)
    basis, constant = np.array([[0.6, 0.8j], [0.8j, 0.6]]), np.array([[0.1, 0.2 - 0.1j], [0.2 + 0.1j, -0.3]])
    diagonal = np.stack([first, BATHS["metal"].hybridization(1j * nu)], 1)
    Delta = (basis * diagonal[:, None]) @ basis.conj().T
    fit = nk.fit_bath(nu, noisy(Delta + constant, noise, 0))
    assert_allclose(fit.bath.hybridization(1j * nu), Delta, atol=1e-6 + 5 * noise)
    assert_allclose(fit.constant, constant, atol=1e-6 + noise)


def test_equal_baths_are_equal_despite_rounding_and_constants():
    nu, Delta = data(BATHS["two levels"], 0.05)
    fit = nk.fit_bath(nu, noisy(Delta[:, None, None] * np.diag([1, 1, 0]) + np.diag([0.1, 0.4, 0.2]), 1e-10, 0))
    assert fit.bath.baths[0] == fit.bath.baths[1] and fit.bath.baths[2].weight < 1e-8
    assert_allclose(fit.constant, np.diag([0.1, 0.4, 0.2]), atol=1e-7)


NU, METAL = data(BATHS["metal"], 0.05)
INDEFINITE = np.array([[METAL, 0.1 / (1j * NU - 1)], [0.1 / (1j * NU - 1), 0.1 * METAL]]).transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((NU, METAL.conj()), "not causal.*sign"),
        ((NU, METAL - 0.2 / (1j * NU - 2)), "not causal"),
        ((NU, METAL + 0.05j), "not causal"),
        ((NU, METAL + 0.01j * NU), "not causal"),
        ((NU, INDEFINITE), "not causal"),
        ((NU, METAL[1:]), "shape"),
        ((NU - NU[0], METAL), "0 is not"),
        ((NU, METAL * np.nan), "finite"),
        ((NU, METAL, -1), "noise"),
    ],
)
def test_bad_data_are_refused(arguments, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.fit_bath(*arguments)


def test_doubtful_data_warn():
    with pytest.warns(nk.AccuracyWarning, match="not quite causal"):
        nk.fit_bath(NU, METAL + 0.003j)
    nu = (2 * np.arange(40) + 1) * np.pi * 1e-3
    with pytest.warns(nk.AccuracyWarning, match="more frequencies"):
        nk.fit_bath(nu, BATHS["metal"].hybridization(1j * nu))


@pytest.mark.parametrize("name", ["metal", "two levels"])
def test_real_frequencies_warn_also_after_loading(name, tmp_path):
    bath = nk.fit_bath(*data(BATHS[name], 0.1)).bath
    nk.save(nk.solve(nk.anderson(1.0, bath=bath), 0.1, accuracy="draft", nz=1, keep=20), tmp_path / "a.h5")
    G = nk.load(tmp_path / "a.h5").green()
    assert G.solver.model.baths[("up", 0)] == bath and G.matsubara(0)[0, 0].imag < 0
    with pytest.warns(nk.AccuracyWarning, match="continuation"):
        G.retarded(0.1, nk.Lorentzian(1.0))
