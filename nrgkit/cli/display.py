"""What the command shows, and how it ends: an exit status, and for a failure one message without a traceback."""

import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.table import Table

from nrgkit.errors import InputError

DONE, FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3
LOG_WIDTH = 160


@dataclass
class Command:
    """Of several ranks only one `speaks`."""

    status: int = DONE
    speaks: bool = True


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def reported(debug: bool, exit: Callable[[int], Exception]) -> Iterator[Command]:
    """Show the log and each warning of the block once, and raise `exit` with its status."""
    command, shown, log = Command(), set[str](), logging.getLogger("nrgkit")
    handler, level = logging.StreamHandler(sys.stderr), log.level
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)

    def show(message: Warning | str, *where: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield command
    except BaseException as error:
        from nrgkit.workflow.summary import describe_failure

        is_cut_off = isinstance(error.__context__ or error, BrokenPipeError)  # as by `head`; rich then exits
        if command.speaks and not is_cut_off:
            if debug:
                traceback.print_exception(error)
            say(f"error: {describe_failure(error)}")
        command.status = BAD_INPUT if isinstance(error, InputError) else FAILED
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    raise exit(command.status)


def new_console(stderr: bool = True) -> Console:
    """Text is printed as it is: messages hold brackets, which rich would take for markup."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = LOG_WIDTH
    return console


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
        console.print(table, soft_wrap=False)
        return
    unbounded = console.options.update(width=100 * LOG_WIDTH)  # in a log a row is one line, for grep
    for line in console.render_lines(table, unbounded, pad=False):
        console.print("".join(segment.text for segment in line).rstrip())
