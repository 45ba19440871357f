"""One run on many MPI ranks, for the vertex between two Kanamori orbitals.

time      on one rank and on two, and a model of more (see cluster.py) with the latency and bandwidth of these two
memory    the peak of each rank on one and on four, for a job with few states and large PSFs, or with --keep for one
          whose half products fill the memory

Ranks that wait take next to no CPU time. On a busy machine the critical path stands in for the clock: from each
collective to the next, the CPU time of the slowest rank. No time includes Python's garbage collector, which takes 2%.
"""

import argparse
import gc
import json
import shutil
import sys
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cluster import COMMUNICATION, REST, STAGES, Links, simulate
from harness import error, options, peak_memory, program, solve, table, timed, warm_up

import nrgkit as nk
from nrgkit.parallel import Workers
from nrgkit.parallel.ranks import Ranks

MODEL = nk.kanamori(0.2, 0.03, bath=nk.FlatBand(0.04))
Settings = dict[str, Any]
LARGE = {"T": 1e-9, "accuracy": "high", "nz": 1, "keep": 8, "Lambda": 16.0}
QUICK = {"T": 0.3, "accuracy": "draft", "nz": 1, "keep": 8, "Lambda": 16.0}


def job(settings: Settings, workers: Workers) -> np.ndarray:
    solution, n = solve(MODEL, workers=workers, **settings), np.arange(-8, 8)
    vertex = solution.vertex(("up", 0), ("up", 0), ("dn", 1), ("dn", 1), method="estimator")
    return vertex.matsubara(np.arange(3)[:, None, None], n[:, None], n).ravel()


class TimedRanks(Ranks):
    """Notes the CPU time at which this rank reaches each collective."""

    def __init__(self, comm: Any) -> None:
        super().__init__(comm)
        self.arrivals: list[float] = []

    def _send(self, *arguments: Any) -> dict[int, Any]:
        self.arrivals.append(time.process_time())
        return super()._send(*arguments)


def links_between(ranks: Ranks) -> list[float]:
    """In CPU time, with the page faults of new memory."""
    arrays, following = [np.ones(2**17) for _ in range(100)], (ranks.rank + 1) % ranks.size
    latency = min(timed(lambda: ranks.gather(lambda: 0)).seconds for _ in range(50)) / ranks.size
    seconds = min(timed(lambda: ranks.exchange(lambda: {following: arrays})).seconds for _ in range(3))
    return [latency, sum(array.nbytes for array in arrays) / max(seconds, 1e-9)]


def as_rank(settings: Settings) -> None:
    from mpi4py import MPI

    ranks = TimedRanks(MPI.COMM_WORLD)
    workers, start = Workers(ranks, threads=1, quiet=True), time.perf_counter()
    ranks.arrivals = [time.process_time()]
    values = job(settings, workers)
    stretches = np.diff([*ranks.arrivals, time.process_time()])
    report = {"clock": time.perf_counter() - start, "values": values.view(float).tolist()}
    report["seconds"], report["memory"] = zip(*workers.gather(lambda: (stretches.sum(), peak_memory())))
    report["path"] = np.max(workers.gather(lambda: stretches), 0).sum()
    report["links"] = links_between(workers.ranks)
    if workers.is_root:
        print(json.dumps(report))


def on_ranks(mpiexec: str, ranks: int, settings: Settings, part: str = "time") -> dict[str, Any]:
    report = json.loads(
        program(mpiexec, "-n", ranks, sys.executable, __file__, "--only", part, "--as-rank", json.dumps(settings)).value
    )
    return report | {"values": np.array(report["values"]).view(complex)}


def times(mpiexec: str, settings: Settings, teams: list[int], is_brief: bool = False) -> None:
    """If it `is_brief`, the real ranks run only a small job, for the latency and the bandwidth."""
    one, two = (on_ranks(mpiexec, ranks, QUICK if is_brief else settings) for ranks in (1, 2))
    rows = [
        [len(x["seconds"]), x["clock"], sum(x["seconds"]), x["path"], error(x["values"], one["values"])]
        for x in (one, two)
    ]
    if not is_brief:
        table(["ranks", "clock s", "CPU s of all", "critical path s", "difference"], rows)
    links, stages = Links(*two["links"]), [*STAGES.values(), REST, COMMUNICATION]
    (alone, expected), *runs = simulate(partial(job, settings), [1, *teams], links)
    print(f"A model, with a latency of {links.latency:.1e} s for each rank and {links.bandwidth / 1e9:.2g} GB/s.")
    print(f"One rank took {alone.total():.3g} s beside it.\n")

    def row(ranks: int, spent: Counter, values: np.ndarray) -> list:
        efficiency = alone.total() / ranks / spent.total()
        return [ranks, *(float(spent[x]) for x in stages), spent.total(), efficiency, error(values, expected)]

    headings = ["ranks", *(f"{stage} s" for stage in stages), "total s", "efficiency", "difference"]
    table(headings, (row(ranks, *run) for ranks, run in zip(teams, runs)))


def memory(mpiexec: str, settings: Settings) -> None:
    one, four = (on_ranks(mpiexec, ranks, settings, "memory") for ranks in (1, 4))

    def row(run: dict[str, Any]) -> list:
        peak = max(run["memory"])
        return [
            len(run["memory"]),
            peak,
            peak / one["memory"][0],
            max(run["seconds"]),
            error(run["values"], one["values"]),
        ]

    table(["ranks", "peak GiB of a rank", "share", "CPU s of the slowest", "difference"], map(row, (one, four)))


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--mpiexec", default=shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec")
    parser.add_argument("--only", choices=["time", "memory"], help="the part to run")
    parser.add_argument("--model", type=int, nargs="*", default=[2, 16, 64], help="the ranks to model")
    parser.add_argument("--accuracy", default="draft", choices=["draft", "normal", "high"], help="for the time")
    parser.add_argument("--nz", type=int, default=4, help="for the time")
    parser.add_argument("--keep", type=int, help="the kept multiplets")
    parser.add_argument("--brief", action="store_true", help="for the time: only the model")
    parser.add_argument("--as-rank", type=json.loads, help=argparse.SUPPRESS)
    arguments, seconds = parser.parse_args(), warm_up()
    warnings.simplefilter("ignore", nk.AccuracyWarning)  # of the few states
    if arguments.only != "memory":
        gc.disable()  # the model's ranks share one heap, and one of them would pay for the collection of all
    if arguments.as_rank:
        return as_rank(arguments.as_rank)
    print(f"One thread a rank. Not counted: a warm-up of {seconds:.1f} CPU seconds, and the launch.\n")
    if arguments.only != "memory":
        settings = {"T": 0.01, "accuracy": arguments.accuracy, "nz": arguments.nz, "keep": arguments.keep}
        times(
            arguments.mpiexec, *((QUICK, [2, 4]) if arguments.quick else (settings, arguments.model)), arguments.brief
        )
    if arguments.only != "time":
        large = {"T": 0.03, "nz": 1, "keep": arguments.keep} if arguments.keep else LARGE
        memory(arguments.mpiexec, QUICK if arguments.quick else large)


if __name__ == "__main__":
    main()
