"""How long work reports its advance."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol

Advance = Callable[[float], None]


class Progress(Protocol):
    def stage(self, label: str, total: float) -> AbstractContextManager[Advance]:
        """Open a stage of work of cost `total`. What it yields is called, from any thread, with each cost done."""


class Silent:
    @contextmanager
    def stage(self, label: str, total: float) -> Iterator[Advance]:
        yield lambda cost: None
