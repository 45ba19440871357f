"""Finished steps on disk: the eigenvectors of a shell, the two-point PSFs of a z-shift, a chunk of frequencies.

A step is an npz file of arrays, named after all that they depend on. One that is missing or damaged is done again, so
any rank may read or write any step at any time.
"""

import hashlib
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from nrgkit.parallel.files import atomic_write, try_saving
from nrgkit.parallel.ranks import ALONE, Ranks

FORMAT_VERSION = 1
UNSAVED_SECONDS = 1.0  # of work that may wait in memory, so that a short run writes nothing
SHORTEST = 0.02  # seconds; a quicker step is repeated
SAVE_SHARE = 0.2  # of a step's time, at most, for writing it; on a slow disk large steps are repeated instead

Arrays = Sequence[np.ndarray]


class SavedSteps:
    """Without a `folder` nothing is saved."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._waiting: dict[Path, Arrays] = {}
        self._waiting_seconds = 0.0
        self._used: list[Path] = []
        self._written_bytes, self._written_seconds = 1e8, 0.1  # the disk is taken to be fast until it shows otherwise

    def __bool__(self) -> bool:
        return self._folder is not None

    def result(self, key: Callable[[], bytes], compute: Callable[[], Arrays], ranks: Ranks = ALONE) -> Arrays:
        """What `compute` returns, or returned for the same `key`. Nobody may change these arrays.

        If several `ranks` compute the step together, their root reads and writes it.
        """
        if self._folder is None:
            return compute()
        path = self._folder / f"{hashlib.sha256(b'%d ' % FORMAT_VERSION + key()).hexdigest()[:32]}.npz"
        if (arrays := ranks.on_root(partial(self._load, path))) is not None:
            return arrays
        start = time.monotonic()
        computed = compute()
        seconds = time.monotonic() - start
        writing = _size(computed) * self._written_seconds / self._written_bytes
        if ranks.rank == 0 and seconds > max(SHORTEST, writing / SAVE_SHARE):
            self._keep(path, computed, seconds)
        return computed

    @contextmanager
    def noted(self) -> Iterator[list[Path]]:
        """Yield a list that holds the steps of the block once it has ended, to `discard` them when outdated."""
        first, paths = len(self._used), list[Path]()
        yield paths
        paths += self._used[first:]

    def discard(self, paths: list[Path]) -> None:
        for path in paths:
            self._waiting.pop(path, None)
            with suppress(OSError):
                path.unlink()

    def _load(self, path: Path) -> Arrays | None:
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
            arrays = list(np.load(file).values())  # compares the checksums
            self._used.append(path)
            return arrays
        return None

    def _keep(self, path: Path, arrays: Arrays, seconds: float) -> None:
        with self._lock:
            self._used.append(path)
            self._waiting[path] = arrays
            self._waiting_seconds += seconds
            if self._waiting_seconds < UNSAVED_SECONDS:
                return
            due, self._waiting, self._waiting_seconds = self._waiting, {}, 0.0
        start = time.monotonic()
        for step in due.items():
            try_saving(partial(_write, *step))
        self._written_bytes += sum(map(_size, due.values()))
        self._written_seconds += time.monotonic() - start


def _size(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays)


def _write(path: Path, arrays: Arrays) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, flush=False) as temporary:
        np.savez(temporary, *arrays)
