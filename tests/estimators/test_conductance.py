import warnings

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


def free(leads, eps, T):
    """Without interaction G is exact however few states are kept."""
    with warnings.catch_warnings(action="ignore"):
        return nk.solve(nk.kanamori(0, 0, len(eps), eps, bath=leads), T, accuracy="draft", nz=1, keep=10)


def test_free_dots_between_three_leads_follow_landauer():
    shapes, couplings = [FLAT, nk.Semicircle(0.1, 0.8), FLAT], np.array([[1, 0.5], [0.3, 1j], [0.4, -0.2]])

    def transmission(w):
        deltas = [bath.hybridization(w) * np.outer(v.conj(), v) for bath, v in zip(shapes, couplings)]
        G = np.linalg.inv(np.diag([w - 0.03, w + 0.05]) - sum(deltas))
        source, drain, _ = (1j * (delta - delta.conj().T) for delta in deltas)
        return 2 * np.trace(drain @ G @ source @ G.conj().T).real

    L0, L1 = (
        quad(lambda x, k=k: x**k * transmission(0.02 * x) / (2 * np.cosh(x / 2)) ** 2, -20, 20)[0] for k in (0, 1)
    )
    solution = free([nk.Lead(*each) for each in zip(shapes, couplings)], [0.03, -0.05], 0.02)
    assert solution.conductance(leads=(0, 1)) == pytest.approx(L0, rel=1e-5)
    assert solution.thermopower(leads=(0, 1)) == pytest.approx(-L1 / L0, rel=1e-4)
    with pytest.raises(nk.InputError, match="name the source and the drain"):
        solution.conductance()


def test_unequal_leads_lower_an_inelastic_conductance_as_meir_and_wingreen_say():
    leads = [nk.Lead(nk.FlatBand(0.03)), nk.Lead(nk.FlatBand(0.01))]
    one, two = (nk.solve(nk.anderson(0.3, -0.05, bath=x), 0.03, accuracy="draft") for x in (FLAT, leads))
    assert two.conductance() == pytest.approx(4 * 0.75 * 0.25 * one.conductance(), rel=2e-3)
    assert two.thermopower() == pytest.approx(one.thermopower(), rel=2e-2)


def test_inelastic_transport_through_leads_of_different_shapes_is_doubtful():
    leads = [nk.Lead(nk.Tabulated([-1, -0.1, 0.1, 1], [0, 0, 0.06, 0.06])), nk.Lead(FLAT)]
    with pytest.warns(nk.AccuracyWarning, match="not proportional"):
        nk.solve(nk.anderson(0.3, bath=leads), 0.05, accuracy="draft", nz=1).conductance()


def test_andreev_reflection_at_a_free_dot_follows_beenakker():
    """Phys. Rev. B 46, 12841, for a gap that is far below the bandwidth."""
    leads = [nk.Lead(nk.FlatBand(0.05, 1e3), gap=1), nk.Lead(nk.FlatBand(0.02, 1e3))]
    expected = 4 * (2 * 0.05 * 0.02 / (0.03**2 + 0.05**2 + 0.02**2)) ** 2
    assert free(leads, [0.03], 1e-4).conductance() == pytest.approx(expected, rel=2e-3)


def test_paths_interfere_even_where_the_sum_of_the_leads_is_diagonal():
    band = nk.FlatBand(0.05, 1e3)
    amplitude = 2 * 0.05 * (1 / (0.1j - 0.05) - 1 / (0.1j - 0.06))
    solution = free([nk.Lead(band, [1, 1]), nk.Lead(band, [1, -1])], [0.05, 0.06], 1e-4)
    assert solution.conductance() == pytest.approx(2 * abs(amplitude) ** 2, rel=1e-3)


def test_a_resonance_far_narrower_than_T_has_the_height_of_sequential_tunnelling():
    solution = free([nk.Lead(nk.FlatBand(5e-6))] * 2, [2.5e-4], 0.01)
    assert solution.conductance() == pytest.approx(2 * np.pi * 1e-5 / (4 * 0.01), rel=3e-3)
