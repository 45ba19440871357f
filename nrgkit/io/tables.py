"""The curve that a text table holds: which two columns, and what their names say about the values."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrgkit.bath.tabulated import ascending, noise_level
from nrgkit.errors import AccuracyWarning, InputError, integer
from nrgkit.io import layouts, names
from nrgkit.io.columns import TITLE_HINT, Table, plain_table, read_lines
from nrgkit.io.header import is_label_by_values
from nrgkit.io.names import QUANTITIES, REAL_AXES, meaning

Columns = Sequence[int | str]

_NAME_THE_ROWS = "put a name in front of each row, such as w and gamma"


@dataclass(frozen=True)
class Curve:
    """Two columns with their names, and the ``remarks`` that may describe them.

    A header ``is_sure`` if it is the nearest line that could be one, and no title.
    """

    omega: np.ndarray
    values: np.ndarray
    axis: str
    name: str
    is_sure: bool
    remarks: list[str]


def read_curve(
    path: str | os.PathLike[str], columns: Columns | None, decimal: str | None, wanted: Sequence[str] = QUANTITIES
) -> Curve:
    """Without ``columns``, the values are the first ``wanted`` quantity that the header names. They may be complex."""
    if columns is not None and (isinstance(columns, str) or np.shape(columns) != (2,)):
        raise InputError(f"columns must name the frequency and the value, such as [1, 3], not {columns!r}")
    columns = () if columns is None else tuple(columns)
    table = _read_table(os.fspath(path), columns)
    header, is_nearest = names.find_header(table, columns)
    first, second = [_find_column(table, header, each) for each in columns] or _guess_columns(table, header, wanted)
    if first == second:
        raise InputError(f"columns must be two different columns, not {list(columns)}")
    axis, name = (header[k] if k < len(header) else "" for k in (first, second))
    if is_nearest and meaning(axis) == "matsubara":
        raise InputError(f"{path}: {axis!r} is an imaginary axis, and NRG needs real frequencies")
    omega, values = _read_columns(table, (first, second), decimal)

    is_frequency, is_quantity = meaning(axis) == "frequency", meaning(name) in QUANTITIES
    if not columns and (first, second) == (1, 0) and not is_quantity:  # two words may as well be a title
        _warn(f"{path}: column 2, {axis!r}, was read as the frequency; set columns = [1, 2] or [2, 1]")
    is_sure = is_nearest and (bool(columns) or is_frequency)
    remarks = [f"{axis} {name}".strip()]
    if not (is_frequency and (is_sure or is_quantity)):
        others = [f"{other[first]} {other[second]}" for other in names.possible_headers(table)]
        remarks += others + (table.remarks if table.width == 2 or not others else [])  # else about other columns
    # With both signs of w, the remark may be left over from before an analytic continuation.
    about_axis = remarks[:1] if axis and meaning(axis) in REAL_AXES else remarks
    if omega.min() >= 0 and (remark := next(filter(names.suggests_matsubara, about_axis), None)):
        raise InputError(f"{path}: {remark[:60]!r} names an imaginary axis, and NRG needs real frequencies")
    return Curve(omega, values, axis, name, is_sure, remarks)


def guess_quantity(path: str | os.PathLike[str], curve: Curve) -> tuple[str, str]:
    """What the values are, and the reason to doubt it, if any."""
    name, quantity, has_axis = curve.name, meaning(curve.name), meaning(curve.axis) in REAL_AXES
    lacks_pi = 'may lack a factor pi; set quantity = "spectral" if it is gamma / pi, or quantity = "gamma"'
    confirm = 'set quantity = "gamma" if the values are -Im Delta on the real axis'
    if np.iscomplexobj(curve.values):
        return quantity if quantity in QUANTITIES else "im_delta", ""
    if quantity == "re_delta" and has_axis:
        remedy = "choose the imaginary part with `columns`, or set `quantity` if the name is wrong"
        raise InputError(f"{path}: the column {name!r} is a real part; {remedy}")
    if quantity == "re_delta":
        return "gamma", f"{name!r} is a real part; {confirm}"
    if quantity == "spectral" and curve.is_sure:
        raise InputError(f"{path}: the column {name!r} {lacks_pi}")
    if quantity == "spectral" and has_axis:
        return "gamma", f"the column {name!r} {lacks_pi}"
    if quantity in QUANTITIES and (curve.is_sure or (quantity == "gamma" and has_axis)):
        return quantity, ""
    for remark in curve.remarks:
        if names.suggests_spectral(remark):
            return "gamma", f"by the words {remark[:60]!r} it {lacks_pi}"
        if names.suggests_matsubara(remark):
            return "gamma", f"{remark[:60]!r} names an imaginary axis; {confirm}"
    if quantity == "im_delta" and has_axis:
        is_negative = curve.values.min() < -noise_level(curve.omega, curve.values)
        return ("im_delta", "") if is_negative else ("gamma", f"the column {name!r} should be negative; {confirm}")
    return "gamma", ""


def _read_table(path: str, columns: Columns) -> Table:
    lines = read_lines(path)
    if table := layouts.bracketed_table(path, *lines) or layouts.labelled_table(path, *lines):
        return table
    table = plain_table(path, *lines)
    if layouts.looks_transposed(table) and not names.find_header(table, columns)[0]:
        if all(isinstance(column, str) for column in columns):
            return layouts.transpose(table)
        _warn(f"{path} was read by columns, but its frequencies seem to run along a row; if so, {_NAME_THE_ROWS}")
    return table


def _guess_columns(table: Table, header: list[str], wanted: Sequence[str]) -> list[int]:
    meanings = [meaning(name) for name in header]
    if table.width <= 2 and (len(header) <= 2 or "frequency" not in meanings):
        return [1, 0] if "frequency" in meanings[1:] and meanings[0] != "frequency" else [0, 1]
    for quantity in wanted:
        if meanings.count("frequency") == meanings.count(quantity) == 1:
            return [meanings.index("frequency"), meanings.index(quantity)]
    remedy = "choose the frequency and the value, as in columns = [1, 3]"
    if isinstance(table, layouts.Transposed):
        raise table.fault(0, f"{table.width} rows ({', '.join(header)}); {remedy}" if header else _NAME_THE_ROWS)
    if table.lengths[1:].max(initial=0) == 2 < table.width:
        remedy += TITLE_HINT
    elif len(table.rows) < table.width:
        remedy += f"; if the frequencies run along a row, {_NAME_THE_ROWS}"
    cause = f"{table.width} columns ({', '.join(header) or 'without names'})"
    raise table.fault(int(table.lengths.argmax()), f"{cause}; {remedy}")


def _find_column(table: Table, header: list[str], column: int | str) -> int:
    if not isinstance(column, str):
        return integer(f"each of the columns of {table.path}", column, 1, table.width) - 1
    folded = [name.casefold() for name in header]
    if folded.count(column.casefold()) != 1:
        raise InputError(f"columns: {column!r} is not one column of {table.path}, which names {header or 'none'}")
    return folded.index(column.casefold())


def _read_columns(table: Table, columns: tuple[int, int], decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    numbers, first, start = table.numbers(columns, decimal), next(table.cells())[table.margin :], 0
    may_be_label = len(numbers) > 2 and all(re.fullmatch(r"0|[1-9]\d*", cell) for cell in first)
    if may_be_label and not isinstance(table, layouts.Transposed):
        if (is_label := is_label_by_values(first, list(table.chosen(columns)), numbers.real)) is None:
            _warn(
                f"{table.path}, line {table.line(0)}: {' '.join(first)[:40]!r} was read as a row, but may count or "
                "number the rows and columns; if so, put a # in front of it, and if not, write it with decimals"
            )
        start = int(bool(is_label))
    omega, values = numbers[start:].T
    if omega.imag.any():
        raise InputError(f"{table.path}: the frequencies are complex, and NRG needs real frequencies")
    # Sorting two curves that follow each other in a file would weave them into one.
    order = ascending(omega := omega.real)
    clash = (np.diff(omega[order]) == 0) & (np.diff(values[order]) != 0) & (np.abs(np.diff(order)) > 1)
    if clash.any():
        one, other = sorted(order[clash.argmax() :][:2])
        raise InputError(
            f"{table.path}, lines {table.line(start + one)} and {table.line(start + other)}: two values at "
            f"{omega[one]:g}; keep one curve in a file, with the rows of a jump next to each other"
        )
    return omega, values if values.imag.any() else values.real


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
