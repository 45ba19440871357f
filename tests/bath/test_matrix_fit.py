"""Matrices that no constant basis makes diagonal, against the leads that made the data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.bath.hermitian import Hermitian
from nrgkit.bath.semidefinite import semidefinite_solution
from nrgkit.model.symmetries import detect
from tests.bath.test_fit import BATHS, noisy
from tests.published import holds
from tests.references import error

pytestmark = pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")

TRIANGLE = nk.Tabulated([-0.2, 0.6, 1.4], [0, 0.4, 0])
LEADS = {
    "real": [(BATHS["metal"], [1, 0.4]), (nk.FlatBand(0.15, 2), [-0.3, 1]), (TRIANGLE, [0.5, 0.8])],
    "complex": [(BATHS["metal"], [1, 0.4j]), (TRIANGLE, [0.5, 0.8])],
    "gapped": [(BATHS["insulator"], [1, 0.4j]), (BATHS["insulator"], [0, 0.5]), (nk.Levels([1.5], [0.3]), [1, 1])],
    "rank two": [(BATHS["metal"], [1, 0.4, 0.3]), (TRIANGLE, [0.5, 0.8, -1])],
    "three rows": [(BATHS["doped"], [1, 0.4j, 0]), (TRIANGLE, [0.5, 0.8, -1]), (BATHS["pseudogap"], [0.2, 1, 1j])],
    "levels": [(BATHS["two levels"], [1, 0.4j]), (nk.Levels([0.9], [0.5]), [0.5, 0.8])],
}


def data(name, T):
    nu = (2 * np.arange(max(200, round(2 / T))) + 1) * np.pi * T
    return nu, sum(np.multiply.outer(x.hybridization(1j * nu), np.outer(np.conj(v), v)) for x, v in LEADS[name])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.booleans(), st.booleans(), st.integers(0, 1000))
def test_least_squares_meet_the_conditions_for_a_minimum(size, is_real, has_penalty, seed):
    """X and the gradient are positive semi-definite, and orthogonal."""
    random, space, slope = np.random.default_rng(seed), Hermitian(size, is_real), np.diff(np.eye(6), axis=0)
    matrix, target = random.normal(size=(9, 6)), 1e3 * random.normal(size=(9, len(space.units)))
    penalty = has_penalty * slope.T @ slope
    X, chi2 = semidefinite_solution(matrix, target, space, penalty)
    x = space.components(X).real
    gradient = matrix.T @ (matrix @ x - target) + penalty @ x
    assert np.linalg.eigvalsh(X).min() > -1e-9 and np.linalg.eigvalsh(space.matrices(gradient)).min() > -5
    assert abs(np.sum(x * gradient)) < 2e-3 * chi2


def check_clean_fit(name, T):
    nu, Delta = data(name, T)
    constant = 0.1 * np.eye(Delta.shape[1])[::-1]
    fit = nk.fit_bath(nu, Delta + constant)
    holds("leave a misfit of at most {1e-6}", [fit.misfit, error(fit.bath.hybridization(1j * nu), Delta)])
    assert_allclose(fit.constant, constant, atol=1e-6)
    retarded = fit.bath.hybridization(np.linspace(-5, 5, 200) + 1e-6j)
    assert np.linalg.eigvalsh(1j * (retarded - retarded.conj().mT)).min() > -1e-10
    assert fit.bath.whole.is_real == (name in ("real", "rank two"))
    assert fit.bath.whole.is_discrete == (name == "levels")


def test_clean_data():
    check_clean_fit("complex", 0.1)


@pytest.mark.physics
@pytest.mark.parametrize("T", [0.1, 1e-3])
@pytest.mark.parametrize("name", LEADS)
def test_clean_data_of_all_kinds(name, T):
    check_clean_fit(name, T)


@pytest.mark.parametrize("noise", [None, pytest.param(1e-3, marks=pytest.mark.physics)])
def test_noise_is_smoothed_away_and_leaves_gamma_real(noise):
    nu, Delta = data("real", 0.05)
    fit = nk.fit_bath(nu, noisy(Delta, 1e-3, 0), noise)
    deviation = np.abs(fit.bath.hybridization(1j * nu) + fit.constant - Delta)
    assert deviation.max() < 3e-3 and deviation.mean() < 3e-4
    assert fit.bath.whole.is_real and np.isrealobj(fit.constant) and not fit.bath.whole.is_discrete


def test_a_direction_without_bath_gets_none():
    model = nk.Model(nk.kanamori(1.0, 0.0, orbitals=3).hamiltonian, nk.fit_bath(*data("rank two", 0.2)))
    assert len(model.aligned.baths) == 4


def test_a_fit_of_levels_gives_the_model_back_also_after_loading(tmp_path):
    nu, Delta = data("levels", 0.1)
    constant, H = np.array([[0.1, 0.2j], [-0.2j, 0]]), nk.kanamori(1.0, 0.2).hamiltonian
    over_orbitals = nk.fit_bath(nu, Delta + constant)
    over_flavours = nk.fit_bath(nu, noisy(np.kron(Delta + constant, np.eye(2)), 1e-11, 0))
    for model in (nk.Model(H, over_flavours), nk.kanamori(1.0, 0.2, bath=over_orbitals)):
        assert_allclose(model.levels - nk.Model(H).levels, np.kron(constant, np.eye(2)), atol=1e-8)
        assert error(model.hybridization_matrix(0.1j), original().hybridization_matrix(0.1j)) < 1e-7
    assert "SU(2) spin" in str(detect(model))
    nk.save(solution := nk.solve(nk.Model(H, [over_orbitals.bath]), 0.1, accuracy="draft"), tmp_path / "a.h5")
    loaded = nk.load(tmp_path / "a.h5")
    assert loaded.model.leads == solution.model.leads
    exact = nk.solve(original(), 0.1, accuracy="draft").green().matsubara(range(4))
    assert error(loaded.green().matsubara(range(4)), exact) < 1e-6
    with pytest.warns(nk.AccuracyWarning, match="continuation"):
        loaded.green().retarded(0.1, nk.Lorentzian(1.0))
    with pytest.raises(nk.InputError, match="2 rows does not fit the 6 flavours"):
        nk.kanamori(1.0, 0.2, orbitals=3, bath=over_orbitals)


def original():
    return nk.kanamori(1.0, 0.2, bath=[nk.Lead(*lead) for lead in LEADS["levels"]])


@pytest.mark.physics
def test_a_fitted_superconductor_gives_the_same_results_also_after_loading(tmp_path):
    nu, dot = data("real", 0.1)[0], nk.anderson(1.0, -0.3, bath=nk.Lead(BATHS["shifted"], gap=0.3, phase=0.5))
    fit = nk.fit_bath(nu, dot.hybridization_matrix(1j * nu, nambu=True))
    fitted = nk.Model(dot.hamiltonian, nk.MatrixLead(fit, ["up", "dn"], nambu=True))
    nk.save(nk.solve(fitted, 0.1, accuracy="draft"), tmp_path / "a.h5")
    G, expected = (
        x.green(nambu=True).matsubara(range(4))
        for x in (nk.load(tmp_path / "a.h5"), nk.solve(dot, 0.1, accuracy="draft"))
    )
    assert error(G, expected) < 1e-2
