"""Writing files so that neither a kill, a full disk nor a second job can corrupt them."""

import errno
import os
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from glob import escape
from pathlib import Path

from nrgkit.errors import InputError

UNFINISHED = ".unfinished"
HELD_BY_ANOTHER = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)  # of a lock


@dataclass(frozen=True)
class StoredAt:
    """A result file, and the point of its sweep. `stamp` tells the file from a later one of the same name."""

    path: Path
    point: int | None
    stamp: tuple[int, int] = field(repr=False)

    @staticmethod
    def now(path: Path, point: int | None = None) -> "StoredAt":
        status = path.stat()
        return StoredAt(path.absolute(), point, (status.st_size, status.st_mtime_ns))

    def unchanged_path(self) -> Path:
        if not self.path.exists() or StoredAt.now(self.path, self.point) != self:
            raise InputError(f"{self.path} has been replaced or removed since this result came from it: open it again")
        return self.path


@contextmanager
def atomic_write(path: str | Path, flush: bool = True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds.

    Without `flush` it is quicker, but a power cut may damage the file.
    """
    path = Path(path).resolve()
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{UNFINISHED}{path.suffix}")
    try:
        yield temporary
        if flush:
            _flush(temporary, os.O_RDWR)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if flush:
        with suppress(OSError):  # not every file system can flush a folder
            _flush(path.parent, os.O_RDONLY)


def try_saving(save: Callable[[], None]) -> bool:
    """A full disk must not end a computation that can still succeed."""
    try:
        save()
    except OSError as error:
        message = f"cannot save finished work ({error.strerror or error}); a restart would have to repeat it"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return False
    return True


def make_folder(folder: Path, parents: bool = False) -> None:
    try:
        folder.mkdir(parents=parents, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"no permission to write to {folder}")


@contextmanager
def exclusive_lock(output: str | Path) -> Iterator[None]:
    """Reserve `output` for this process until the block or the process ends. Under MPI only the root takes it."""
    output = Path(output).resolve()
    path = output.with_name(f".{output.name}.lock")
    try:
        descriptor = _acquire(path)
    except BlockingIOError:
        raise InputError(f"another job is writing {output}: wait for it, or choose another output") from None
    except OSError as error:
        raise InputError(f"cannot write to {output.parent}: {error.strerror}") from None
    try:
        for leftover in output.parent.glob(f".{escape(output.name)}.{'?' * 12}{UNFINISHED}*"):
            leftover.unlink(missing_ok=True)
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in HELD_BY_ANOTHER:  # mounts without locks give many other numbers, some of their own
                os.close(descriptor)
                raise BlockingIOError from error
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
