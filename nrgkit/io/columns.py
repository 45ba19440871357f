"""Columns of numbers from a text table, as programs, spreadsheets and people write them.

The text is kept in long chunks and split anew on each pass. As millions of short strings, a long table would take ten
times the memory, and more time for each row than a short one.
"""

import csv
import os
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress, islice
from operator import itemgetter

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.io import header
from nrgkit.io.text import read_chunks

MOST_ROWS = 1_000_000
TITLE_HINT = "; if that line is a title, it needs a # in front"

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LOOKALIKES = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")
_COMMENT = re.compile(r"(?m)(#(?!N/A|DIV/0!|NUM!|REF!|VALUE!)|(?<!\S)!|//|^%|^```).*")  # but no spreadsheet error
_WHOLE = re.compile(r"0|[1-9]\d*")
_EXPONENT = re.compile(r"[dD]|\*\^|(?<=\d)(?=[+-]\d{3}$)")  # Fortran's 1.0D-3 and 1.0-100, Mathematica's 1.*^-3
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?") for mark in ".,"}


@dataclass(frozen=True)
class Columns:
    """A table. ``lines`` and ``lengths`` hold each row's line number and cells.

    ``remarks`` are the lines above the data, the nearest first. ``names`` come from the nearest of them that has one
    for each column, if any, and ``other_names`` from all that could be the header.
    """

    path: str
    remarks: list[str]
    names: list[str]
    other_names: list[list[str]]
    rows: Callable[[], Iterator[list[str]]]
    lines: np.ndarray
    lengths: np.ndarray

    @property
    def width(self) -> int:
        return int(self.lengths.max())

    def curve(self, columns: tuple[int, int], decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
        """An axis and its values as [row, column], and the rows' line numbers. ``columns`` count from 0."""
        numbers, first = self._numbers(columns, decimal), next(self.rows())
        if not all(map(_WHOLE.fullmatch, first)):
            return numbers, self.lines
        whole = np.fromiter((cell.lstrip("+-").isdigit() for cell in self._cells(columns)), bool, numbers.size)
        is_label = header.is_label_by_values(first, numbers, whole.reshape(-1, 2))
        if is_label is None:
            warnings.warn(
                f"{self.path}, line {self.lines[0]}: {' '.join(first)[:40]!r} was read as a row, but may count or "
                "number the rows and columns; if so, put a # in front of it, and if not, write it with decimals",
                AccuracyWarning,
                stacklevel=4,
            )
        return (numbers[1:], self.lines[1:]) if is_label else (numbers, self.lines)

    def _numbers(self, columns: tuple[int, int], decimal: str | None) -> np.ndarray:
        """Other columns may hold anything."""
        if len(short := self.lines[self.lengths <= max(columns)]):
            hint = TITLE_HINT if list(short[:2]) == [self.lines[0]] else ""
            raise InputError(f"{self.path}, line {short[0]}: column {max(columns) + 1} is missing{hint}")
        values, count = None, 2 * len(self.lines)
        if decimal != ",":
            with suppress(ValueError):  # most tables need none of the rules of `_number`
                values, decimal = np.fromiter(map(float, self._cells(columns)), float, count), "."
        decimal = decimal or self._decimal_mark(columns)
        if values is None:
            values = np.fromiter((_number(cell, decimal) for cell in self._cells(columns)), float, count)
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            cell = next(islice(self._cells(columns), bad[0], None))
            hint = f' with decimal = "{decimal}"' if {".", ","} - {decimal} & set(cell) else ""
            hint += TITLE_HINT if bad[0] < 2 else ""
            raise InputError(f"{self._place(bad[0], cell)} is not a finite number{hint}")
        return values.reshape(-1, 2)

    def _cells(self, columns: tuple[int, int]) -> Iterator[str]:
        return chain.from_iterable(map(itemgetter(*columns), self.rows()))

    def _decimal_mark(self, columns: tuple[int, int]) -> str:
        first_comma, has_point, could_group = "", False, True
        for index, cell in enumerate(self._cells(columns)):
            if "," not in cell:
                has_point = has_point or "." in cell
            elif "." in cell:
                return max(".,", key=cell.rfind)
            else:
                first_comma = first_comma or self._place(index, cell)
                could_group = could_group and bool(_GROUPED[","].fullmatch(cell))
        if first_comma and (could_group or has_point):
            raise InputError(
                f"{first_comma} is ambiguous: "
                'set decimal = "," if its comma is the decimal mark, or decimal = "." if it groups thousands'
            )
        return "," if first_comma else "."

    def _place(self, index: int, cell: str) -> str:
        return f"{self.path}, line {self.lines[index // 2]}: {cell[:40]!r}"


def read_columns(path: str | os.PathLike[str]) -> Columns:
    """Split a file into cells. Titles, comments and empty rows are skipped, and a header names the columns."""
    raw = [chunk if chunk.isascii() else chunk.translate(_LOOKALIKES) for chunk in read_chunks(path)]
    if sum(chunk.count("\n") for chunk in raw) > 2 * MOST_ROWS + 1000:  # room for comments and empty lines
        raise _too_long(path)
    content = [_COMMENT.sub("", chunk) if any(mark in chunk for mark in "#!/%`") else chunk for chunk in raw]
    filled = bytes(bool(line.strip(' \t\f,;"')) for line in _lines(content))
    if any("&" in chunk for chunk in content):  # xmgrace closes a curve with it
        last = filled.rfind(1)
        filled = filled[:last] if next(islice(_lines(content), last, None)).strip() == "&" else filled
    first, separator = _first_row(path, lambda: compress(_lines(content), filled), filled.count(1))
    lines = np.flatnonzero(np.frombuffer(filled, bool))[first:] + 1
    if len(lines) > MOST_ROWS:
        raise _too_long(path)

    def rows() -> Iterator[list[str]]:
        return map(_splitter(separator), islice(compress(_lines(content), filled), first, None))

    lengths = np.fromiter(map(len, rows()), int, len(lines))
    _check_lengths(path, rows(), lines, lengths, separator)
    above = deque(islice(_lines(raw), lines[0] - 1), maxlen=500)
    remarks = [line[:10_000].strip().lstrip("#!%/ ") for line in reversed(above)]
    split, width, margin = _splitter(separator) if separator else None, lengths.max(), _margin(rows())
    return Columns(
        str(path),
        remarks,
        header.nearest_names(remarks, split, width)[margin:],
        list(header.possible_names(remarks, split, width - margin, margin)),
        (lambda: (row[margin:] for row in rows())) if margin else rows,
        lines,
        lengths - margin,
    )


def _lines(chunks: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(chunk.removesuffix("\n").split("\n") for chunk in chunks)


def _first_row(path: str | os.PathLike[str], lines: Callable[[], Iterator[str]], count: int) -> tuple[int, str | None]:
    """How many of the ``count`` lines stand above the data, and the separator."""
    first = next((k for k, line in enumerate(lines()) if header.starts_data(line)), None)
    if first is None:
        raise InputError(f"{path} holds no table: no line starts with two numbers")
    head = list(islice(lines(), first + 1000))
    separator = _separator(head[first:])
    split = _splitter(separator)
    while first and header.is_damaged_row(head[first - 1], split, len(split(head[first]))):
        first -= 1
    if below := head[first + 1 :]:
        split = _splitter(its_separator := _separator(below))  # a label need not be parted like the rows
        if header.is_label_by_shape(head[first], split, split(below[0]), count - first - 1):
            return first + 1, its_separator
    return first, separator


def _check_lengths(
    path: str | os.PathLike[str],
    rows: Iterator[list[str]],
    lines: np.ndarray,
    lengths: np.ndarray,
    separator: str | None,
) -> None:
    if lengths.min() < 2:
        row = int((lengths < 2).argmax())
        is_next_curve = next(islice(rows, row, None)) == ["&"]
        cause = "& starts another curve; keep one curve in a file" if is_next_curve else "column 2 is missing"
        raise InputError(f"{path}, line {lines[row]}: {cause}{'' if row else TITLE_HINT}")
    is_ragged = (lengths != lengths[0]) & (np.minimum(lengths, lengths[0]) > 2)
    if separator in (None, "\t") and is_ragged.any():  # here a missing value would shift its neighbours
        row = int(is_ragged.argmax())
        hint = f" (line {lines[0]}){TITLE_HINT}" if row == 1 else ""
        raise InputError(f"{path}, line {lines[row]}: {lengths[row]} values, but the first row has {lengths[0]}{hint}")


def _margin(rows: Iterable[list[str]]) -> int:
    """Spreadsheets save a table that starts in column B with empty cells in front."""
    starts = set()
    for row in filter(any, rows):
        if row[0]:
            return 0
        starts.add(next(k for k, cell in enumerate(row) if cell))
    return min(starts, default=0)


def _too_long(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} has more than {MOST_ROWS} rows, the limit for a table; thin it out")


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for white space."""
    for mark in ";|":
        if mark in lines[0].strip().rstrip(mark):
            return mark
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    # With decimal commas, white space parts the first two numbers; between cells, a comma does.
    has_commas = all("," in line for line in unquoted[: 2 if len(unquoted[0].split()) > 1 else 1])
    if has_commas and not any(re.match(r"[\d.,eEdD+-]*\d\s+[+-]?[.\d]", line) for line in unquoted):
        return ","
    return "\t" if all("\t" in line and not re.search(r"\d +[+-]?[.\d]", line) for line in unquoted) else None


def _splitter(separator: str | None) -> Callable[[str], list[str]]:
    def split(line: str) -> list[str]:
        if separator is None:
            return line.replace('"', " ").split()
        try:
            quoted = csv.reader([line], delimiter=separator, skipinitialspace=True) if '"' in line else None
            cells = [cell.strip() for cell in (next(quoted) if quoted else line.split(separator))]
        except csv.Error:
            return [line]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    # Several tabs in a row align columns that were typed by hand.
    return (lambda line: [cell for cell in split(line) if cell]) if separator == "\t" else split


def _number(cell: str, decimal: str) -> float:
    """The value of a cell, or NaN."""
    if (thousands := "," if decimal == "." else ".") in cell:
        if not _GROUPED[thousands].fullmatch(cell):
            return np.nan
        cell = cell.replace(thousands, "")
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        try:
            return float(_EXPONENT.sub("e", cell))
        except ValueError:
            return np.nan
