"""[[lead]] and [conductance] against the library."""

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.workflow.runfile.reader import parse_run_file

DOT, DOTS = {"kind": "anderson", "U": 0.9, "eps": -0.3}, '[model]\nkind = "kanamori"\nU = 1\nJ = 0\n[nrg]\nT = 0.1\n'
LEVEL = {"kind": "levels", "energies": [0.2], "couplings": [0.4]}


def test_a_sweep_over_the_phase_holds_currents_subgap_states_and_anomalous_functions(tmp_path):
    leads = [{"bath": LEVEL, "gap": 0.5, "phase": [0.5, 1.0]}, {"bath": LEVEL, "couplings": [0.5j], "gap": 0.5}]
    vertex = {"matsubara": {"n": 1, "nambu": True, "components": [["up", "up", "up", "dn"]], "method": "amputation"}}
    sweep = nk.run({"model": DOT, "lead": leads, "nrg": {"T": 0.2}, "vertex": vertex}, tmp_path / "sweep.h5")
    level = nk.Levels([0.2], [0.4])
    exact = nk.solve_exact(nk.anderson(0.9, -0.3, bath=[nk.Lead(level, [1], 0.5, 1), nk.Lead(level, [0.5j], 0.5)]), 0.2)
    assert sweep.values["supercurrent_0"][1] == pytest.approx(exact.supercurrent(0))
    assert sweep.values["excitation"][1] == pytest.approx(exact.subgap_states().energies[1])
    with h5py.File(tmp_path / "sweep.h5") as file:
        assert file.attrs["format_version"] == 4
        assert np.allclose(file["points/1/green/matsubara/G_nambu"][0], exact.green(nambu=True).matsubara(0))
        F = exact.vertex("up", "up", "up", "dn", "amputation", nambu=True).matsubara(0, -1, 0)
        assert abs(F) > 1e-3 and file["points/1/vertex/matsubara/up_up_up_dn"][0, 0, 1] == pytest.approx(F)


def test_conductance_between_two_leads(tmp_path):
    leads = [{"bath": {"kind": "flat", "gamma": gamma}} for gamma in (0.03, 0.01)]
    nrg = {"T": 1e-4, "accuracy": "draft", "nz": 1}
    nk.run({"model": DOT | {"U": 0, "eps": 0.04}, "lead": leads, "nrg": nrg, "conductance": {}}, tmp_path / "dot.h5")
    with h5py.File(tmp_path / "dot.h5") as file:
        assert file["leads/conductance"][()] == pytest.approx(0.75, rel=1e-3)
        assert file["leads/thermopower"][()] < 0


@pytest.mark.parametrize("row", ["0.2 0 0.1 0.05 0.1 -0.05 0.3 0", "0.2, 0.1+0.05j, 0.1-0.05j, 0.3"])
def test_a_matrix_of_orbitals_serves_both_spins(row, tmp_path):
    comma = "," * ("," in row)
    (tmp_path / "gamma.dat").write_text(f"# a table\n-1{comma} {row}\n1{comma} {row}\n")
    model = parse_run_file(DOTS + '[[lead]]\nmatrix = "gamma.dat"', tmp_path).build_model()
    assert np.allclose(
        1j * model.hybridization_matrix(0.0), np.kron([[0.2, 0.1 + 0.05j], [0.1 - 0.05j, 0.3]], np.eye(2))
    )


FLAT = 'bath = { kind = "flat", gamma = 0.1 }\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gap = 1", "either bath"),
        (FLAT + 'couplings = ["1 + oj"]', "0.5 - 0.2i"),
        (FLAT + "couplings = [1, 1, 1]", "does not fit the flavours"),
        (FLAT + "nambu = true", "only with matrix"),
        (FLAT + '[bath]\nkind = "flat"\ngamma = 0.1', "exclude each other"),
        (FLAT + "[conductance]\nleads = [0, 1]", "two of the model's 1 leads"),
        ('matrix = "negative.dat"', "negative.dat: gamma must not have a negative eigenvalue"),
        ('matrix = "short.dat"', "3 columns follow the frequency"),
    ],
)
def test_refusals(text, cause, tmp_path):
    (tmp_path / "negative.dat").write_text("-1 1 2 2 1\n1 1 2 2 1\n")
    (tmp_path / "short.dat").write_text("-1 1 0 1\n1 1 0 1\n")
    with pytest.raises(nk.InputError, match=cause):
        parse_run_file(f"{DOTS}[[lead]]\n{text}", tmp_path)
