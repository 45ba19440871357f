"""The Cauchy transform of a piecewise linear function, exact to rounding at any distance from its support."""

import numpy as np

from nrgkit.bath.base import in_blocks

_SERIES_RADIUS = 1 / 32  # four terms of the power series then reach rounding


def cauchy_transform(omega: np.ndarray, density: np.ndarray, z: np.ndarray) -> np.ndarray:
    """int dw density(w) / (z - w) for Im z > 0, with density[node] or [node, column] linear between nodes.

    A piece [a, b] with half-width h and centre c gives, for s = h / (z - c),

        (density(a) + density(b)) artanh(s) + (density(b) - density(a)) (artanh(s) / s - 1).

    Far pieces use the power series, which is quicker than a logarithm and does not cancel.
    """
    total, rise = density[1:] + density[:-1], np.diff(density, axis=0)
    filled = (np.diff(omega) > 0) & total.reshape(len(total), -1).any(1)
    a, b, total, rise = omega[:-1][filled], omega[1:][filled], total[filled], rise[filled]
    half = (b - a) / 2

    def block(z: np.ndarray) -> np.ndarray:
        s = half / (z - a - half)
        rows, pieces = near = np.divmod(np.flatnonzero(np.abs(s) > _SERIES_RADIUS), len(a))
        s[near] = 0
        square = s * s
        excess = square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9))))
        artanh = s + s * excess
        from_a, from_b = z[rows, 0] - a[pieces], z[rows, 0] - b[pieces]
        artanh[near] = np.log(from_a / from_b) / 2
        excess[near] = artanh[near] * (from_a + from_b) / (2 * half[pieces]) - 1
        return artanh @ total + excess @ rise

    return in_blocks(block, z, len(a))
