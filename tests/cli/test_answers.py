from dataclasses import replace

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.cli import answers
from tests.cli.commands import ATOM, IMPURITY, nrgkit, run


def worst_error(path):
    with h5py.File(path) as file:
        return max(file["green/matsubara"][name].attrs["error"] for name in ("G", "Sigma"))


def test_a_tolerance_refines_until_it_is_met(tmp_path):
    rough = worst_error(run(tmp_path, IMPURITY))
    path = run(tmp_path, f"{IMPURITY}tolerance = {rough / 2}")
    assert worst_error(path) <= rough / 2
    assert nk.load(path).settings.accuracy != "draft"


def test_of_refinements_that_miss_the_tolerance_the_best_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(answers, "refinements", lambda problem: [replace(problem.settings, keep=k) for k in (60, 4)])
    monkeypatch.setattr(answers, "BEST_GAIN", 1e9)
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


@pytest.mark.parametrize(("nu", "is_sensitive"), [(0.3, True), (5.0, False)])
def test_a_keldysh_vertex_on_a_pole_of_the_atom_gets_a_warning_about_its_broadening(nu, is_sensitive, tmp_path):
    path = run(tmp_path, f"{ATOM}[vertex.keldysh]\nomega = [0.0]\nnu = [{nu}]\ncomponents = ['updn']\n")
    assert ("sharpest features are not the model's" in nrgkit("info", path).stdout.replace("\n", " ")) == is_sensitive
