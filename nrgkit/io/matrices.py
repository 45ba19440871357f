"""A text table with a matrix at each frequency."""

import os
from math import isqrt

import numpy as np

from nrgkit.io.columns import plain_table, read_lines


def read_matrices(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """omega and values[omega, a, b]. The elements follow row by row, each as one number or as its two parts."""
    table = plain_table(os.fspath(path), *read_lines(os.fspath(path)))
    count = table.width - 1
    parts = 1 if isqrt(count) ** 2 == count else 2  # twice a square is never one
    if (size := isqrt(count // parts)) ** 2 * parts != count or not count:
        raise table.fault(
            int(table.lengths.argmax()),
            f"{count} columns follow the frequency, but a matrix of n rows has n^2, or 2 n^2 with imaginary parts",
        )
    pairs = [table.numbers((0, column), None) for column in range(1, table.width)]
    elements = np.array([pair[:, 1] for pair in pairs]).T.reshape(-1, size, size, parts)
    return pairs[0][:, 0], elements @ np.array([1, 1j])[:parts]
