"""Programs that the tests start as real processes: `python rank_program.py NAME FOLDER [ARGUMENT]`."""

import os
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from nrgkit.errors import InputError
from nrgkit.parallel import Task, Workers, launcher_communicator, network, summation

TASKS = [Task((i % 3, i), i % 3, 1.0 + i % 5) for i in range(120)]


def contributions(task):
    i = task.key[1]
    return [("count", i, 1.0), ("wave", np.s_[task.group, :], np.exp(1j * i * np.arange(50)))]


def sum_tasks(workers, before=lambda task: None, fingerprint="ab12"):
    def run(share):
        for task in share:
            before(task)
            yield [task], contributions(task)

    totals = {"count": np.zeros(len(TASKS)), "wave": np.zeros((3, 50), complex)}
    workers.accumulate("sum", TASKS, run, totals, fingerprint)
    for total in totals.values():
        workers.ranks.sum_in_place(total)
    return totals


def sum_in_parts(workers, before=lambda task: None):
    """The same totals, cut into 5 parts along their last axis. Two ranks or more make a team, and share each task."""

    def run(share):
        for task in share:
            before(task)
            both = [("count", (), np.arange(120) == task.key[1]), ("wave", task.group, contributions(task)[1][2])]
            yield [task], both[workers.ranks.rank :: workers.ranks.size]

    def cut(contribution):
        name, index, values = contribution
        return ((part, (name, index, values[part::5])) for part in range(5))

    teams = workers.teams(TASKS, fewest_ranks=2)
    sums = {i: {"count": np.zeros(24), "wave": np.zeros((3, 10), complex)} for i in teams.held(5)}
    workers.accumulate_parts("sum", TASKS, run, cut, sums, list("abcde"), lambda tasks: None, teams)
    held = workers.gather(lambda: sums)
    totals = {
        name: np.stack([sum(x[i][name] for x in held if i in x) for i in range(5)], -1) for name in ("count", "wave")
    }
    return {"count": totals["count"].ravel(), "wave": totals["wave"].reshape(3, 50)}


def check(totals):
    assert (totals["count"] == 1).all()
    for group in range(3):
        expected = np.exp(1j * np.outer(np.arange(group, len(TASKS), 3), np.arange(50))).sum(axis=0)
        np.testing.assert_allclose(totals["wave"][group], expected, atol=1e-11)


def raised(call):
    try:
        call()
    except Exception as error:
        return error
    raise AssertionError("nothing was raised")


class Unpicklable(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} {b}")


def collectives(comm, folder):
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    network.MESSAGE_BYTES = 3000
    workers = Workers(comm, threads=2)
    assert (workers.size, workers.is_root) == (2 * size, rank == 0)
    assert workers.map("map", lambda i: (i * i, rank), range(13)) == [(i * i, i % size) for i in range(13)]
    assert workers.map("nested", lambda i: sum(workers.map("inner", abs, range(i))), [3, 4, 5]) == [3, 6, 10]
    assert workers.on_root(lambda: workers.map("inner", lambda _: rank, range(4))) == [0] * 4
    check(sum_tasks(workers))
    check(sum_in_parts(workers))

    def parcel(sender, receiver):
        matrix = np.arange(700.0 * (1 + sender + 2 * receiver)).reshape(7, -1)
        return [matrix, matrix.T * 1j, matrix[::2, 1:], matrix[:0], np.arange(5001, dtype=np.int8)]

    received = workers.ranks.exchange(lambda: {other: parcel(rank, other) for other in range(rank, size)})
    np.testing.assert_equal(received, {other: parcel(other, rank) for other in range(rank + 1)})
    costs = dict(enumerate([1, 1, 100, *[1] * (size + 1)]))
    shares = workers.share(lambda share: [share] * len(share), costs)
    assert list(shares) == list(costs) and shares[2] == [2] and all(i in share for i, share in shares.items())

    def fail(error):
        raise error

    def fail_on_last_rank(task):
        if rank == size - 1:
            fail(InputError("bad"))
        time.sleep(0.2)
        started.append(task)

    started = []
    assert repr(raised(lambda: sum_tasks(workers, fail_on_last_rank))) == "InputError('bad')"
    assert len(started) < len(TASKS) / size / 2  # the others stopped early
    assert repr(raised(lambda: sum_in_parts(workers, fail_on_last_rank))) == "InputError('bad')"
    started.clear()
    halves = raised(lambda: workers.map_groups(lambda _, half: sum_tasks(half, fail_on_last_rank), range(2)))
    assert repr(halves) == "InputError('bad')" and len(started) < len(TASKS) / size  # and so did the other group
    assert isinstance(raised(lambda: workers.map("map", lambda i: 1 / (i - 1), range(9))), ZeroDivisionError)
    assert "a b" in str(raised(lambda: workers.on_root(lambda: fail(Unpicklable("a", "b")))))
    if size > 1:
        assert "pickle" in str(raised(lambda: workers.map("map", lambda i: (lambda: 0) if i else 0, range(2))))

    with warnings.catch_warnings(record=True) as messages:
        warnings.simplefilter("always")
        sum_tasks(workers, fingerprint=f"ab{rank}")
    assert any("ranks disagree" in str(message.message) for message in messages) == (size > 1)

    def point(i, group):
        check(sum_tasks(group))
        return i, group.size // 2

    sizes = {1: [1] * 7, 2: [1] * 6 + [2], 5: [1] * 5 + [3, 2]}[size]
    assert workers.map_groups(point, range(7)) == list(enumerate(sizes))
    assert isinstance(raised(lambda: workers.map_groups(lambda i, _: 1 / i, [1, 0, 2])), ZeroDivisionError)
    assert workers.map_teams("teams", lambda _, team: team.size, range(2)) == {1: [1, 1], 2: [2, 2], 5: [6, 4]}[size]

    def fail_in_team(_, team):
        if rank == size - 1:
            fail(InputError("between two steps"))
        team.gather(lambda: None)

    assert "between two steps" in str(raised(lambda: workers.map_teams("teams", fail_in_team, range(2))))
    (folder / f"passed-{rank}").touch()


def killed(comm, folder, how, after, summed="sum_tasks"):
    """Sends itself a signal once it has started `after` tasks, and logs all that it starts."""
    if how == "SIGKILL":
        summation.SAVE_INTERVAL, summation.SAVE_SHARE = 0, 1
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started = []

    def before(task):
        started.append(task)
        if len(started) == int(after) and (comm is None or comm.rank == comm.size - 1):
            os.kill(os.getpid(), getattr(signal, how))
        with (folder / "started").open("a") as log:
            print(task.key, file=log)

    check(globals()[summed](Workers(comm, threads=1, checkpoint=folder / "pieces"), before))


def signalled(comm, folder):
    """Ctrl-C reaches the last rank between two steps of one exchange."""
    workers, largest = Workers(comm, threads=1), network.Network.largest

    def interrupted(*arguments):
        network.Network.largest = largest
        os.kill(os.getpid(), signal.SIGINT)
        return largest(*arguments)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    if comm.rank == comm.size - 1:
        network.Network.largest = interrupted
    try:
        workers.together(lambda: [workers.gather(lambda: comm.rank) for _ in range(3)])
    except KeyboardInterrupt:
        (folder / f"passed-{comm.rank}").touch()


def small_solution(workers):
    from nrgkit import FlatBand, anderson
    from nrgkit.solution.nrg_solver import NrgSolver

    model = anderson(0.3, -0.1, bath=FlatBand(0.04))
    return NrgSolver.of(model, 0.03, workers, accuracy="draft", keep=10, nz=1).solve()


def four_point_values(solution):
    from nrgkit import Lorentzian, c, c_dag

    vertex = solution.vertex("up", "up", "dn", "dn")
    full = solution.correlator(c("up"), c_dag("up"), c("dn"), c_dag("dn"))
    matsubara = vertex.matsubara([0, 1], 0, [0, -2])
    return np.r_[matsubara, full.keldysh(0.1, 0.0, -0.2, broadening=Lorentzian(0.1)).ravel()]


def spread(comm, folder, threads):
    """All PSFs count as large, and the ranks choose other signs of their eigenvectors."""
    import nrgkit as nk
    from nrgkit.nrg import iteration
    from nrgkit.parallel import spread
    from nrgkit.psf import loads, multipoint, totals

    def own_signs(*arguments, eigh=iteration.eigh):
        values, vectors = eigh(*arguments)
        return values, vectors * (-1.0) ** (comm.rank * np.arange(len(values)))

    def check_held(solution):
        stored = solution.solver.spectra.invariants.stored
        assert 0 < sum(len(key) == 4 for key in stored) <= len(stored.owners) / comm.size + 1

    iteration.eigh, spread.COPIED_BYTES = own_signs, 0
    summation.ROUND_BYTES, loads.PASS_BYTES = 10_000, 50_000
    multipoint.REPORT_COST, multipoint.REPORT_SHARE = 1e7, 1e3
    solution = small_solution(Workers(comm, threads=int(threads)))
    values = four_point_values(solution)
    check_held(solution)
    nk.save(solution, folder / "spread.h5")
    assert isinstance(raised(lambda: nk.save(solution, folder / "no" / "folder.h5")), InputError)
    loaded = nk.load(folder / "spread.h5", comm=comm)
    check_held(loaded)
    totals.Totals._is_cut = lambda *_: False
    uncut = small_solution(Workers(comm, threads=int(threads)))
    np.save(folder / f"values-{comm.rank}.npy", [values, four_point_values(loaded), four_point_values(uncut)])


if __name__ == "__main__":
    globals()[sys.argv[1]](launcher_communicator(), Path(sys.argv[2]), *sys.argv[3:])
