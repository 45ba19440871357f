"""Bosonic modes in run files, result files and exports."""

from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk

B, UP = nk.boson(4), nk.n("up")
STORED = Path(__file__).parents[1] / "data" / "format_4" / "phonon.h5"


def test_a_sweep_over_the_levels_converges_and_is_exported(tmp_path):
    model = {"kind": "holstein", "U": 0.0, "g": 0.1, "omega0": 0.2, "levels": [3, 10]}
    with pytest.warns(nk.AccuracyWarning, match="more than 3 levels"):
        sweep = nk.run({"model": model, "nrg": {"T": 0.002}}, tmp_path / "sweep.h5")
    assert sweep.values["bosons"] == pytest.approx([0.24, 0.25], abs=0.02)
    assert sweep.values["bosons"][1] == pytest.approx(0.25, abs=1e-5)
    with h5py.File(tmp_path / "sweep.h5") as file:
        assert file.attrs["format_version"] == 4
        assert [len(file[f"points/{i}/report/warnings"]) for i in (0, 1)] == [1, 0]
    for layout in ("columns", "triqs", "w2dynamics"):
        assert nk.export(tmp_path / "sweep.h5", format=layout, point=1).exists()


def test_a_mode_whose_terms_vanish_survives_the_run_file_and_the_result(tmp_path):
    with pytest.warns(nk.AccuracyWarning, match="highest level"):
        nk.run({"model": {"kind": "custom", "hamiltonian": UP + 0 * B}, "nrg": {"T": 0.1}}, tmp_path / "free.h5")
    with pytest.warns(nk.AccuracyWarning, match="highest level"):
        assert nk.load(tmp_path / "free.h5").expectation(B.dag() * B) == pytest.approx(1.5)


def test_the_stored_result_with_a_phonon_opens():
    stored = nk.load(STORED)
    exact = nk.solve_exact(nk.holstein(0.5, 0.05, 0.5, 4, bath=nk.Levels([0.1], [0.2])), T=0.05)
    assert stored.model.hamiltonian == exact.model.hamiltonian
    assert_allclose(stored.green().matsubara(range(8)), exact.green().matsubara(range(8)), atol=1e-5)
