"""The Wilson chain, and the map that turns a star of levels into it.

    sum_k V_k^2 / (z - e_k) = t_0^2 / (z - eps_0 - t_1^2 / (z - eps_1 - ...))

Levels enter one at a time, and a sweep of Givens rotations restores the tridiagonal form (the method of Rutishauser,
Kahan, Pal and Walker). With the levels in order of falling |e_k|, the smallest hoppings of a logarithmic star keep
their relative accuracy without extended precision. Only a gamma that diverges at 0 leaves an absolute error, which is
below the rounding of the largest level.
"""

from dataclasses import dataclass

import numpy as np

FEWEST_SITES = 4


@dataclass(frozen=True, eq=False)
class Chain:
    """``hoppings[0]`` couples the impurity to site 0, and ``hoppings[n]`` couples sites n - 1 and n.

    ``energies[n]`` is the level of site n. ``shift`` is added to the impurity's own level.
    """

    hoppings: np.ndarray
    energies: np.ndarray
    shift: float = 0.0

    def hybridization(self, z: np.ndarray) -> np.ndarray:
        """The chain's Delta(z), ``shift`` included, for z off the real axis."""
        delta = np.zeros(np.shape(z), complex)
        for hopping, energy in zip(self.hoppings[::-1], self.energies[::-1]):
            delta = hopping**2 / (z - energy - delta)
        return delta + self.shift


def star_to_chain(levels: np.ndarray, weights: np.ndarray, symmetric: bool = False) -> Chain:
    """The complete chain of distinct ``levels`` with positive ``weights`` V^2."""
    if not len(levels):
        return Chain(np.zeros(0), np.zeros(0))
    unit, total = np.abs(levels).max() or 1.0, weights.sum()
    order = np.argsort(-np.abs(levels), kind="stable")
    squares: list[float] = []
    energies: list[float] = []
    for level, weight in zip((levels[order] / unit).tolist(), (weights[order] / total).tolist()):
        _add_level(squares, energies, level, weight)
    hoppings = np.r_[np.sqrt(total), unit * np.sqrt(squares[1:])]
    sites = np.append(hoppings, 0).argmin()  # nothing couples past a hopping that underflowed
    return Chain(hoppings[:sites], np.zeros(sites) if symmetric else unit * np.array(energies[:sites]))


def _add_level(squares: list[float], energies: list[float], level: float, weight: float) -> None:
    """Lengthen a chain of squared hoppings and energies, in place, by one level of the star."""
    squares.append(0.0)
    energies.append(level)
    cos2, sin2, moved, bulge = 1.0, 0.0, 0.0, weight
    for site, square in enumerate(squares):
        norm, last_sin2, last_moved = square + bulge, sin2, moved
        squares[site] = cos2 * norm
        cos2, sin2 = (square / norm, bulge / norm) if norm > 0 else (1.0, 0.0)
        moved = sin2 * (energies[site] - level) - cos2 * moved
        energies[site] -= moved - last_moved
        bulge = moved / sin2 * moved if sin2 > 0 else last_sin2 * square


def shortened(chain: Chain, lowest: float) -> Chain:
    """Drop the end of the chain in which every hopping is below ``lowest``."""
    sites = max(FEWEST_SITES, np.flatnonzero(chain.hoppings >= lowest).max(initial=0) + 1)
    return Chain(chain.hoppings[:sites], chain.energies[:sites], chain.shift)
