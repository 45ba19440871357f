"""What the benchmarks share: one thread, a warm-up, timing in turns, peak memory, the test model, and tables."""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import nrgkit as nk
from nrgkit.kernels.broadening import Broadening
from nrgkit.parallel import Workers
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.vertex import Vertex

REFERENCE = Path(__file__).resolve().parents[2] / "tests/data/reference/anderson_flat_T0.01.json"
U, T = 0.2, 0.01
ANDERSON = nk.anderson(U, bath=nk.FlatBand(0.04))  # the model of that reference


class Timed(NamedTuple):
    seconds: float
    value: Any


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a smoke run of seconds, whose times mean nothing")
    return parser


def solve(model: nk.Model = ANDERSON, T: float = T, workers: Workers | None = None, **settings: Any) -> NrgSolution:
    """`nk.solve` on one thread."""
    return NrgSolver.of(model, T, workers or Workers(threads=1), **settings).solve()


def prepared_vertex(solution: NrgSolution) -> Vertex:
    """F_updn, with its PSFs computed."""
    vertex = solution.vertex("up", "up", "dn", "dn")
    solution.prepare(vertex)
    return vertex


def main_run_broadening(vertex: Vertex) -> Broadening:
    """With it a Keldysh vertex takes the PSFs of the Matsubara axis, and starts no finer run."""
    return vertex.solver.peak_broadening(4)


def reference() -> tuple[np.ndarray, np.ndarray]:
    """The indices [(m, n, n'), point] and the values of F_updn of `ANDERSON` at `T`."""
    table = np.array(json.loads(REFERENCE.read_text())["F"]["updn"])
    return table[:, :3].astype(int).T, table[:, 3] + 1j * table[:, 4]


def error(values: np.ndarray, expected: np.ndarray) -> float:
    return float(np.abs(values - expected).max() / np.abs(expected).max())


def vertex_error(**settings: Any) -> float:
    """The whole job: solve, compute the PSFs, and evaluate the vertex at the reference's frequencies."""
    indices, expected = reference()
    return error(prepared_vertex(solve(**settings)).matsubara(*indices), expected)


def warm_up() -> float:
    """Confine this process and its children to one thread, and compile or load the loops; returns the CPU seconds."""
    os.environ.update(dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    threadpool_limits(1)
    return timed(lambda: prepared_vertex(solve(T=0.3, accuracy="draft", nz=1, keep=8))).seconds


def start() -> None:
    print(f"One thread. Not counted: a warm-up of {warm_up():.1f} CPU seconds, which compiles or loads the loops.\n")


def timed(job: Callable[[], Any]) -> Timed:
    before = time.process_time()
    value = job()
    return Timed(time.process_time() - before, value)


def program(*command: Any, folder: Any = None) -> Timed:
    """The CPU seconds and the output of another program."""
    before = os.times()
    output = subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
    after = os.times()
    return Timed(after.children_user + after.children_system - before.children_user - before.children_system, output)


def in_turns(
    jobs: dict[Any, Callable[[], Timed]], turns: Sequence[Any], average: Callable[..., float] = statistics.median
) -> dict[Any, Timed]:
    """Run the jobs named in `turns` in that order. Each gets its average time and its last value."""
    runs: dict[Any, list[Timed]] = {name: [] for name in turns}
    for name in turns:
        runs[name].append(jobs[name]())
    return {name: Timed(average(x.seconds for x in each), each[-1].value) for name, each in runs.items()}


def in_new_process(job: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def isolated(job: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Timed, float]:
    """Time a job in a fresh process, after a warm-up; also returns the peak memory of that process in GiB."""
    return in_new_process(_with_peak_memory, partial(job, *arguments, **keywords))


def afresh(job: Callable[..., Timed], *arguments: Any, **keywords: Any) -> Timed:
    """Run a job that times itself in a fresh process, where it finds no memory ready from an earlier turn."""
    return isolated(job, *arguments, **keywords)[0].value


def _with_peak_memory(job: Callable[[], Any]) -> tuple[Timed, float]:
    warm_up()
    return timed(job), peak_memory()


def peak_memory() -> float:
    """Of this process so far, in GiB. Unlike ru_maxrss, this mark of Linux is not inherited from the parent."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**20


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |", flush=True)
    print()
