"""What must hold for any model: rotations, linear response, the free limit, and uncoupled copies."""

from math import prod

import numpy as np
import pytest
from scipy.linalg import expm

import nrgkit as nk
from tests import references
from tests.random_models import FLAVOURS, two_orbitals

BAND = nk.FlatBand(0.04)
N = np.arange(-2, 2)
BOX = np.array([0, 1])[:, None, None], N[:, None], N
SZ, SX = (nk.n("up") - nk.n("dn")) / 2, (nk.c_dag("up") * nk.c("dn") + nk.c_dag("dn") * nk.c("up")) / 2


def rotated(H, flavours, R):
    """H with each c_a replaced by sum_b R[a, b] c_b."""
    new = {a: sum(x * nk.c(b) for x, b in zip(row, flavours)) for a, row in zip(flavours, R)}
    return sum(
        value * prod((new[f].dag() if creates else new[f] for creates, f in term.fermions()), start=1)
        for term, value in H.terms.items()
    )


@pytest.mark.filterwarnings("ignore:states were discarded")
@pytest.mark.physics
def test_turning_the_field_turns_green_function_and_vertex():
    H, spins = nk.anderson(0.2, -0.07, 0.03).hamiltonian, [("up", 0), ("dn", 0)]
    R = expm(1j * np.array([[0.2, 0.5 - 0.3j], [0.5 + 0.3j, -0.2]]))
    models = nk.Model(H, BAND), nk.Model(rotated(H, spins, R), BAND)
    plain, turned = (nk.solve(model, 0.2, accuracy="draft", nz=1, keep=20) for model in models)
    assert references.error(R @ turned.green().matsubara(N) @ R.T.conj(), plain.green().matsubara(N)) < 1e-9
    F = np.array([plain.vertex(*(spins[i] for i in legs)).matsubara(*BOX) for legs in np.ndindex(2, 2, 2, 2)])
    weights = np.einsum("a,b,c,d->abcd", R[:, 0].conj(), R[:, 0], R[:, 1].conj(), R[:, 1]).ravel()
    assert references.error(turned.vertex("up", "up", "dn", "dn").matsubara(*BOX), np.tensordot(weights, F, 1)) < 1e-5


@pytest.mark.parametrize(
    ("bath", "limit"), [(nk.Levels([0.2], [0.3]), 1e-8), pytest.param(BAND, 1e-2, marks=pytest.mark.physics)]
)
def test_mixing_the_orbitals_mixes_the_green_function(bath, limit):
    H, R = 0.3 * two_orbitals(1, "spin"), np.kron(expm(np.array([[0, 0.6], [-0.6, 0]])), np.eye(2))
    plain, mixed = (nk.solve(nk.Model(x, bath), 0.05).green().matsubara(N) for x in (H, rotated(H, FLAVOURS, R)))
    assert references.error(R @ mixed @ R.T, plain) < limit


@pytest.mark.parametrize("probe", [SZ, SX], ids=["along", "across"])
def test_a_static_susceptibility_is_the_derivative_of_the_mean(probe):
    H, step = nk.anderson(0.2, -0.08, 0.01).hamiltonian, 1e-4
    below, middle, above = (nk.solve(nk.Model(H - h * probe, BAND), 0.01, nz=1) for h in (-step, 0, step))
    derivative = (above.expectation(probe) - below.expectation(probe)) / (2 * step)
    assert middle.susceptibility(probe).matsubara(0) == pytest.approx(derivative, rel=2e-3)


def test_without_interaction_the_vertex_vanishes_and_g_is_the_closed_form():
    hopping = (0.05 + 0.02j) * nk.c_dag("a") * nk.c("b")
    model = nk.Model(0.1 * nk.n("a") + hopping + hopping.dag(), {"a": BAND, "b": nk.FlatBand(0.1, 0.5)})
    solution, nu = nk.solve(model, 0.02, accuracy="draft"), np.pi * 0.02 * (2 * np.arange(5) + 1)
    inverse = np.zeros((5, 2, 2), complex) - [[0.1, 0.05 + 0.02j], [0.05 - 0.02j, 0]]
    for i, (gamma, D) in enumerate([(0.04, 1), (0.1, 0.5)]):
        inverse[:, i, i] += 1j * nu + 2j * gamma / np.pi * np.arctan(D / nu)
    assert references.error(solution.green().matsubara(range(5)), np.linalg.inv(inverse)) < 1e-12
    assert not solution.vertex("a", "a", "b", "b").matsubara(*BOX).any()
    peaks = solution.correlator(nk.c("a"), nk.c_dag("b")).matsubara(range(5))
    assert references.error(peaks, np.linalg.inv(inverse)[:, 0, 1]) < 3e-2


@pytest.mark.parametrize("with_vertex", [False, pytest.param(True, marks=pytest.mark.physics)])
def test_two_uncoupled_models_solved_as_one_stay_uncoupled(with_vertex):
    single = nk.solve(nk.anderson(0.2, bath=BAND), 0.01).green().matsubara(range(30))[:, 0, 0]
    both = nk.solve(nk.kanamori(0.2, 0, Up=0, bath=BAND), 0.01, accuracy="draft")
    assert max(references.error(G, single) for G in np.einsum("naa->an", both.green().matsubara(range(30)))) < 1e-2
    if with_vertex:
        between, within = (
            both.vertex("up", "up", ("dn", orbital), ("dn", orbital)).matsubara(*BOX) for orbital in (1, 0)
        )
        assert np.abs(between).max() < 2e-2 * np.abs(within).max()
