"""The rules by which NRG Ljubljana reads its Delta.dat, and the band edge `D`."""

import os
import warnings

import numpy as np

from nrgkit.bath import Tabulated
from nrgkit.errors import AccuracyWarning, InputError

NOTICEABLE = 1e-3  # share of the weight


def cut(bath: Tabulated, D: float | None) -> Tabulated:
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


def by_ljubljana_rules(path: str | os.PathLike[str], rows: Tabulated, D: float) -> Tabulated:
    """Each sign of w is a table of its own, continued by constants to 0 and to the band edge."""
    w, gamma = rows.omega, rows.gamma
    if not w[0] < 0 < w[-1]:
        raise InputError(f'{path}: NRG Ljubljana needs rows at both signs of w; set format = "plain" for one side')
    below, above = np.flatnonzero(w < 0), np.flatnonzero(w > 0)
    omega = np.r_[min(-D, w[0]), w[below], 0, 0, w[above], max(D, w[-1])]
    return cut(Tabulated(omega, np.r_[np.pad(gamma[below], 1, "edge"), np.pad(gamma[above], 1, "edge")]), D)


def warn_if_rules_differ(path: str | os.PathLike[str], rows: Tabulated, D: float | None) -> None:
    """The name suggests NRG Ljubljana, but nothing inside such a file says so."""
    if not rows.omega[0] < 0 < rows.omega[-1]:
        return
    plain, theirs = cut(rows, D), by_ljubljana_rules(path, rows, D or 1.0)
    nodes = np.union1d(plain.omega, theirs.omega)
    middle = (nodes[1:] + nodes[:-1]) / 2
    one, other = (np.interp(middle, bath.omega, bath.gamma, left=0, right=0) for bath in (plain, theirs))
    if np.abs(one - other) @ np.diff(nodes) > NOTICEABLE * np.pi * plain.weight:
        warnings.warn(
            f"{path} was read as a plain table, with total weight {plain.weight:.6g}; NRG Ljubljana reads another "
            f'bath from it, with weight {theirs.weight:.6g}. Set format = "plain" or format = "ljubljana"',
            AccuracyWarning,
            stacklevel=3,
        )
