from dataclasses import replace

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.io.estimates import stored_errors
from nrgkit.io.result_tree import read_tree
from nrgkit.solution import nrg_solver, uncertainty
from nrgkit.solution.vertex import Vertex
from nrgkit.workflow import estimates
from tests.cli.commands import ATOM, IMPURITY, VERTEX, nrgkit, run


def worst_error(path):
    with h5py.File(path) as file:
        return max(file["green/matsubara"][name].attrs["error"] for name in ("G", "Sigma"))


def test_a_tolerance_refines_until_it_is_met(tmp_path):
    rough = worst_error(run(tmp_path, IMPURITY))
    path = run(tmp_path, f"{IMPURITY}tolerance = {rough / 2}")
    assert worst_error(path) <= rough / 2
    assert nk.load(path).settings.accuracy != "draft"


def test_of_refinements_that_miss_the_tolerance_the_best_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(
        nrg_solver, "finer_settings", lambda problem: [replace(problem.settings, keep=k) for k in (60, 4)]
    )
    monkeypatch.setattr(uncertainty, "BEST_GAIN", 1e9)
    assert nk.load(run(tmp_path, f"{IMPURITY}tolerance = 1e-9", status=3)).settings.keep == 60


def test_a_tolerance_out_of_reach_gives_status_3_and_results(tmp_path):
    path = run(tmp_path, f"{IMPURITY}tolerance = 1e-14", status=3)
    assert worst_error(path) > 1e-14
    assert "not converged: the estimated error of green/matsubara" in nrgkit("info", path).stdout


def test_a_small_finite_model_is_solved_exactly_unless_keep_is_set(tmp_path):
    text = '[bath]\nkind = "levels"\nenergies = [0.2]\ncouplings = [0.3]' + ATOM
    assert worst_error(run(tmp_path, text)) == 0
    exact = nk.load(tmp_path / "run.h5").green().matsubara(range(4))
    assert worst_error(run(tmp_path, text + "keep = 100")) > 0
    np.testing.assert_allclose(nk.load(tmp_path / "run.h5").green().matsubara(range(4)), exact, atol=1e-6)


@pytest.mark.physics
def test_a_tolerance_refines_a_core_level_run(tmp_path):
    text = '[model]\nkind = "mahan"\nU = 0.5\n[xray]\nomega = [0.1]\n[nrg]\nT = 0.01\naccuracy = "draft"\nkeep = 6\n'
    with h5py.File(run(tmp_path, text)) as file:
        tolerance = file["xray/chi"].attrs["error"] / 2
    with h5py.File(run(tmp_path, f"{text}tolerance = {tolerance}")) as file:
        assert file["xray/chi"].attrs["error"] <= tolerance
        assert read_tree(file["settings/accuracy"]) != "draft"


def test_only_the_attempt_that_is_written_is_evaluated_with_more_broadening(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(nrg_solver, "finer_settings", lambda problem: [replace(problem.settings, keep=14)])
    monkeypatch.setattr(uncertainty, "BEST_GAIN", 1e9)
    monkeypatch.setattr(Vertex, "broadening_sensitivity", lambda *_, values: calls.append(values) or 0.0)
    keldysh = '[vertex.keldysh]\nnu = [0.1]\ncomponents = ["updn"]\nmethod = "amputation"'
    with h5py.File(run(tmp_path, f"{IMPURITY}tolerance = 1e-9\n{keldysh}", status=3)) as file:
        np.testing.assert_array_equal(calls, [file["vertex/keldysh/updn"]])


def test_each_function_with_a_large_estimate_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(estimates, "estimate", lambda *a: 0.09 if len(a[1]) == 64 else 0.11)
    with h5py.File(run(tmp_path, IMPURITY + VERTEX)) as file:
        messages = [text for text in read_tree(file["report/warnings"]) if "above 10%" in text]
        named = [path for path in stored_errors(file) if any(path in text for text in messages)]
    assert named == ["vertex/matsubara/updn", "vertex/matsubara/upup"]
    assert all("accuracy" in text and "figure" in text for text in messages)
