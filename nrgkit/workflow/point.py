"""One run from its model to its result file. A sweep does this for each point."""

import time
from pathlib import Path

import numpy as np

from nrgkit.io.result import new_result, write_solution
from nrgkit.io.result_tree import Described, write_tree
from nrgkit.parallel import Workers
from nrgkit.parallel.progress import duration
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.workflow.checks import describe_checks
from nrgkit.workflow.contents import describe_answers, describe_observables, describe_setup
from nrgkit.workflow.estimates import error_maps, warn_of_large_errors
from nrgkit.workflow.leads import describe_leads
from nrgkit.workflow.refinement import best_attempt
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.thermodynamics import describe_thermodynamics


def compute_point(run: RunFile, fingerprint: str, workers: Workers, path: Path) -> None:
    start = time.monotonic()
    with collected_warnings() as messages:
        attempt, obstacles = best_attempt(run, workers)
        solution = attempt.solution
        parts = [
            describe_setup(run, solution),
            attempt.lattice,
            describe_observables(run, solution),
            attempt.xray,
            describe_leads(run, solution),
            attempt.susceptibility,
            describe_thermodynamics(run, solution),
            describe_answers(attempt.answers, solution),
            describe_checks(run, solution, workers),
        ]
        warn_of_large_errors(attempt.functions, solution.solver)
    warnings = dict.fromkeys(text for found in workers.gather(lambda: attempt.warnings + messages) for text in found)
    rows = [*(row for _, rows in parts for row in rows), ("time", f"{duration(time.monotonic() - start)} on {workers}")]
    texts = {"summary": rows, "warnings": list(warnings), "not_converged": obstacles}
    report = Described({name: np.array(text, str) for name, text in texts.items()}, {"fingerprint": fingerprint})

    def write() -> None:
        with new_result(path, run.text) as file:
            for tree, _ in parts:
                write_tree(file, tree)
            write_tree(file, {"report": report} | error_maps(attempt.functions))
            write_solution(file, solution)

    workers.on_root(write)
