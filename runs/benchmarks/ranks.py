"""The Anderson model's vertex on one MPI rank and on two, and a model of many ranks from measured task times.

Two cores are less than twice as fast as one, since they share their memory. The machine's limit is the speed-up of two
separate runs at once, which exchange and repeat nothing.

The model deals the work out as a real run does, and times the share of each rank in turn on one core, with all the
set-up that this rank would repeat. Each stage lasts as long as its slowest rank. Communication is not counted.
"""

import argparse
import json
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import starmap
from pathlib import Path

import numpy as np
from harness import (
    ANDERSON,
    Timed,
    error,
    in_turns,
    main_run_broadening,
    options,
    prepared_vertex,
    program,
    reference,
    solve,
    table,
    timed,
    warm_up,
)

import nrgkit as nk
from nrgkit.parallel import Task, Workers
from nrgkit.parallel.schedule import schedule
from nrgkit.parallel.summation import Run

DOPED = nk.anderson(0.5, -0.1, bath=nk.FlatBand(0.04))
JOBS = {  # the model, and the points along each side of a Matsubara box and a Keldysh plane, if these are evaluated
    "768 frequencies": (ANDERSON, None),
    "box and plane": (ANDERSON, (128, 201)),
    "768 frequencies, doped": (DOPED, None),
}
QUICK = {"small box and plane": (ANDERSON, (8, 11))}
TEAMS = {"one": 1, "two": 2, "separate": 2}  # the ranks that are started


def job(workers: Workers, name: str, accuracy: str, nz: int) -> np.ndarray:
    model, sides = (JOBS | QUICK)[name]
    vertex = prepared_vertex(solve(model, workers=workers, accuracy=accuracy, nz=nz))
    if sides is None:
        return vertex.matsubara(*reference()[0])
    n, nu = np.arange(sides[0]) - sides[0] // 2, np.linspace(-0.3, 0.3, sides[1])
    box = vertex.matsubara(np.arange(-4, 5)[:, None, None], n[:, None], n)
    plane = vertex.keldysh(0, nu[:, None], nu, main_run_broadening(vertex))
    return np.concatenate([box.ravel()[::101], plane.ravel()[::101]])


def as_rank(team: str, name: str, accuracy: str, nz: str) -> None:
    from mpi4py import MPI

    workers = Workers(None if team == "separate" else MPI.COMM_WORLD, threads=1)
    MPI.COMM_WORLD.Barrier()
    before = time.perf_counter()
    values = job(workers, name, accuracy, int(nz))
    MPI.COMM_WORLD.Barrier()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([time.perf_counter() - before, values.view(float).tolist()]))


def on_ranks(mpiexec: str, ranks: int, *job: object) -> Timed:
    seconds, values = json.loads(program(mpiexec, "-n", ranks, sys.executable, __file__, "--as-rank", *job).value)
    return Timed(seconds, np.array(values).view(complex))


class Stopwatch(Workers):
    """Plays so many ranks, one after the other."""

    def __init__(self, ranks: int) -> None:
        super().__init__(threads=1)
        self.size = ranks
        self.spent = 0.0  # by all ranks together
        self.slowest: dict[str, float] = defaultdict(float)  # by stage
        self.diagonalization: list[float] = []  # by z-shift

    def map(self, label: str, function: Callable, items: Iterable) -> list:
        results = super().map(label, lambda item: timed(lambda: function(item)), items)
        seconds = [result.seconds for result in results]
        self.diagonalization = self.diagonalization or seconds
        self.spent += sum(seconds)
        self.slowest[label] += max(sum(seconds[rank :: self.size]) for rank in range(self.size))
        return [result.value for result in results]

    def accumulate(self, label: str, tasks: Sequence[Task], run: Run, totals: dict, fingerprint: str) -> None:
        shares = schedule(tasks, self.size)
        seconds = [timed(partial(Workers.accumulate, self, label, x, run, totals, fingerprint)).seconds for x in shares]
        repeated = [
            sum(self.diagonalization[z] for z in {task.group for task in share} if z % self.size != rank)
            for rank, share in enumerate(shares)
        ]
        self.spent += sum(seconds)
        self.slowest[label] += max(np.add(seconds, repeated))


def modelled(name: str, accuracy: str, nz: int, teams: Sequence[int]) -> Iterator[list]:
    serial = None
    for ranks in teams:
        watch = Stopwatch(ranks)
        unsplit = timed(partial(job, watch, name, accuracy, nz)).seconds - watch.spent
        parts = [
            watch.slowest.pop("multipoint PSFs"),
            watch.slowest.pop("frequencies", 0.0),
            sum(watch.slowest.values()),
            unsplit,
        ]
        serial = serial or sum(parts)
        yield [ranks, *parts, serial / sum(parts), serial / sum(parts) / ranks]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--mpiexec", default=shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec")
    parser.add_argument("--accuracy", default="high", choices=["draft", "normal", "high"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--model", type=int, nargs="*", default=[16, 64, 256], help="the ranks to model")
    parser.add_argument("--as-rank", nargs=4, help=argparse.SUPPRESS)
    arguments, seconds = parser.parse_args(), warm_up()
    if arguments.as_rank:
        return as_rank(*arguments.as_rank)
    print(f"One thread a rank. Not counted: a warm-up of {seconds:.1f} CPU seconds, and the launch.\n")
    accuracy, nz, repeats = ("draft", 1, 1) if arguments.quick else (arguments.accuracy, 4, arguments.repeats)
    cases = [("768 frequencies", nz)] + ([] if arguments.quick else [(name, 1) for name in JOBS])

    def row(name: str, nz: int) -> list:
        jobs = {team: partial(on_ranks, arguments.mpiexec, TEAMS[team], team, name, accuracy, nz) for team in TEAMS}
        one, two, separate = in_turns(jobs, list(TEAMS) * repeats).values()
        gains = one.seconds / two.seconds, 2 * one.seconds / separate.seconds
        return [name, nz, one.seconds, two.seconds, *gains, error(two.value, one.value)]

    header = ["job", "nz", "wall s, 1 rank", "wall s, 2 ranks", "speed-up", "machine's limit", "difference"]
    table(header, starmap(row, cases))
    print(f"A model, not a measurement, for the box and the plane at nz = {nz}. Times are of the slowest rank.\n")
    header = ["ranks", "traces s", "kernels s", "other stages s", "not split s", "speed-up", "efficiency"]
    name, teams = ("small box and plane", [4]) if arguments.quick else ("box and plane", arguments.model)
    table(header, modelled(name, accuracy, nz, [1, *teams]))


if __name__ == "__main__":
    main()
