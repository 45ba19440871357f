"""The iteration behind the resolvent, for many vectors [state, column] at once and in single precision.

A sparse product waits for memory, so a few dozen columns cost little more than one. That is worth compiling: it is
several times as fast as scipy's solvers.
"""

import numpy as np

from nrgkit.psf.compiled import compiled

Triangle = tuple[np.ndarray, np.ndarray, np.ndarray]  # a strictly triangular matrix as (indptr, indices, data)
TINY = 1e-30  # keeps a column that has converged, or was zero, from dividing by zero


@compiled
def continued_fraction(loops: Triangle, diagonal: np.ndarray) -> np.ndarray:
    """f_i = 1 / (diagonal_i - sum_(j > i) loops_ij f_j). Terms that would take damping away are left out."""
    starts, others, values = loops
    fractions = diagonal.copy()
    for row in range(len(diagonal) - 1, -1, -1):
        total = fractions[row]
        for entry in range(starts[row], starts[row + 1]):
            value, other = values[entry], fractions[others[entry]]
            for column in range(len(total)):
                term = value * other[column]
                total[column] -= term * np.float32(term.imag < 0)
        for column in range(len(total)):
            total[column] = np.conj(total[column]) * (1 / (total[column].real ** 2 + total[column].imag ** 2 + TINY))
    return fractions


@compiled
def sweep(triangle: Triangle, fractions: np.ndarray, x: np.ndarray, backwards: bool) -> None:
    """Overwrite x with the solution y of y = x + fractions * (triangle @ y)."""
    starts, others, values = triangle
    floats = x.view(np.float32)
    real, imaginary = np.empty_like(floats[0]), np.empty_like(floats[0])  # those parts of the triangle, times y
    for step in range(len(x)):
        row = len(x) - 1 - step if backwards else step
        if starts[row] == starts[row + 1]:
            continue
        for i in range(len(real)):
            real[i] = imaginary[i] = 0
        for entry in range(starts[row], starts[row + 1]):
            value, other = values[entry], others[entry]
            for i in range(len(real)):
                real[i] += value.real * floats[other, i]
                imaginary[i] += value.imag * floats[other, i]
        for i in range(x.shape[1]):
            total = np.complex64(complex(real[2 * i] - imaginary[2 * i + 1], real[2 * i + 1] + imaginary[2 * i]))
            x[row, i] += fractions[row, i] * total


@compiled
def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product of each column."""
    total = np.zeros_like(a[0])
    for row in range(len(a)):
        for column in range(len(total)):
            total[column] += np.conj(a[row, column]) * b[row, column]
    return total


@compiled
def add(x: np.ndarray, factors: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """out = x + factors * y, with a factor for each column."""
    line = np.empty_like(factors)  # `out` may be x or y, and the compiler must know that this is neither
    for row in range(len(x)):
        for column in range(len(factors)):
            line[column] = x[row, column] + factors[column] * y[row, column]
        for column in range(len(factors)):
            out[row, column] = line[column]
