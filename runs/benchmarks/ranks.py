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


def job(workers: Workers, accuracy: str, nz: int, keep: int = 0) -> np.ndarray:
    return prepared_vertex(solve(workers=workers, accuracy=accuracy, nz=nz, keep=keep or None)).matsubara(
        *reference()[0]
    )


def as_rank(accuracy: str, nz: int, keep: int) -> None:
    from mpi4py import MPI

    workers = Workers(MPI.COMM_WORLD, threads=1)
    MPI.COMM_WORLD.Barrier()
    before = time.perf_counter()
    values = job(workers, accuracy, nz, keep)
    MPI.COMM_WORLD.Barrier()
    if workers.is_root:
        print(json.dumps([time.perf_counter() - before, values.view(float).tolist()]))


def on_ranks(mpiexec: str, ranks: int, accuracy: str, nz: int, keep: int) -> Timed:
    output = program(mpiexec, "-n", ranks, sys.executable, __file__, "--as-rank", accuracy, nz, keep).value
    seconds, values = json.loads(output)
    return Timed(seconds, np.array(values).view(complex))


class Stopwatch(Workers):
    """One rank that times each piece of work which more ranks would share."""

    def __init__(self) -> None:
        super().__init__(threads=1)
        self.stages: list[list[float]] = []  # the items of each `map`; the first is the diagonalization
        self.tasks: dict[Task, float] = {}
        self.backward: dict[int, float] = {}  # by z-shift
        self.forward: dict[tuple[int, ...], float] = {}  # by z-shift and channel
        self.traces = self.probing = 0.0

    def map(self, label: str, function: Callable, items: Iterable) -> list:
        results = super().map(label, lambda item: timed(lambda: function(item)), items)
        self.stages.append([result.seconds for result in results])
        return [result.value for result in results]

    def accumulate(self, label: str, tasks: Sequence[Task], run: Any, *rest: Any) -> None:
        self.traces = timed(partial(super().accumulate, label, tasks, run, *rest)).seconds
        self.probing = timed(lambda: self._probe(sorted(tasks), run.__self__)).seconds

    def _probe(self, tasks: list[Task], traces: Any) -> None:
        """Each task alone, as on many ranks."""
        traces = replace(traces, make_sweeps=cache(traces.make_sweeps))
        for z in {task.key[0] for task in tasks}:
            first = min(task.key[1] for task in tasks if task.key[0] == z)
            self.backward[z] = timed(lambda: traces.make_sweeps(z).environment(first)).seconds  # noqa: B023
        for z, part in {task.key[::2] for task in tasks}:
            members = [task for task in tasks if task.key[::2] == (z, part)]
            running = traces.run(members)
            self.tasks |= {task: timed(partial(next, running)).seconds for task in members}
            alone = timed(partial(list, traces.run(members[-1:]))).seconds
            self.forward[z, part] = max(alone - self.tasks[members[-1]], 0.0)

    def slowest_rank(self, ranks: int) -> tuple[float, float]:
        """Its seconds of tasks, and of set-up. It is charged whole sweeps, which errs on the slow side."""
        loads = []
        for rank, share in enumerate(schedule(self.tasks, ranks)):
            shifts = {task.key[0] for task in share}
            setup = sum(self.backward[z] + self.stages[0][z] * (z % ranks != rank) for z in shifts)
            setup += sum(self.forward[channel] for channel in {task.key[::2] for task in share})
            loads.append((sum(self.tasks[task] for task in share), setup))
        return max(loads, key=sum)


def modelled(accuracy: str, nz: int) -> list[list]:
    watch = Stopwatch()
    serial = timed(lambda: job(watch, accuracy, nz)).seconds - watch.probing
    unsplit = serial - watch.traces - sum(map(sum, watch.stages))
    rows = []
    for ranks in (16, 64, 256):
        by_shift = sum(max(sum(stage[rank::ranks]) for rank in range(ranks)) for stage in watch.stages)
        parts = [*watch.slowest_rank(ranks), by_shift, unsplit]
        rows.append([ranks, len(watch.tasks), *parts, serial / sum(parts), serial / sum(parts) / ranks])
    return rows


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--mpiexec", default=shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec")
    parser.add_argument("--accuracy", default="high", choices=["draft", "normal", "high"])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--as-rank", nargs=3, help=argparse.SUPPRESS)
    arguments, seconds = parser.parse_args(), warm_up()
    if arguments.as_rank:
        return as_rank(arguments.as_rank[0], *map(int, arguments.as_rank[1:]))
    print(f"One thread a rank. Not counted: a warm-up of {seconds:.1f} CPU seconds, and the launch.\n")
    accuracy = "draft" if arguments.quick else arguments.accuracy
    cases = [(1, 0)] if arguments.quick else [(4, 0), (1, 0), (1, 300)]  # nz, and multiplets if not the preset's

    def row(nz: int, keep: int) -> list:
        jobs = {ranks: partial(on_ranks, arguments.mpiexec, ranks, accuracy, nz, keep) for ranks in (1, 2)}
        one, two = in_turns(jobs, [1, 2] * arguments.repeats).values()
        errors = error(two.value, one.value), error(two.value, reference()[1])
        return [nz, keep or "preset", one.seconds, two.seconds, one.seconds / two.seconds, *errors]

    header = ["nz", "multiplets", "wall s, 1 rank", "wall s, 2 ranks", "speed-up", "difference", "error"]
    table(header, (row(*case) for case in cases))
    print(f"A model, not a measurement, for nz = {cases[0][0]}. Times are those of the slowest rank.\n")
    header = ["ranks", "tasks", "tasks s", "set-up s", "other shared work s", "not split s", "speed-up", "efficiency"]
    table(header, modelled(accuracy, cases[0][0]))


if __name__ == "__main__":
    main()
