"""The solver under real TRIQS. Finite baths are also diagonalized by TRIQS itself, with the bath as further modes."""

import logging
import os
import pickle
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("triqs.gf")

from h5 import HDFArchive
from triqs.atom_diag import AtomDiag, atomic_density_matrix, atomic_g_iw, atomic_g_l, atomic_g_tau, trace_rho_op
from triqs.gf import BlockGf, MeshImFreq, MeshReFreq, Omega, SemiCircular, inverse, iOmega_n, make_gf_from_fourier
from triqs.operators import c, c_dag, dagger, n
from triqs.operators.util.hamiltonians import h_int_kanamori
from triqs.operators.util.U_matrix import U_matrix_kanamori

import nrgkit as nk
from nrgkit.triqs import Solver
from tests.references import error

pytestmark = [pytest.mark.triqs, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]

SPINS = [("up", 1), ("down", 1)]
DOUBLE = n("up", 0) * n("down", 0)


def bethe_solver(level=-1.0, beta=10, **keywords):
    S = Solver(beta=beta, gf_struct=SPINS, n_iw=200, n_tau=2001, **keywords)
    S.G0_iw << inverse(iOmega_n - level - 0.25 * SemiCircular(1))
    return S


def one_body(matrix, left, right):
    return sum(x * c_dag(left, a) * c(right, b) for (a, b), x in np.ndenumerate(matrix))


@pytest.fixture(scope="module", params=[0.0, 0.7], ids=["real", "complex"])
def mixed(request):
    """A block of two modes with a rotated Delta and other eigenvectors of the levels, beside a block of one."""
    beta, phase = 8.0, np.exp(1j * request.param) if request.param else 1.0
    rotation = np.array([[0.8, -0.6 * phase], [0.6 * np.conj(phase), 0.8]])
    levels = {"A": np.array([[-0.4, 0.15], [0.15, -0.1]]), "B": np.array([[-0.6]])}
    baths = {"A": (rotation * [0.5, 0.3], [0.4, -0.7]), "B": (np.array([[0.4]]), [0.2])}
    h_int = 1.2 * n("A", 0) * n("B", 0) + 0.7 * n("A", 0) * n("A", 1) + 0.1 * n("B", 0)
    h_int += 0.3 * n("B", 0) * (c_dag("A", 0) * c("A", 1) + c_dag("A", 1) * c("A", 0))
    S, H = Solver(beta, [("A", 2), ("B", 1)], n_iw=100, n_tau=401, n_l=20), h_int
    for name, (V, energies) in baths.items():
        for z in S.G0_iw.mesh:
            Delta = V / (z.value - np.array(energies)) @ V.conj().T
            S.G0_iw[name][z] = np.linalg.inv(z.value * np.eye(len(V)) - levels[name] - Delta)
        H = H + one_body(levels[name], name, name) + one_body(np.diag(energies), name.lower(), name.lower())
        H = H + one_body(V, name, name.lower()) + one_body(V.conj().T, name.lower(), name)
    S.solve(h_int=h_int, measure_G_l=True, measure_density_matrix=True, measure_O_tau=(n("A", 0), n("B", 0)))
    blocks = [*S.gf_struct, ("a", 2), ("b", 1)]
    return S, AtomDiag(H, [(name, a) for name, size in blocks for a in range(size)]), blocks


@pytest.mark.parametrize("name", ["A", "B"])
def test_green_functions_equal_exact_diagonalization(mixed, name):
    S, exact, blocks = mixed
    assert error(S.G_iw[name].data, atomic_g_iw(exact, S.beta, blocks, 100)[name].data) < 1e-5
    assert error(S.G_tau[name].data, atomic_g_tau(exact, S.beta, blocks, 401)[name].data) < 1e-5
    assert error(S.G_l[name].data, atomic_g_l(exact, S.beta, blocks, 20)[name].data) < 1e-5
    assert error(S.Sigma_iw[name].data, (inverse(S.G0_iw[name]) - inverse(S.G_iw[name])).data) < 1e-6


def test_means_equal_exact_diagonalization(mixed):
    S, exact, _ = mixed
    rho = atomic_density_matrix(exact, S.beta)
    for a, b in product((0, 1), repeat=2):
        hop = c_dag("A", a) * c("A", b)
        assert S.orbital_occupations["A"][a, b] == pytest.approx(trace_rho_op(rho, hop, exact), abs=1e-6)
        operator = (hop + dagger(hop) if np.isrealobj(S.density_matrix[0]) else hop) * n("B", 0)
        expected = trace_rho_op(rho, operator, exact)
        assert trace_rho_op(S.density_matrix, operator, S.h_loc_diagonalization) == pytest.approx(expected, abs=1e-6)
        assert S.expectation(operator) == pytest.approx(expected, abs=1e-6)
    assert S.O_tau.data[0] == pytest.approx(trace_rho_op(rho, n("A", 0) * n("B", 0), exact), abs=1e-5)
    rest = S.h_loc0 - one_body([[-0.4, 0.15], [0.15, -0.1]], "A", "A") + 0.6 * n("B", 0)
    assert all(abs(value) < 1e-7 for _, value in rest)


def test_moments_give_the_tails(mixed):
    S, z = mixed[0], 1j * np.pi * 199 / 8
    Sigma, G = S.Sigma_moments["A"], S.G_moments["A"]
    assert error(z * (S.Sigma_iw["A"].data[-1] - S.Sigma_Hartree["A"]), Sigma[1]) < 0.03
    assert error(z * (z * S.G_iw["A"].data[-1] - G[1]), G[2]) < 0.03


def test_the_delta_interface_gives_the_same_results():
    S = bethe_solver(level=-0.7)
    S.solve(h_int=2 * DOUBLE, accuracy="draft")
    Delta = S.G0_iw.copy()
    Delta << 0.25 * SemiCircular(1)
    assert error(S.Delta_tau["up"].data, make_gf_from_fourier(Delta, 2001)["up"].data) < 1e-5
    for name, values in {"Delta_tau": make_gf_from_fourier(Delta, 2001), "Delta_iw": Delta}.items():
        other = Solver(beta=10, gf_struct=SPINS, n_iw=200, n_tau=2001, delta_interface=True)
        getattr(other, name) << values
        other.solve(h_int=2 * DOUBLE, h_loc0=-0.7 * (n("up", 0) + n("down", 0)), accuracy="draft")
        assert error(other.G_iw["up"].data, S.G_iw["up"].data) < 1e-4


def test_rounding_hides_no_symmetry():
    S, random = bethe_solver(), np.random.default_rng(0)
    for _, block in S.G0_iw:
        block.data[:] *= 1 + 1e-10 * random.normal(size=block.data.shape)
    S.solve(h_int=2 * DOUBLE, accuracy="draft")
    assert S.solution.symmetry == "SU(2) spin x SU(2) charge"


def test_two_orbitals_keep_their_symmetries_and_are_exact_without_a_bath():
    blocks = [("up", 2), ("down", 2)]
    h_int = h_int_kanamori(["up", "down"], 2, *U_matrix_kanamori(2, 2.0, 0.3), 0.3, off_diag=True)
    S = Solver(5, blocks, n_iw=50, n_tau=201)
    S.G0_iw << inverse(iOmega_n + 1.1)
    S.solve(h_int=h_int)
    exact = AtomDiag(S.h_loc, [(name, a) for name, _ in blocks for a in (0, 1)])
    assert "SU(2) spin" in S.solution.symmetry
    assert error(S.G_iw["up"].data, atomic_g_iw(exact, 5, blocks, 50)["up"].data) < 1e-5


@pytest.mark.parametrize("beta", [20, np.inf])
@pytest.mark.parametrize("given", ["Delta_w", "G0_w"])
def test_real_frequencies(given, beta):
    S, omega = Solver(beta, SPINS, mesh=MeshReFreq(-3, 3, 1201)), np.linspace(-3, 3, 1201)
    if given == "Delta_w":
        S.Delta_w << 0.25 * SemiCircular(1) + 0.1
    else:
        S.G0_w << inverse(Omega + 0.7 - 0.25 * SemiCircular(1))
    keywords = {"accuracy": "draft", "nz": 1, "keep": 60}
    shift = -0.8 * (n("up", 0) + n("down", 0)) if given == "Delta_w" else 0
    S.solve(h_int=2 * DOUBLE + shift, broadening=nk.LogGaussian(0.9, 0.1), **keywords)
    bath = nk.Tabulated(omega, 0.5 * np.sqrt((1 - omega**2).clip(0)))
    direct = nk.solve(nk.anderson(2.0, -0.7, bath=bath), 1 / beta, **keywords)
    G, Sigma = (x.retarded(omega, nk.LogGaussian(0.9, 0.1))[:, :1, :1] for x in (direct.green(), direct.self_energy()))
    assert error(S.G_w["up"].data, G) < 1e-4
    assert error(S.A_w["down"].data, -G.imag / np.pi) < 1e-4
    assert error(S.Sigma_w["up"].data, Sigma - 0.8 * (given == "Delta_w")) < 1e-4
    assert S.expv["n_d"] == pytest.approx(2 * direct.expectation(nk.n("up")), abs=1e-5)
    assert S.expv["n_d^2"] == pytest.approx(S.expv["n_d"] + 2 * S.expv["n_d_ud"])


def test_real_frequencies_from_matsubara_input_warn():
    S = bethe_solver(mesh=MeshReFreq(-2, 2, 11))
    with pytest.warns(nk.AccuracyWarning, match="continuation"):
        S.solve(h_int=DOUBLE, accuracy="draft", broadening=nk.Lorentzian(0.3))


def test_archives_and_pickles_keep_the_solver(tmp_path):
    S = Solver(3, SPINS, n_iw=20, n_tau=101)
    S.G0_iw << inverse(iOmega_n + 0.3)
    box = {"measure_G2_n_bosonic": 1, "measure_G2_n_fermionic": 2, "measure_G2_blocks": {("up", "down")}}
    S.solve(h_int=DOUBLE, measure_G2_iw_ph=True, measure_density_matrix=True, move_global={}, **box)
    with HDFArchive(str(tmp_path / "S.h5"), "w") as archive:
        archive["S"], archive["new"] = S, Solver(np.inf, SPINS, mesh=MeshReFreq(-1, 1, 5))
    with HDFArchive(str(tmp_path / "S.h5"), "r") as archive:
        stored, new = archive["S"], archive["new"]
    assert new.G_iw is None and len(new.Delta_w.mesh) == 5
    assert trace_rho_op(stored.density_matrix, DOUBLE, stored.h_loc_diagonalization) == pytest.approx(S.expv["n_d_ud"])
    assert np.array_equal(stored.G2_iw_ph["up", "down"].data, S.G2_iw_ph["up", "down"].data)
    assert stored.G2_iw_ph["up", "down"].data.any() and not stored.G2_iw_ph["up", "up"].data.any()
    S.G2_iw_ph = None  # TRIQS cannot pickle a Block2Gf
    for copy in (stored, pickle.loads(pickle.dumps(S))):
        assert copy.constr_parameters == S.constr_parameters and copy.expv == S.expv
        copy.solve(**copy.last_solve_parameters)
        assert error(copy.G_iw["up"].data, S.G_iw["up"].data) < 1e-12


def test_monte_carlo_options_get_one_notice(caplog):
    S = Solver(3, SPINS, n_iw=20, n_tau=101)
    S.G0_iw << inverse(iOmega_n + 0.3)
    with caplog.at_level(logging.WARNING, "nrgkit"):
        for _ in range(2):
            S.solve(h_int=DOUBLE, n_cycles=1000, perform_tail_fit=True)
    assert caplog.messages == ["nrgkit uses no Monte Carlo, and ignores n_cycles, perform_tail_fit"]


def test_bad_input_is_refused_with_its_cause():
    S = Solver(10, SPINS, n_iw=100)
    with pytest.raises(nk.InputError, match="fill one of G0_iw"):
        S.solve(h_int=DOUBLE)
    S.G0_iw << inverse(iOmega_n - (-0.25) * SemiCircular(1))
    with pytest.raises(nk.InputError, match="G0_iw: Delta is not causal"):
        S.solve(h_int=DOUBLE)
    with pytest.raises(nk.InputError, match=r"unknown block in c\('dn', 0\)"):
        S.solve(h_int=n("up", 0) * n("dn", 0))
    S.Delta_iw << SemiCircular(1)
    with pytest.raises(nk.InputError, match="both G0_iw and Delta_iw"):
        S.solve(h_int=DOUBLE)
    S.G0_iw.zero()
    S.Delta_iw = BlockGf(mesh=MeshImFreq(20, "Fermion", 100), gf_struct=SPINS)
    S.Delta_iw << SemiCircular(1)
    with pytest.raises(nk.InputError, match="beta = 20, but the solver needs one for fermions at its beta = 10"):
        S.solve(h_int=DOUBLE)
    with pytest.raises(nk.InputError, match="h_loc0"):
        Solver(10, SPINS, delta_interface=True).solve(h_int=DOUBLE)


def test_two_ranks_give_the_result_of_one(tmp_path):
    program = f"""
from tests.triqs.test_solver import DOUBLE, bethe_solver, np
from triqs.utility import mpi
S = bethe_solver(-0.7)
S.solve(h_int=2 * DOUBLE, accuracy="draft", n_cycles=1)
assert S.solution.solver.workers.comm.size == 2
np.save({str(tmp_path)!r} + f"/{{mpi.rank}}.npy", S.G_iw["up"].data)
"""
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    permissions = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}  # CI is root in a container
    environment = os.environ | permissions | {"PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    command = [launcher, "-n", "2", sys.executable, "-c", program]
    done = subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    assert done.stderr.count(b"ignores n_cycles") == 1
    S = bethe_solver(-0.7)
    S.solve(h_int=2 * DOUBLE, accuracy="draft")
    for rank in (0, 1):
        assert error(np.load(tmp_path / f"{rank}.npy"), S.G_iw["up"].data) < 1e-9
