"""Hybridizations that no basis makes diagonal, pairing terms, and superconductors in a Nambu block."""

import numpy as np
import pytest

pytest.importorskip("triqs.gf")

from triqs.atom_diag import AtomDiag, atomic_density_matrix, atomic_g_iw, atomic_g_tau, trace_rho_op
from triqs.gf import MeshReFreq, inverse, iOmega_n
from triqs.operators import c, c_dag, dagger, n

import nrgkit as nk
from nrgkit.interfaces.triqs_solver.containers import points
from nrgkit.triqs import Solver
from tests.published import holds
from tests.references import error, three_leads
from tests.triqs import three_leads as for_cthyb
from tests.triqs.test_solver import DOUBLE, SPINS, one_body

pytestmark = [pytest.mark.triqs, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]


@pytest.mark.parametrize("factor", [0.6, 0.6j], ids=["real", "complex"])
def test_modes_that_only_the_bath_connects_equal_exact_diagonalization(factor):
    V, energies = np.array([[0.5, 0.2, 0.3], [0.3 * factor, 0.4, -0.2]]), np.array([0.4, -0.7, 0.0])
    S = Solver(8.0, [("A", 2)], n_iw=100, n_tau=401)
    S.Delta_iw["A"].data[:] = V / (points(S.Delta_iw.mesh)[:, None, None] - energies) @ V.conj().T
    h_int, h_loc0 = 1.2 * n("A", 0) * n("A", 1), -0.4 * n("A", 0) - 0.7 * n("A", 1)
    S.solve(h_int=h_int, h_loc0=h_loc0, measure_density_matrix=True)
    bath = one_body(np.diag(energies), "a", "a") + one_body(V, "A", "a") + one_body(V.conj().T, "a", "A")
    blocks = [("A", 2), ("a", 3)]
    exact = AtomDiag(h_int + h_loc0 + bath, [(name, a) for name, size in blocks for a in range(size)])
    assert error(S.G_iw["A"].data, atomic_g_iw(exact, 8.0, blocks, 100)["A"].data) < 1e-5
    assert error(S.G_tau["A"].data, atomic_g_tau(exact, 8.0, blocks, 401)["A"].data) < 1e-5
    hop = c_dag("A", 0) * c("A", 1)
    expected = trace_rho_op(atomic_density_matrix(exact, 8.0), hop, exact)
    assert trace_rho_op(S.density_matrix, hop, S.h_loc_diagonalization) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("place", [pytest.param("h_int", marks=pytest.mark.physics), "h_loc0"])
def test_pairing_terms_equal_exact_diagonalization(place):
    pair = 0.3 * c_dag("up", 0) * c_dag("down", 0)
    parts = {"h_int": DOUBLE, "h_loc0": -0.3 * n("up", 0) - 0.4 * n("down", 0)}
    parts[place] = parts[place] + pair + dagger(pair)
    S = Solver(4.0, SPINS, n_iw=50, n_tau=201, mesh=MeshReFreq(-2, 2, 5))
    S.Delta_iw << 0.25 * inverse(iOmega_n - 0.2)
    box = {"measure_G2_n_bosonic": 2, "measure_G2_n_fermionic": 2, "measure_G2_blocks": {("up", "down")}}
    with pytest.warns(nk.AccuracyWarning, match="continuation"):
        S.solve(**parts, measure_density_matrix=True, measure_G2_iw_ph=place == "h_int", **box)
    assert all(abs(value) < 1e-6 for _, value in S.h_loc - sum(parts.values()))
    assert (S.Sigma_w["up"].data.imag < 0).all()

    modes = [(name, 0) for name in ("up", "down", "a", "b")]
    hop = 0.5 * (c_dag("up", 0) * c("a", 0) + c_dag("down", 0) * c("b", 0))
    exact = AtomDiag(S.h_loc + hop + dagger(hop) + 0.2 * (n("a", 0) + n("b", 0)), modes)
    G = atomic_g_iw(exact, 4.0, [(name, 1) for name, _ in modes], 50)["up"].data
    assert error(S.G_iw["up"].data, G) < 1e-5
    assert error(S.Sigma_iw["up"].data, points(S.G_iw.mesh)[:, None, None] + 0.3 - S.Delta_iw["up"].data - 1 / G) < 1e-5
    expected = trace_rho_op(atomic_density_matrix(exact, 4.0), pair, exact)
    assert trace_rho_op(S.density_matrix, pair, S.h_loc_diagonalization) == pytest.approx(expected, abs=1e-6)
    if place == "h_int":
        legs = nk.c_dag("up"), nk.c("up"), nk.c_dag("dn"), nk.c("dn")
        m, n1, n2 = np.ix_(range(-1, 2), range(-2, 2), range(-2, 2))
        G2 = -nk.solve_exact(S.solution.model, 0.25).correlator(*legs).matsubara(-n1 - 1, n1 + m, -n2 - m - 1)
        assert error(S.G2_iw_ph["up", "down"].data[..., 0, 0, 0, 0], G2) < 1e-3


@pytest.mark.parametrize("given", ["Delta_iw", "Delta_w"])
def test_a_superconductor_in_a_nambu_block(given):
    """Mode 0 is c_up, and mode 1 is c+_dn. Without states at the Fermi level, Delta stays finite at the gap's edge."""
    lead = nk.Lead(nk.Tabulated([-1, -0.5, 0, 0.5, 1.5], [0, 0.2, 0, 0.4, 0]), gap=0.2, phase=0.5)
    dot = nk.anderson(1.0, -0.3, bath=[lead, nk.Lead(nk.Semicircle(0.05))])
    mesh = {"mesh": MeshReFreq(-2, 2, 800)} if given == "Delta_w" else {}
    S = Solver(10, [("nambu", 2)], n_iw=200, n_tau=1001, **mesh)
    Delta = getattr(S, given)
    Delta["nambu"].data[:] = dot.hybridization_matrix(points(Delta.mesh), nambu=True)
    up, down = n("nambu", 0), 1 - n("nambu", 1)
    S.solve(h_int=up * down, h_loc0=-0.3 * (up + down), accuracy="draft")
    direct = nk.solve(dot, 0.1, accuracy="draft")
    assert error(S.G_iw["nambu"].data[200:], direct.green(nambu=True).matsubara(range(200))) < 1e-2
    pair = direct.expectation(nk.c("dn") * nk.c("up"))
    assert S.orbital_occupations["nambu"][1, 0] == pytest.approx(pair, rel=2e-2)


@pytest.mark.physics
def test_three_leads_agree_with_cthyb():
    _, T, G, sigma = three_leads()
    S = Solver(1 / T, for_cthyb.BLOCKS, n_iw=200, n_tau=1001)
    z = points(S.Delta_iw.mesh)[:, None]
    for _, block in S.Delta_iw:
        block.data[:] = for_cthyb.hybridization(lambda e: 1 / (z - e))
    S.solve(**for_cthyb.hamiltonian())
    found = S.G_iw["up"].data[200 : 200 + len(G)]
    assert "SU(2) spin" in S.solution.symmetry
    ratios = np.stack([(found - G).real, (found - G).imag], -1) / sigma
    quote = "the TRIQS solver differs by {0.95} and {2.6} standard errors, or {0.62%}"
    holds(quote, np.sqrt(np.mean(ratios**2)), ratios, error(found, G), factor=1.4)
