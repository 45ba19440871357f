"""Gathering the warnings of a piece of work, to keep them with its result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nrgkit.errors import AccuracyWarning


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the text of each distinct AccuracyWarning. Other warnings take their usual way."""
    messages: list[str] = []
    show = warnings.showwarning

    def receive(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, AccuracyWarning):
            show(message, category, *where, **more)
        elif str(message) not in messages:
            messages.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = receive
        yield messages
