"""The Holstein model on the Bethe lattice."""

import numpy as np
import pytest

import nrgkit as nk
from tests.published import holds
from tests.references import error

pytestmark = [pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]

T, N = 0.05, np.arange(20)


def test_weak_coupling_gives_the_self_energy_of_one_phonon():
    g, omega0 = 0.03, 0.3
    result = nk.solve_dmft(nk.holstein(0.0, g, omega0, 4), T, accuracy="draft")
    nu = np.pi * T * (2 * np.arange(-2000, 2000) + 1)
    G = -2j * np.sign(nu) / (np.abs(nu) + np.hypot(nu, 1))
    transfers = np.pi * T * (2 * N[:, None] + 1) - nu
    expected = g**2 * T * (2 * omega0 / (transfers**2 + omega0**2)) @ G
    assert result.converged and result.density == pytest.approx(1, abs=1e-9)
    holds("diagram within {0.5%}", error(result.self_energy().matsubara(N)[:, 0, 0], expected))


def test_at_a_fixed_density_a_force_on_the_phonon_only_shifts_mu():
    g, omega0, b = 0.15, 0.5, nk.boson(7)
    model = nk.holstein(0.5, g, omega0, 7)
    plain, pushed = (
        nk.solve_dmft(x, T, density=0.8, accuracy="draft")
        for x in (model, nk.Model(model.hamiltonian + g * (b + b.dag())))
    )
    assert plain.converged and pushed.converged
    assert pushed.mu - plain.mu == pytest.approx(-2 * g**2 / omega0, abs=1e-3)
    assert error(pushed.green().matsubara(N), plain.green().matsubara(N)) < 2e-3
