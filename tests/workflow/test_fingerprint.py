"""Checkpoints are found by the fingerprints of their run files. These are the ones that commit fef26d9 gives."""

import pytest

from nrgkit.workflow.runfile.reader import parse_run_file

RUN_FILES = {
    "5601c8833e49538c365985db52843c98": """
[model]
kind="anderson"
U=1
[bath]
kind="power_law"
gamma=0.1
r=0.5
[nrg]
T=0.1
keep=20
[vertex.keldysh]
nu=[0.1]
[vertex.matsubara]
[green]
real=true""",
    "97173ace93f6a75dc30fbedf03991e04": """
[model]
kind="kanamori"
U=1
J=0.1
eps=-1
[[bath]]
kind="levels"
energies=[1]
couplings=[0.1]
orbitals=0
[[bath]]
kind="table"
file="t.dat"
columns=[1,2]
orbitals=1
[nrg]
T=0.1
tolerance=0.1""",
    "8c4d7f52d7d3425282ebe33cd0326b08": """
[model]
kind="kondo"
J=0.3
[bath]
kind="semicircle"
[nrg]
T=0.1
[thermodynamics]""",
    "aa41f2c43056be6b78b21587689452d2": """
[model]
kind="mahan"
U=0.3
[bath]
kind="flat"
[xray.rixs]
incident=[0]
loss=[0.1]
Gamma=0.1""",
    "e6dd61308d5497f6e993e4776b6f21c4": """
[model]
kind="custom"
hamiltonian='U*n("up")*n("dn")'
parameters.U=2
[dmft]
density=0.9
mixing=0.5
lattice="t.dat"
[nrg]
T=0.1""",
}


@pytest.mark.parametrize("fingerprint", RUN_FILES)
def test_a_run_file_keeps_the_name_of_its_checkpoints(fingerprint, tmp_path):
    (tmp_path / "t.dat").write_text("-1 1\n1 1\n")
    assert parse_run_file(RUN_FILES[fingerprint], tmp_path).fingerprint() == fingerprint


@pytest.mark.parametrize(("old", "new"), [("nu=[0.1]", "nu=[0.1]\nchecks=true"), ("T=0.1", 'T=0.1\nsolver="nrg"')])
def test_a_later_key_counts_once_it_is_set(old, new):
    fingerprint, text = next(iter(RUN_FILES.items()))
    assert parse_run_file(text.replace(old, new)).fingerprint() != fingerprint
