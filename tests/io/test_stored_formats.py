"""Files of format version 1 (up to release 0.2.0) and 2. Every later release must read them as they are."""

import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.parallel import Task, Workers
from nrgkit.parallel.steps import SavedSteps
from nrgkit.parallel.summation import RunningTotal
from nrgkit.psf import nrg as nrg_psfs
from tests.cli.commands import assert_same_results, nrgkit

FOLDER = Path(__file__).parents[1] / "data" / "format_1"
RESULT, PIECES = FOLDER / "result.h5", FOLDER / "checkpoint"
TASKS = [Task((i,), 0, 1.0) for i in range(6)]


def sum_of_squares(folder):
    """The total, and the tasks that had to be done."""
    totals, done = {"squares": np.zeros(len(TASKS))}, []

    def work(share):
        for task in share:
            done.append(i := task.key[0])
            yield [task], [("squares", i, i * i)]

    Workers(threads=1, checkpoint=folder).accumulate("squares", TASKS, work, totals, "version 1")
    return totals["squares"], done


def test_the_stored_result_gives_its_numbers_without_nrg(monkeypatch):
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    solution = nk.load(RESULT)
    with h5py.File(RESULT) as file:
        m, n = file["vertex/matsubara/m"][()], file["vertex/matsubara/n"][()]
        F = solution.vertex("up", "up", "dn", "dn").matsubara(*np.ix_(m, n, n))
        assert_allclose(F, file["vertex/matsubara/updn"], atol=1e-9)
        assert_allclose(solution.green().matsubara(range(64)), file["green/matsubara/G"], atol=1e-9)
        pairs = solution.expectation(nk.n("up") * nk.n("dn"))
        assert pairs == pytest.approx(file["observables/double_occupancy"][()])


def test_version_1_gives_real_frequencies_from_its_own_psfs_and_stays_so_when_saved_again(tmp_path, monkeypatch):
    def sigma(solution):
        return solution.self_energy().retarded(np.linspace(-0.5, 0.5, 11))

    stored = nk.load(FOLDER / "two_point.h5")
    fresh = sigma(nk.solve(stored.model, stored.T))
    nk.save(stored, tmp_path / "again.h5")
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    assert 1e-4 < np.abs(sigma(stored) - fresh).max() / np.abs(fresh).max() < 0.02
    assert_allclose(sigma(nk.load(tmp_path / "again.h5")), sigma(stored), rtol=1e-12)


def test_version_2_gives_its_real_frequencies_without_nrg(monkeypatch):
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    path = FOLDER.with_name("format_2") / "result.h5"
    solution = nk.load(path)
    with h5py.File(path) as file:
        assert {"two_point", "multipoint"} <= set(file["solution/real_axis"])
        G = solution.green().retarded(file["green/real/omega"][()])
        assert_allclose(G, file["green/real/G"], atol=1e-2 * np.abs(G).max())
        stored = file["correlators/three/values"][()]
        frequencies = np.ix_(*(file[f"correlators/three/w{i}"][()] for i in (1, 2)))
        values = solution.correlator(nk.c("up"), nk.c_dag("up"), nk.n("dn"), connected=True).keldysh(*frequencies)
        assert_allclose(values, stored, atol=0.1 * np.abs(stored).max())  # a later line shape may be better


def test_the_commands_read_the_stored_result(tmp_path):
    assert "vertex/matsubara/updn" in nrgkit("info", RESULT).stdout
    assert nrgkit("export", RESULT, "--output", tmp_path).exit_code == 0


def test_the_stored_checkpoint_continues(tmp_path):
    total, done = sum_of_squares(shutil.copytree(PIECES, tmp_path / "pieces"))
    assert (total.tolist(), done) == ([0, 1, 4, 9, 16, 25], [4, 5])


@pytest.mark.parametrize("commit", ["fef26d9", "d65d023"])
def test_a_run_that_an_earlier_release_left_when_it_was_killed_continues(commit, tmp_path, monkeypatch):
    """Each had finished two tasks; the older commit counts them by channel. The model has no digit to round."""
    with tarfile.open(FOLDER / f"killed_{commit}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    add, counts = RunningTotal.add, []
    monkeypatch.setattr(RunningTotal, "add", lambda self, *more: counts.append(len(self.finished)) or add(self, *more))
    nk.run(tmp_path / "run.toml")
    assert counts[0] == 2
    nk.run(tmp_path / "run.toml", tmp_path / "fresh.h5")
    assert_same_results(tmp_path / "run.h5", tmp_path / "fresh.h5")


def test_a_stored_step_is_not_repeated():
    counts, matrix = SavedSteps(FOLDER.with_name("steps_1")).result(lambda: b"version 1", lambda: 1 / 0)
    assert (counts.tolist(), matrix.tolist()) == ([0, 1, 2], [[1j, 0], [0, 1j]])


def test_the_stored_dmft_run_loads_as_a_dmft_result_that_is_still_a_solution():
    result = nk.load(FOLDER / "dmft_result.h5")
    with h5py.File(FOLDER / "dmft_result.h5") as file:
        assert_allclose(result.G, file["dmft/G"])
        assert [step.Z for step in result.history] == file["dmft/history/Z"][()].tolist()
        assert_allclose(result.green().matsubara([0, 1]), file["green/matsubara/G"], atol=1e-9)
    assert result.converged and result.settings.keep == 20
