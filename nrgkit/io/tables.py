"""Baths and densities of states from plain tables, NRG Ljubljana's Delta.dat and TRIQS archives."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.bath.tabulated import ascending, noise_level
from nrgkit.errors import AccuracyWarning, InputError, integer, positive
from nrgkit.interfaces.triqs_reader import is_hdf5, read_real_frequency
from nrgkit.io import names
from nrgkit.io.columns import TITLE_HINT, Columns, read_columns

FORMATS = ("auto", "plain", "ljubljana", "triqs")
QUANTITIES = {"gamma": 1.0, "im_delta": -1.0, "spectral": np.pi}  # the factor that makes gamma of each
_NOTICEABLE = 1e-3  # share of the weight


@dataclass(frozen=True)
class _Curve:
    """Two columns with their names, and the ``remarks`` that may describe them.

    A header ``is_sure`` if it is the nearest line that could be one, and no title.
    """

    omega: np.ndarray
    values: np.ndarray
    axis: str
    name: str
    is_sure: bool
    remarks: list[str]


def read_bath(
    path: str | os.PathLike[str],
    *,
    format: str = "auto",
    columns: Sequence[int | str] | None = None,
    quantity: str | None = None,
    decimal: str | None = None,
    D: float | None = None,
    dataset: str | None = None,
    block: str | None = None,
    orbital: int | None = None,
) -> Tabulated:
    """The bath that a file tabulates.

    ``format`` is "plain", "ljubljana" or "triqs"; "auto" reads HDF5 as TRIQS and text as plain. ``quantity`` says what
    the values are: "gamma", "im_delta" (-gamma) or "spectral" (gamma / pi). ``D`` ends the band at |w| = D.
    Text takes ``columns`` (frequency and value, by name or counted from 1) and the ``decimal`` mark. A TRIQS archive
    takes the ``dataset``, its ``block``, and the ``orbital`` within that block.
    """
    _check_choice("format", format, FORMATS)
    _check_choice("quantity", quantity or "gamma", tuple(QUANTITIES))
    D = None if D is None else positive("D", D)
    if format == "triqs" or (format == "auto" and is_hdf5(path)):
        _check_unused("a TRIQS archive", columns=columns, decimal=decimal)
        omega, function = read_real_frequency(path, dataset, block, orbital)
        if quantity is None and function.real.any() and not function.imag.any():
            raise InputError(f'{path}: the function is real; set quantity = "gamma" or "spectral" to say what it is')
        quantity = quantity or "im_delta"
        values = function.imag if quantity == "im_delta" else function.real
        return _cut(_bath(path, omega, values, quantity), D)

    _check_unused("a text table", dataset=dataset, block=block, orbital=orbital)
    table = read_columns(path)
    if format == "ljubljana":
        curve = _two_columns(table, columns or (1, 2), decimal, ("gamma",))
        rows = _bath(path, curve.omega, curve.values, quantity or "gamma")
        bath = _by_ljubljana_rules(path, rows, D or 1.0)
        if D is None and _cut(rows, 1.0).weight < (1 - _NOTICEABLE) * rows.weight:
            message = f"{path} has weight beyond |w| = 1, where its band ends; set D to the run's bandrescale"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return bath

    curve = _two_columns(table, columns, decimal, tuple(QUANTITIES))
    quantity, message = (quantity, "") if quantity else _guess_quantity(path, curve)
    rows = _bath(path, curve.omega, curve.values, quantity)
    if message:
        warnings.warn(f"{path} was read as gamma, but {message}", AccuracyWarning, stacklevel=2)
    if format == "auto" and not (curve.is_sure and curve.name) and re.fullmatch(r"Delta.*\.dat", Path(path).name):
        _warn_if_rules_differ(path, rows, D)
    return _cut(rows, D)


def read_density_of_states(
    path: str | os.PathLike[str], *, columns: Sequence[int | str] | None = None, decimal: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending energies and the density of states, not normalised, from a text table; keys as in `read_bath`."""
    curve = _two_columns(read_columns(path), columns, decimal, ("spectral",))
    energy, density = curve.omega, curve.values
    if density.min() < -noise_level(energy, density):
        raise InputError(f"{path}: the density of states is negative at {energy[density.argmin()]:g}; check `columns`")
    table = _bath(path, energy, density, "gamma")
    if table.weight == 0:
        raise InputError(f"{path}: the density of states is zero everywhere")
    return table.omega, table.gamma


def _check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{key} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _check_unused(kind: str, **keys: object) -> None:
    for key, value in keys.items():
        if value is not None:
            raise InputError(f"the key `{key}` does not apply to {kind}")


def _two_columns(
    table: Columns, columns: Sequence[int | str] | None, decimal: str | None, wanted: tuple[str, ...]
) -> _Curve:
    _check_choice("decimal", decimal or ".", (".", ","))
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
    return _Curve(omega, values, axis, name, is_sure, remarks)


def _guess_quantity(path: str | os.PathLike[str], curve: _Curve) -> tuple[str, str]:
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


def _bath(path: str | os.PathLike[str], omega: np.ndarray, values: np.ndarray, quantity: str) -> Tabulated:
    gamma = QUANTITIES[quantity] * values
    noise = noise_level(omega, gamma)
    if gamma.min() < -noise:
        found = f"{path}: gamma would be negative, {gamma.min():g} at w = {omega[gamma.argmin()]:g}"
        if gamma.max() > noise:
            raise InputError(f"{found}. The values change sign, which no `quantity` can mend; check `columns` or data")
        other, meaning = ("gamma", "-Im Delta") if quantity == "im_delta" else ("im_delta", "Im Delta")
        raise InputError(f'{found}; if the values are {meaning}, set quantity = "{other}"')
    try:
        return Tabulated(omega, gamma)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cut(bath: Tabulated, D: float | None) -> Tabulated:
    """The part with |w| <= D."""
    if D is None:
        return bath
    omega, gamma = bath.omega, bath.gamma
    ends = np.array([end for end in (-D, D) if omega[0] < end < omega[-1] and end not in omega])
    omega, gamma = np.r_[omega, ends], np.r_[gamma, np.interp(ends, omega, gamma)]
    order = np.argsort(omega, kind="stable")
    inside = order[np.abs(omega[order]) <= D]
    if len(np.unique(omega[inside])) < 2:
        raise InputError(f"the table, from {bath.omega[0]:g} to {bath.omega[-1]:g}, lies outside the band D = {D:g}")
    return Tabulated(omega[inside], gamma[inside])


def _by_ljubljana_rules(path: str | os.PathLike[str], rows: Tabulated, D: float) -> Tabulated:
    """Each sign of w is a table of its own, continued by constants to 0 and to the band edge."""
    w, gamma = rows.omega, rows.gamma
    if not w[0] < 0 < w[-1]:
        raise InputError(f'{path}: NRG Ljubljana needs rows at both signs of w; set format = "plain" for one side')
    below, above = np.flatnonzero(w < 0), np.flatnonzero(w > 0)
    omega = np.r_[min(-D, w[0]), w[below], 0, 0, w[above], max(D, w[-1])]
    return _cut(Tabulated(omega, np.r_[np.pad(gamma[below], 1, "edge"), np.pad(gamma[above], 1, "edge")]), D)


def _warn_if_rules_differ(path: str | os.PathLike[str], rows: Tabulated, D: float | None) -> None:
    """The name suggests NRG Ljubljana, but nothing inside such a file says so."""
    if not rows.omega[0] < 0 < rows.omega[-1]:
        return
    plain, theirs = _cut(rows, D), _by_ljubljana_rules(path, rows, D or 1.0)
    nodes = np.union1d(plain.omega, theirs.omega)
    middle = (nodes[1:] + nodes[:-1]) / 2
    one, other = (np.interp(middle, bath.omega, bath.gamma, left=0, right=0) for bath in (plain, theirs))
    if np.abs(one - other) @ np.diff(nodes) > _NOTICEABLE * np.pi * plain.weight:
        warnings.warn(
            f"{path} was read as a plain table, with total weight {plain.weight:.6g}; NRG Ljubljana reads another "
            f'bath from it, with weight {theirs.weight:.6g}. Set format = "plain" or format = "ljubljana"',
            AccuracyWarning,
            stacklevel=3,
        )
