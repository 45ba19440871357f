"""The Anderson model's vertex on one MPI rank and on two, and a model of many ranks from measured task times.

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
from pathlib import Path

import numpy as np
from harness import Timed, error, in_turns, options, prepared_vertex, program, reference, solve, table, timed, warm_up

from nrgkit.parallel import Task, Workers
from nrgkit.parallel.schedule import schedule
from nrgkit.parallel.summation import Run


def job(workers: Workers, accuracy: str, nz: int) -> np.ndarray:
    return prepared_vertex(solve(workers=workers, accuracy=accuracy, nz=nz)).matsubara(*reference()[0])


def as_rank(accuracy: str, nz: int) -> None:
    from mpi4py import MPI

    workers = Workers(MPI.COMM_WORLD, threads=1)
    MPI.COMM_WORLD.Barrier()
    before = time.perf_counter()
    values = job(workers, accuracy, nz)
    MPI.COMM_WORLD.Barrier()
    if workers.is_root:
        print(json.dumps([time.perf_counter() - before, values.view(float).tolist()]))


def on_ranks(mpiexec: str, ranks: int, accuracy: str, nz: int) -> Timed:
    output = program(mpiexec, "-n", ranks, sys.executable, __file__, "--as-rank", accuracy, nz).value
    seconds, values = json.loads(output)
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


def modelled(accuracy: str, nz: int, teams: Sequence[int]) -> Iterator[list]:
    serial = None
    for ranks in teams:
        watch = Stopwatch(ranks)
        unsplit = timed(partial(job, watch, accuracy, nz)).seconds - watch.spent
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
    parser.add_argument("--as-rank", nargs=2, help=argparse.SUPPRESS)
    arguments, seconds = parser.parse_args(), warm_up()
    if arguments.as_rank:
        return as_rank(arguments.as_rank[0], int(arguments.as_rank[1]))
    print(f"One thread a rank. Not counted: a warm-up of {seconds:.1f} CPU seconds, and the launch.\n")
    accuracy, shifts, repeats = (
        ("draft", [1], 1) if arguments.quick else (arguments.accuracy, [4, 1], arguments.repeats)
    )

    def row(nz: int) -> list:
        jobs = {ranks: partial(on_ranks, arguments.mpiexec, ranks, accuracy, nz) for ranks in (1, 2)}
        one, two = in_turns(jobs, [1, 2] * repeats).values()
        errors = error(two.value, one.value), error(two.value, reference()[1])
        return [nz, one.seconds, two.seconds, one.seconds / two.seconds, *errors]

    table(["nz", "wall s, 1 rank", "wall s, 2 ranks", "speed-up", "difference", "error"], map(row, shifts))
    print(f"A model, not a measurement, for nz = {shifts[0]}. Times are those of the slowest rank.\n")
    header = ["ranks", "traces s", "kernels s", "other stages s", "not split s", "speed-up", "efficiency"]
    table(header, modelled(accuracy, shifts[0], [1, 4] if arguments.quick else [1, *arguments.model]))


if __name__ == "__main__":
    main()
