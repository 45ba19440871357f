"""The keyword `phonons` of the solver under real TRIQS."""

import numpy as np
import pytest

pytest.importorskip("triqs.gf")

from h5 import HDFArchive
from triqs.atom_diag import trace_rho_op
from triqs.gf import inverse, iOmega_n
from triqs.operators import n

import nrgkit as nk
from nrgkit.triqs import Solver
from tests.references import error

pytestmark = pytest.mark.triqs


def test_a_phonon_gives_the_anderson_holstein_model(tmp_path):
    S, double = Solver(beta=10, gf_struct=[("up", 1), ("down", 1)], n_iw=100, n_tau=401), n("up", 0) * n("down", 0)
    S.G0_iw << inverse(iOmega_n + 0.2 - 0.3**2 * inverse(iOmega_n - 0.1))
    S.solve(h_int=0.6 * double, phonons=[(0.5, 7, 0.2 * (n("up", 0) + n("down", 0) - 1))], measure_density_matrix=True)
    exact = nk.solve_exact(nk.holstein(0.6, 0.2, 0.5, 7, -0.2, nk.Levels([0.1], [0.3])), 0.1)
    Sigma = exact.self_energy().matsubara([*range(100), 10**4])[:, 0, 0]
    assert error(S.Sigma_iw["up"].data[100:, 0, 0], Sigma[:100]) < 1e-5
    moments = [Sigma[-1].real, -Sigma[-1].imag * np.pi * 0.1 * (2 * 10**4 + 1)]
    assert error(S.Sigma_moments["up"][:, 0, 0], moments) < 1e-5
    pairs = trace_rho_op(S.density_matrix, double, S.h_loc_diagonalization)
    assert pairs == pytest.approx(exact.expectation(nk.n("up") * nk.n("dn")), abs=1e-6)
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
        archive["S"] = S
    with pytest.raises(nk.InputError, match=r"list with \(omega0, levels, coupling\)"):
        S.solve(h_int=double, phonons=(0.5, 7, double))
