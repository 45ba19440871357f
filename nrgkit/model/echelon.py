"""Whole-number combinations of vectors."""

import numpy as np


def echelon(rows: list[np.ndarray], columns: int) -> list[tuple[int, np.ndarray]]:
    """A triangular basis as (first column, row), by Euclid's algorithm. Entries beyond `columns` are carried along."""
    basis = []
    for column in range(columns if rows else 0):
        pivot, reduced = np.zeros_like(rows[0]), []
        for row in rows:
            while row[column]:
                pivot, row = row, pivot - pivot[column] // row[column] * row
            reduced.append(row)
        rows = reduced
        if pivot[column]:
            basis.append((column, pivot))
    return basis
