"""Partial sums on disk.

A piece is an npz file with a set of finished tasks and exactly their sum. A rank writes a new piece, which includes
those that it loaded or wrote before, and only then removes these. Whenever a kill comes, the pieces on disk are
therefore right one by one, and any selection without a common task is a valid state from which to continue.
"""

import hashlib
import json
import uuid
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from nrgkit.parallel.files import UNFINISHED, atomic_write
from nrgkit.parallel.ranks import Ranks
from nrgkit.version import NUMBERS_SINCE

FORMAT_VERSION = 1
BLOCK = 2**18  # elements; blocks of zeros are not written, and loading needs no second copy of the sums

Key = tuple[int, ...]


class Checkpoint:
    """One rank's view of the pieces of one sum."""

    def __init__(self, folder: Path, fingerprint: str, keys: Iterable[Key], totals: dict[str, np.ndarray]) -> None:
        self._keys = sorted(keys)
        self._positions = {key: i for i, key in enumerate(self._keys)}
        arrays = sorted(totals.items())
        self._blocks = [a.reshape(-1)[i : i + BLOCK] for _, a in arrays for i in range(0, a.size, BLOCK)]
        layout = [(name, array.shape, array.dtype.str) for name, array in arrays]
        inputs = json.dumps([FORMAT_VERSION, NUMBERS_SINCE, fingerprint, BLOCK, layout, self._keys], default=int)
        self._identity = hashlib.sha256(inputs.encode()).hexdigest()
        self._folder = folder / self._identity[:32]
        self._included: list[Path] = []

    def has_pieces(self) -> bool:
        return bool(self._list())

    def restore(self, ranks: Ranks) -> list[set[Key]]:
        """Add the usable pieces to the totals, each on one rank. Returns the tasks that each rank then holds."""
        paths = ranks.on_root(self._list)
        inspected = ranks.gather(lambda: [(path, self._inspect(path)) for path in paths[ranks.rank :: ranks.size]])
        pieces = [(rank, path, tasks) for rank, found in enumerate(inspected) for path, tasks in found]
        held: list[set[Key]] = [set() for _ in inspected]
        taken = np.zeros(len(self._keys), bool)
        for rank, path, tasks in sorted(pieces, key=lambda piece: -piece[2].size):
            if tasks.size and not taken[tasks].any():
                taken[tasks] = True
                held[rank].update(self._keys[i] for i in tasks)
                if rank == ranks.rank:
                    self._included.append(path)
            elif rank == ranks.rank:
                _remove([path])
        ranks.gather(self._load)
        return held

    def save(self, finished: Iterable[Key]) -> None:
        """Write the totals, which must be the sum of just these tasks."""
        filled = [i for i, block in enumerate(self._blocks) if block.any()]
        content: dict = {f"block_{i}": self._blocks[i] for i in filled}
        tasks = np.array([self._positions[key] for key in finished], int)
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / f"{uuid.uuid4().hex}.npz"
        with atomic_write(path) as temporary:
            np.savez(
                temporary, format_version=FORMAT_VERSION, identity=self._identity, tasks=tasks, filled=filled, **content
            )
        _remove(self._included)
        self._included = [path]

    def _list(self) -> list[Path]:
        _remove(self._folder.glob(f".*{UNFINISHED}*"))
        return sorted(self._folder.glob("[!.]*.npz"))

    def _inspect(self, path: Path) -> np.ndarray:
        """Positions of the tasks of a piece; none if it is damaged or foreign."""
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage raises errors of many kinds
            if archive.testzip() is None:
                with np.load(path) as piece:
                    whole = {f"block_{i}" for i in piece["filled"]} <= set(piece.files)
                    if whole and piece["identity"] == self._identity:
                        return piece["tasks"]
        return np.zeros(0, int)

    def _load(self) -> None:
        for path in self._included:
            with np.load(path) as piece:
                for i in piece["filled"]:
                    self._blocks[i] += piece[f"block_{i}"]


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
