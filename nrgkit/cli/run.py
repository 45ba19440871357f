"""`nrgkit run`: check all input, reserve the output, compute, and report. Every rank goes through the same steps."""

import shutil
import socket
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from rich.console import Console
from threadpoolctl import threadpool_limits

from nrgkit.cli.display import new_console, note, progress_for
from nrgkit.cli.info import print_report
from nrgkit.cli.status import DONE, FAILED, collected_warnings, reported, say
from nrgkit.io.paths import check_output, stem_of
from nrgkit.io.result import open_result
from nrgkit.parallel import Workers, exclusive_lock, launcher_communicator
from nrgkit.parallel.threads import sigterm_as_exit
from nrgkit.workflow.runfile.reader import RunFile, read_run_file

POINTS_CHECKED = 16  # of a sweep, for their memory; the reader has checked the values of all


def run_command(file: Path, output: Path | None, dry_run: bool, figures: bool, debug: bool) -> int:
    is_root = True

    def command() -> int:
        nonlocal is_root
        comm = launcher_communicator()
        is_root = comm is None or comm.rank == 0
        console = new_console(quiet=not is_root)
        workers = Workers(comm, progress=progress_for(console))
        with sigterm_as_exit(), ExitStack() as lock:
            return workers.together(lambda: _run(file, output, dry_run, figures, workers, console, lock))

    return reported(command, debug, lambda: is_root)


def _run(
    file: Path, output: Path | None, dry_run: bool, figures: bool, workers: Workers, console: Console, lock: ExitStack
) -> int:
    with collected_warnings():  # they come again when the model is built, and go into the result
        run = read_run_file(file)
    path = output or file.with_suffix(".h5")
    workers.on_root(lambda: check_output(path, {file}.union(*(point.run.tables() for point in run.points()))))
    ranks_on_node = max(Counter(workers.gather(socket.gethostname)).values())
    if dry_run:
        from nrgkit.workflow.dry_run import print_forecast

        workers.on_root(lambda: print_forecast(run, workers, ranks_on_node, console))
        return DONE
    workers.on_root(lambda: lock.enter_context(exclusive_lock(path)))
    from nrgkit.workflow.plan import plan_sample

    workers.on_root(lambda: len(plan_sample(run, POINTS_CHECKED, ranks_on_node)))
    checkpoints = path.with_name(f"{path.name}.checkpoint")
    verb = "continuing" if checkpoints.exists() else "starting"
    note(console, f"{verb} {file} on {workers.size} core{'s' * (workers.size > 1)}")
    _compute(run, workers, checkpoints, path, console)
    return workers.on_root(lambda: _finish(path, checkpoints, figures, console))


def _compute(run: RunFile, workers: Workers, checkpoints: Path, path: Path, console: Console) -> None:
    from nrgkit.workflow.point import compute_point, fingerprint
    from nrgkit.workflow.sweep import compute_sweep

    with threadpool_limits(workers.threads):
        if run.is_sweep:
            compute_sweep(run, workers, checkpoints, path, console)
        else:
            compute_point(run, workers, checkpoints / workers.on_root(lambda: fingerprint(run)), path, console)


def _finish(path: Path, checkpoints: Path, figures: bool, console: Console) -> int:
    with open_result(path) as result:
        console.print()
        status = print_report(result, console)
        console.print()
        note(console, f"wrote {path}")
        if figures:
            try:
                from nrgkit.plotting.files import write_figures

                write_figures(result, path.with_name(stem_of(path)), ".png", console)
            except Exception as error:
                say(f"warning: the results are safe, but not all figures were drawn: {error}")
    if status != FAILED:  # the finished points of a sweep wait there for the others
        shutil.rmtree(checkpoints, ignore_errors=True)
    return status
