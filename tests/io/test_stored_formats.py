"""Files of format version 1, which every later release must read.

`python -m tests.io.test_stored_formats` writes them anew. Once a format is released its files stay as they are.
"""

import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.parallel import Task, Workers
from nrgkit.psf import nrg as nrg_psfs
from tests.cli.commands import IMPURITY, VERTEX, nrgkit, run

FOLDER = Path(__file__).parents[1] / "data" / "format_1"
RESULT, PIECES = FOLDER / "result.h5", FOLDER / "checkpoint"
TASKS = [Task((i,), 0, 1.0) for i in range(6)]
FINISHED = 4


def sum_of_squares(folder, last):
    """The total, and the tasks that had to be done. The task after `last` fails."""
    totals, done = {"squares": np.zeros(len(TASKS))}, []

    def work(share):
        for task in share:
            if (i := task.key[0]) > last:
                raise InterruptedError
            done.append(i)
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


def test_the_commands_read_the_stored_result(tmp_path):
    assert "vertex/matsubara/updn" in nrgkit("info", RESULT).stdout
    assert nrgkit("export", RESULT, "--output", tmp_path).exit_code == 0


def test_the_stored_checkpoint_continues(tmp_path):
    total, done = sum_of_squares(shutil.copytree(PIECES, tmp_path / "pieces"), last=len(TASKS))
    assert (total.tolist(), done) == ([0, 1, 4, 9, 16, 25], [4, 5])


if __name__ == "__main__":
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    with TemporaryDirectory() as scratch:
        shutil.copy(run(Path(scratch), IMPURITY.replace("T = 0.05", "T = 1.0") + VERTEX), RESULT)
    with suppress(InterruptedError):
        sum_of_squares(PIECES, last=FINISHED - 1)
