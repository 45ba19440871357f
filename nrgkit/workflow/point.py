"""One run from its model to its result file. A sweep does this for each point."""

import hashlib
import time
from pathlib import Path

import numpy as np
from rich.console import Console

from nrgkit.cli.display import duration
from nrgkit.cli.status import collected_warnings
from nrgkit.io.result import new_result, write_solution
from nrgkit.io.result_tree import write_tree
from nrgkit.parallel import Workers
from nrgkit.version import NUMBERS_SINCE
from nrgkit.workflow import physics
from nrgkit.workflow.checks import describe_checks
from nrgkit.workflow.contents import describe_answers, describe_observables, describe_setup
from nrgkit.workflow.estimates import error_maps, warn_of_large_errors
from nrgkit.workflow.refinement import refine
from nrgkit.workflow.runfile.reader import RunFile


def compute_point(run: RunFile, workers: Workers, folder: Path, path: Path, console: Console) -> None:
    """Write the result file `path`, and keep unfinished work in `folder`."""
    start = time.monotonic()
    workers = Workers(workers.comm, threads=workers.threads, checkpoint=folder, progress=workers.progress)
    with collected_warnings() as messages:
        attempt, missed = refine(run, workers, folder, console)
        solution, loop = attempt.solution, attempt.loop
        parts = [
            describe_setup(run, solution),
            attempt.lattice,
            describe_observables(run, solution),
            attempt.xray,
            physics.describe_thermodynamics(run, solution),
            describe_answers(attempt.answers),
            describe_checks(run, solution, console),
        ]
        warn_of_large_errors(attempt.functions)
    advice = [text for text in (loop and loop.advice, missed) if text]
    messages = list(
        dict.fromkeys(message for found in workers.gather(lambda: attempt.messages + messages) for message in found)
    )
    rows = [row for _, rows in parts for row in rows]
    rows.append(("time", f"{duration(time.monotonic() - start)} on {workers.size} core{'s' * (workers.size > 1)}"))
    report = {
        "summary": np.array(rows, str),
        "warnings": np.array(messages, str),
        "not_converged": np.array(advice, str),
    }

    def write() -> None:
        with new_result(path, run.text) as file:
            for tree, _ in parts:
                write_tree(file, tree)
            write_tree(file, {"report": report} | error_maps(attempt.functions))
            write_solution(file, solution)

    workers.on_root(write)


def fingerprint(run: RunFile) -> str:
    """Changes with all that the result depends on, the contents of the files that the run file names included."""
    digest = hashlib.sha256(repr((NUMBERS_SINCE, run.model_dump())).encode())
    for path in (*run.tables(), *([run.path(run.dmft.start)] if run.dmft else [])):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]
