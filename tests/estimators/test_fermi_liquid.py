import numpy as np
import pytest
from scipy.integrate import quad

import nrgkit as nk
from tests.published import holds
from tests.references import load

FLAT = nk.FlatBand(0.04, 1)
SLOPED = nk.Tabulated([-1, -0.3, 0.2, 0.8], [0.01, 0.03, 0.06, 0.02])


def draft(model, T=1e-6, **options):
    return nk.solve(model, T, accuracy="draft", **options)


def bethe_ansatz(u):
    """Z and the Wilson ratio of the symmetric model with a wide band, for u = U / (pi gamma)."""

    def susceptibility(sign, function):
        integral = quad(lambda x: np.exp(-(x**2) / (2 * u)) * function(x), 0, 40, points=[1])[0]
        return np.sqrt(2 / (np.pi * u)) * np.exp(sign * np.pi**2 * u / 8) * integral

    spin = susceptibility(1, lambda x: np.cos(np.pi * x / 2) / (1 - x**2))
    charge = susceptibility(-1, lambda x: np.cosh(np.pi * x / 2) / (1 + x**2))
    return 2 / (spin + charge), 2 * spin / (spin + charge)


@pytest.mark.parametrize("U", [0.2, -0.05])
def test_wide_band_equals_the_bethe_ansatz(U):
    liquid = draft(nk.anderson(U, bath=nk.FlatBand(0.04, 100)), T=0.01).fermi_liquid()
    Z, ratio = bethe_ansatz(abs(U) / (0.04 * np.pi))
    assert (liquid.Z, liquid.wilson_ratio) == pytest.approx((Z, ratio if U > 0 else 2 - ratio), rel=5e-3)


def test_without_interaction_nothing_is_renormalized():
    liquid, delta = draft(nk.anderson(0, 0.02, bath=SLOPED), T=1e-4, keep=500).fermi_liquid(), SLOPED.hybridization(0.0)
    expected = (1, 0.02 + delta.real, -delta.imag, 0)
    assert (liquid.Z, liquid.level, liquid.width, liquid.interaction) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("bath", "B", "symmetry"), [(SLOPED, 0, "auto"), (FLAT, 0.02, "auto"), (FLAT, 0, "abelian")])
def test_doped_quasiparticles_agree_with_the_self_energy(bath, B, symmetry):
    solution = draft(nk.anderson(0.2, -0.04, B, bath), T=1e-6, symmetry=symmetry)
    n, nu = 10, 21 * np.pi * 1e-6  # well above the end of the chain, and far below the width
    sigma, G = solution.self_energy().matsubara(n).diagonal(), solution.green().matsubara(n).diagonal()
    for s, spin in enumerate(("up", "dn")):
        liquid = solution.fermi_liquid(spin)
        assert 1 / (1 - sigma[s].imag / nu) == pytest.approx(liquid.Z, rel=0.02)
        assert G[s] == pytest.approx(liquid.Z / (1j * liquid.width - liquid.level), rel=0.02)


def test_doped_wilson_ratio_agrees_with_the_thermodynamics():
    solution = draft(nk.anderson(0.002, -0.0003, bath=nk.FlatBand(0.0004)), T=1e-6)
    cold = solution.thermodynamics([5e-6])
    ratio = 4 * np.pi**2 / 3 * cold.susceptibility[0] * 5e-6 / cold.specific_heat[0]
    assert solution.fermi_liquid().wilson_ratio == pytest.approx(ratio, rel=0.02)


def test_kondo_model_has_the_wilson_ratio_two_and_no_weight():
    liquid = draft(nk.kondo(0.2), T=0.01).fermi_liquid()
    assert liquid.wilson_ratio == pytest.approx(2, rel=2e-3)
    assert liquid.Z is liquid.vertex is None


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (nk.kondo(-0.3), "reaches no Fermi liquid"),
        (nk.kondo(0.3, S=1), "one spin 1/2"),
        (nk.kanamori(1, 0.1), "one orbital"),
        (nk.anderson(1), "have baths"),
        (nk.mahan(0.5), "one orbital"),
        (nk.anderson(1, bath=nk.Levels([0.0], [0.1])), "weight at the Fermi level"),
        (nk.anderson(1, bath=nk.PowerLaw(0.1, 0.3, 1)), "weight at the Fermi level"),
        (nk.anderson(1, bath=nk.Tabulated([-1, -0.1, 0.1, 1], [1, 0, 0, 1])), "weight at the Fermi level"),
    ],
)
def test_models_without_quasiparticles_are_refused(model, message):
    with pytest.raises(nk.InputError, match=message):
        nk.solve(model, 0.1, keep=40, nz=1).fermi_liquid()


@pytest.mark.physics
@pytest.mark.quick
def test_the_bethe_ansatz_at_the_normal_accuracy():
    liquid = nk.solve(nk.anderson(0.2, bath=nk.FlatBand(0.04, 100)), 0.01).fermi_liquid()
    Z, ratio = bethe_ansatz(0.2 / (0.04 * np.pi))
    holds("(Bethe ansatz, wide band) | {2e-4}, {3e-5} |", liquid.Z - Z, liquid.wilson_ratio - ratio)


@pytest.mark.physics
def test_the_kondo_model_at_the_normal_accuracy():
    holds("from the level flow | 2 | {3e-5} |", nk.solve(nk.kondo(0.2), 0.01).fermi_liquid().wilson_ratio - 2)


@pytest.mark.physics
def test_weight_agrees_with_nrg_ljubljana_within_its_error():
    reference = load("anderson_two_point")["models"]["A_T1e-4"]
    liquid = nk.solve(nk.anderson(0.2, bath=FLAT), 1e-4).fermi_liquid()
    slope, error = reference["values"]["Sigma"]["im"][0], reference["abs_error"]["Sigma"][0]
    assert (1 - 1 / liquid.Z) * np.pi * 1e-4 == pytest.approx(slope, abs=error)
