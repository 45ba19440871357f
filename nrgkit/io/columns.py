"""Columns of numbers from a text table, as programs, spreadsheets and people write them."""

import csv
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrgkit.errors import InputError
from nrgkit.io.text import read_text

MOST_ROWS = 1_000_000

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LOOKALIKES = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")
_COMMENT = re.compile(r"#(?!N/A|DIV/0!|NUM!|REF!|VALUE!)|(?<!\S)!|//|^%|^```")  # spreadsheet errors are no comments
_NUMBER = re.compile(r"[+-]?(?:[.,]?\d[\d.,]*(?:(?:[ed]|\*\^)?[+-]?\d{1,3})?|nan|inf|infinity)", re.IGNORECASE)
_EXPONENT = re.compile(r"[dD]|\*\^|(?<=\d)(?=[+-]\d{3}$)")  # Fortran's 1.0D-3 and 1.0-100, Mathematica's 1.*^-3
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?") for mark in ".,"}


@dataclass(frozen=True)
class Columns:
    """The cells of a table. ``names`` is empty without a header, and ``lines`` holds each row's line number."""

    path: str
    names: list[str]
    rows: list[tuple[str, ...]]  # unlike lists, the garbage collector does not scan these again and again
    lines: list[int]
    width: int

    def numbers(self, columns: tuple[int, int], decimal: str | None) -> np.ndarray:
        """Two columns, counted from 0, as [row, column]. Other columns may hold anything."""
        for row, line in zip(self.rows, self.lines):
            if len(row) <= max(columns):
                raise InputError(f"{self.path}, line {line}: column {max(columns) + 1} is missing")
        cells = [row[column] for row in self.rows for column in columns]
        decimal = decimal or self._decimal_mark(cells)
        values = np.fromiter((_number(cell, decimal) for cell in cells), float, len(cells))
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            hint = f' with decimal = "{decimal}"' if {".", ","} - {decimal} & set(cells[bad[0]]) else ""
            raise InputError(f"{self._place(cells, bad[0])} is not a finite number{hint}")
        return values.reshape(-1, 2)

    def _decimal_mark(self, cells: list[str]) -> str:
        commas = [index for index, cell in enumerate(cells) if "," in cell]
        if not commas:
            return "."
        if both := next((cells[index] for index in commas if "." in cells[index]), None):
            return max(".,", key=both.rfind)
        if all(_GROUPED[","].fullmatch(cells[index]) for index in commas) or any("." in cell for cell in cells):
            raise InputError(
                f"{self._place(cells, commas[0])} is ambiguous: "
                'set decimal = "," if its comma is the decimal mark, or decimal = "." if it groups thousands'
            )
        return ","

    def _place(self, cells: list[str], index: int) -> str:
        return f"{self.path}, line {self.lines[index // 2]}: {cells[index][:40]!r}"


def read_columns(path: str | os.PathLike[str]) -> Columns:
    """Split a file into cells. Titles, comments and empty rows are skipped, and a header names the columns."""
    text = read_text(path)
    if text.count("\n") > 2 * MOST_ROWS + 1000:  # room for comments and for an empty line after each row
        raise _too_long(path)
    raw = [line if line.isascii() else line.translate(_LOOKALIKES) for line in text.split("\n")]
    content = [_COMMENT.split(line, maxsplit=1)[0] for line in raw]
    lines = [index for index, line in enumerate(content) if line.strip(' \t\f,;"')]
    first = next((k for k, index in enumerate(lines) if _starts_data(content[index])), None)
    if first is None:
        raise InputError(f"{path} holds no table: no line starts with two numbers")
    separator = _separator([content[index] for index in lines[first : first + 1000]])
    split = _splitter(separator)
    while first and _is_damaged_row(split(content[lines[first - 1]]), len(split(content[lines[first]]))):
        first -= 1
    lines = lines[first:]
    if len(lines) > MOST_ROWS:
        raise _too_long(path)

    rows = [tuple(split(content[index])) for index in lines]
    width = max(map(len, rows))
    if separator in (None, "\t"):  # here a missing value would shift its neighbours
        for row, index in zip(rows, lines):
            if len(row) != len(rows[0]) and min(len(row), len(rows[0])) > 2:
                raise InputError(f"{path}, line {index + 1}: {len(row)} values, but the first row has {len(rows[0])}")
    names = _header(raw[: lines[0]], separator, width)
    # Spreadsheets save a table that starts in column B with empty cells in front.
    margin = next((k for k in range(width) if any(len(row) > k and row[k] for row in rows)), 0)
    rows = [row[margin:] for row in rows] if margin else rows
    return Columns(str(path), names[margin:], rows, [index + 1 for index in lines], width - margin)


def _too_long(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} has more than {MOST_ROWS} rows, the limit for a table; thin it out")


def _starts_data(line: str) -> bool:
    """Tell a row from a title, even one that starts with a number. A damaged row counts, so that it is reported."""
    words = re.findall(r"[^\s,;|\"']+", line[:1000])
    numeric = [bool(_NUMBER.fullmatch(word)) for word in words]
    if len(words) == 2:
        return numeric[0] or (numeric[1] and bool(re.match(r"[+-]?\.?\d", words[0])))
    return len(words) > 2 and numeric[0] and numeric[1]


def _is_damaged_row(cells: list[str], width: int) -> bool:
    """Whether a line just above the first good row belongs to the data. Skipped as a title, it would go unnoticed."""
    text = " ".join(cells)
    if re.search(r"\d", text) and not re.search(r"[^\W\deEdD]", text):
        return not text.isdigit()  # a whole number on its own counts the rows
    is_setting = re.fullmatch(r"\w+ ?[=:]?", cells[0]) if cells else True
    return len(cells) == width and not is_setting and bool(_NUMBER.fullmatch(cells[-1]))


def _separator(lines: list[str]) -> str | None:
    """The character between cells, or None for white space."""
    for mark in ";|":
        if mark in lines[0].strip().rstrip(mark):
            return mark
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    # With decimal commas, white space parts the first two numbers; between cells, a comma does.
    if all("," in line for line in unquoted[:2]) and not any(
        re.match(r"[\d.,eEdD+-]*\d\s+[+-]?[.\d]", x) for x in unquoted
    ):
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


def _header(lines: list[str], separator: str | None, width: int) -> list[str]:
    """The last line above the data, comment or not, that has a name for each column."""
    for line in reversed(lines[-20:]):
        line = line[:10_000].strip().lstrip("#!%/ ")
        names = _splitter(separator)(line) if separator else []
        if len(names) < width:
            line = re.sub(r"\b(re|im|real|imag)\s+(?=[dδ])", r"\1_", line, flags=re.IGNORECASE)
            names = re.sub(r"\s+(?=[(\[])", "", line).replace(",", " ").replace('"', " ").split()
            if len(names) != width:
                continue
        if any(character.isalpha() for character in line):
            return names
    return []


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
