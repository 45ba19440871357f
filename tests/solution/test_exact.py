import numpy as np
import pytest

import nrgkit as nk
from nrgkit import c, c_dag, n
from tests.references import anderson, error


def test_expectation_values_and_degenerate_ground_states():
    solution = nk.solve_exact(anderson(1.0, -0.3), 0)
    assert solution.expectation(n("up")) == 0.5
    assert solution.expectation(n("up") * n("dn")) == 0
    assert solution.expectation(c("up") + 2) == 2
    assert isinstance(solution.expectation(n("up")), float)
    assert solution.expectation(1j * n("up")) == 0.5j
    assert solution.threshold is None


def test_core_hole_is_measured_from_its_threshold():
    """The level c lies at 0.5 while the core is filled, and at -0.2 beside the hole."""
    model = nk.Model(-3 * n("p") + 0.5 * n("c") - 0.7 * n("c") * (1 - n("p")), core="p")
    solution, omega, T = nk.solve_exact(model, 2.0), np.linspace(-1, 1, 9), 2.0
    assert np.isclose(solution.threshold, 2.8)
    assert np.isclose(solution.expectation(n("p")), 1)
    chi = solution.correlator(c_dag("p") * c("c"), c_dag("c") * c("p"))
    assert (
        error(chi.time_ordered(omega, broadening=nk.Lorentzian(0.1)), 1 / (1 + np.exp(-0.5 / T)) / (omega + 0.1j))
        < 1e-13
    )


def test_discrete_conduction_band_is_the_flavour_itself():
    band = nk.ConductionBand(nk.Levels([-0.5, 0.1], [1.0, 2.0]))
    solution, z = nk.solve_exact(nk.Model(0 * n("c"), band), 0.1), 0.1j * np.pi
    expected = 0.2 / (z + 0.5) + 0.8 / (z - 0.1)
    assert np.isclose(solution.correlator(c("c"), c_dag("c")).matsubara(0), expected)
    assert np.isclose(solution.green().matsubara(0)[0, 0], expected)


def test_what_would_not_fit_in_memory_is_refused(monkeypatch):
    """The 256 states have blocks of up to 36, and a block matrix takes 39 kB."""
    model = nk.anderson(1.0, bath=nk.Levels([-1.0, 0.1, 1.0], [0.3] * 3))
    monkeypatch.setattr("nrgkit.nrg.memory.machine_memory", lambda: 5e4)
    with pytest.raises(nk.InputError, match=r"exact eigenvectors would need .* fewer bath levels"):
        nk.solve_exact(model, 0.1)
    monkeypatch.setattr("nrgkit.nrg.memory.machine_memory", lambda: 1e5)
    solution = nk.solve_exact(model, 0.1)
    with pytest.raises(nk.InputError, match="operators in the exact eigenbasis would need"):
        solution.correlator(c("up"), c_dag("up")).matsubara(0)


def test_shapes_follow_broadcasting():
    correlator = nk.solve_exact(anderson(1.0, -0.3), 0.1).correlator(c("up"), c_dag("up"), n("dn"))
    assert correlator.matsubara(0, 0).shape == ()
    assert correlator.matsubara([], 0).shape == (0,)
    assert correlator.keldysh(np.zeros((3, 1)), [0, 1]).shape == (3, 2, 2, 2, 2)
    assert correlator.retarded([], 0.0).shape == (0,)


def pair(solution):
    return solution.correlator(c("up"), c_dag("up"))


def vertex(solution, method=None):
    return solution.vertex("up", "up", "dn", "dn", method)


@pytest.mark.parametrize(
    "request_, cause",
    [
        (lambda s: nk.solve_exact(anderson(1, 0, bath=nk.FlatBand(0.1, 1.0)), 0.1), "continuous"),
        (lambda s: nk.solve_exact(anderson(1, 0, bath=nk.Levels(range(20), [1] * 20)), 0.1), "more than"),
        (lambda s: nk.solve_exact(s.model, -1), "T must not be negative"),
        (lambda s: nk.solve_exact(n("up"), 1), "takes a Model"),
        (lambda s: pair(nk.solve_exact(s.model, 0)).matsubara(0), "T > 0"),
        (lambda s: s.correlator(c("up")), "at least two"),
        (lambda s: s.correlator(c("up"), n("up")), "even number"),
        (lambda s: s.correlator(c("up") + n("up"), c("up")), "parity"),
        (lambda s: s.correlator(c("up", 1), c("up")), "no flavour"),
        (lambda s: s.correlator("up", "up"), "expected an operator"),
        (lambda s: s.susceptibility(c("up")), "bosonic"),
        (lambda s: s.three_point_vertex("up", "up", c("up")), "bosonic"),
        (lambda s: s.vertex("up", "up", "dn", "sideways"), "no flavour"),
        (lambda s: s.spin_vertex("charge"), "'density'"),
        (lambda s: s.prepare("green"), "results of this solution"),
        (lambda s: pair(s).matsubara(0.5), "whole numbers"),
        (lambda s: pair(s).matsubara(np.nan), "whole numbers"),
        (lambda s: pair(s).matsubara(0, 0), "expected 1 frequency"),
        (lambda s: pair(s).keldysh(np.inf), "finite"),
        (lambda s: pair(s).keldysh(1j), "real"),
        (lambda s: pair(s).keldysh([[0], [1, 2]]), "regular"),
        (lambda s: pair(s).keldysh(0, broadening=0.1), "Lorentzian"),
        (lambda s: pair(s).time_ordered(0, choice="iii"), "'ii'"),
        (lambda s: vertex(s).keldysh(0, [0, 1], [0, 1, 2]), "do not broadcast"),
        (lambda s: vertex(s).matsubara(0, 0, 0, channel="t"), "'transverse'"),
        (lambda s: vertex(s, "guess"), "'amputation'"),
        (lambda s: vertex(s, "amputation").part("K1"), "only the estimator"),
        (lambda s: vertex(s).part("core", "ph"), "only K1 and K2"),
        (lambda s: vertex(s).equilibrium_residual(0, 0, 0, values=np.zeros(3)), "shape"),
        (lambda s: nk.Lorentzian(0), "gamma0 must be positive"),
        (lambda s: nk.LogGaussian(0.3, -1), "gamma must be positive"),
        (lambda s: nk.LogGaussian(np.nan, 1), "sigma must be a finite"),
    ],
)
def test_bad_input_names_its_cause(request_, cause):
    with pytest.raises(nk.InputError, match=cause):
        request_(nk.solve_exact(anderson(1.0, -0.3), 0.1))
