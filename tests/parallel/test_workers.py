import errno
import os
import shutil
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from nrgkit.errors import InputError
from nrgkit.parallel import Task, Workers, threads
from nrgkit.parallel.ranks import Ranks
from tests.parallel.rank_program import TASKS, check, sum_in_parts, sum_tasks


def test_map_runs_concurrently_with_serial_blas_and_nests_serially():
    workers, together = Workers(threads=3), threading.Barrier(3)

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def function(item):
        together.wait(timeout=60)
        assert blas_threads() <= {1}
        assert set(Workers(threads=3).map("inner", lambda _: threading.get_ident(), range(9))) == {
            threading.get_ident()
        }
        return -item

    assert workers.map("empty", function, []) == []
    with threadpool_limits(2):
        before = blas_threads()
        assert workers.map("outer", function, range(6)) == [0, -1, -2, -3, -4, -5]
        assert blas_threads() == before


def test_ctrl_c_stops_a_busy_thread():
    together, outcome = threading.Barrier(2), []

    def function(_):
        together.wait(timeout=60)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        for _ in range(6000):
            time.sleep(0.01)
        outcome.append("ran to its end")

    with pytest.raises(KeyboardInterrupt):
        Workers(threads=2).map("map", function, range(2))
    assert not outcome


def test_an_idle_thread_takes_over_a_tail_in_ascending_order():
    shares, relieved = [], threading.Event()

    def run(share):
        shares.append(keys := [])
        if len(shares) > 2:
            relieved.set()
        for task in share:
            keys.append(task.key)
            if threading.current_thread() is threading.main_thread():
                assert relieved.wait(timeout=60)
            time.sleep(0.002 * (len(keys) > 1))
            yield [task], [("count", task.key[0], 1)]

    totals = {"count": np.zeros(200)}
    Workers(threads=2).accumulate("sum", [Task((i,), 0, 1) for i in range(200)], run, totals, "0")
    assert (totals["count"] == 1).all()
    assert all(keys == sorted(keys) for keys in shares)


def test_progress_adds_up(monkeypatch):
    stages = []

    @contextmanager
    def shown(label, total, logged):
        steps = []
        yield SimpleNamespace(advance=steps.append)
        stages.append((label, total, sum(steps)))

    monkeypatch.setattr("nrgkit.parallel.workers.shown", shown)
    workers = Workers(threads=2)
    workers.map("outer", lambda i: workers.map("inner", abs, range(i)), range(5))
    sum_tasks(workers)
    assert stages == [("outer", 5, 5), ("sum", 360, 360)]


@pytest.mark.parametrize(("repeats", "problem"), [(0, "never"), (2, "twice")])
def test_each_task_must_be_yielded_once(repeats, problem):
    with pytest.raises(RuntimeError, match=problem):
        Workers(threads=1).accumulate("sum", TASKS, lambda share: [([t], []) for t in list(share) * repeats], {}, "0")


def interrupt(folder, after):
    started = []

    def before(task):
        if len(started) == after:
            raise KeyboardInterrupt
        started.append(task)

    with pytest.raises(KeyboardInterrupt):
        sum_tasks(Workers(threads=1, checkpoint=folder), before)


def tasks_needed(folder, **options):
    started = []
    check(sum_tasks(Workers(threads=3, checkpoint=folder), started.append, **options))
    return len(started)


def test_finished_work_is_reused_for_the_same_inputs_only(tmp_path):
    interrupt(tmp_path, 50)
    assert tasks_needed(tmp_path, fingerprint="ff") == 120
    assert tasks_needed(tmp_path) == 70
    assert tasks_needed(tmp_path) == 0


def test_parts_that_were_saved_at_different_times_each_get_the_tasks_that_they_lack(tmp_path):
    def stop_after_50(task):
        if len(started) == 50:
            raise InputError("stop")
        started.append(task)

    started, workers = [], Workers(threads=1, checkpoint=tmp_path)
    with pytest.raises(InputError):
        sum_in_parts(workers, stop_after_50)
    pieces = list(tmp_path.glob("*/*.npz"))
    assert len(pieces) == 5
    pieces[0].unlink()
    check(sum_in_parts(workers, started.append))
    assert len(started) == 50 + 120


def test_a_piece_of_other_inputs_is_not_used_even_in_the_right_folder(tmp_path):
    tasks_needed(tmp_path / "other", fingerprint="ff")
    interrupt(tmp_path / "ours", 50)
    shutil.copy(next(tmp_path.glob("other/*/*.npz")), next(tmp_path.glob("ours/*")))
    assert tasks_needed(tmp_path / "ours") == 70


def test_a_piece_left_beside_its_successor_is_not_counted_twice(tmp_path):
    interrupt(tmp_path, 30)
    (old,) = tmp_path.glob("*/*.npz")
    content = old.read_bytes()
    interrupt(tmp_path, 30)
    old.write_bytes(content)
    assert tasks_needed(tmp_path) == 60


def test_no_damage_to_a_piece_changes_the_sum(tmp_path):
    interrupt(tmp_path, 50)
    (piece,) = tmp_path.glob("*/*.npz")
    data = piece.read_bytes()
    flipped = [data[:i] + bytes([data[i] ^ 0x41]) + data[i + 1 :] for i in range(0, len(data), 61)]
    needed = []
    for damaged in [b"", data[:-30], *flipped]:
        for path in tmp_path.glob("*/*.npz"):
            path.unlink()
        piece.write_bytes(damaged)
        needed.append(tasks_needed(tmp_path))
    assert needed[:2] == [120, 120]


def test_a_half_added_task_is_never_saved(tmp_path):
    def run(share):
        for task in share:
            yield [task], [("count", task.key[1], 1), ("count", 999 if task == TASKS[30] else 0, 0)]

    totals = {"count": np.zeros(120), "wave": np.zeros((3, 50), complex)}
    with pytest.raises(IndexError):
        Workers(threads=1, checkpoint=tmp_path).accumulate("sum", TASKS, run, totals, "ab12")
    assert tasks_needed(tmp_path) == 120


def test_a_full_disk_warns_and_spoils_nothing(tmp_path, monkeypatch):
    def full(path, **arrays):
        path.write_bytes(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    interrupt(tmp_path, 50)
    with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match="No space"):
        patch.setattr(np, "savez", full)
        assert tasks_needed(tmp_path) == 70
    assert tasks_needed(tmp_path) == 70


@pytest.mark.parametrize(
    ("environment", "quota", "expected"),
    [
        ({}, np.inf, 16),
        ({}, 6.5, 6),
        ({"OMP_NUM_THREADS": "3,1"}, np.inf, 3),
        ({"OMP_NUM_THREADS": ""}, 0.5, 1),
        ({"MPI_LOCALNRANKS": "4"}, np.inf, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "4(x2)"}, 8, 2),
    ],
)
def test_default_threads(environment, quota, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    assert threads.default_threads(Ranks()) == expected
