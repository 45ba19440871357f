"""Baths and lattices from files: plain tables, NRG Ljubljana's Delta.dat and TRIQS archives."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from nrgkit.bath.tabulated import Tabulated, noise_level
from nrgkit.errors import AccuracyWarning, InputError, positive
from nrgkit.interfaces.triqs_reader import is_hdf5, read_real_frequency
from nrgkit.io.tables import guess_quantity, read_curve
from nrgkit.lattice.lattices import TabulatedLattice

Format = Literal["auto", "plain", "ljubljana", "triqs"]
Quantity = Literal["gamma", "im_delta", "spectral"]
Decimal = Literal[".", ","]

_TO_GAMMA = {"gamma": 1.0, "im_delta": -1.0, "spectral": np.pi}
_NOTICEABLE = 1e-3  # share of the weight


def read_bath(
    path: str | os.PathLike[str],
    *,
    format: Format = "auto",
    columns: Sequence[int | str] | None = None,
    quantity: Quantity | None = None,
    decimal: Decimal | None = None,
    D: float | None = None,
    dataset: str | None = None,
    block: str | None = None,
    orbital: int | None = None,
) -> Tabulated:
    """The bath whose gamma(w) = -Im Delta(w + i0) a file tabulates.

    Parameters
    ----------
    path
        A text table of the hybridization, or a TRIQS archive.
    format
        "ljubljana" applies that program's rules for Delta.dat; "auto" reads HDF5 as "triqs" and text as "plain".
    columns
        The columns of frequency and value, by name or counted from 1. By default the header decides, else [1, 2].
    quantity
        What the values are: "gamma", "im_delta" (-gamma) or "spectral" (gamma / pi). By default the header decides,
        else "gamma"; for TRIQS it is "im_delta".
    decimal
        The decimal mark, where the table leaves it open.
    D
        Ends the band at abs(w) = D. By default it ends with the table, or at 1 for "ljubljana".
    dataset
        The function within a TRIQS archive, if there are several.
    block
        The block of that function, if its blocks differ.
    orbital
        The orbital within that block, counted from 0, if its orbitals differ.

    Examples
    --------
    >>> np.savetxt("hybridization.dat", [[-1.0, 0.0], [0.0, -0.2], [1.0, 0.0]], header="omega ImDelta")
    >>> nk.read_bath("hybridization.dat").gamma
    array([0. , 0.2, 0. ])
    """
    _check_choice("format", format, get_args(Format))
    _check_choice("quantity", quantity or "gamma", get_args(Quantity))
    _check_choice("decimal", decimal or ".", get_args(Decimal))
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
    if format == "ljubljana":
        curve = read_curve(path, columns or (1, 2), decimal)
        rows = _bath(path, curve.omega, curve.values, quantity or "gamma")
        bath = _by_ljubljana_rules(path, rows, D or 1.0)
        if D is None and _cut(rows, 1.0).weight < (1 - _NOTICEABLE) * rows.weight:
            message = f"{path} has weight beyond |w| = 1, where its band ends; set D to the run's bandrescale"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return bath

    curve = read_curve(path, columns, decimal)
    meaning, message = (quantity, "") if quantity else guess_quantity(path, curve)
    rows = _bath(path, curve.omega, curve.values, meaning)
    if message:
        warnings.warn(f"{path} was read as gamma, but {message}", AccuracyWarning, stacklevel=2)
    if format == "auto" and not (curve.is_sure and curve.name) and re.fullmatch(r"Delta.*\.dat", Path(path).name):
        _warn_if_rules_differ(path, rows, D)
    return _cut(rows, D)


def read_lattice(
    path: str | os.PathLike[str], *, columns: Sequence[int | str] | None = None, decimal: Decimal | None = None
) -> TabulatedLattice:
    """The lattice whose density of states a file tabulates. It is linear between the rows, and normalised to 1.

    Parameters
    ----------
    path
        A text table of the density of states.
    columns
        The columns of energy and density, by name or counted from 1. By default the header decides, else [1, 2].
    decimal
        The decimal mark, where the table leaves it open.

    Examples
    --------
    >>> np.savetxt("dos.dat", [[-2.0, 0.0], [0.0, 0.5], [2.0, 0.0]], header="E DOS")
    >>> nk.read_lattice("dos.dat").edges
    (-2.0, 2.0)
    """
    _check_choice("decimal", decimal or ".", get_args(Decimal))
    curve = read_curve(path, columns, decimal, ("spectral",))
    energy, density = curve.omega, curve.values
    if np.iscomplexobj(density):
        raise InputError(f"{path}: the density of states is complex")
    if density.min() < -noise_level(energy, density):
        raise InputError(f"{path}: the density of states is negative at {energy[density.argmin()]:g}")
    try:
        return TabulatedLattice(energy, density)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{key} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _check_unused(kind: str, **keys: object) -> None:
    for key, value in keys.items():
        if value is not None:
            raise InputError(f"the key `{key}` does not apply to {kind}")


def _bath(path: str | os.PathLike[str], omega: np.ndarray, values: np.ndarray, quantity: str) -> Tabulated:
    if np.iscomplexobj(values):
        if quantity != "im_delta":
            raise InputError(f'{path}: the values are complex; if they are Delta itself, set quantity = "im_delta"')
        values = values.imag
    gamma = _TO_GAMMA[quantity] * values
    noise = noise_level(omega, gamma)
    if gamma.min() < -noise:
        found = f"{path}: gamma would be negative, {gamma.min():g} at w = {omega[gamma.argmin()]:g}"
        if gamma.max() > noise:
            raise InputError(f"{found}. The values change sign; mend the data, or choose other `columns`")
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
