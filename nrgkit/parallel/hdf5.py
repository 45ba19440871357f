"""HDF5 on disks that may be full, or have no locks.

The library crashes after a failed write, so it is not told of one. Nor does it lock a file that it gets as an object.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from nrgkit.errors import InputError
from nrgkit.parallel.files import HELD_BY_ANOTHER, atomic_write


class _PatientFile(io.FileIO):
    """Keeps its first error to itself, and writes nothing after it."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.error = self.error or error
        return size or 0


@contextmanager
def new_hdf5(path: str | Path, **options: Any) -> Iterator[h5py.File]:
    """A file that replaces `path` once it is complete. If a write fails, its OSError is raised in the end."""
    with atomic_write(path) as temporary, _PatientFile(temporary, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                yield file
        finally:
            if raw.error:
                raise OSError(raw.error.errno, f"cannot write to {temporary.parent}: {raw.error.strerror}")


def read_hdf5(path: str | os.PathLike[str]) -> h5py.File:
    """Open a file for reading, with a lock if there is one to be had. Damage raises an OSError."""
    try:
        return h5py.File(path, "r")  # first, since HDF5 shares a file within a process only if the locking agrees
    except OSError as error:
        if "lock" not in str(error).lower() and "already open" not in str(error):
            raise
        is_held = error.errno in HELD_BY_ANOTHER
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if is_held or "already open" in str(error):
            raise InputError(
                f"another program has {path} open for writing: close it there, or if that program was killed, "
                "run `h5clear -s` on the file"
            ) from None
        if "unable to lock" in str(error).lower():
            raise InputError(f"the file system of {path} has no locks: unset HDF5_USE_FILE_LOCKING") from None
        raise
