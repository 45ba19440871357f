import numpy as np
import pytest
from scipy.integrate import quad

import nrgkit as nk

FLAT = nk.FlatBand(0.04, 1)


def conductance(model, T):
    return nk.solve(model, T, accuracy="draft").conductance()


def test_resonant_level_follows_landauer():
    def integrand(x):
        delta = FLAT.hybridization(0.02 * x)
        return abs(delta.imag / (0.02 * x - 0.03 - delta)) ** 2 / (4 * np.cosh(x / 2) ** 2)

    expected = 2 * quad(integrand, -30, 30)[0]
    assert conductance(nk.anderson(0, 0.03, bath=FLAT), 0.02) == pytest.approx(expected, rel=1e-6)


def test_cold_dot_follows_friedels_sum_rule():
    solution = nk.solve(nk.anderson(0.002, -0.0002, bath=nk.FlatBand(0.0004)), 1e-7, accuracy="draft")
    assert solution.conductance() == pytest.approx(2 * np.sin(np.pi * solution.expectation(nk.n("up"))) ** 2, rel=0.02)


def test_potential_scatterer_in_a_band_gives_the_sine_of_its_phase_shift():
    model = nk.Model(0.4 * nk.n("c"), nk.ConductionBand(FLAT))
    assert conductance(model, 0) == pytest.approx(np.sin(np.arctan(0.2 * np.pi)) ** 2, rel=1e-6)


def test_kondo_model_reaches_the_unitary_limit():
    assert conductance(nk.kondo(0.4), 1e-6) == pytest.approx(2, rel=0.01)


def test_kondo_model_has_half_of_it_at_the_scale_of_its_susceptibility():
    """The two common definitions of the Kondo scale are known to agree within a few per cent."""
    cold = nk.solve(nk.kondo(0.25), 1e-7, accuracy="draft").thermodynamics([1e-7])
    assert conductance(nk.kondo(0.25), 1 / (4 * cold.susceptibility[0])) == pytest.approx(1, abs=0.06)


def test_an_atom_has_no_leads():
    with pytest.raises(nk.InputError, match="needs leads"):
        conductance(nk.anderson(1), 0.1)
