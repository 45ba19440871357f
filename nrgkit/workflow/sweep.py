"""A sweep: each point becomes a result file among the checkpoints, and at the end all are gathered in one."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nrgkit.errors import InputError
from nrgkit.io.result import new_result, open_result, require_version
from nrgkit.io.result_tree import read_tree, subgroup
from nrgkit.io.sweep import write_overview
from nrgkit.parallel import Workers, atomic_write
from nrgkit.parallel.progress import log
from nrgkit.workflow.finished import Finished, is_finished_point
from nrgkit.workflow.point import compute_point
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Failure, describe_failure

Place = tuple[Path, str]  # a result file, and a group in it


def compute_sweep(
    run: RunFile, names: list[str], earlier: Finished, workers: Workers, checkpoints: Path, path: Path, resumable: bool
) -> bool:
    """`names` are the fingerprints of the points. Returns whether none has failed."""
    points, files = run.points(), {name: checkpoints / f"{name}.h5" for name in names}
    workers.on_root(lambda: checkpoints.mkdir(exist_ok=True))
    saved = dict(zip(files, workers.map("finished points", is_finished_point, files.values())))
    places = {name: (path, earlier.groups[name]) if name in earlier.groups else (files[name], "/") for name in names}
    # Points with one fingerprint are the same run, written in two ways.
    waiting = {name: i for i, name in enumerate(names) if not saved[name] and name not in earlier.groups}
    if finished := sum(name not in waiting for name in names):
        workers.note(f"{finished} of {len(points)} points are finished already")

    def compute(i: int, group: Workers) -> Exception | None:
        name, failure = names[i], None
        folder = checkpoints / name if resumable else None
        try:
            group.together(lambda: compute_point(points[i].run, name, group.saving_to(folder), files[name]))
        except Exception as error:
            failure = InputError(str(error)) if isinstance(error, InputError) else Failure(describe_failure(error))
        if group.is_root:
            log.info("point %d (%s) %s", i, points[i].label, "failed" if failure else "is done")
            if not failure:
                shutil.rmtree(checkpoints / name, ignore_errors=True)
        # The other groups do as much meanwhile.
        stage.advance(min(workers.size / group.size, (1 - stage.share) * len(waiting)))
        return failure

    with workers.stage(f"{len(waiting)} points", len(waiting), logged=False) as stage:
        outcomes = workers.map_groups(compute, waiting.values())
    failures = {name: error for name, error in zip(waiting, outcomes) if error}
    if len(failures) == len(files):
        raise failures[names[0]]
    is_kept = workers.on_root(lambda: bool(failures) and _keep_if_complete(path, checkpoints / "earlier.h5"))
    if is_kept:
        workers.note(f"the earlier {path} is kept as {checkpoints / 'earlier.h5'} until no point fails")
    workers.on_root(lambda: _gather(run, [failures.get(name, places[name]) for name in names], path))
    return not failures


def _keep_if_complete(earlier: Path, copy: Path) -> bool:
    """A sweep with failed points must not cost the result that it replaces."""
    with suppress(InputError), open_result(earlier) as file:
        if "sweep" not in file or not any(status.startswith("failed") for status in read_tree(file["sweep/status"])):
            with atomic_write(copy) as temporary:
                shutil.copyfile(earlier, temporary)
            return True
    return False


def _gather(run: RunFile, outcomes: Sequence[Place | Exception], path: Path) -> None:
    with new_result(path, run.text) as result:
        groups = subgroup(result, "points")
        for i, outcome in enumerate(outcomes):
            if not isinstance(outcome, Exception):
                with open_result(outcome[0]) as file:
                    require_version(result, int(file.attrs["format_version"]))
                    for name, member in file[outcome[1]].items():
                        file.copy(member, subgroup(groups, str(i)), name)
        failures = {i: str(outcome) for i, outcome in enumerate(outcomes) if isinstance(outcome, Exception)}
        write_overview(result, [point.values for point in run.points()], failures)
