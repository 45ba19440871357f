"""A run file from its text to its result file. Under MPI every rank goes through the same steps."""

import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.io.paths import check_output
from nrgkit.io.result import PathLike, load, open_result
from nrgkit.io.sweep import Sweep, remarks_of
from nrgkit.parallel import Workers, exclusive_lock, launcher_communicator
from nrgkit.parallel.threads import limited_blas, sigterm_as_exit
from nrgkit.solution.base import Solution
from nrgkit.workflow.finished import finished_runs
from nrgkit.workflow.plan import check_memory
from nrgkit.workflow.point import compute_point
from nrgkit.workflow.runfile.reader import Source, read_run_file
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.sweep import compute_sweep


def run(source: Source, output: PathLike | None = None, *, comm: Any = None) -> Solution | Sweep:
    """Compute what a run file asks for, as `nrgkit run` does, and return what `load` finds in its result file.

    After a kill the same call continues. Results that the output holds already are not computed again. The warnings
    of the run are stored with it, and raised at its end.

    Parameters
    ----------
    source
        A run file, or a dictionary of the same shape. That may hold arrays, and operators in place of their text.
    output
        The result file: by default FILE.h5 beside a run file, and none for a dictionary. Figures and exports need one.
    comm
        An mpi4py communicator; by default the ranks of mpiexec or srun, if they started the program. All ranks
        must ask for the same run. Only with `comm` do they share the later work of the result, as in `load`.

    Returns
    -------
    Solution, DmftResult or Sweep
        The last if a list or a range stands for a single value.

    Examples
    --------
    >>> sweep = nk.run({"model": {"kind": "anderson", "U": [1.0, 2.0], "eps": -0.5}, "nrg": {"T": 0.1}})
    >>> sweep.values["density"].round(2)
    array([1., 1.])
    >>> sweep[1].T
    0.1
    """
    workers = Workers(launcher_communicator() if comm is None else comm)
    if output is not None or not isinstance(source, dict):
        return _opened(compute(source, output, workers), workers, comm)
    # In the working folder under MPI, since the ranks of other nodes must see it.
    folder = workers.on_root(lambda: tempfile.mkdtemp(prefix=".nrgkit", dir=Path.cwd() if workers.comm else None))
    try:
        result = _opened(compute(source, Path(folder, "result.h5"), workers, resumable=False), workers, comm)
        if isinstance(result, Sweep):
            result.detach()
        result.file = None
        workers.gather(lambda: None)  # all have read it
        return result
    finally:
        if workers.is_root:
            shutil.rmtree(folder, ignore_errors=True)


def compute(source: Source, output: PathLike | None, workers: Workers, resumable: bool = True) -> Path:
    """Check all input, reserve the output, and write it. Returns its path."""
    with sigterm_as_exit(), ExitStack() as held:
        return workers.together(lambda: _compute(source, output, workers, held, resumable))


def output_of(run: RunFile, source: Source, output: PathLike | None) -> Path:
    """The checked path of the result file."""
    inputs = {path for point in run.points() for path in point.run.tables()}
    if not isinstance(source, dict):
        inputs.add(Path(source))
        output = output or Path(source).with_suffix(".h5")
    assert output is not None
    check_output(Path(output), inputs)
    return Path(output)


def _compute(source: Source, output: PathLike | None, workers: Workers, held: ExitStack, resumable: bool) -> Path:
    run = read_run_file(source)
    if len(set(workers.gather(lambda: (run.text, str(output))))) > 1:
        raise InputError("the ranks ask for different runs: pass comm=MPI.COMM_SELF for one run on each")
    path = workers.on_root(lambda: output_of(run, source, output))
    workers.on_root(lambda: held.enter_context(exclusive_lock(path)))
    names = workers.map("inputs", lambda point: point.run.fingerprint(), run.points())
    finished = workers.on_root(lambda: finished_runs(path, run.text, names))
    if finished.is_whole(names, run.is_sweep):
        workers.note(f"{path} holds these results already; delete it to compute them again")
        return path
    held.enter_context(limited_blas(workers.threads))
    check_memory(run, workers)
    checkpoints = path.with_name(f"{path.name}.checkpoint")
    verb = "continuing" if checkpoints.exists() else "starting"
    workers.note(f"{verb} {'a run' if isinstance(source, dict) else source} on {workers}")
    if run.is_sweep:
        is_complete = compute_sweep(run, names, finished, workers, checkpoints, path, resumable)
    else:
        compute_point(run, names[0], workers.saving_to(checkpoints / names[0] if resumable else None), path)
        is_complete = True
    if resumable:
        workers.note(f"wrote {path}")
    if is_complete:  # otherwise the finished points of the sweep wait there for the others
        workers.on_root(lambda: shutil.rmtree(checkpoints, ignore_errors=True))
    return path


def _opened(path: Path, workers: Workers, comm: Any) -> Solution | Sweep:
    with open_result(path) as file:
        is_sweep, remarks = "sweep" in file, remarks_of(file)
    for remark in remarks if workers.is_root else ():
        warnings.warn(remark.removeprefix("warning: "), AccuracyWarning, stacklevel=3)
    return Sweep(path, comm=comm) if is_sweep else load(path, comm=comm)
