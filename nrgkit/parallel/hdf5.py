"""Writing HDF5 to a disk that may be full. The library crashes after a failed write, so it is not told of one."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from nrgkit.parallel.files import atomic_write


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
