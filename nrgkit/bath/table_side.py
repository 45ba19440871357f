"""The integrals of a piecewise linear density on one side of w = 0."""

import numpy as np

NARROWEST = 1e-200  # a narrower piece is a jump, whose slope would overflow


class Side:
    """The part w > 0 of density[..., node], integrated from 0 outwards so that small weights keep their digits."""

    def __init__(self, omega: np.ndarray, density: np.ndarray) -> None:
        pieces = np.flatnonzero((omega[1:] > 0) & (np.diff(omega) > NARROWEST))
        start = np.maximum(omega[pieces], 0)
        slope = np.diff(density)[..., pieces] / np.diff(omega)[pieces]
        value = density[..., pieces] + slope * (start - omega[pieces])
        # An empty piece in front serves every w below the table.
        self.start, self.value, self.slope, self.width = map(
            _after_zero, (start, value, slope, omega[pieces + 1] - start)
        )
        self.weights = _after_zero(np.cumsum(self._weight(slice(None), self.width), -1))
        self.moments = _after_zero(np.cumsum(self._moment(slice(None), self.width), -1))

    def weight_below(self, w: np.ndarray) -> np.ndarray:
        piece, depth = self._locate(w)
        return self.weights[..., piece] + self._weight(piece, depth)

    def moment_below(self, w: np.ndarray) -> np.ndarray:
        piece, depth = self._locate(w)
        return self.moments[..., piece] + self._moment(piece, depth)

    def _locate(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        piece = self.start.searchsorted(w, "right") - 1
        return piece, np.minimum(w - self.start[piece], self.width[piece])

    def _weight(self, piece: np.ndarray | slice, depth: np.ndarray) -> np.ndarray:
        return depth * (self.value[..., piece] + self.slope[..., piece] * depth / 2)

    def _moment(self, piece: np.ndarray | slice, depth: np.ndarray) -> np.ndarray:
        about_start = depth**2 * (self.value[..., piece] / 2 + self.slope[..., piece] * depth / 3)
        return self.start[piece] * self._weight(piece, depth) + about_start


def both_sides(omega: np.ndarray, density: np.ndarray) -> dict[int, Side]:
    """By the sign of w."""
    return {+1: Side(omega, density), -1: Side(-omega[::-1], density[..., ::-1])}


def _after_zero(values: np.ndarray) -> np.ndarray:
    return np.insert(values, 0, 0, axis=-1)
