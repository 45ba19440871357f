"""The lines above the rows of a table: how to tell them from data, and which names they give to the columns."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from nrgkit.bath.tabulated import ascending

Split = Callable[[str], list[str]]

_NUMBER = re.compile(r"[+-]?(?:[.,]?\d[\d.,]*(?:(?:[ed]|\*\^)?[+-]?\d{1,3})?|nan|inf|infinity)", re.IGNORECASE)
_DATE = r"\d{4}([-./])\d\d?\1\d\d?T?|\d\d?([-./])\d\d?\2\d\d(?:\d\d)?|\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-][\d:]+)?"
# Only known words: a number with any other word may be a row whose value is "missing" or "n/a".
_AMOUNT = (
    r"\d+(?:\.\d+)?(?:e-?\d+)?\s*(?:m?K|kelvin|m?eV|T|tesla|GPa|D|[AP]M|frequencies|energies|entries"
    r"|(?:(?:data)?point|pt|row|line|column|value|sample|step|bin|band|orbital|site|channel|iteration)s?)"
)
_TITLE = re.compile(rf"@.*|[a-z]\w* *=.*|(?:(?>{_DATE}|{_AMOUNT}\b)[\s,;]*)+", re.IGNORECASE)


def starts_data(line: str) -> bool:
    """Tell a row from a title, even one that starts with a number. A damaged row counts, so that it is reported."""
    words = _words(line)
    numeric = [bool(_NUMBER.fullmatch(word)) for word in words]
    if len(words) == 2:
        is_row = numeric[0] or (numeric[1] and bool(re.match(r"[+-]?\.?\d", words[0])))
    else:
        is_row = len(words) > 2 and numeric[0] and numeric[1]
    return is_row and not _is_title(line)


def is_damaged_row(line: str, split: Split, width: int) -> bool:
    """Whether a line just above the first good row belongs to the data. Skipped as a title, it would go unnoticed."""
    if _is_title(line):
        return False
    cells = split(line)
    text = " ".join(cells)
    if re.search(r"\d", text) and not re.search(r"[^\W\deEdD]", text):
        return not text.isdigit()  # a whole number on its own counts the rows
    is_setting = re.fullmatch(r"\w+ ?[=:]?", cells[0]) if cells else True
    return len(cells) == width and not is_setting and bool(_NUMBER.fullmatch(cells[-1]))


def is_label_by_shape(line: str, split: Split, below: list[str], rows: int) -> bool:
    """Whether a line counts the ``rows`` or numbers the columns, and is not shaped like the row ``below`` it."""
    words, cells = _words(line), split(line)
    if line[:2] in (",0", ";0") and _are_column_numbers(words):  # pandas leaves its index without a name
        return len(words) == len(below) - 1 and bool(below[0])
    return len(cells) < len(below) and _are_counts(words, rows, len(below))


def is_label_by_values(cells: list[str], numbers: np.ndarray, whole: np.ndarray) -> bool | None:
    """Whether a first row of bare integers is a label, or None in doubt.

    ``numbers`` holds all rows as [row, (frequency, value)], and ``whole`` says which are spelled as bare integers.
    """
    (start, value), (axis, values) = numbers[0], numbers[1:].T
    if len(axis) < 2:
        return False
    are_counts = _are_counts(cells, len(axis), len(cells))
    is_known = are_counts or _are_column_numbers(cells)
    order = ascending(axis)
    miss = abs(value - np.interp(start, axis[order], values[order]))
    on_curve = miss <= np.abs(np.diff(values[order])).max() and start not in axis
    if _is_sorted(numbers[:, 0]):
        is_odd = start in axis or not (on_curve or whole[1:].any())
        return None if are_counts or (is_known and is_odd) else False
    if whole.all() or not _is_sorted(axis):
        return None if are_counts or (is_known and not on_curve and not whole.all()) else False
    if is_known:
        return None if on_curve and axis.min() < start < axis.max() else True
    return False if on_curve else None


def nearest_names(lines: list[str], split: Split | None, width: int) -> list[str]:
    """The names in the first of the lines, which are counted upwards from the data, that has one for each column."""
    for line in lines[:20]:
        names = split(line) if split else []
        if len(names) < width and len(names := _spaced_names(line)) != width:
            continue
        if any(character.isalpha() for character in line):
            return names
    return []


def possible_names(lines: list[str], split: Split | None, width: int, margin: int) -> Iterator[list[str]]:
    """Each line that could name the columns. Units and remarks may stand between a header and its data."""
    for line in map(without_label, lines):
        for names in (split(line)[margin:] if split else [], _spaced_names(line)):
            if len(names) == width:
                yield names
                break


def without_label(line: str) -> str:
    """Only the names of "columns: w gamma" and "1:w 2:gamma"."""
    return re.sub(r"^[A-Za-z ]+: *|(?<![^\s,;])(\d+:|\(\d+\)|\[\d+\]) *", "", line[:500])


def _spaced_names(line: str) -> list[str]:
    if re.search(r"\s(vs\.?|versus|against)\s", line, re.IGNORECASE):  # a title, whose words are in no column's order
        return []
    line = re.sub(r"\b(re|im|real|imag)\s+(?=[dδ])", r"\1_", line, flags=re.IGNORECASE)
    return re.sub(r"\s+(?=[(\[])", "", line).replace(",", " ").replace('"', " ").split()


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"']+", line[:1000])


def _is_title(line: str) -> bool:
    return bool(_TITLE.fullmatch(line[:200].strip(' \t,;"')))


def _are_column_numbers(words: list[str]) -> bool:
    return any(words == [str(k + first) for k in range(len(words))] for first in (0, 1))


def _are_counts(words: list[str], rows: int, width: int) -> bool:
    return sorted(words) == sorted([str(rows), str(width)])


def _is_sorted(axis: np.ndarray) -> bool:
    return bool((axis[1:] >= axis[:-1]).all() or (axis[1:] <= axis[:-1]).all())
