"""Where the data of a table start: how to tell a row from a title, and from a line of counts or column numbers."""

import re

import numpy as np

from nrgkit.bath.tabulated import ascending
from nrgkit.errors import InputError
from nrgkit.io.cells import find_separator, split

_REAL = r"[+-]?(?:[.,]?\d[\d.,]*(?:``?[\d.]*)?(?:(?:[ed]|\*\^)?[+-]?\d{1,3})?|nan|inf|infinity)"
_NUMBER = re.compile(rf"{_REAL}|\(?{_REAL}(?=[+-]){_REAL}(?:j|im?)\)?", re.IGNORECASE)
_DATE = r"\d{4}([-./])\d\d?\1\d\d?T?|\d\d?([-./])\d\d?\2\d\d(?:\d\d)?|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-][\d:]+)?"
# Only known words: a number with any other word may be a row whose value is "missing" or "n/a".
_AMOUNT = (
    r"\d+(?:\.\d+)?(?:e-?\d+)?\s*(?:m?K|kelvin|m?eV|T|tesla|GPa|D|[AP]M|frequencies|energies|entries"
    r"|(?:(?:data)?point|pt|row|line|column|value|sample|step|bin|band|orbital|site|channel|iteration)s?)"
)
_TITLE = re.compile(rf"@.*|[a-z]\w* *=.*|(?:(?>{_DATE}|{_AMOUNT}\b)[\s,;]*)+", re.IGNORECASE)


def first_row(path: str, lines: list[str]) -> tuple[int, str | None]:
    """How many lines stand above the data, and the separator."""
    first = next((k for k, line in enumerate(lines) if starts_data(line)), None)
    if first is None:
        raise InputError(f"{path} holds no table: no line starts with two numbers")
    head = lines[: first + 1000]
    separator = find_separator(head[first:])
    while first and _is_damaged_row(head[first - 1], head[first], separator):
        first -= 1
    if below := head[first + 1 :]:
        theirs = find_separator(below)  # a label need not be parted like the rows
        if _is_label_by_shape(head[first], theirs, split(below[0], theirs), len(lines) - first - 1):
            return first + 1, theirs
    return first, separator


def starts_data(line: str) -> bool:
    """Tell a row from a title, even one that starts with a number. A damaged row counts, so that it is reported."""
    words = _words(line)
    numeric = [bool(_NUMBER.fullmatch(word)) for word in words]
    if len(words) == 2:
        is_row = numeric[0] or (numeric[1] and bool(re.match(r"[+-]?\.?\d", words[0])))
    else:
        is_row = len(words) > 2 and numeric[0] and numeric[1]
    return is_row and not _is_title(line)


def is_label_by_values(first: list[str], cells: list[str], numbers: np.ndarray) -> bool | None:
    """Whether a ``first`` row of bare integers is a label, or None in doubt. ``cells`` spell the two columns."""
    (start, value), (axis, values) = numbers[0], numbers[1:].T
    whole = np.array([cell.lstrip("+-").isdigit() for cell in cells]).reshape(-1, 2)
    are_counts = _are_counts(first, len(axis), len(first))
    is_known = are_counts or are_column_numbers(first)
    order = ascending(axis)
    miss = abs(value - np.interp(start, axis[order], values[order]))
    on_curve = miss <= np.abs(np.diff(values[order])).max() and start not in axis
    if is_sorted(numbers[:, 0]):
        is_odd = start in axis or not (on_curve or whole[1:].any())
        return None if are_counts or (is_known and is_odd) else False
    if whole.all() or not is_sorted(axis):
        return None if are_counts or (is_known and not on_curve and not whole.all()) else False
    if is_known:
        return None if on_curve and axis.min() < start < axis.max() else True
    return False if on_curve else None


def are_column_numbers(words: list[str]) -> bool:
    return any(words == [str(k + first) for k in range(len(words))] for first in (0, 1))


def is_sorted(axis: np.ndarray) -> bool:
    return bool((axis[1:] >= axis[:-1]).all() or (axis[1:] <= axis[:-1]).all())


def _is_damaged_row(line: str, below: str, separator: str | None) -> bool:
    """Whether a line just above the first good row belongs to the data. Skipped as a title, it would go unnoticed."""
    if _is_title(line):
        return False
    cells = split(line, separator)
    text = " ".join(cells)
    if re.search(r"\d", text) and not re.search(r"[^\W\deEdD]", text):
        return not text.isdigit()  # a whole number on its own counts the rows
    is_setting = re.fullmatch(r"\w+ ?[=:]?", cells[0]) if cells else True
    return len(cells) == len(split(below, separator)) and not is_setting and bool(_NUMBER.fullmatch(cells[-1]))


def _is_label_by_shape(line: str, separator: str | None, below: list[str], rows: int) -> bool:
    """Whether a line counts the ``rows`` or numbers the columns, and is not shaped like the row ``below`` it."""
    words, cells = _words(line), split(line, separator)
    if line[:2] in (",0", ";0") and are_column_numbers(words):  # pandas leaves its index without a name
        return len(words) == len(below) - 1 and bool(below[0])
    return len(cells) < len(below) and _are_counts(words, rows, len(below))


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"']+", line[:1000])


def _is_title(line: str) -> bool:
    return bool(_TITLE.fullmatch(line[:200].strip(' \t,;"')))


def _are_counts(words: list[str], rows: int, width: int) -> bool:
    return sorted(words) == sorted([str(rows), str(width)])
