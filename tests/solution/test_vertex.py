from itertools import product

import numpy as np
import pytest

import nrgkit as nk
from nrgkit import c, c_dag, n
from nrgkit.parallel import Workers
from nrgkit.solution import frequencies
from tests.kernels import direct
from tests.references import SPINS, anderson, error

U, T = 1.0, 0.02
UPDN = SPINS["updn"]
BOX = tuple(np.indices((3, 4, 4)) - 2)
REAL = (np.array([0.0, 0.13]), np.array([[-0.4], [0.0], [0.21]]), 0.37)
both_methods = pytest.mark.parametrize("method", ["estimator", "amputation"])


@pytest.fixture(scope="module")
def atom():
    return nk.solve_exact(anderson(U, -U / 2), T)


@pytest.fixture(scope="module")
def dimer():
    return nk.solve_exact(anderson(1.0, -0.3, bath=nk.Levels([0.2], [0.4])), 0.25)


def atom_regular(z):
    u = U / 2
    return 2 * u + (u**3 * (z**2).sum(0) - 6 * u**5) / z.prod(0)


def particle_hole(omega, nu, nu2):
    return np.array(np.broadcast_arrays(nu, -nu - omega, nu2 + omega, -nu2))


@both_methods
def test_hubbard_atom_has_the_closed_matsubara_vertex(atom, method):
    m, n1, n2 = BOX
    w = particle_hole(2 * m, 2 * n1 + 1, 2 * n2 + 1)
    z, u, th = 1j * np.pi * T * w, U / 2, np.tanh(U / T / 4)
    ph, pp, transverse = (1.0 * (w[0] + w[i] == 0) for i in (1, 2, 3))
    anomalous = u**2 / T * (z + u).prod(0) / z.prod(0)
    updn = atom_regular(z) + anomalous * (ph * th + pp * (th - 1) + transverse * (th + 1))
    assert error(atom.vertex(*UPDN, method).matsubara(*BOX), updn) < 1e-11
    assert error(atom.vertex(*SPINS["upup"], method).matsubara(*BOX), anomalous * (transverse - ph)) < 1e-11


@both_methods
def test_hubbard_atom_has_the_continued_retarded_vertex(atom, method):
    F = atom.vertex(*UPDN, method).keldysh(*REAL, nk.Lorentzian(T))
    for leg in range(4):
        z = particle_hole(*REAL) + 1j * T * (4 * (np.arange(4) == leg) - 1)[:, None, None]
        assert error(2 * F[..., *(int(i != leg) for i in range(4))], atom_regular(z)) < 1e-11
    assert np.abs(F[..., 1, 1, 1, 1]).max() < 1e-12 * np.abs(F).max()


def mixed_models():
    rng = np.random.default_rng(5)
    exchange = sum(
        nk.spin(axis) * (c_dag("up") * c("dn") * z + c_dag("dn") * c("up") * np.conj(z))
        for axis, z in zip("xy", (1, -1j))
    )
    kondo = nk.Model(0.3 * exchange + 0.4 * nk.spin("z") * (n("up") - n("dn")) + 0.1 * n("up"), nk.Levels([0.1], [0.3]))
    return {
        "two-body": (direct.random_model(rng, baths={"a": nk.Levels([0.3], [0.5])}), "abca"),
        "three-body": (direct.random_model(rng, three_body=True), "abbc"),
        "local spin": (kondo, ("up", "dn", "dn", "up")),
    }


def compare_keldysh(estimated, amputated, points, resonance, retarded):
    """The fully retarded components agree at any width; the others, which peak at omega = 0, as it vanishes."""
    first, second = (vertex.keldysh(*points, nk.Lorentzian(0.1)).reshape(6, -1) for vertex in (estimated, amputated))
    assert error(first[:, retarded], second[:, retarded]) < 1e-9
    first, second = (vertex.keldysh(*resonance, nk.Lorentzian(1e-6)) for vertex in (estimated, amputated))
    assert error(first, second) < 1e-3


@pytest.mark.parametrize("name", mixed_models())
def test_estimator_equals_amputation(name):
    model, legs = mixed_models()[name]
    solution = nk.solve_exact(model, 0.3)
    estimated, amputated = (solution.vertex(*legs, method) for method in ("estimator", "amputation"))
    assert error(estimated.matsubara(*BOX), amputated.matsubara(*BOX)) < 1e-9
    compare_keldysh(estimated, amputated, REAL, (0.0, 0.111, -0.253), [7, 11, 13, 14])
    probe = c_dag(legs[0]) * c(legs[1]) * (1 + n(legs[2]))
    estimated, amputated = (solution.three_point_vertex(*legs[:2], probe, way) for way in ("estimator", "amputation"))
    assert error(estimated.matsubara(*BOX[:2]), amputated.matsubara(*BOX[:2])) < 1e-9
    compare_keldysh(estimated, amputated, REAL[:2], (0.0, 0.111), [2, 4, 7])


@pytest.mark.parametrize("choice", ["i", "ii"])
def test_time_ordered_methods_agree_as_the_width_vanishes(choice):
    solution, width = nk.solve_exact(mixed_models()["two-body"][0], 0), nk.Lorentzian(1e-8)
    estimated, amputated = (
        solution.vertex(*"abca", method).time_ordered(0.11, 0.29, -0.53, width, choice=choice)
        for method in ("estimator", "amputation")
    )
    assert error(estimated, amputated) < 1e-5


def test_amputation_uses_the_leg_shifts_of_the_paper(dimer):
    """Legs 1 and 3 have the retarded width 3 gamma and the advanced width gamma; legs 2 and 4 the reverse."""
    gamma, w = 0.05, particle_hole(0.1, 0.3, -0.2)
    ordered = [dimer.solver.spectra.psf(pair, False) for pair in [(c("up"), c_dag("up")), (c_dag("up"), c("up"))]]

    def leg(nu, retarded, advanced):
        particles, holes = ([(peaks.energies[0], peaks.weights) for peaks in psf] for psf in ordered)
        return sum((s / (nu + 1j * retarded - e)).sum() for e, s in particles) + sum(
            (s / (nu - 1j * advanced + e)).sum() for e, s in holes
        )

    correlator = dimer.correlator(c("up"), c_dag("up"), c("dn"), c_dag("dn"), connected=True)
    for choice, (a, b) in {"i": (3 * gamma, gamma), "ii": (gamma, 3 * gamma)}.items():
        legs = leg(w[0], a, b) * leg(-w[1], b, a) * leg(w[2], a, b) * leg(-w[3], b, a)
        expected = correlator.time_ordered(*w[:3], broadening=nk.Lorentzian(gamma), choice=choice) / legs
        value = dimer.vertex(*UPDN, "amputation").time_ordered(0.1, 0.3, -0.2, nk.Lorentzian(gamma), choice=choice)
        assert error(value, expected) < 1e-11


def test_three_point_vertex_is_the_derivative_of_the_inverse_green_function(dimer):
    def inverse_green(shift):
        model = nk.Model(dimer.model.hamiltonian + shift * n("dn"), dimer.model.baths)
        return 1 / nk.solve_exact(model, dimer.T).green().matsubara(range(-2, 3))[:, [0, 1], [0, 1]]

    derivative = (inverse_green(-1e-5) - inverse_green(1e-5)) / 2e-5
    for a, spin in enumerate(("up", "dn")):
        assert error(dimer.three_point_vertex(spin, spin, n("dn")).matsubara(0, range(-2, 3)), derivative[:, a]) < 1e-8


def test_parts_add_up_and_are_the_asymptotes(dimer):
    vertex, far = dimer.vertex(*UPDN), 10**6
    parts = [vertex.part(name).matsubara(*BOX) for name in ("bare", "K1", "K2", "core")]
    assert error(sum(parts), vertex.matsubara(*BOX)) < 1e-12
    assert (
        error(vertex.part("K1", "ph").matsubara(1, 0, 0), -dimer.susceptibility(n("dn"), n("up")).matsubara(1)) < 1e-12
    )
    for channel in ("ph", "pp", "transverse"):
        K1, K2 = (vertex.part(name, channel).matsubara(1, 0, far, channel=channel) for name in ("K1", "K2"))
        assert abs(vertex.matsubara(1, far, 3 * far, channel=channel) - 1 - K1) < 1e-5
        assert abs(vertex.matsubara(1, 0, far, channel=channel) - 1 - K1 - K2) < 1e-5 < 1e-2 * abs(K2)
    bare = vertex.part("bare").keldysh(0.0, 0.1, 0.2)
    assert error(bare.ravel(), [sum(k) % 2 / 2 for k in product((0, 1), repeat=4)]) < 1e-14


def test_channels_and_spin_combinations_obey_crossing(dimer):
    m, n1, n2 = BOX
    updn, upup = dimer.vertex(*UPDN), dimer.vertex(*SPINS["upup"])
    ph, transverse, pp = (updn.matsubara(*BOX, channel=channel) for channel in ("ph", "transverse", "pp"))
    assert error(upup.matsubara(*BOX), ph - transverse) < 1e-10
    assert error(updn.matsubara(m - n1 - n2 - 1, n1, n2), pp) < 1e-10
    assert error(dimer.spin_vertex("magnetic").matsubara(*BOX), -transverse) < 1e-10
    assert error(dimer.spin_vertex("density").matsubara(*BOX), 2 * ph - transverse) < 1e-10
    assert error(dimer.spin_vertex("triplet").matsubara(*BOX), ph - transverse) < 1e-10
    assert error(dimer.spin_vertex("singlet").matsubara(*BOX), ph + transverse) < 1e-10


def test_equilibrium_residual_vanishes_with_the_width(dimer):
    E = np.unique(np.concatenate(dimer.solver.spectra._energies))
    vertex, point = dimer.vertex(*UPDN), (E[2] - E[1], 0.111, -0.253)
    wide, narrow = (vertex.equilibrium_residual(*point, nk.Lorentzian(gamma)) for gamma in (0.1, 1e-6))
    assert narrow < 1e-3 < 1e-2 < wide
    assert vertex.broadening_sensitivity(0.31, 0.111, -0.253, nk.Lorentzian(1e-6)) < 1e-3
    assert vertex.broadening_sensitivity(*point, nk.Lorentzian(0.1)) > 1e-2


def test_forbidden_and_noninteracting_components_are_zero(dimer):
    assert not dimer.vertex("up", "dn", "up", "up").keldysh(*REAL).any()
    free = nk.solve_exact(anderson(0.0, 0.1, bath=nk.Levels([0.2], [0.4])), 0.1)
    assert not free.vertex(*UPDN).matsubara(*BOX).any()
    assert error(free.three_point_vertex("up", "up", n("up")).matsubara(*BOX[:2]), 1) < 1e-14


def test_chunks_and_threads_change_nothing(monkeypatch):
    solution = direct.solve(anderson(1.0, -0.3, 0.1), 0.1, on_grid=True)
    nu = np.linspace(-1, 1, 7)
    whole = solution.vertex(*UPDN).keldysh(0.1, nu[:, None], nu)
    monkeypatch.setattr(frequencies, "CHUNK_BYTES", 500_000)
    threaded = direct.solve(solution.model, 0.1, True, Workers(threads=2))
    assert error(threaded.vertex(*UPDN).keldysh(0.1, nu[:, None], nu), whole) < 1e-12


@pytest.mark.parametrize("threads", [2, 5, 30])
def test_workers_that_share_the_orders_of_a_few_points_change_nothing(threads):
    alone = direct.solve(anderson(1.0, -0.3, 0.1), 0.1, on_grid=True)
    shared = direct.solve(alone.model, 0.1, True, Workers(threads=threads))
    for evaluate in (
        lambda x: x.vertex(*UPDN).matsubara(*BOX),
        lambda x: x.vertex(*UPDN, "amputation").keldysh(*REAL),
        lambda x: x.vertex(*UPDN).keldysh(*REAL),
        lambda x: x.correlator(n("up"), n("dn"), n("up")).matsubara(*BOX[:2]),
    ):
        assert error(evaluate(shared), evaluate(alone)) < 1e-12
