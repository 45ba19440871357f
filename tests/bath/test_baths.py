import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from nrgkit.bath import ConductionBand, FlatBand, Levels, PowerLaw, Semicircle, Tabulated, bath_from_record
from nrgkit.errors import InputError
from tests.bath.examples import TABLES

STEP = Tabulated([-1, 0, 0, 0.5, 2], [0.1, 0.2, 0.5, 0.3, 0])
SHAPES = [
    (FlatBand(0.3, 2), lambda w: 0.3),
    (Semicircle(0.3, 2), lambda w: 0.3 * np.sqrt(1 - w * w / 4)),
    (PowerLaw(0.3, 0.5, 2), lambda w: 0.3 * abs(w / 2) ** 0.5),
    (PowerLaw(0.3, -0.5, 2), lambda w: 0.3 * abs(w / 2) ** -0.5),
    (PowerLaw(0.3, 12, 2), lambda w: 0.3 * abs(w / 2) ** 12),
    (STEP, lambda w: np.interp(w, STEP.omega, STEP.gamma, left=0)),
]
BATHS = [bath for bath, _ in SHAPES] + [Levels([-1, 0.5], [1j, 2]), ConductionBand(STEP), ConductionBand(FlatBand(1))]
EXTREMES = np.outer([1e-12, 1e-3, 0.9, 1.1, 7, 1e9], np.exp(1j * np.array([1e-3, 1, np.pi / 2, 3, -2])))


@pytest.mark.parametrize(("bath", "gamma"), SHAPES)
def test_hybridization_is_the_integral_over_gamma(bath, gamma):
    def integral(kernel):
        return quad(lambda w: gamma(w) * kernel(w) / np.pi, -2, 2, points=[-1, 0, 0.5], complex_func=True)[0]

    for z in (0.3j, 1 - 0.2j, -1.9 + 0.4j, 2.5, -40):
        assert bath.hybridization(z) == pytest.approx(integral(lambda w, z=z: 1 / (z - w)), rel=1e-8)
    assert bath.weight == pytest.approx(integral(lambda w: 1))
    w = np.array([-1.5, -1e-9, 0.5, 1.99])
    assert_allclose(-bath.hybridization(w).imag, [gamma(x) for x in w], rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("bath", BATHS)
def test_hybridization_is_finite_and_causal_at_edges_and_jumps(bath):
    delta = bath.hybridization([-2, -1, -0.0, 0, 0.5, 1, 2])
    assert np.isfinite(delta).all()
    assert np.all(delta.imag <= 0)
    assert -bath.hybridization(1e9j).imag * 1e9 == pytest.approx(bath.weight, rel=1e-12)


def test_closed_forms_hold_at_extreme_frequencies():
    w = np.geomspace(1e-13, 1, 700)
    w, z = np.r_[-w[::-1], 0, w], EXTREMES
    flat = 2 * np.arctanh(1 / z)
    linear = 2 * z * np.arctanh(1 / (2 * z * z - 1))
    linear[:2] = (z * np.log(z * z / (z * z - 1)))[:2]
    for bath in FlatBand(np.pi), PowerLaw(np.pi, 0), Tabulated(w, np.pi + 0 * w):
        assert_allclose(bath.hybridization(z), flat, rtol=1e-13)
    assert_allclose(PowerLaw(np.pi, 1).hybridization(z), linear, rtol=1e-13)
    table = Tabulated(w, np.pi * abs(w))
    assert_allclose(table.hybridization(z[2:]), linear[2:], rtol=1e-13)
    assert_allclose(table.hybridization(z[:2]), linear[:2], rtol=0, atol=1e-14)  # the two sides, of size 1, cancel


def test_power_law_near_its_limit():
    r, nu = -0.999, 1e-12
    expected = -1j * nu**r / np.cos(np.pi * r / 2)  # the wide-band limit
    assert PowerLaw(1, r).hybridization(1j * nu) == pytest.approx(expected, rel=1e-11)


def test_semicircular_band_is_its_own_bath():
    band = ConductionBand(Semicircle(7, 2))
    assert_allclose(band.hybridization(EXTREMES), Semicircle(1, 2).hybridization(EXTREMES), rtol=1e-13)
    assert band.holds_flavour
    assert not band.bath.holds_flavour


@pytest.mark.parametrize("bath", BATHS)
def test_baths_are_values(bath):
    assert len({bath, bath_from_record(bath.to_record()), pickle.loads(pickle.dumps(bath))}) == 1
    assert BATHS.count(bath) == 1
    with pytest.raises(AttributeError):
        setattr(bath, list(bath.to_record())[1], 1)


def test_a_table_keeps_its_own_rows():
    gamma = np.array([1.0, 2.0])
    bath = Tabulated([0, 1], gamma)
    gamma[0] = 5
    assert bath.gamma[0] == 1
    assert not bath.gamma.flags.writeable


def test_row_order_does_not_matter():
    assert Tabulated(STEP.omega[::-1], STEP.gamma[::-1]) == STEP
    assert Tabulated([1, -1, 0], [3, 1, 2]) == Tabulated([-1, 0, 1], [1, 2, 3])


def test_symmetry_and_bandwidth():
    w = np.linspace(-3, 3, 1001)
    assert Tabulated(w, np.exp(-(w**2))).is_symmetric
    assert Tabulated([-1, 0.2, 1], [1, 1, 1]).is_symmetric
    assert not Tabulated(w, np.exp(-((w - 1e-8) ** 2))).is_symmetric
    assert TABLES["hard gap"].is_symmetric
    assert Levels([1, -1, 0], [1j, -1, 3]).is_symmetric
    assert not Levels([1, -1], [1, 2]).is_symmetric
    assert Tabulated([-9, -2, 0, 1, 9], [0, 0, 1, 0, 0]).bandwidth == 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: FlatBand(-1), "gamma"),
        (lambda: FlatBand(np.nan), "gamma"),
        (lambda: Semicircle(1, 0), "D"),
        (lambda: PowerLaw(1, -1), "r must"),
        (lambda: Tabulated([0, 1], [1, -0.1]), "negative"),
        (lambda: Tabulated([0, 1], [1, 1j]), "real"),
        (lambda: Tabulated([0, np.inf], [1, 1]), "finite"),
        (lambda: Tabulated([1, 1], [1, 2]), "two different"),
        (lambda: Levels([0, 1], [1]), "one length"),
        (lambda: ConductionBand(FlatBand(0)), "density of states"),
        (lambda: FlatBand(1).hybridization("a"), "numbers"),
        (lambda: bath_from_record({"kind": "box"}), "unknown kind"),
        (lambda: bath_from_record({"kind": "flat", "width": 1}), "width"),
    ],
)
def test_bad_baths_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
