"""One run from its model to its result file. A sweep does this for each point."""

import hashlib
import time
from pathlib import Path

import numpy as np
from rich.console import Console

from nrgkit.cli import dmft, physics
from nrgkit.cli.answers import answer
from nrgkit.cli.contents import describe_answers, describe_observables, describe_setup
from nrgkit.cli.display import duration
from nrgkit.cli.status import collected_warnings
from nrgkit.io.result import new_result, write_solution
from nrgkit.io.result_tree import write_tree
from nrgkit.io.run_file import RunFile
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.exact import solve_exact
from nrgkit.solution.nrg import solve_with
from nrgkit.version import NUMBERS_SINCE


def compute_point(run: RunFile, workers: Workers, folder: Path, path: Path, console: Console) -> None:
    """Write the result file `path`, and keep unfinished work in `folder`."""
    start = time.monotonic()
    workers = Workers(workers.comm, threads=workers.threads, checkpoint=folder, progress=workers.progress)
    with collected_warnings() as doubts:
        loop = dmft.converge(run, workers, folder, console) if run.dmft else None
        attempt, missed = answer(run, loop.solution if loop else _solve(run, workers), console)
        solution = attempt.solution
        parts = [
            describe_setup(run, solution),
            dmft.describe(loop) if loop else ({}, []),
            describe_observables(run, solution),
            physics.datasets(run, solution),
            describe_answers(attempt.answers),
        ]
    advice = [text for text in (loop and loop.advice, missed) if text]
    doubts = list(dict.fromkeys(doubt for found in workers.gather(lambda: doubts + attempt.doubts) for doubt in found))
    rows = [row for _, rows in parts for row in rows]
    rows.append(("time", f"{duration(time.monotonic() - start)} on {workers.size} core{'s' * (workers.size > 1)}"))
    report = {"summary": np.array(rows, str), "warnings": np.array(doubts, str), "not_converged": np.array(advice, str)}

    def write() -> None:
        with new_result(path, run.text) as file:
            for tree, _ in parts:
                write_tree(file, tree)
            write_tree(file, {"report": report})
            write_solution(file, solution)

    workers.on_root(write)


def _solve(run: RunFile, workers: Workers) -> Solution:
    model = run.build_model()
    if run.is_exact(model):
        return solve_exact(model, run.nrg.T)
    return solve_with(model, run.nrg.T, Settings.choose(model, run.nrg.T, **run.nrg.options()), workers)


def fingerprint(run: RunFile) -> str:
    """Changes with all that the result depends on, the contents of the files that the run file names included."""
    digest = hashlib.sha256(repr((NUMBERS_SINCE, run.model_dump())).encode())
    for path in (*run.tables(), *([run.path(run.dmft.start)] if run.dmft else [])):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]
