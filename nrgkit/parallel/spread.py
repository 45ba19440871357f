"""Arrays that are too large for every rank to hold. Each has one owner, from which the others borrow it."""

import uuid
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from nrgkit.parallel.ranks import ALONE, Ranks

Key = TypeVar("Key", bound=Hashable)

COPIED_BYTES = 2**27  # up to here every rank holds all arrays, which spares them the borrowing

_by_name: WeakValueDictionary[tuple[str, int], "SpreadArrays"] = WeakValueDictionary()  # and by rank


class SpreadArrays(dict[Key, np.ndarray]):
    """The arrays that this rank holds now. Those without an entry in `owners` are on every rank."""

    def __init__(self, arrays: Mapping[Key, np.ndarray] | None = None) -> None:
        super().__init__(arrays or {})
        self.owners: dict[Key, int] = {}
        self._ranks, self._name = ALONE, ""

    def __reduce__(self) -> tuple[type, tuple]:
        """A copy has no ranks, and knows only what this one holds."""
        return SpreadArrays, (dict(self),)

    def __missing__(self, key: Key) -> np.ndarray:
        if key in self.owners:
            raise RuntimeError(f"the array {key} is on rank {self.owners[key]}, and was not borrowed")
        raise KeyError(key)

    def knows(self, key: Key) -> bool:
        return key in self or key in self.owners

    def add(self, owners: Mapping[Key, int], mine: Mapping[Key, np.ndarray], ranks: Ranks) -> None:
        """Take new arrays, of which each rank gives those that it owns. It is collective."""
        self.update(mine)
        if ranks.size == 1:
            return
        if sum(ranks.gather(lambda: sum(array.nbytes for array in mine.values()))) <= COPIED_BYTES:
            for arrays in ranks.gather(lambda: mine):
                self.update(arrays)
            return
        self.owners.update(owners)
        self._ranks, self._name = ranks, self._name or ranks.on_root(lambda: uuid.uuid4().hex)
        _by_name[self._name, ranks.rank] = self

    @contextmanager
    def borrowed(self, keys: Iterable[Key], ranks: Ranks) -> Iterator[None]:
        """Hold these as well during the block. It is collective, and each rank may ask for others."""
        is_needed = self.owners and ranks.size > 1
        lent = ranks.fetch({key: self.owners[key] for key in keys if key not in self}, self) if is_needed else {}
        self.update(lent)
        try:
            yield
        finally:
            for key in lent:
                del self[key]

    def for_root(self) -> dict[Key, Any]:
        """All arrays, for work under `on_root`. NumPy fetches one of another rank each time that it is used."""
        others = {key: owner for key, owner in self.owners.items() if key not in self}
        return self | {key: _Elsewhere(self._ranks, self._name, owner, key) for key, owner in others.items()}


@dataclass(frozen=True)
class _Elsewhere:
    ranks: Ranks
    name: str
    owner: int
    key: Hashable

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self.ranks.ask(self.owner, partial(_look_up, self.name, self.owner, self.key)), dtype)


def _look_up(name: str, rank: int, key: Hashable) -> np.ndarray:
    return _by_name[name, rank][key]
