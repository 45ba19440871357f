"""The result file: versioned HDF5 without pickles. docs/reference/result-file.md describes its layout."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import h5py

from nrgkit.errors import InputError, integer
from nrgkit.io.paths import check_writable
from nrgkit.io.result_tree import datasets_in, digest, read_tree, write_tree
from nrgkit.parallel import Workers
from nrgkit.parallel.files import StoredAt
from nrgkit.parallel.hdf5 import new_hdf5, read_hdf5
from nrgkit.version import __version__

if TYPE_CHECKING:
    from nrgkit.io.sweep import Sweep
    from nrgkit.solution.base import Solution
    from nrgkit.solution.nrg import NrgSolution

FORMAT = "nrgkit"
FORMAT_VERSION = 5
USUAL_VERSION = 3  # of a file that holds nothing newer, so that earlier releases still read it
BULKY = ("solution", "points")  # groups that are read only when they are needed
HDF5_VERSIONS = ("v110", "v110")  # the oldest layout in which HDF5's own tables have checksums
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

PathLike = str | os.PathLike[str]


def save(solution: Solution, path: PathLike) -> None:
    """Write a solution or a DMFT result, with all PSFs that it has computed so far. Under MPI all ranks call this.

    Parameters
    ----------
    solution
        What `solve`, `solve_exact`, `solve_dmft` or `load` returned.
    path
        The HDF5 file. An existing one is replaced only when the new one is complete.

    Examples
    --------
    >>> nk.save(nk.solve_exact(nk.anderson(U=1.0), T=0.1), "atom.h5")
    >>> nk.load("atom.h5").T
    0.1
    """
    from nrgkit.dmft.result import DmftResult
    from nrgkit.solution.base import Solution

    if not isinstance(solution, Solution):
        raise InputError(f"save takes a solution and then a path, not {type(solution).__name__} first")

    def write() -> StoredAt:
        check_writable(Path(path))
        with new_result(path, run_file="") as file:
            if isinstance(solution, DmftResult):
                write_tree(file, {"dmft": solution.loop.to_record()})
            write_solution(file, solution)
        return StoredAt.now(Path(path))

    solution.file = (solution.solver.workers or Workers()).on_root(write)


def load(path: PathLike, point: int | None = None, *, comm: Any = None) -> Solution:
    """The `Solution` in a result file, or the `DmftResult` if it holds one.

    Stored results are evaluated at any frequencies and broadening without NRG. Other operators need a new run, which
    starts by itself with the stored settings.

    Parameters
    ----------
    path
        A file from `save`, `run` or the command, of any release.
    point
        Of a sweep, counted from 0. `Sweep` opens a sweep as a whole.
    comm
        As in `solve`.

    Examples
    --------
    >>> _ = nk.run({"model": {"kind": "anderson", "U": 2.0}, "nrg": {"T": 0.1}}, "atom.h5")
    >>> nk.load("atom.h5").green().matsubara(range(1000)).shape
    (1000, 2, 2)
    """
    with open_result(path) as file:
        solution = read_solution(select_point(file, point), Workers(comm))
        solution.file = StoredAt.now(Path(path), point if "sweep" in file else None)
    return solution


@contextmanager
def new_result(path: PathLike, run_file: str) -> Iterator[h5py.File]:
    """A result file that replaces `path` only once it is complete."""
    with new_hdf5(Path(path), libver=HDF5_VERSIONS) as file:
        file.attrs.update(format=FORMAT, format_version=USUAL_VERSION, nrgkit_version=__version__, run_file=run_file)
        file.attrs["run_file_sha256"] = _sha256(run_file)  # HDF5 has no checksum for text of variable length
        yield file


def write_solution(group: h5py.Group, solution: Solution) -> None:
    from nrgkit.solution.nrg_record import has_averaged_multipoint, has_orbital_entries
    from nrgkit.solution.record import to_record

    record = to_record(solution)
    write_tree(group, {"solution": record})
    group["solution"].attrs["sha256"] = digest(record).encode()
    if "dmft" in group and group["dmft/format_version"][()] > 1:
        require_version(group, 4)
    if solution.model.space.modes or solution.model.leads or has_orbital_entries(record):
        require_version(group, 4)
    if has_averaged_multipoint(record):
        require_version(group, 5)


def require_version(group: h5py.Group, version: int) -> None:
    """Mark the file that is being written as one that only readers of this format version understand."""
    group.file.attrs["format_version"] = max(version, int(group.file.attrs["format_version"]))


@contextmanager
def open_result(path: PathLike) -> Iterator[h5py.File]:
    """A file that is known to be a result in a format that this release reads."""
    try:
        with open(path, "rb") as raw:
            start = raw.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start != HDF5_SIGNATURE:
        raise InputError(f"{path} is not a result file of nrgkit, or it is damaged: it does not begin as HDF5 does")
    with reading(path):
        file = read_hdf5(path)
    with file:
        with reading(path):
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a result file of nrgkit")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} is newer than this program: it has format version {version}, and nrgkit {__version__} "
                    f"reads up to version {FORMAT_VERSION}; upgrade nrgkit"
                )
        yield file


def file_of(result: Solution | Sweep | PathLike, point: int | None) -> tuple[Path, int | None]:
    """Where a result is stored, and the point of its sweep."""
    if isinstance(result, str | os.PathLike):
        return Path(result), point
    if not isinstance(stored := getattr(result, "file", None), StoredAt):
        raise InputError("this needs a result file, or a result that has one: give run an output, or save it first")
    return stored.unchanged_path(), stored.point if point is None else point


def select_point(file: h5py.File, point: int | None) -> h5py.Group:
    """The group that holds one run: the file itself, or a point of its sweep."""
    with reading(file.filename):
        if "sweep" not in file:
            if point not in (None, 0):
                raise InputError(f"{file.filename} holds no sweep, so it has no point {point}")
            return file
        statuses = read_tree(file["sweep/status"])
        if point is None:
            raise InputError(f"{file.filename} holds a sweep: choose a point from 0 to {len(statuses) - 1}")
        point = integer("point", point, 0, len(statuses) - 1)
        if str(point) not in file["points"]:
            raise InputError(f"point {point} of {file.filename} has no results ({statuses[point]})")
        return file["points"][str(point)]


def verify(group: h5py.Group, skip: Collection[str] = ()) -> None:
    """Read all members but those to `skip`, which makes HDF5 compare their checksums, and check the run file."""
    with reading(group.file.filename):
        root = group.file.attrs
        if "run_file_sha256" in root and root["run_file_sha256"] != _sha256(root["run_file"]):
            raise ValueError("the text of the run file does not match its checksum")
        for node in (group[name] for name in group if name not in skip):
            for dataset in datasets_in(node) if isinstance(node, h5py.Group) else [node]:
                read_tree(dataset)
                dict(dataset.attrs)


def read_solution(group: h5py.Group, workers: Workers) -> Solution:
    """It is collective. No rank of several holds more PSFs than its own."""
    return workers.together(lambda: _read_solution(group, workers))


def _read_solution(group: h5py.Group, workers: Workers) -> Solution:
    from nrgkit.dmft.result import DmftResult, SelfConsistency
    from nrgkit.solution.record import from_record

    with reading(group.file.filename):
        record = read_tree(group["solution"], unread="psfs" if workers.ranks.size > 1 else None)
        if workers.on_root(lambda: digest(record)) != group["solution"].attrs["sha256"]:
            raise ValueError("the solution does not match its checksum")
        loop = read_tree(group["dmft"]) if "dmft" in group else None
    solution = from_record(record, workers)
    return DmftResult(cast("NrgSolution", solution), SelfConsistency.from_record(loop, workers)) if loop else solution


def _sha256(text: str) -> str:
    """h5py reads bytes that are not UTF-8 as surrogates."""
    return hashlib.sha256(str(text).encode(errors="surrogateescape")).hexdigest()


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """HDF5 reports damage by errors of many kinds."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged or incomplete; copy it again or repeat the run ({error})") from None
