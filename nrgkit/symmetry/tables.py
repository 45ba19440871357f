"""The recoupling coefficients of a group, kept on disk from run to run.

A table is one npz file in the folder $NRGKIT_CACHE, by default `nrgkit` in the user's cache. It is replaced as a whole,
so ranks may share it: if two write at once, what one of them added is generated again some day. A file that is missing,
damaged or cannot be written costs only that time.
"""

import atexit
import logging
import os
import threading
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import prod
from pathlib import Path

import numpy as np

from nrgkit.parallel.files import atomic_write

VERSION = 1  # of the layout, and of the signs and the basis of the copies
UNSAVED_SECONDS = 5.0  # of work, after which a table is written before the program ends

Key = tuple[int, ...]

logger = logging.getLogger(__name__)


class Table:
    """Small arrays by their keys. Without a `path` they stay in memory."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._lock, self._unsaved_seconds = path, threading.RLock(), 0.0
        self._entries = _read(path) if path else {}

    def get(self, key: Key, generate: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if key not in self._entries:
                start = time.monotonic()
                self._entries[key] = generate()
                self._unsaved_seconds += time.monotonic() - start
                if self._unsaved_seconds > UNSAVED_SECONDS:
                    self.save()
            return self._entries[key]

    def save(self) -> None:
        """Together with what other processes have added meanwhile."""
        with self._lock:
            if self._path and self._unsaved_seconds:
                self._unsaved_seconds = 0.0
                try:
                    _write(self._path, _read(self._path) | self._entries)
                except OSError as error:
                    logger.info("recoupling coefficients are not kept in %s: %s", self._path, error)
                    self._path = None


@cache
def table_of(group: str) -> Table:
    folder = cache_folder()
    table = Table(folder and folder / f"{''.join(filter(str.isalnum, group))}_{VERSION}.npz")
    atexit.register(table.save)
    return table


def cache_folder() -> Path | None:
    """None for a user without a home."""
    if own := os.environ.get("NRGKIT_CACHE"):
        return Path(own)
    with suppress(RuntimeError):
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nrgkit"
    return None


def _write(path: Path, entries: dict[Key, np.ndarray]) -> None:
    """`index` has (length of the key, number of axes, key .., shape ..) of each entry in turn."""
    index = [x for key, array in entries.items() for x in (len(key), array.ndim, *key, *array.shape)]
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, flush=False) as temporary:
        np.savez(temporary, index=index, values=np.concatenate([array.ravel() for array in entries.values()]))


def _read(path: Path) -> dict[Key, np.ndarray]:
    with suppress(OSError, ValueError, KeyError, IndexError, EOFError, zipfile.BadZipFile), path.open("rb") as file:
        stored = np.load(file)  # reading compares the checksums
        index, values, entries = stored["index"].tolist(), stored["values"], {}
        position = used = 0
        while position < len(index):
            middle = position + 2 + index[position]
            key, shape = index[position + 2 : middle], index[middle : middle + index[position + 1]]
            entries[tuple(key)] = values[used : used + prod(shape)].reshape(shape)
            position, used = middle + len(shape), used + prod(shape)
        return entries
    return {}
