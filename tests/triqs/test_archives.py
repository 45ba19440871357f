"""TRIQS reads what nrgkit exports, and nrgkit reads what TRIQS writes."""

import numpy as np
import pytest

pytest.importorskip("triqs_tprf")

import triqs_cthyb
from h5 import HDFArchive
from triqs.gf import BlockGf, MeshImFreq, MeshReFreq, Omega, SemiCircular, inverse, iOmega_n
from triqs_tprf.chi_from_gg2 import chi_from_gg2_PH
from triqs_tprf.hubbard_atom import chi_ph_magnetic

import nrgkit as nk
from nrgkit.triqs import Solver
from tests.references import error

pytestmark = [pytest.mark.triqs, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]

SPINS = [("up", 1), ("down", 1)]


def test_triqs_and_tprf_read_the_default_export(tmp_path):
    result = nk.run(
        {"model": {"kind": "anderson", "U": 2.0}, "nrg": {"T": 0.2}, "green": {"real": True}}, tmp_path / "a.h5"
    )
    with HDFArchive(str(nk.export(result, format="triqs", bosonic=1, fermionic=4)), "r") as archive:
        G_w, Sigma_w, G, G2 = (archive[name] for name in ("G_w", "Sigma_w", "G_iw", "G2_iw_ph"))
    for theirs, ours in ((G_w, result.green()), (Sigma_w, result.self_energy())):
        assert error([theirs["up"](w)[0, 0] for w in (-0.9, 0.3)], ours.retarded([-0.9, 0.3])[:, 0, 0]) < 0.02
    chi = chi_from_gg2_PH(G["up"], G2["up", "up"]) - chi_from_gg2_PH(G["up"], G2["up", "dn"])
    assert error(chi.data, chi_ph_magnetic(nw=2, nwf=4, beta=5.0, U=2.0).data) < 1e-10


@pytest.mark.parametrize("kind", ["cthyb", "nrgkit", "matsubara", "real"])
def test_a_bath_from_an_archive_of_triqs(tmp_path, kind):
    if kind in ("cthyb", "nrgkit"):
        stored = (Solver if kind == "nrgkit" else triqs_cthyb.Solver)(beta=10, gf_struct=SPINS, n_iw=100, n_tau=601)
        G0 = stored.G0_iw
    else:
        stored = G0 = BlockGf(
            mesh=MeshReFreq(-2, 2, 801) if kind == "real" else MeshImFreq(10, "Fermion", 100), gf_struct=SPINS
        )
    G0 << inverse((Omega if kind == "real" else iOmega_n) + 0.7 - 0.25 * SemiCircular(1))
    with HDFArchive(str(tmp_path / "a.h5"), "w") as archive:
        archive["S" if stored is not G0 else "G0"] = stored
    with HDFArchive(str(tmp_path / "a.h5"), "r"):
        bath = nk.read_bath(tmp_path / "a.h5")
    z = 1j * np.pi / 10 * np.array([1, 3, 21])
    assert error(bath.hybridization(z), nk.Semicircle(0.5).hybridization(z) - 0.7) < (2e-4 if kind == "real" else 1e-6)
