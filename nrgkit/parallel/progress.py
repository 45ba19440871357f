"""How long work reports its advance: a bar in a terminal or a notebook, and elsewhere lines in the log.

Setting the level of the logger "nrgkit" above INFO turns all of it off.
"""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

log = logging.getLogger("nrgkit")

FIRST_BAR, FIRST_LINE = 1.0, 5.0  # seconds; a shorter stage leaves no trace
REFRESH, LONGEST_SILENCE = 0.25, 600.0
# The first tasks are small and carry the set-up, so their rate says nothing until this share is done.
TELLING_SHARE = 0.15
LAST_STRETCH = 0.2  # of the time so far. Less than this is left within the error of the tasks' costs
BAR_WIDTH = 30


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Stage:
    """Work of cost `total`. Any thread may call `advance` with the cost that it has done."""

    def __init__(self, label: str, total: float) -> None:
        self.label, self.share, self._total = label, 0.0, total
        self._start, self._lock = time.monotonic(), threading.Lock()
        self._first = self._latest = (self._start, 0.0)  # time and share of a report
        self.inner: Stage | None = None  # the part that is under way

    def advance(self, cost: float) -> None:
        with self._lock:
            self.share += cost / self._total
            self._latest = time.monotonic(), self.share
            if self.share <= TELLING_SHARE / 3:
                self._first = self._latest

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def status(self) -> str:
        (start, first), (end, share) = self._first, self._latest
        left = (end - start) * (1 - share) / (share - first) if share >= TELLING_SHARE else 0.0
        left -= time.monotonic() - end
        if left > LAST_STRETCH * (time.monotonic() - start):
            return f"{share:.0%}, about {duration(left)} left"
        return f"{share:.0%} after {duration(self.elapsed)}"

    @property
    def details(self) -> str:
        inner = self.inner
        return f"{self.status}; {inner.label} {inner.share:.0%}" if inner else self.status


_outermost: ContextVar[Stage | None] = ContextVar("outermost_stage", default=None)


class Display(Protocol):
    def wait(self, stage: Stage) -> float:
        """Seconds until it next shows the stage."""

    def show(self, stage: Stage) -> None: ...

    def close(self, stage: Stage) -> None:
        """Called only if the stage was shown."""


@contextmanager
def shown(label: str, total: float, logged: bool = True) -> Iterator[Stage]:
    """Show a stage for as long as the block runs. A stage inside another shares that one's bar.

    A loop that logs its own steps is not `logged`, and leaves the log to the stages inside it.
    """
    stage, display = Stage(label, total), _display()
    if outer := _outermost.get():
        earlier, outer.inner = outer.inner, stage
        try:
            yield stage
        finally:
            outer.inner = earlier
    elif display is None or (isinstance(display, LogLines) and not logged):
        yield stage
    else:
        with _watched(stage, display):
            yield stage


@contextmanager
def _watched(stage: Stage, display: Display) -> Iterator[None]:
    """By a thread of its own, so that the display moves also while no task ends."""
    finished = threading.Event()

    def watch() -> None:
        was_shown = False
        while not finished.wait(display.wait(stage)):
            display.show(stage)
            was_shown = True
        if was_shown:
            display.close(stage)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    token = _outermost.set(stage)
    try:
        yield
    finally:
        _outermost.reset(token)
        finished.set()
        watcher.join()


def _display() -> Display | None:
    if log.level > logging.INFO:
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookBar()
    if sys.stderr is not None and sys.stderr.isatty():
        return TerminalBar()
    return LogLines() if log.isEnabledFor(logging.INFO) else None


def _ending(stage: Stage) -> str:
    return f"{stage.label}: {'done in' if stage.share > 0.999 else 'stopped after'} {duration(stage.elapsed)}"


class LogLines:
    """At growing intervals, so that a long stage fills no log."""

    def wait(self, stage: Stage) -> float:
        return min(max(stage.elapsed, FIRST_LINE), LONGEST_SILENCE)

    def show(self, stage: Stage) -> None:
        log.info("%s: %s", stage.label, stage.status)

    def close(self, stage: Stage) -> None:
        log.info(_ending(stage))


class TerminalBar:
    _live: Any = None

    def wait(self, stage: Stage) -> float:
        return REFRESH if self._live else FIRST_BAR

    def show(self, stage: Stage) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        if not self._live:
            self._live = Live(console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
            self._live.start()
        line = Table.grid(padding=(0, 1))
        line.add_row(stage.label, ProgressBar(1, stage.share, BAR_WIDTH), stage.details)
        self._live.update(line, refresh=True)

    def close(self, stage: Stage) -> None:
        self._live.stop()


class NotebookBar:
    """One line of output that is replaced in place. Unlike rich's bars, it needs no widgets."""

    _output: Any = None

    def wait(self, stage: Stage) -> float:
        return REFRESH if self._output else FIRST_BAR

    def show(self, stage: Stage) -> None:
        bar = ("\N{FULL BLOCK}" * int(BAR_WIDTH * stage.share)).ljust(BAR_WIDTH, "\N{LIGHT SHADE}")
        self._write(f"{stage.label} {bar} {stage.details}")

    def close(self, stage: Stage) -> None:
        self._write(_ending(stage))

    def _write(self, text: str) -> None:
        from IPython.display import display

        if self._output:
            self._output.update({"text/plain": text}, raw=True)
        else:
            self._output = display({"text/plain": text}, raw=True, display_id=True)
