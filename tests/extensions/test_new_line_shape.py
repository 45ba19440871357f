"""Line shapes that the package does not know are defined here, and held to closed forms of the Hubbard atom."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy.special import wofz

import nrgkit as nk
from nrgkit.kernels.broadening import Broadening

U, T = 1.0, 0.4
W = np.linspace(-1.2, 1.2, 9)
SOLVERS = pytest.mark.parametrize("solve", [nk.solve_exact, nk.solve])


@dataclass(frozen=True)
class Gaussian(Broadening):
    width: float

    def retarded(self, w, energies, multiple=1):
        width = multiple * self.width
        return -1j * np.sqrt(np.pi) / width * wofz((w[:, None] - energies) / width)

    def scaled(self, factor):
        return Gaussian(factor * self.width)


@dataclass(frozen=True)
class Damping(Broadening):
    """The shape for which a retarded vertex is the Matsubara one at complex frequencies."""

    rate: float

    def retarded(self, w, energies, multiple=1):
        return 1 / (w[:, None] - energies + 1j * multiple * self.rate)

    def scaled(self, factor):
        return Damping(factor * self.rate)


def gaussian(w, width=0.3):
    return np.exp(-((w / width) ** 2)) / (np.sqrt(np.pi) * width)


def error(values, expected):
    return np.abs(values - expected).max() / np.abs(expected).max()


@SOLVERS
def test_the_spectral_function_has_two_gaussians(solve):
    A = solve(nk.anderson(U), T).green().spectral(W, Gaussian(0.3))[:, 0, 0]
    assert error(A, (gaussian(W - U / 2) + gaussian(W + U / 2)) / 2) < 2e-5


@SOLVERS
def test_the_transverse_susceptibility_has_gaussians_at_the_zeeman_energy(solve):
    B, flip = 0.5, nk.c_dag("up") * nk.c("dn")
    chi = solve(nk.anderson(U, B=B), T).susceptibility((flip + flip.dag()) / 2).retarded(W, broadening=Gaussian(0.3))
    polarization = np.sinh(B / (2 * T)) / (np.cosh(B / (2 * T)) + np.exp(-U / (2 * T)))
    assert error(chi.imag, np.pi / 4 * polarization * (gaussian(W - B) - gaussian(W + B))) < 2e-5


@pytest.mark.parametrize(("solve", "tolerance"), [(nk.solve_exact, 1e-13), (partial(nk.solve, accuracy="high"), 1e-3)])
def test_the_retarded_vertex_is_that_of_the_atom(solve, tolerance):
    """The Matsubara vertex without its terms at zero bosonic frequency, continued. NRG adds the error of its grid."""
    omega, nu, nu2, rate, u = 0.3, W, -0.2, 0.5, U / 2
    F = solve(nk.anderson(U), T).vertex("up", "up", "dn", "dn").keldysh(omega, nu, nu2, Damping(rate))
    z = np.array(np.broadcast_arrays(nu + 4j * rate, -nu - omega, nu2 + omega, -nu2)) - 1j * rate
    expected = 2 * u + (u**3 * (z**2).sum(0) - 6 * u**5) / z.prod(0)
    assert error(2 * F[:, 0, 1, 1, 1], expected) < tolerance


def test_both_solvers_give_one_keldysh_vertex_with_gaussians():
    exact, nrg = (solve(nk.anderson(U), T).vertex("up", "up", "dn", "dn") for solve in (nk.solve_exact, nk.solve))
    expected = exact.keldysh(0.3, W, -0.2, Gaussian(0.8))
    assert error(nrg.keldysh(0.3, W, -0.2, Gaussian(0.8)), expected) < 1e-3
    change = error(exact.keldysh(0.3, W, -0.2, Gaussian(1.0)), expected)
    assert exact.broadening_sensitivity(0.3, W, -0.2, Gaussian(0.8)) == pytest.approx(change)


def test_a_wilson_chain_takes_the_shape_too():
    """Without interaction the peaks of G add up to the bath's closed form, here at w + i rate."""
    bath = nk.FlatBand(0.1)
    G = nk.solve(nk.Model(0.05 * nk.n("d"), bath), 0.02).correlator(nk.c("d"), nk.c_dag("d"))
    z = W + 0.3j
    assert error(G.retarded(W, broadening=Damping(0.3)), 1 / (z - 0.05 - bath.hybridization(z))) < 2e-4
