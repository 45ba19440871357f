"""How a line of a table parts into cells, and how a cell spells a number."""

import csv
import re
from contextlib import suppress
from math import nan

GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?") for mark in ".,"}

_EXPONENT = re.compile(r"[dD]|\*(10)?\^|(?<=\d)(?=[+-]\d{3}$)")  # Fortran's 1.0D-3 and 1.0-100, Mathematica's 1.*^-3
_PRECISION = re.compile(r"(?<=[\d.])``?[\d.]*")  # Mathematica's 0.5`20.
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.+-]) ?\*?(I|im|i|j)(?=\)?$)")


def find_separator(lines: list[str]) -> str | None:
    """The character between cells, or None for white space."""
    for mark in ";|":
        if mark in lines[0].strip().rstrip(mark):
            return mark
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    # With decimal commas, white space parts the first two numbers; between cells, a comma does.
    has_commas = all("," in line for line in unquoted[: 2 if len(unquoted[0].split()) > 1 else 1])
    if has_commas and not any(re.match(r"[\d.,eEdD+-]*(\d|\d\.(?=\s+\S+,$))\s+[+-]?[.\d]", line) for line in unquoted):
        return ","
    return "\t" if all("\t" in line and not re.search(r"\d +[+-]?[.\d]", line) for line in unquoted) else None


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotes. Empty cells and stray marks at its end do not count."""
    if separator is None:
        cells = line.replace('"', " ").split()
    else:
        cells = line.split(separator)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                return [line]
        cells = [cell.strip() for cell in cells]
    while cells and cells[-1] in ("", ",", ";"):
        cells.pop()
    return list(filter(None, cells)) if separator == "\t" else cells  # several tabs align columns typed by hand


def number(cell: str, decimal: str) -> complex:
    """The value of a cell, or NaN. A stray comma or semicolon may follow it."""
    cell = cell[:-1] if cell.endswith((",", ";")) else cell
    if (thousands := "," if decimal == "." else ".") in cell and not GROUPED[thousands].fullmatch(cell):
        return nan
    cell = cell.replace(thousands, "").replace(",", ".")
    with suppress(ValueError):
        return float(cell)
    cell, is_complex = _IMAGINARY_UNIT.subn("j", _EXPONENT.sub("e", _PRECISION.sub("", cell)))
    with suppress(ValueError):
        return complex(re.sub(r" *([+-]) *", r"\1", cell)) if is_complex else float(cell)
    return nan
