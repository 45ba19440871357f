"""tprf solves the lattice's Bethe-Salpeter equation in its own way, from the exported two-particle function."""

import numpy as np
import pytest

pytest.importorskip("triqs_tprf")

from h5 import HDFArchive
from triqs.gf import Idx
from triqs_tprf.bse import solve_lattice_bse
from triqs_tprf.chi_from_gg2 import chi0_from_gg2_PH, chi_from_gg2_PH
from triqs_tprf.lattice import lattice_dyson_g_wk
from triqs_tprf.linalg import inverse_PH
from triqs_tprf.tight_binding import TBLattice

import nrgkit as nk
from tests.published import holds

pytestmark = [pytest.mark.triqs, pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.AccuracyWarning")]

MESH, BOXES = 16, np.array([12, 24, 48])
POINTS = np.array([[0, 0], [8, 0], [8, 8], [3, 5]])


def test_tprf_on_the_same_vertex(tmp_path):
    model, dmft = {"kind": "anderson", "U": 5.6, "eps": -2.0}, {"lattice": "square", "t2": -0.3}
    run = {"model": model, "dmft": dmft, "nrg": {"T": 0.5}, "green": {"matsubara": 256}, "vertex": {"matsubara": {}}}
    result = nk.run(run, tmp_path / "a.h5")
    lattice = TBLattice(units=[(1, 0, 0), (0, 1, 0)], hoppings=result.lattice.hoppings)
    e_k, theirs = lattice.fourier(lattice.get_kmesh((MESH, MESH, 1))), []
    for box in BOXES:
        with HDFArchive(str(nk.export(result, format="triqs", bosonic=0, fermionic=int(box))), "r") as archive:
            G, Sigma, G2 = archive["G_iw"]["up"], archive["Sigma_iw"]["up"], archive["G2_iw_ph"]
        # Only equal spins have the exchange term, and the product of the means drops out of the spin channel.
        for chi, factor in (
            (G2["up", "up"] - G2["up", "dn"], 1 / 2),
            (chi_from_gg2_PH(G, G2["up", "up"]) + chi_from_gg2_PH(G, G2["up", "dn"]), 2),
        ):
            Gamma = inverse_PH(chi0_from_gg2_PH(G, chi)) - inverse_PH(chi)
            chi_q, _ = solve_lattice_bse(lattice_dyson_g_wk(-model["eps"], e_k, Sigma), Gamma)
            theirs.append([factor * chi_q[Idx(int(x), int(y), 0), Idx(0)].item().real for x, y in POINTS])
    # tprf cuts the vertex off at the edge of its box, which leaves a series in 1 / box.
    extrapolated = np.polyfit(1 / BOXES, np.reshape(theirs, (len(BOXES), -1)), 2)[-1].reshape(2, -1)
    ours = [result.susceptibility(POINTS / MESH, channel).matsubara(0).real for channel in ("spin", "charge")]
    holds("| spin and charge against tprf on the same vertex | {0.03%}, {0.09%} |", *(extrapolated / ours - 1))
