"""The section [susceptibility], from the run file to its figures and tables."""

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.workflow.runfile.reader import read_run_file

PATH = [[0, 0], [0.5, 0], [0.5, 0.5]]


def run_of(section, **changes):
    nrg = {"T": 2.0, "accuracy": "draft", "nz": 1}
    run = {"model": {"kind": "anderson", "U": 8.0}, "dmft": {"lattice": "square"}, "nrg": nrg}
    return {name: table for name, table in (run | {"susceptibility": section} | changes).items() if table is not None}


def test_a_path_is_stored_drawn_and_exported(tmp_path):
    result = nk.run(run_of({"path": PATH, "points": 5, "m": [0, 1]}), tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        group = file["susceptibility"]
        q, stored, errors = (group[name][()] for name in ("q", "spin/matsubara", "spin/matsubara_error"))
        assert 0 < group["spin/matsubara"].attrs["error"] == pytest.approx(errors.max() / stored.real.max())
        assert group["chi_spin"][()] == stored[-1, 0].real
    assert q[::2].tolist() == PATH and result.susceptibility(q).matsubara([0, 1]) == pytest.approx(stored)
    assert nk.figures(result)["susceptibility_spin"].axes[0].lines[0].get_ydata() == pytest.approx(stored[:, 0].real)
    table = np.genfromtxt(nk.export(result, format="columns") / "susceptibility_spin_matsubara.dat", names=True)
    assert table["Re_chi"] == pytest.approx(stored.real.ravel()) and table["q2"][-1] == 0.5


@pytest.mark.parametrize(
    ("section", "changes", "message"),
    [
        ({}, {}, "either q"),
        ({"q": [0, 0], "path": PATH}, {}, "either q"),
        ({"q": [[0, 0], [0.5]]}, {}, "of one length"),
        ({"q": [0.5]}, {}, "q needs 2 components"),
        ({"q": [0, 0], "points": 9}, {}, "no use without a path"),
        ({"q": [0, 0], "solver": "hierarchy"}, {}, "no use without omega"),
        ({"q": [0, 0]}, {"dmft": None}, r"needs \[dmft\]"),
        ({"q": [0, 0]}, {"nrg": {"T": 0}}, "needs T > 0"),
        ({"path": PATH}, {"dmft": {}}, "a path needs a lattice with hoppings"),
        ({"q": [0, 0], "omega": [1]}, {"model": {"kind": "kanamori", "U": 1, "J": 0.1}}, "sites with one orbital"),
    ],
)
def test_refusals_before_any_work(section, changes, message):
    with pytest.raises(nk.InputError, match=message):
        read_run_file(run_of(section, **changes))
