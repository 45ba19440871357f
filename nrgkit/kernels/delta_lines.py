"""The disconnected parts of a real-frequency correlator, from its cumulants.

    G = sum over partitions into m groups of  sign * (-2 pi i)^(m - 1) * prod_groups Gc[group] delta(w_group),

where one of the delta functions is that of energy conservation, and is left out. Broadened with the PSF, such a line
would be as wide as the line shape at the largest frequency of the correlator.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nrgkit.kernels.legs import Legs, Order, partitions, sign


def fermi_line(w: np.ndarray, width: float) -> np.ndarray:
    """-2 pi i delta(w), with the derivative of a Fermi function for the delta."""
    decay = np.exp(-np.abs(w) / width)
    return -2j * np.pi / width * decay / (1 + decay) ** 2


def disconnected_parts(
    cumulant: Callable[[Legs, np.ndarray], np.ndarray],
    legs: Legs,
    w: np.ndarray,
    branches: int,
    line: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """[point, 1, (k1, .., kl)] for legs of one operator each. `line` stands for -2 pi i delta."""
    points = w.shape[1]

    def factor(group: Order) -> np.ndarray:
        if len(group) == 1:  # the mean on both branches
            return np.tile(legs.means(group[0]) * np.sqrt(branches) * np.eye(branches)[-1], (points, 1))
        on_shell = w[list(group)] - w[list(group)].mean(0)
        return cumulant(replace(legs.select(group), connected=True), on_shell)[:, 0]

    total = np.zeros((points, *[branches] * len(legs)), complex)
    for groups in partitions(tuple(range(len(legs)))):
        if len(groups) == 1 or any(sum(legs.fermionic[i] for i in group) % 2 for group in groups):
            continue
        sums = np.array([w[list(group)].sum(0) for group in sorted(groups, key=len)[:-1]])
        term = sign(sum(groups, ()), legs.fermionic) * np.prod(line(sums), 0)
        if not term.any():
            continue
        for group in groups:
            term = term.reshape(points, -1, 1) * factor(group)[:, None]
        total += term.reshape(total.shape).transpose(0, *(1 + np.argsort(sum(groups, ()))))
    return total.reshape(points, 1, -1)
