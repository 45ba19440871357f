import numpy as np
import pytest
from scipy.integrate import simpson

import nrgkit as nk
from nrgkit import c, c_dag, n
from nrgkit.estimators.self_energy import causal
from tests.kernels import direct
from tests.kernels.direct import Given
from tests.references import anderson, error

OMEGA = np.linspace(-2, 2, 21)


def mixing_model():
    return direct.random_model(np.random.default_rng(3), baths={"b": nk.Levels([0.3, -0.2], [0.5, 0.1])})


def by_element(solution, evaluate):
    flavours = solution.model.flavours
    return np.moveaxis([[evaluate(solution.correlator(c(a), c_dag(b))) for b in flavours] for a in flavours], 2, 0)


def test_dyson_equals_the_lehmann_sum():
    solution, indices, width = nk.solve_exact(mixing_model(), 0.2), np.arange(-3, 3), nk.Lorentzian(0.05)
    assert error(solution.green().matsubara(indices), by_element(solution, lambda G: G.matsubara(indices))) < 1e-12
    z, model = OMEGA + 0.05j, solution.model
    free = (z[:, None] - model.hybridization(z))[:, None] * np.eye(3) - model.levels
    G = by_element(solution, lambda G: G.retarded(OMEGA, broadening=width))
    assert error(solution.self_energy().retarded(OMEGA, width), free - np.linalg.inv(G)) < 1e-11


@pytest.mark.parametrize("T", [0, 0.2])
@pytest.mark.parametrize("broadening", [nk.Lorentzian(0.05), nk.LogGaussian(0.3, 0.1)])
@pytest.mark.parametrize("form", ["retarded", "keldysh", "time_ordered"])
def test_discrete_spectrum_is_the_broadened_lehmann_sum(form, broadening, T):
    solution = nk.solve_exact(mixing_model(), T)
    expected = by_element(solution, lambda G: getattr(G, form)(OMEGA, broadening=broadening))
    assert error(getattr(solution.green(), form)(OMEGA, broadening), expected) < 1e-10


def test_atomic_self_energy():
    solution, z = nk.solve_exact(anderson(2.0, -1.0), 0.1), OMEGA + 0.1j
    sigma = solution.self_energy()
    assert error(sigma.retarded(OMEGA), (1 + 1 / z)[:, None, None] * np.eye(2)) < 1e-13
    assert error(sigma.matsubara(-1), (1 + 1 / (-0.1j * np.pi)) * np.eye(2)) < 1e-13
    X = np.array([[0, 1], [1, 0]])
    inverse = np.linalg.inv(solution.green().keldysh(OMEGA)[:, 0, 0])
    assert error((sigma.keldysh(OMEGA)[:, 0, 0] + inverse).real, (OMEGA + 1)[:, None, None] * X) < 1e-12


def test_continuous_bath_enters_through_dyson():
    """The PSFs of a discretized bath, with the hybridization of the continuous one, as in NRG."""
    band, T = nk.Semicircle(0.2, 1.0), 0.1
    discrete = nk.solve_exact(anderson(0.5, -0.1, 0.05, nk.Levels([-0.5, 0.5], [0.22, 0.22])), T)
    solution = Given(anderson(0.5, -0.1, 0.05, band), discrete.solver.spectra, nk.LogGaussian(0.6, T)).solve()
    omega = np.linspace(-8, 8, 4001)
    A, G = solution.green().spectral(omega), solution.green().keldysh(omega)[:, 0, 0]
    assert A.dtype == float and A.min() >= 0
    assert error(simpson(A, x=omega, axis=0), np.eye(2)) < 1e-4
    assert error(G[:, 1, 1], -2j * np.pi * np.tanh(omega / (2 * T)) * A[:, 0, 0]) < 1e-12


def test_free_flavours_and_no_flavours():
    free = nk.solve_exact(anderson(0.0, 0.3), 0.1)
    assert not free.self_energy().retarded(OMEGA).any()
    assert error(free.green().matsubara(0), np.eye(2) / (0.1j * np.pi - 0.3)) < 1e-14
    spin = nk.solve_exact(nk.Model(0.2 * nk.spin("z")), 0.1)
    assert spin.green().matsubara([0, 1]).shape == spin.self_energy().retarded([0, 1]).shape == (2, 0, 0)
    assert np.isclose(spin.susceptibility(nk.spin("z")).matsubara(0), 1 / (4 * 0.1 * np.cosh(1.0) ** 2))


def test_pairing_is_part_of_the_quadratic_hamiltonian():
    pair = 0.3 * c("up") * c("dn")
    solution = nk.solve_exact(nk.Model(0.4 * (n("up") + n("dn")) + pair + pair.dag()), 0.1)
    z = 0.1j * np.pi
    assert np.isclose(solution.green().matsubara(0)[0, 0], (z + 0.4) / (z**2 - 0.25))
    assert np.isclose(abs(solution.correlator(c("up"), c("dn")).matsubara(0)), abs(0.3 / (z**2 - 0.25)))
    assert np.allclose(solution.green(nambu=True).matsubara(0), np.linalg.inv([[z - 0.4, 0.3], [0.3, z + 0.4]]))
    assert not solution.self_energy(nambu=True).matsubara(0).any()
    assert solution.vertex("up", "up", "dn", "dn").matsubara(0, 0, 0) == 0


def test_causal_turns_gain_into_loss_and_changes_nothing_else():
    rotation, hermitian = np.array([[1, 1j], [1j, 1]]) / 2**0.5, np.array([[1, 2j], [-2j, 3]])
    gaining, lossy = (hermitian + 1j * rotation @ np.diag([-2, value]) @ rotation.conj().T for value in (0.1, -0.1))
    assert error(causal(gaining), lossy) < 1e-14
