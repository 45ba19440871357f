"""Quick checks of chi(q). The long ones are in test_susceptibility_physics.py."""

import pickle

import numpy as np
import pytest

import nrgkit as nk
from tests.references import error

pytestmark = pytest.mark.filterwarnings("error::nrgkit.AccuracyWarning")

ROUGH = {"accuracy": "draft", "nz": 1}
SPIN = (nk.n("up") - nk.n("dn")) / 2


def lindhard(lattice, T, q, z, size):
    """Of S_z, for a lattice without spin-orbit coupling, at complex frequencies."""
    shifts = np.array([0.3, 0.1, 0.17])[: lattice.dimension]  # no two energies may be equal
    k = (np.indices([size] * lattice.dimension).reshape(lattice.dimension, -1).T + shifts) / size
    (e, u), (e2, u2) = (np.linalg.eigh(lattice.hamiltonian(points)) for points in (k, k + q))
    phases = np.ones(lattice.orbitals) if lattice.positions is None else np.exp(2j * np.pi * lattice.positions @ q)
    weights = np.abs(np.einsum("kam,a,kan->kmn", u2.conj(), phases, u)) ** 2
    weights *= np.tanh(e2 / (2 * T))[:, :, None] - np.tanh(e / (2 * T))[:, None]
    return np.array([(weights / (e2[:, :, None] - e[:, None] - each)).sum() / (4 * len(k)) for each in z])


@pytest.fixture(scope="module")
def metal():
    return nk.solve_dmft(nk.anderson(U=1.5, eps=-0.5), 0.25, **ROUGH)


def test_free_electrons_in_a_chain_with_an_uncorrelated_band():
    hop = np.array([[-1 + 0.3j, 0.5], [0.1, 0.4]])
    terms = {(0,): [[0.2, 0.6], [0.6, -1.0]], (1,): hop, (-1,): hop.conj().T}
    lattice, T, q = nk.TightBinding(terms, positions=[[0.0], [0.4]]), 0.5, np.array([[0.13], [-0.13], [1.0]])
    free = nk.solve_dmft(nk.anderson(U=0.0), T, lattice, sites=[[0]], **ROUGH)
    m = np.array([-1, 2])
    expected = np.array([lindhard(lattice, T, each, 2j * np.pi * T * m, 100) for each in q])
    assert error(free.susceptibility(q).matsubara(m), expected) < 1e-4
    assert error(expected[0], expected[1]) > 0.01, "the lattice must tell q from -q"


@pytest.mark.physics
def test_free_electrons_at_real_frequencies():
    lattice, T = nk.TightBinding({(0,): 0.4, (1,): -1 + 0.3j, (-1,): -1 - 0.3j}), 0.5
    chi, omega = nk.solve_dmft(nk.anderson(U=0.0), T, lattice, **ROUGH).susceptibility(0.2), np.array([-1.1, 1.1])
    near, far = (lindhard(lattice, T, [0.2], omega + 1j * eta, 4000) for eta in (0.01, 0.02))
    assert error(chi.retarded(omega), 2 * near - far) < 2e-3


def test_the_bethe_lattice_in_a_box_of_frequencies(metal):
    chi = metal.susceptibility([[0, 0], [0.5, 0.5]]).matsubara([[0], [1]])
    assert chi.shape == (2, 2, 1)
    for m in (0, 1):
        boxed = metal.spin_susceptibility(m, n_max=24)
        assert chi[:, m, 0] == pytest.approx([boxed.uniform, boxed.staggered], abs=2e-3 * boxed.local)


@pytest.mark.parametrize(("channel", "operator"), [("spin", SPIN), ("charge", nk.n("up") + nk.n("dn"))])
def test_a_conserved_quantity_has_no_dynamics(metal, channel, operator):
    assert abs(metal.susceptibility(0, channel).matsubara(1)) < 0.03 * abs(metal.susceptibility(operator).matsubara(1))


def test_further_q_and_copies_need_no_further_vertex(metal, monkeypatch):
    uniform = metal.susceptibility((0, 0))
    value = uniform.matsubara(0)
    monkeypatch.setattr(nk.Vertex, "matsubara", None)
    copied, function = pickle.loads(pickle.dumps((metal, uniform)))
    assert function.matsubara(0) == value < copied.susceptibility((0.5, 0.5, -0.5)).matsubara(0).real


def test_operators_keep_their_meaning(metal):
    expected = metal.solution.susceptibility(SPIN, nk.n("up")).matsubara(0)
    up = nk.n("up")
    for found in (metal.susceptibility(SPIN, up), metal.susceptibility(SPIN, B=up), metal.susceptibility(B=up, A=SPIN)):
        assert found.matsubara(0) == expected


@pytest.mark.physics
def test_a_paramagnet_below_the_neel_temperature_warns():
    cold = nk.solve_dmft(nk.anderson(U=2.0), 0.06, **ROUGH)
    with pytest.warns(nk.AccuracyWarning, match=r"past an instability in the spin channel at q = \(0.5, 0.5\)"):
        uniform, staggered = cold.susceptibility([[0, 0], [0.5, 0.5]]).matsubara(0).real
    assert staggered < 0 < uniform


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 0],), "no wave vectors but the uniform"),
        (([0, np.nan],), "q must"),
        (([],), "at least one"),
        ((), "either a wave vector"),
        ((0, "magnetic"), "channel must be one of"),
        ((0, "spin", "exact"), "solver must be one of"),
        ((0, "spin", nk.solve_exact(nk.anderson(1.0), 0.25)), "a solution of result.model"),
    ],
)
def test_refusals(metal, arguments, message):
    with pytest.raises(nk.InputError, match=message):
        metal.susceptibility(*arguments)
