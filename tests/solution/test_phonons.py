"""Models with bosonic modes against a dense diagonalization, closed forms, and NRG Ljubljana."""

import warnings

import numpy as np
import pytest
import scipy

import nrgkit as nk
from tests.dense import System, annihilators
from tests.published import holds
from tests.references import error, load

UP, DN = nk.n("up"), nk.n("dn")
UPDN = ("up", "up", "dn", "dn")
N = np.arange(-2, 2)

# Most of these models are cut off on purpose where it matters: [b, b+] = 1 would then give other results.
few_levels = pytest.mark.filterwarnings("ignore:the highest level")


class Dense(System):
    """The Anderson-Holstein model with one bath level, from Kronecker products and without any code of nrgkit."""

    def __init__(self, U, g, omega0, levels, eps, level, V, T):
        up, dn, bath_up, bath_dn = (np.kron(x, np.eye(levels)) for x in annihilators(4))
        b = np.kron(np.eye(16), np.diag(np.sqrt(np.arange(1, levels)), 1))
        n = up.T @ up + dn.T @ dn
        H = eps * n + U * up.T @ up @ dn.T @ dn + omega0 * b.T @ b + g * (n - np.eye(len(n))) @ (b + b.T)
        for d, f in (up, bath_up), (dn, bath_dn):
            H += level * f.T @ f + V * (f.T @ d + d.T @ f)
        self.up, self.dn, self.b, self.H, self.T = up, dn, b, H, T

    def green(self, n):
        return self.correlator([self.up, self.up.T], [2 * n + 1])

    def vertex(self, second, m, n, n2):
        """Of the spins up and `second`."""
        full = self.correlator([self.up, self.up.T, second, second.T], [2 * n + 1, -2 * (n + m) - 1, 2 * (n2 + m) + 1])
        G = [self.green(index) for index in (n, n + m, n2 + m, n2)]
        disconnected = ((n == n2 and second is self.up) * G[0] * G[1] - (m == 0) * G[0] * G[3]) / self.T
        return (full - disconnected) / np.prod(G)


@few_levels
def test_exact_solver_equals_a_dense_diagonalization():
    U, g, omega0, levels, eps, level, V, T = parameters = 0.8, 0.5, 0.6, 3, -0.25, 0.2, 0.35, 0.25
    dense, b = Dense(*parameters), nk.boson(levels)
    exact = nk.solve_exact(nk.holstein(U, g, omega0, levels, eps, nk.Levels([level], [V])), T)
    G, z = np.array([dense.green(n) for n in N]), 1j * np.pi * T * (2 * N + 1)
    assert error(exact.green().matsubara(N)[:, 0, 0], G) < 1e-10
    assert error(exact.self_energy().matsubara(N)[:, 0, 0], z - eps - V**2 / (z - level) - 1 / G) < 1e-10
    assert (
        error(exact.correlator(b, b.dag()).matsubara(N), [dense.correlator([dense.b, dense.b.T], [2 * m]) for m in N])
        < 1e-10
    )
    for spin, second, point in [
        ("dn", dense.dn, (0, 0, -1)),
        ("dn", dense.dn, (1, 0, 0)),
        ("up", dense.up, (1, -1, 1)),
    ]:
        assert error(exact.vertex("up", "up", spin, spin).matsubara(*point), dense.vertex(second, *point)) < 1e-9
    for probe, matrix in (b, dense.b), (UP * b, dense.up.T @ dense.up @ dense.b):
        expected = dense.correlator([dense.up, dense.up.T, matrix], [1, -3]) / (dense.green(0) * dense.green(1))
        assert error(exact.three_point_vertex("up", "up", probe).matsubara(1, 0), expected) < 1e-9


@pytest.mark.parametrize(("solver", "tolerance"), [(nk.solve_exact, 1e-8), (nk.solve, 1e-2)])
def test_the_isolated_site_has_the_franck_condon_ladder(solver, tolerance):
    """NRG puts its peaks on a grid, whose spacing at the last sidebands is the width of these lines."""
    U, g, omega0 = 2.0, 0.36, 0.3
    k, coupling = np.arange(40), (g / omega0) ** 2
    energies, weights = U / 2 + (k - coupling) * omega0, scipy.stats.poisson.pmf(k, coupling) / 2
    w = np.linspace(-3, 3, 201)
    z = w[:, None] + 0.1j
    site = solver(nk.holstein(U, g, omega0, 30), T=0.0)
    G = site.green().retarded(w, nk.Lorentzian(0.1))[:, 0, 0]
    assert error(G, (1 / (z - energies) + 1 / (z + energies)) @ weights) < tolerance


def test_at_weak_coupling_the_vertex_is_the_exchange_of_one_phonon():
    g, omega0, T = 1e-3, 0.5, 0.05
    solution = nk.solve_exact(nk.holstein(0.0, g, omega0, 3, eps=0.1), T)

    def exchange(z):
        return 2 * g**2 * omega0 / (z**2 - omega0**2)

    m, n, n2 = np.ix_([0, 1], N, N)
    direct, crossed = exchange(2j * np.pi * T * m) + 0 * n * n2, exchange(2j * np.pi * T * (n - n2))
    F = solution.vertex(*UPDN)
    assert error(F.matsubara(m, n, n2), direct) < 1e-3
    assert error(solution.vertex(*["up"] * 4).matsubara(m, n, n2), direct - crossed) < 1e-3
    assert error(F.part("K1", "ph").matsubara(m, n, n2), direct) < 1e-3
    omega, narrow = np.array([0.2, 0.7]), nk.Lorentzian(1e-6)
    assert error(2 * F.keldysh(omega, 1.9, -1.7, narrow)[:, 0, 1, 1, 1], exchange(omega)) < 1e-3
    assert error(F.time_ordered(omega, 1.9, -1.7, narrow), exchange(omega)) < 1e-3


@few_levels
@pytest.mark.parametrize("formalism", ["keldysh", "time_ordered"])
def test_the_estimator_equals_amputation_at_real_frequencies(formalism):
    site, narrow = nk.solve_exact(nk.holstein(0.9, 0.3, 0.5, 3, -0.3), T=0.2), nk.Lorentzian(1e-7)
    methods = ("estimator", "amputation")
    four = [getattr(site.vertex(*UPDN, x), formalism)(0.23, 0.11, -0.41, narrow) for x in methods]
    three = [
        getattr(site.three_point_vertex("up", "up", nk.boson(3), x), formalism)(0.23, 0.11, narrow) for x in methods
    ]
    assert error(*four) < 1e-3 and error(*three) < 1e-3


def functions(solution, probe, legs=UPDN):
    vertex, three_point = solution.vertex(*legs), solution.three_point_vertex(*legs[:2], probe)
    two_point = [solution.green(), solution.self_energy(), solution.susceptibility(probe)]
    solution.prepare(vertex, three_point, *two_point)
    values = [function.matsubara(range(-4, 20)) for function in two_point]
    return [*values, three_point.matsubara(1, N), vertex.matsubara([[0], [1]], N, N[::-1])]


A, B = nk.boson(2, mode=1), nk.boson(3)
FLIP, SITE = nk.c_dag("up") * nk.c("dn"), 0.7 * (UP - 0.5) * (DN - 0.5) + 0.6 * B.dag() * B
HAMILTONIANS = {
    "two modes": SITE + 0.9 * A.dag() * A + 0.3 * (UP + DN) * (B + B.dag()) + 0.2 * UP * DN * (A + A.dag()),
    "uncoupled": SITE,
    "squeezing": SITE + 0.1 * (UP + DN - 1) ** 2 * (B + B.dag()) ** 2,
    "Jaynes-Cummings": SITE + 0.3j * FLIP * B - 0.3j * B.dag() * FLIP.dag(),
    "Rabi": SITE + 0.1 * UP + 0.3 * (FLIP + FLIP.dag()) * (B + B.dag()),
}


@few_levels
@pytest.mark.parametrize(
    "name", [x if x == "squeezing" else pytest.param(x, marks=pytest.mark.physics) for x in HAMILTONIANS]
)
def test_nrg_equals_the_exact_solver_under_each_symmetry(name):
    model = nk.Model(HAMILTONIANS[name], nk.Levels([0.0], [0.3]))
    probe = B + B.dag() + UP
    found, expected = (functions(solver(model, 0.2), probe) for solver in (nk.solve, nk.solve_exact))
    assert max(map(error, found, expected)) < 1e-3


@few_levels
@pytest.mark.physics
def test_nrg_equals_the_exact_solver_with_two_bath_levels():
    model, b = nk.holstein(0.8, 0.3, 0.5, 6, -0.3, nk.Levels([-0.5, 0.3], [0.3, 0.2])), nk.boson(6)
    found, expected = (functions(solver(model, 0.1), b + b.dag()) for solver in (nk.solve, nk.solve_exact))
    holds("the exact solver within {2e-5}", max(map(error, found, expected)))


@few_levels
@pytest.mark.physics
def test_nrg_equals_the_exact_solver_with_a_phonon_on_a_superconductor():
    model = nk.holstein(0.5, 0.2, 0.4, 3, -0.1, nk.Lead(nk.Levels([0.2], [0.3]), gap=0.25, phase=0.7))
    solutions = nk.solve(model, 0.2), nk.solve_exact(model, 0.2)
    assert error(*(x.self_energy(nambu=True).matsubara(N) for x in solutions)) < 1e-3
    assert error(*(x.vertex(*UPDN).matsubara(1, 0, 1) for x in solutions)) < 1e-3


@pytest.mark.physics
@pytest.mark.filterwarnings("error")
def test_occupations_agree_with_nrg_ljubljana():
    reference = load("holstein")
    p = reference["model"]
    model = nk.holstein(0.0, p["g"], p["omega0"], p["levels"], bath=nk.FlatBand(p["gamma"], p["D"]))
    solution, b = nk.solve(model, p["T"]), nk.boson(p["levels"])
    operators = {"double_occupancy": UP * DN, "phonons": b.dag() * b, "displacement_squared": (b + b.dag()) ** 2}
    errors = [error(solution.expectation(operator), reference[name]) for name, operator in operators.items()]
    holds("NRG Ljubljana's within {1e-4}", errors)


@pytest.mark.parametrize("solver", [nk.solve_exact, nk.solve])
def test_an_occupied_highest_level_warns(solver):
    with pytest.warns(nk.AccuracyWarning, match=r"highest level of boson\(5\) .* more than 5 levels"):
        solver(nk.holstein(0.0, 0.2, 0.2, 5), T=0.01)
    with warnings.catch_warnings(action="error"):
        solver(nk.holstein(0.0, 0.2, 0.2, 11), T=0.01)


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=pytest.mark.physics)])
def test_a_phonon_line_far_narrower_than_the_broadening_has_its_true_width(accuracy):
    """At weak coupling, the bubble of the free electrons shifts and damps it."""
    g, omega0, T, bath, b = 0.02, 0.2, 0.01, nk.FlatBand(0.1), nk.boson(4)
    e, w = np.linspace(-1, 1, 4001)[1:-1], omega0 + np.linspace(-0.01, 0.01, 21) + 1e-6

    def G(z):
        return 1 / (z - bath.hybridization(z))

    occupied = -G(e).imag / np.pi * scipy.special.expit(-e / T)
    bubble = 2 * np.trapezoid(occupied * (G(e + w[:, None]) + G(e - w[:, None]).conj()), e)
    expected = (omega0**2 - w**2) / (2 * omega0) + g**2 * bubble
    solution = nk.solve(nk.holstein(0.0, g, omega0, 4, bath=bath), T, accuracy=accuracy)
    deviation = 1 / solution.susceptibility(b + b.dag()).retarded(w) - expected
    holds("place within {0.1%} and its width within {6%}", deviation.real / omega0, deviation.imag / expected.imag)


def test_a_free_mode_adds_the_entropy_of_an_oscillator():
    T, bath = np.array([0.003, 0.03, 0.06]), nk.FlatBand(0.1)
    with_mode, without = (
        nk.solve(model, 0.003, accuracy="draft", nz=1).thermodynamics(T)
        for model in (nk.holstein(0.2, 0.0, 0.1, 6, bath=bath), nk.anderson(0.2, bath=bath))
    )
    x = 0.1 / T
    assert with_mode.entropy - without.entropy == pytest.approx(x / np.expm1(x) - np.log1p(-np.exp(-x)), abs=5e-3)


@few_levels
@pytest.mark.physics
def test_the_ward_identity_holds_with_a_retarded_interaction():
    solution = nk.solve(nk.holstein(0.1, 0.08, 0.2, 3, bath=nk.FlatBand(0.1)), 0.05, accuracy="draft")
    holds("Ward residual is {11%}", solution.ward_residual(0.1, [-0.15, 0.1]))
    with pytest.raises(nk.InputError, match=r"two-body interactions of fermions.*boson\(3\)"):
        solution.schwinger_dyson_residual(0.1)
