"""The rows of the summary with which a run ends, and the words for a failure."""

from nrgkit.errors import InputError
from nrgkit.io.result_tree import Tree

Rows = list[tuple[str, str]]
Part = tuple[Tree, Rows]  # groups of the result file, and what the summary says about them


class Failure(RuntimeError):
    """A failure whose message is ready for the user."""


def size(count: float) -> str:
    return f"{count / 2**30:.1f} GiB" if count >= 2**30 else f"{count / 2**20:.{int(count < 10 * 2**20)}f} MiB"


def number(value: complex) -> str:
    return f"{value.real:.6g}" if abs(value.imag) <= 1e-9 * abs(value) else f"{value:.6g}"


def number_rows(numbers: dict[str, float | None]) -> Rows:
    return [(label, f"{value:.5g}") for label, value in numbers.items() if value is not None]


def describe_failure(error: BaseException) -> str:
    if isinstance(error, InputError | Failure):
        return str(error)
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "stopped by a signal; the same command continues from the work that was saved"
    if isinstance(error, MemoryError):
        return "out of memory: lower keep or accuracy, ask for fewer frequencies, or put fewer ranks on a node"
    if isinstance(error, OSError):
        return error.strerror if error.strerror and not error.filename else " ".join(str(error).split())
    return f"{type(error).__name__}: {error} (--debug shows where)"
