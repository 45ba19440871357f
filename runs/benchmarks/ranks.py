"""The Anderson model's vertex on one MPI rank and on two, and a model of many ranks from measured task times.

The model deals the tasks out as a real run does. Beside its tasks, each rank pays for the diagonalization and the
backward sweep of every z-shift that it meets, for a whole forward sweep of every channel that it meets, and for all
the work that is not split. Communication is not counted.
"""

import argparse
import json
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Timed, error, in_turns, options, prepared_vertex, program, reference, solve, table, timed, warm_up

from nrgkit.parallel import Task, Workers
from nrgkit.parallel.schedule import schedule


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
    """One rank that times each piece of work which more ranks would share."""

    def __init__(self) -> None:
        super().__init__(threads=1)
        self.stages: list[list[float]] = []  # the items of each `map`; the first is the diagonalization
        self.tasks: dict[Task, float] = {}
        self.backward: dict[int, float] = {}  # by z-shift
        self.forward: dict[int, float] = {}  # by group of tasks
        self.traces = self.probing = 0.0

    def map(self, label: str, function: Callable, items: Iterable) -> list:
        results = super().map(label, lambda item: timed(lambda: function(item)), items)
        self.stages.append([result.seconds for result in results])
        return [result.value for result in results]

    def accumulate(self, label: str, tasks: Sequence[Task], run: Any, *rest: Any) -> None:
        self.traces = timed(partial(super().accumulate, label, tasks, run, *rest)).seconds
        self.probing = timed(lambda: self._probe(sorted(tasks), run.__self__)).seconds

    def _probe(self, tasks: list[Task], traces: Any) -> None:
        traces = replace(traces, make_sweeps=cache(traces.make_sweeps))
        for z in {task.key[0] for task in tasks}:
            self.backward[z] = timed(partial(traces.make_sweeps, z)).seconds
        for group in {task.group for task in tasks}:
            members = [task for task in tasks if task.group == group]
            running = traces.run(members)
            self.tasks |= {task: timed(partial(next, running)).seconds for task in members}
            alone = timed(partial(list, traces.run(members[-1:]))).seconds
            self.forward[group] = max(alone - self.tasks[members[-1]], 0.0)

    def slowest_rank(self, ranks: int) -> tuple[float, float]:
        """Its seconds of tasks, and of set-up."""
        loads = []
        for rank, share in enumerate(schedule(self.tasks, ranks)):
            shifts = {task.key[0] for task in share}
            setup = sum(self.backward[z] + self.stages[0][z] * (z % ranks != rank) for z in shifts)
            setup += sum(self.forward[group] for group in {task.group for task in share})
            loads.append((sum(self.tasks[task] for task in share), setup))
        return max(loads, key=sum)


def modelled(accuracy: str, nz: int) -> list[list]:
    watch = Stopwatch()
    serial = timed(lambda: job(watch, accuracy, nz)).seconds - watch.probing
    unsplit = serial - watch.traces - sum(map(sum, watch.stages))
    rows = []
    for ranks in (2, 16, 64, 256):
        by_shift = sum(max(sum(stage[rank::ranks]) for rank in range(ranks)) for stage in watch.stages)
        parts = [*watch.slowest_rank(ranks), by_shift, unsplit]
        rows.append([ranks, len(watch.tasks), *parts, serial / sum(parts), serial / sum(parts) / ranks])
    return rows


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--mpiexec", default=shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec")
    parser.add_argument("--accuracy", default="high", choices=["draft", "normal", "high"])
    parser.add_argument("--repeats", type=int, default=1)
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
    header = ["ranks", "tasks", "tasks s", "set-up s", "other shared work s", "not split s", "speed-up", "efficiency"]
    table(header, modelled(accuracy, shifts[0]))


if __name__ == "__main__":
    main()
