"""Columns of numbers from a text table, as programs, spreadsheets and people write them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, repeat
from operator import itemgetter

import numpy as np

from nrgkit.errors import InputError
from nrgkit.io import header
from nrgkit.io.cells import GROUPED, number, split
from nrgkit.io.text import read_text

MOST_ROWS = 1_000_000
TITLE_HINT = "; if that line is a title, it needs a # in front"

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LOOKALIKES = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")
_COMMENT = re.compile(r"(#(?!N/A|DIV/0!|NUM!|REF!|VALUE!)|(?<!\S)!|//|^%|^```).*")  # but no spreadsheet error


@dataclass(frozen=True)
class Table:
    """The ``rows`` with the numbers of their ``lines``, and the lines ``above`` them.

    Rows are split anew on each pass: as millions of lists, a long table would take several times the memory.
    """

    path: str
    above: list[str]
    rows: list[str]
    lines: np.ndarray
    separator: str | None

    def __post_init__(self) -> None:
        _check_size(self.path, len(self.rows))

    def cells(self) -> Iterator[list[str]]:
        return map(str.split, self.rows) if self._has_only_spaces else map(split, self.rows, repeat(self.separator))

    @cached_property
    def _has_only_spaces(self) -> bool:
        return self.separator is None and not any('"' in row or "," in row or ";" in row for row in self.rows)

    @cached_property
    def margin(self) -> int:
        """Spreadsheets save a table that starts in column B with empty cells in front."""
        starts = (row.index(next(filter(None, row))) for row in self.cells() if row)
        return (first := next(starts, 0)) and min([first, *starts])

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.fromiter(map(len, self.cells()), int) - self.margin

    @cached_property
    def width(self) -> int:
        return int(self.lengths.max())

    @cached_property
    def remarks(self) -> list[str]:
        """The lines that may name the columns, the nearest first."""
        return [line[:10_000].strip().lstrip("#!%/ ") for line in reversed(self.above[-500:])]

    def line(self, row: int, column: int = 0) -> int:
        return self.lines[row]

    def fault(self, row: int, cause: str, column: int = 0) -> InputError:
        return InputError(f"{self.path}, line {self.line(row, column)}: {cause}")

    def chosen(self, columns: tuple[int, int]) -> Iterator[str]:
        """The cells of two columns, which count from 0, row by row."""
        return chain.from_iterable(map(itemgetter(*np.add(columns, self.margin).tolist()), self.cells()))

    def numbers(self, columns: tuple[int, int], decimal: str | None) -> np.ndarray:
        """Those cells as [row, column]. Other columns may hold anything."""
        if len(short := np.flatnonzero(self.lengths <= max(columns))):
            raise self.fault(short[0], f"column {max(columns) + 1} is missing{TITLE_HINT * (not short.any())}")
        with suppress(ValueError):  # most tables need none of the rules of `number`
            if decimal != "," and np.isfinite(values := np.fromiter(map(float, self.chosen(columns)), float)).all():
                return values.reshape(-1, 2)
        cells = list(self.chosen(columns))
        mark = decimal or self._decimal_mark(cells, columns)
        parsed = [number(cell, mark) for cell in cells]
        values, is_complex = np.array(parsed), [isinstance(value, complex) for value in parsed]
        if sum(is_complex) == 1:  # rather a slip of the finger
            values[is_complex] = np.nan
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            cell, cause = cells[bad[0]], "is not a finite number"
            if np.isnan(parsed[bad[0]]) and np.isfinite(number(cell, "." if mark == "," else ",")):
                cause += f' with decimal = "{mark}"' if decimal else f" beside others with the decimal mark {mark!r}"
            raise self.fault(bad[0] // 2, f"{cell[:40]!r} {cause}{TITLE_HINT * int(bad[0] < 2)}", columns[bad[0] % 2])
        return values.reshape(-1, 2)

    def _decimal_mark(self, cells: list[str], columns: tuple[int, int]) -> str:
        commas = [cell.removesuffix(",") for cell in cells if "," in cell]
        if both := next((cell for cell in commas if "," in cell and "." in cell), None):
            return max(".,", key=both.rfind)
        first = next((k for k, cell in enumerate(cells) if "," in cell[:-1]), None)
        if first is None:
            return "."
        if all(map(GROUPED[","].fullmatch, commas)) or any("." in cell for cell in cells):
            remedy = 'set decimal = "," if its comma is the decimal mark, or decimal = "." if it groups thousands'
            raise self.fault(first // 2, f"{cells[first][:40]!r} is ambiguous: {remedy}", columns[first % 2])
        return ","


def read_lines(path: str) -> tuple[list[str], list[str]]:
    """The lines of a file, with their comments and without."""
    text = read_text(path)
    _check_size(path, text.count("\n") // 2 - 500)  # room for comments and empty lines
    lines = [line if line.isascii() else line.translate(_LOOKALIKES) for line in text.split("\n")]
    # Most files have comments only at the top, and the search is slow.
    top = text.count("\n", 0, max(map(text.rfind, "#!/%`\uff03\uff01\uff0f\uff05\uff40")) + 1) + 1
    return lines, [_COMMENT.sub("", line) for line in lines[:top]] + lines[top:]


def plain_table(path: str, lines: list[str], content: list[str]) -> Table:
    """The table with a row on each line. Titles, comments and empty rows are skipped."""
    filled = [bool(line.strip(' \t\f,;"')) for line in content]
    rows, numbers = list(compress(content, filled)), np.flatnonzero(filled) + 1
    if rows and rows[-1].strip() == "&":  # xmgrace closes a curve with it
        rows.pop()
    first, separator = header.first_row(path, rows)
    table = Table(path, lines[: numbers[first] - 1], rows[first:], numbers[first : len(rows)], separator)
    lengths = table.lengths + table.margin
    if lengths.min() < 2:
        row = int((lengths < 2).argmax())
        is_next_curve = table.rows[row].strip() == "&"
        cause = "& starts another curve; keep one curve in a file" if is_next_curve else "column 2 is missing"
        raise table.fault(row, cause if row else cause + TITLE_HINT)
    is_ragged = (lengths != lengths[0]) & (np.minimum(lengths, lengths[0]) > 2)
    if separator in (None, "\t") and (row := int(is_ragged.argmax())):  # a missing value would shift its neighbours
        hint = f" (line {table.line(0)}){TITLE_HINT}" if row == 1 else ""
        raise table.fault(row, f"{lengths[row]} values, but the first row has {lengths[0]}{hint}")
    return table


def _check_size(path: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS} rows, the limit for a table; thin it out")
