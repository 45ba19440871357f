"""How a command ends: an exit status, and for a failure one message without a traceback."""

import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nrgkit.errors import AccuracyWarning, InputError

DONE, FAILED, BAD_INPUT, NOT_CONVERGED = 0, 1, 2, 3


class Failure(Exception):
    """A failure whose message is ready for the user."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def reported(command: Callable[[], int | None], debug: bool, speaks: Callable[[], bool] = lambda: True) -> int:
    """The exit status of `command`. Of several ranks only one `speaks`."""
    try:
        with collected_warnings() as messages:
            status = command() or DONE
    except BaseException as error:
        is_cut_off = isinstance(error.__context__ or error, BrokenPipeError)  # as by `head`; rich then exits
        if speaks() and not is_cut_off:
            if debug:
                traceback.print_exception(error)
            say(f"error: {describe(error)}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    for message in messages if speaks() else ():
        say(f"warning: {message}")
    return status


def describe(error: BaseException) -> str:
    if isinstance(error, InputError | Failure):
        return str(error)
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "stopped by a signal; the same command continues from the work that was saved"
    if isinstance(error, MemoryError):
        return "out of memory: lower keep or accuracy, ask for fewer frequencies, or put fewer ranks on a node"
    if isinstance(error, OSError):
        return error.strerror if error.strerror and not error.filename else " ".join(str(error).split())
    return f"{type(error).__name__}: {error} (--debug shows where)"


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers each distinct AccuracyWarning. Other warnings are shown at once, in one line."""
    messages: list[str] = []
    shown: set[str] = set()

    def receive(message: Warning | str, category: type[Warning], *where: object, **more: object) -> None:
        if (text := str(message)) not in shown:
            shown.add(text)
            if issubclass(category, AccuracyWarning):
                messages.append(text)
            else:
                say(f"warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = receive
        yield messages
