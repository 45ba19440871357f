"""Tables that do not have a row on each line: arrays in brackets, and tables with the frequencies along a row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from nrgkit.errors import InputError
from nrgkit.io import header, names
from nrgkit.io.cells import find_separator, number, split
from nrgkit.io.columns import Table

FEWEST_POINTS = 5  # a shorter row may be sorted by chance

Row = tuple[int, list[str]]  # the number of its line, and its cells

# As in "data = np.array([[" or "Out[1]= {{".
_OPENING = re.compile(r"(?m)^[ \t]*(?:[\w\[\]]+ *=\s*)?(?:[\w.]+(?=[(\[]))?(?:[\[{]|\((?=[^()]*[,(]))")
_INNERMOST = re.compile(r"(?:\b(\w+) *=\s*(?:[\w.]+\()?)?[\[{(]([^\[\]{}()]*)[\]})]")
_SCALAR = re.compile(r"np\.(?:float|int|complex)\d+\(([^()]*)\)|\(([^(),]*j)\)")
_BETWEEN_ROWS = re.compile(r"[\s,;'\[\]{}()\\]+|[\w\[\]]+ *=|[A-Za-z][\w.]*(?=[(\[])|(?<=dtype=)[\w.]+|\.T\b")
_LABELLED = re.compile(r"""[\s,;|]*(["']?-?[^\W\d].{0,40}?)[\s,;|:=]+(?="?[+-]?[.,]?\d)(.*)""")


@dataclass(frozen=True)
class Transposed(Table):
    """Each column stands on one of the ``lines``."""

    def line(self, row: int, column: int = 0) -> int:
        return self.lines[column]


def bracketed_table(path: str, lines: list[str], content: list[str]) -> Table | None:
    """An array as Mathematica, Python, NumPy, Julia or MATLAB write it, or one named list for each column."""
    last = next((line for line in reversed(content) if line.strip()), "")
    if not re.search(r"[\]})](\.T|')?[\s,;]*$", last[-100:]):
        return None
    text = re.sub(r"(?s)\(\*.*?\*\)", lambda comment: "\n" * comment[0].count("\n"), "\n".join(content))
    text = _SCALAR.sub(r"\1\2", text) if re.search(r"[\[{]", text) else text
    if not (opening := _OPENING.search(text)):
        return None
    top, text = text.count("\n", 0, opening.start()), text[opening.start() :]
    if any(map(header.starts_data, content[:top])):
        return None
    outside = _INNERMOST.sub("[]", text)
    if stray := _BETWEEN_ROWS.sub(" ", outside).split():
        if any(map(header.starts_data, outside.split("\n"))):
            return None  # the brackets belong to the titles and notes of a plain table
        raise InputError(f"{path}: {stray[0][:40]!r} stands between the rows; write out the whole array, as numbers")
    rows, above = list(_rows_in_brackets(text, top + 1)), lines[:top]
    if len(rows) > 1 and all(map(_is_name, rows[0][1])):
        above = [*above, "|".join(rows.pop(0)[1])]
    if len(rows) < 2:
        return None
    if all(_is_name(cells[0]) for _, cells in rows):
        return _named_rows(path, above, rows)
    table = Table(path, above, ["|".join(cells) for _, cells in rows], np.array([line for line, _ in rows]), "|")
    return transpose(table) if looks_transposed(table) else table


def labelled_table(path: str, lines: list[str], content: list[str]) -> Table | None:
    """A table whose lines each hold a name and then the numbers of a column."""
    found: list[tuple[int, str, str]] = []
    for line in range(len(content), 0, -1):
        if (parts := _LABELLED.match(content[line - 1])) and header.starts_data(parts[2]):
            found.append((line, parts[1].strip("\"'"), parts[2]))
        elif content[line - 1].strip(' \t\f,;"'):
            break
    if len(found) < 2:
        return None
    top, separator = found[-1][0] - 1, find_separator([numbers for _, _, numbers in found])
    for title in filter(header.starts_data, content[:top]):
        if not header.are_column_numbers(re.findall(r"[\d.]+", title)):  # as pandas writes them
            return None
    rows = [(line, [name, *split(numbers, separator)]) for line, name, numbers in reversed(found)]
    return _named_rows(path, lines[:top], rows)


def looks_transposed(table: Table) -> bool:
    """Whether the first row is sorted, and too long to be anything but the frequencies."""
    if not 1 < len(table.rows) < table.width:
        return False
    first = np.real([number(cell, "," if "," in cell[:-1] else ".") for cell in next(table.cells())])
    first = first[np.isfinite(first)]
    return len(set(first)) >= FEWEST_POINTS and header.is_sorted(first)


def transpose(table: Table) -> Transposed:
    if row := int(np.argmax(table.lengths != table.lengths[0])):
        raise table.fault(row, f"{table.lengths[row]} values, but line {table.line(0)} has {table.lengths[0]}")
    rows = ["|".join(cells) for cells in zip(*table.cells())]
    return Transposed(table.path, table.above, rows[table.margin :], table.lines, "|")


def _named_rows(path: str, above: list[str], rows: list[Row]) -> Table | None:
    """None if the names rather label the points."""
    labels, lines = [cells[0] for _, cells in rows], np.array([line for line, _ in rows])
    table = Table(path, [*above, "|".join(labels)], ["|".join(cells[1:]) for _, cells in rows], lines, "|")
    has_axis = any(names.meaning(label) in (*names.REAL_AXES, "matsubara") for label in labels)
    return transpose(table) if (has_axis and table.width >= len(rows)) or looks_transposed(table) else None


def _rows_in_brackets(text: str, line: int) -> Iterator[Row]:
    groups, position = list(_INNERMOST.finditer(text)), 0
    for group in groups:
        line, position = line + text.count("\n", position, group.start(2)), group.start(2)
        if len(groups) > 1:
            yield line, [group[1]] * bool(group[1]) + (_cells(group[2]) or [""])
            continue
        # In the one pair of brackets of MATLAB and Julia, semicolons and lines end the rows.
        for row in re.findall(r"(?:\.\.\.[ \t]*\n|[^;\n])*[;\n]?", group[2]):
            if cells := _cells(re.sub(r"\.\.\.[ \t]*\n", " ", row).rstrip(";")):
                yield line, cells
            line += row.count("\n")


def _cells(row: str) -> list[str]:
    row = " ".join(row.replace("\\\n", "").split())
    row = re.sub(r" ([+-]) | (?=[+-][\d.]+(?:e[+-]\d+)?j)", r"\1", row)  # the parts of a complex number
    cells = (cell.strip("\"' ") for cell in split(row, "," if "," in row else None))
    return [
        str(float(Fraction(cell))) if re.fullmatch(r"-?\d{1,99}(/[1-9]\d{0,99})?", cell) else cell for cell in cells
    ]


def _is_name(cell: str) -> bool:
    return bool(re.match(r"-?[^\W\d]", cell))
