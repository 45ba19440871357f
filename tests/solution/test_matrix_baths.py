"""Matrix baths and superconducting levels against a dense diagonalization, closed forms and rotations."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import scipy

import nrgkit as nk
from tests.dense import Dots
from tests.model.test_leads import turned
from tests.published import holds
from tests.references import error

N = np.arange(-2, 3)
U, T = 0.9, 0.2
# Levels of the dots, and (energy, couplings, gap, phase) of each lead.
ONE_LEAD = [-0.3, -0.5], [(0.2, [0.4, 0.3j], 0, 0)]
TWO_LEADS = [-0.3, -0.5], [(0.2, [0.4, 0.3j], 0, 0), (-0.4, [0.1, 0.5], 0, 0)]
JUNCTION = [-0.3], [(0.2, [0.4], 0.5, 1.0), (-0.3, [0.3], 0.3, 0)]
SPLITTER = [-0.3, -0.5], [(0.2, [0.4, 0.3j], 0.5, 1.0), (0.0, [0.1, 0.5], 0, 0)]


def model_of(levels, leads):
    leads = [nk.Lead(nk.Levels([energy], [1]), *rest) for energy, *rest in leads]
    return nk.kanamori(U, 0, len(levels), levels, Up=0, bath=leads)


@pytest.mark.parametrize("case", [ONE_LEAD, TWO_LEADS, JUNCTION, SPLITTER])
def test_green_and_self_energy_equal_a_dense_diagonalization(case):
    model, dense, free = model_of(*case), Dots(U, *case, T), Dots(0, *case, T)
    G = np.array([dense.green(n, True) for n in N])
    Sigma = np.linalg.inv([free.green(n, True) for n in N]) - np.linalg.inv(G)
    for solution, tolerance in (nk.solve_exact(model, T), 1e-11), (nk.solve(model, T), 1e-6):
        assert error(solution.green(nambu=True).matsubara(N), G) < tolerance
        assert error(solution.self_energy(nambu=True).matsubara(N), Sigma) < tolerance
        assert error(solution.green().matsubara(1), dense.green(1, False)) < tolerance


@pytest.mark.parametrize(("case", "legs", "nambu"), [(ONE_LEAD, (0, 2, 1, 1), False), (JUNCTION, (0, 0, 0, 1), True)])
def test_the_exact_vertex_with_its_legs_is_the_dense_cumulant(case, legs, nambu):
    model, dense, (m, n, n2) = model_of(*case), Dots(U, *case, T), (1, 0, -1)
    exact, G = nk.solve_exact(model, T), [dense.green(index, nambu) for index in (n, n + m, n2 + m, n2)]
    factors = G[0][legs[0]], G[1][:, legs[1]], G[2][legs[2]], G[3][:, legs[3]]
    dressed = sum(
        np.prod([factor[i] for factor, i in zip(factors, inner)])
        * exact.vertex(*(model.flavours[i] for i in inner), "amputation", nambu=nambu).matsubara(m, n, n2)
        for inner in product(*(np.flatnonzero(np.abs(factor) > 1e-12) for factor in factors))
    )
    assert dressed == pytest.approx(dense.connected(legs, m, n, n2, nambu), rel=1e-9)


@pytest.mark.parametrize(
    ("case", "second"),
    [
        pytest.param(JUNCTION, ("up", "dn", "up", "dn"), marks=pytest.mark.physics),
        (TWO_LEADS, ("up", ("up", 1), "dn", "dn")),
    ],
)
def test_the_vertex_of_nrg_equals_the_exact_one(case, second):
    """The second component is anomalous, or lies between the dots."""
    model, nambu = model_of(*case), len(case[0]) == 1
    F, exact = (
        [x.vertex(*legs, nambu=nambu).matsubara(1, N[:, None], N) for legs in (("up", "up", "dn", "dn"), second)]
        for x in (nk.solve(model, T), nk.solve_exact(model, T))
    )
    holds("that of `solve_exact` within {2e-5} of its largest component", error(F, exact))


def test_a_table_that_mixes_the_spins_and_pairs_without_spin_symmetry():
    """Without interaction the occupations are a Matsubara sum, which does not know of chains."""
    w = np.linspace(-1, 1, 41)
    gamma = 0.2 * np.array([[[1 + 0.5 * x, 0.4 + 0.3j * x], [0.4 - 0.3j * x, 0.6]] for x in w])
    z = 1j * np.pi * 0.05 * (2 * np.arange(-20000, 20000) + 1)
    for nambu, second in (False, nk.c("dn")), (True, nk.c_dag("dn")):
        model = nk.anderson(0, 0.1, bath=nk.TabulatedMatrix(w, gamma, ["up", "dn"], nambu))
        G = np.linalg.inv(
            z[:, None, None] * np.eye(2) - model.level_matrix(nambu) - model.hybridization_matrix(z, nambu)
        )
        solution = nk.solve(model, 0.05, keep=200)
        assert solution.expectation(second.dag() * nk.c("up")) == pytest.approx(0.05 * G[:, 0, 1].sum(), abs=1e-3)


@pytest.mark.physics
def test_free_dots_on_two_leads_of_different_shapes():
    leads = [nk.Lead(nk.FlatBand(0.1), [1, 0.5j]), nk.Lead(nk.Semicircle(0.2, 0.5), [0.3 - 0.2j, 1])]
    model, w = nk.kanamori(0, 0, eps=[-0.1, 0.2], bath=leads), np.linspace(-0.45, 0.45, 31)
    solution, z = nk.solve(model, 0.02), 1j * np.pi * 0.02 * (2 * N + 1)

    def closed_form(z):
        deltas = (
            np.multiply.outer(x.bath.hybridization(z), np.outer(np.conj(x.couplings), x.couplings)) for x in leads
        )
        return np.linalg.inv(z[:, None, None] * np.eye(2) - np.diag([-0.1, 0.2]) - sum(deltas))

    assert error(solution.green().matsubara(N)[:, ::2, ::2], closed_form(z)) < 1e-9
    assert error(solution.green().retarded(w)[:, ::2, ::2], closed_form(w)) < 1e-9
    peaks = [[solution.correlator(nk.c("up", a), nk.c_dag("up", b)).matsubara(N) for b in (0, 1)] for a in (0, 1)]
    holds("from the peaks alone is within {0.08%}", error(np.moveaxis(peaks, -1, 0), closed_form(z)))


@pytest.mark.parametrize("with_vertex", [False, pytest.param(True, marks=pytest.mark.physics)])
def test_a_turned_model_has_the_turned_results(with_vertex):
    plain = nk.kanamori(0.4, 0.05, eps=[-0.3, -0.45], bath=[nk.FlatBand(0.1), nk.Semicircle(0.2, 0.7)])
    u = scipy.stats.unitary_group.rvs(2, random_state=5)
    options = {"accuracy": "draft", "nz": 1, "keep": 60}
    old, new = (nk.solve(model, 0.1, **options) for model in (plain, turned(plain, u)))
    assert error(u @ new.green().matsubara(N)[:, ::2, ::2] @ u.conj().T, old.green().matsubara(N)[:, ::2, ::2]) < 1e-6
    if with_vertex:
        F = [
            [
                x.vertex(("up", a), ("up", b), ("dn", c), ("dn", d), "estimator").matsubara(0, 0, 1)
                for a, b, c, d in legs
            ]
            for x, legs in ((old, [(0, 0, 1, 1)]), (new, product((0, 1), repeat=4)))
        ]
        back = np.einsum("abcd,a,b,c,d", np.reshape(F[1], (2,) * 4), u[0], u[0].conj(), u[1], u[1].conj())
        assert back == pytest.approx(F[0][0], rel=1e-3)


def test_a_saved_solution_keeps_its_leads_and_computes_more(tmp_path):
    solution = nk.solve(model_of(*JUNCTION), T)
    nk.save(solution, tmp_path / "junction.h5")
    loaded = nk.load(tmp_path / "junction.h5")
    assert loaded.model.leads == solution.model.leads
    assert loaded.supercurrent(0) == pytest.approx(solution.supercurrent(0))


def test_the_stored_file_with_leads_gives_its_results():
    """One level on a superconductor and a table in Nambu space, with complex couplings and the grid of a gap."""
    stored = nk.load(Path(__file__).parents[1] / "data" / "format_4" / "leads.h5")
    again = nk.solve(stored.model, stored.T, accuracy="draft", nz=1, keep=30)
    assert [type(lead) for lead in stored.model.leads] == [nk.Lead, nk.TabulatedMatrix]
    assert error(stored.green(nambu=True).matsubara(N), again.green(nambu=True).matsubara(N)) < 1e-3
