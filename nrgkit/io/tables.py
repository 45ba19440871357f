"""The curve that a text table holds: which two columns, and what their names say about the values."""

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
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
_REAL_OR_MATSUBARA = 'give real frequencies, or set format = "matsubara" for Delta(i nu)'


class MatsubaraTable(InputError):
    """By its header the table is one for `read_matsubara`."""


@dataclass(frozen=True)
class Curve:
    """Two columns with their names, and the ``remarks`` that may describe them.

    A header ``is_sure`` if it is the nearest line that could be one, and no title. ``real_part`` is a further column
    that the header calls Re Delta.
    """

    omega: np.ndarray
    values: np.ndarray
    axis: str
    name: str
    is_sure: bool
    remarks: list[str]
    real_part: np.ndarray | None = None


def read_curve(
    path: str | os.PathLike[str], columns: Columns | None, decimal: str | None, wanted: Sequence[str] = QUANTITIES
) -> Curve:
    """Without ``columns``, the values are the first ``wanted`` quantity that the header names.

    They may be complex, in one column or in two.
    """
    table, columns, header, is_nearest = _open(path, columns)
    if is_nearest and not columns and table.width > 2 and _has_matsubara_axis(header):
        raise MatsubaraTable(f"{path} has an imaginary axis; {_REAL_OR_MATSUBARA}")
    first, *chosen = _find_columns(table, header, columns) or _guess_columns(table, header, wanted)
    second = chosen[-1]
    axis, name = (header[k] if k < len(header) else "" for k in (first, second))
    if is_nearest and meaning(axis) == "matsubara":
        raise MatsubaraTable(f"{path}: {axis!r} is an imaginary axis; {_REAL_OR_MATSUBARA}")
    omega, values = _read_columns(table, [first, *chosen], decimal)
    if np.iscomplexobj(omega):
        raise InputError(f"{table.path}: the frequencies are complex; {_REAL_OR_MATSUBARA}")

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
        raise InputError(f"{path}: {remark[:60]!r} names an imaginary axis; {_REAL_OR_MATSUBARA}")
    real_part = _real_part(table, header, first, decimal) if is_quantity and np.isrealobj(values) else None
    return Curve(omega, values, axis, name, is_sure, remarks, None if real_part is None else real_part[-len(omega) :])


def read_matsubara(path: str | os.PathLike[str], columns: Columns | None, decimal: str | None, is_asked: bool) -> Curve:
    """nu, and complex values from one column or two. If it `is_asked` for, one real column is the imaginary part."""
    table, columns, header, _ = _open(path, columns)
    meanings = list(map(meaning, header))
    if not (chosen := _find_columns(table, header, columns)):
        start = meanings.index("matsubara") if "matsubara" in meanings else 0
        chosen = list(range(start, table.width))
        if meanings.count("re_delta") == meanings.count("im_delta") == 1:
            chosen = [start, meanings.index("re_delta"), meanings.index("im_delta")]
    if len(chosen) not in (2, 3):
        raise InputError(f"{path} has {table.width} columns: choose nu, Re and Im, as in columns = [1, 2, 3]")
    axis, name = (header[k] if k < len(header) else "" for k in (chosen[0], chosen[-1]))
    if names.is_time(axis):
        raise InputError(f"{path}: {axis!r} is imaginary time; give real frequencies or Matsubara frequencies")
    nu, values = _read_columns(table, chosen, decimal)
    if np.isrealobj(values) and not is_asked:
        raise InputError(f"{path}: {axis!r} is an imaginary axis, and there is no real part; {_REAL_OR_MATSUBARA}")
    nu = nu.imag if np.iscomplexobj(nu) else nu
    return Curve(nu, 1j * values if np.isrealobj(values) else values, axis, name, True, [])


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


def _open(path: str | os.PathLike[str], columns: Columns | None) -> tuple[Table, Columns, list[str], bool]:
    """The table, the checked columns, the header, and whether that is the nearest line of names."""
    if columns is not None and (isinstance(columns, str) or np.shape(columns) not in ((2,), (3,))):
        raise InputError(f"columns must name the frequency and the value, such as [1, 3], not {columns!r}")
    columns = () if columns is None else tuple(columns)
    table = _read_table(os.fspath(path), columns)
    return table, columns, *names.find_header(table, columns)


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


def _has_matsubara_axis(header: list[str]) -> bool:
    meanings = set(map(meaning, header))
    return "matsubara" in meanings and "frequency" not in meanings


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


def _find_columns(table: Table, header: list[str], columns: Columns) -> list[int]:
    found = [_find_column(table, header, column) for column in columns]
    if len(set(found)) < len(found):
        raise InputError(f"columns must be different columns, not {list(columns)}")
    return found


def _find_column(table: Table, header: list[str], column: int | str) -> int:
    if not isinstance(column, str):
        return integer(f"each of the columns of {table.path}", column, 1, table.width) - 1
    folded = [name.casefold() for name in header]
    if folded.count(column.casefold()) != 1:
        raise InputError(f"columns: {column!r} is not one column of {table.path}, which names {header or 'none'}")
    return folded.index(column.casefold())


def _real_part(table: Table, header: list[str], axis: int, decimal: str | None) -> np.ndarray | None:
    """If the header names one beside one imaginary part, and it holds numbers."""
    meanings = list(map(meaning, header))
    if meanings.count("re_delta") == 1 and not any(meanings.count(quantity) > 1 for quantity in QUANTITIES):
        column = meanings.index("re_delta")
        with suppress(InputError):
            return table.numbers((axis, column), decimal)[:, 1].real * (-1 if header[column].startswith("-") else 1)
    return None


def _read_columns(table: Table, chosen: list[int], decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and the values. Of three columns, the last two are a real and an imaginary part."""
    columns = chosen[0], chosen[-1]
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
    values = values if values.imag.any() else values.real
    if len(chosen) == 3:
        values = table.numbers((chosen[0], chosen[1]), decimal)[start:, 1] + 1j * values
    if omega.imag.any():
        return omega, values
    # Sorting two curves that follow each other in a file would weave them into one.
    order = ascending(omega := omega.real)
    clash = (np.diff(omega[order]) == 0) & (np.diff(values[order]) != 0) & (np.abs(np.diff(order)) > 1)
    if clash.any():
        one, other = sorted(order[clash.argmax() :][:2])
        raise InputError(
            f"{table.path}, lines {table.line(start + one)} and {table.line(start + other)}: two values at "
            f"{omega[one]:g}; keep one curve in a file, with the rows of a jump next to each other"
        )
    return omega, values


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
