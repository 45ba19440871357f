"""The curve that a text table holds: which columns, and what their names say about the values."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrgkit.bath.tabulated import ascending, noise_level
from nrgkit.errors import AccuracyWarning, InputError, integer
from nrgkit.io import names
from nrgkit.io.columns import TITLE_HINT, Columns, read_columns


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
    path: str | os.PathLike[str], columns: Sequence[int | str] | None, decimal: str | None, wanted: tuple[str, ...]
) -> Curve:
    table = read_columns(path)
    if columns is not None and (isinstance(columns, str) or np.shape(columns) != (2,)):
        raise InputError(f"columns must name the frequency and the value, such as [1, 3], not {columns!r}")
    header = names.best_names(table, () if columns is None else tuple(columns))
    if columns is None:
        first, second = _guess_columns(table, header, wanted)
    else:
        first, second = (_find_column(table, header, column) for column in columns)
    if first == second:
        raise InputError(f"columns must be two different columns, not {columns!r}")
    axis, name = (header[k] if k < len(header) else "" for k in (first, second))
    if header is table.names and names.is_imaginary_axis(axis):
        raise InputError(f"{table.path}: {axis!r} is an imaginary axis, and NRG needs real frequencies")
    numbers, lines = table.curve((first, second), decimal)
    omega, values = numbers.T
    _check_one_curve(table.path, lines, omega, values)

    # Two words may as well be a title.
    if columns is None and (first, second) == (1, 0) and not names.meaning(name):
        message = f"{table.path}: column 2, {axis!r}, was read as the frequency; set columns = [1, 2] or [2, 1]"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    is_sure = header is table.names and (columns is not None or names.is_frequency(axis))
    remarks = [f"{axis} {name}".strip()]
    if not (names.is_frequency(axis) and (is_sure or names.meaning(name))):
        remarks += [f"{other[first]} {other[second]}" for other in table.other_names]
        remarks += table.remarks if table.width == 2 or not table.other_names else []  # else about other columns
    # With both signs of w, the remark may be left over from before an analytic continuation.
    about_axis = remarks[:1] if axis and names.is_axis(axis) else remarks
    if omega.min() >= 0 and (remark := next(filter(names.suggests_matsubara, about_axis), None)):
        raise InputError(f"{table.path}: {remark[:60]!r} names an imaginary axis, and NRG needs real frequencies")
    return Curve(omega, values, axis, name, is_sure, remarks)


def guess_quantity(path: str | os.PathLike[str], curve: Curve) -> tuple[str, str]:
    """What the values are, and the reason to doubt it, if any."""
    name, meaning, has_axis = curve.name, names.meaning(curve.name), names.is_axis(curve.axis)
    lacks_pi = 'may lack a factor pi; set quantity = "spectral" if it is gamma / pi, or quantity = "gamma"'
    confirm = 'set quantity = "gamma" if the values are -Im Delta on the real axis'
    if names.is_real_part(name):
        if has_axis:
            raise InputError(
                f"{path}: the column {name!r} is a real part, and the bath needs the imaginary part; "
                "choose that with `columns`, or set `quantity` if the name is wrong"
            )
        return "gamma", f"{name!r} is a real part; {confirm}"
    if meaning and curve.is_sure:
        if meaning == "spectral":
            raise InputError(f"{path}: the column {name!r} {lacks_pi}")
        return meaning, ""
    if meaning == "spectral" and has_axis:
        return "gamma", f"the column {name!r} {lacks_pi}"
    if meaning == "gamma" and has_axis:
        return "gamma", ""
    for remark in curve.remarks:
        if names.suggests_spectral(remark):
            return "gamma", f"by the words {remark[:60]!r} it {lacks_pi}"
        if names.suggests_matsubara(remark):
            return "gamma", f"{remark[:60]!r} names an imaginary axis; {confirm}"
    if meaning == "im_delta" and has_axis:
        if curve.values.min() < -noise_level(curve.omega, curve.values):
            return "im_delta", ""
        return "gamma", f"the column {name!r} should be negative; {confirm}"
    return "gamma", ""


def _guess_columns(table: Columns, header: list[str], wanted: tuple[str, ...]) -> tuple[int, int]:
    frequencies = [k for k, name in enumerate(header) if names.is_frequency(name)]
    if table.width <= 2 and (len(header) <= 2 or not frequencies):
        return (1, 0) if frequencies == [1] else (0, 1)
    for meaning in wanted:
        values = [k for k, name in enumerate(header) if names.meaning(name) == meaning]
        if len(frequencies) == len(values) == 1:
            return frequencies[0], values[0]
    hint = TITLE_HINT if table.lengths[1:].max(initial=0) == 2 < table.width else ""
    raise InputError(
        f"{table.path}, line {table.lines[table.lengths.argmax()]}: {table.width} columns "
        f"({', '.join(header) or 'without names'}); choose the frequency and the value, as in columns = [1, 3]{hint}"
    )


def _find_column(table: Columns, header: list[str], column: int | str) -> int:
    if not isinstance(column, str):
        return integer(f"each of the columns of {table.path}", column, 1, table.width) - 1
    folded = [name.casefold() for name in header]
    if folded.count(column.casefold()) != 1:
        raise InputError(f"columns: {column!r} is not one column of {table.path}, which names {header or 'none'}")
    return folded.index(column.casefold())


def _check_one_curve(path: str, lines: np.ndarray, omega: np.ndarray, values: np.ndarray) -> None:
    """Sorting two curves that follow each other in a file would weave them into one."""
    order = ascending(omega)
    clash = (np.diff(omega[order]) == 0) & (np.diff(values[order]) != 0) & (np.abs(np.diff(order)) > 1)
    if clash.any():
        one, other = sorted(order[clash.argmax() :][:2])
        raise InputError(
            f"{path}, lines {lines[one]} and {lines[other]}: two values at {omega[one]:g}; "
            "keep one curve in a file, with the rows of a jump next to each other, and check `columns`"
        )
