"""What the command shows while it works: bars on a terminal, and plain lines in a log."""

import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.table import Table

from nrgkit.parallel.progress import Advance, Progress

Rows = list[tuple[str, str]]

LOG_WIDTH = 160
FIRST_REPORT = 5.0  # seconds; a shorter stage leaves no line in a log
LONGEST_SILENCE = 600.0


def new_console(stderr: bool = True, quiet: bool = False) -> Console:
    """Text is printed as it is: messages hold brackets, which rich would take for markup."""
    console = Console(stderr=stderr, quiet=quiet, markup=False, highlight=False, emoji=False, log_path=False)
    if not console.is_terminal:
        console.width = LOG_WIDTH
    return console


def note(console: Console, text: str) -> None:
    console.print(f"{time.strftime('%H:%M:%S')} {text}", soft_wrap=True)


def print_rows(console: Console, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """A table without rules. Without a header it has labels on the left."""
    table = Table(*header, box=None, show_header=bool(header), pad_edge=False)
    for row in rows:
        table.add_row(*row)
    for column in table.columns:
        column.overflow = "fold"
    if not header and table.columns:
        table.columns[0].style = "bold"
    if console.is_terminal:
        console.print(table)
        return
    unbounded = console.options.update(width=100 * LOG_WIDTH)  # in a log a row is one line, for grep
    for line in console.render_lines(table, unbounded, pad=False):
        console.print("".join(segment.text for segment in line).rstrip(), soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def size(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.{int(count < 10 * 2**20)}f} MiB"


def number(value: complex) -> str:
    return f"{value.real:.6g}" if abs(value.imag) <= 1e-9 * abs(value) else f"{value:.6g}"


def progress_for(console: Console) -> Progress:
    return Bars(console) if console.is_terminal else Lines(console)


class Bars:
    def __init__(self, console: Console) -> None:
        self._bars = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=console,
            transient=True,
            speed_estimate_period=math.inf,  # tasks differ too much for a recent rate to mean anything
        )

    @contextmanager
    def stage(self, label: str, total: float) -> Iterator[Advance]:
        task = self._bars.add_task(label, total=total)
        self._bars.advance(task, 0)
        self._bars.start()
        try:
            yield lambda cost: self._bars.advance(task, cost)
        finally:
            self._bars.remove_task(task)
            if not self._bars.tasks:
                self._bars.stop()


class Lines:
    """Reports at growing intervals, so that a long stage fills no log."""

    def __init__(self, console: Console) -> None:
        self._console = console

    @contextmanager
    def stage(self, label: str, total: float) -> Iterator[Advance]:
        start, lock = time.monotonic(), threading.Lock()
        done, due = 0.0, FIRST_REPORT

        def advance(cost: float) -> None:
            nonlocal done, due
            with lock:
                done += cost
                if (elapsed := time.monotonic() - start) >= due and 0 < done < 0.999 * total:
                    due = elapsed + min(elapsed, LONGEST_SILENCE)
                    left = duration(elapsed * (total / done - 1))
                    note(self._console, f"{label}: {done / total:.0%}, about {left} left")

        yield advance
        if (elapsed := time.monotonic() - start) >= FIRST_REPORT:
            note(self._console, f"{label}: done in {duration(elapsed)}")
