"""A finite bath, which enters the chain as it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import Bath, finite_array, in_blocks
from nrgkit.bath.chain import Chain, star_to_chain
from nrgkit.errors import InputError

MOST_LEVELS = 4000
_ROUNDING = 1e-13
_SHOWN = 6  # levels that a repr lists


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Levels(Bath):
    """Delta(z) = sum_k |couplings[k]|^2 / (z - energies[k]).

    The chain holds what couples to the impurity: one combination of degenerate levels, and no level with V = 0.

    Parameters
    ----------
    energies
        Energies of the levels.
    couplings
        Hopping to each level.

    Examples
    --------
    >>> nk.Levels([-1, 1], [0.5, 0.5]).weight
    0.5
    """

    energies: np.ndarray
    couplings: np.ndarray
    kind = "levels"

    def __init__(self, energies: ArrayLike, couplings: ArrayLike) -> None:
        e = np.atleast_1d(finite_array("energies", energies))
        V = np.atleast_1d(finite_array("couplings", couplings, complex))
        if e.ndim != 1 or e.shape != V.shape:
            raise InputError(
                f"energies and couplings must be lists of one length, not of shapes {e.shape} and {V.shape}"
            )
        if len(e) > MOST_LEVELS:
            raise InputError(f"a bath has at most {MOST_LEVELS} levels, not {len(e)}; use a table for a continuum")
        self.store(energies=e, couplings=V if V.imag.any() else V.real.copy())

    def __repr__(self) -> str:
        if len(self.energies) > _SHOWN:
            return f"Levels({len(self.energies)} levels from {self.energies.min():g} to {self.energies.max():g})"
        return f"Levels(energies={self.energies.tolist()}, couplings={self.couplings.tolist()})"

    @property
    def weight(self) -> float:
        return float(self._star[1].sum())

    @property
    def bandwidth(self) -> float:
        return float(np.abs(self._star[0]).max(initial=0))

    @property
    def is_symmetric(self) -> bool:
        levels, weights = self._star
        mirrored = np.abs(levels + levels[::-1]) <= _ROUNDING * self.bandwidth
        return bool(mirrored.all() and np.allclose(weights, weights[::-1], rtol=_ROUNDING, atol=0))

    @property
    def is_discrete(self) -> bool:
        return True

    @cached_property
    def _star(self) -> tuple[np.ndarray, np.ndarray]:
        """Distinct coupled levels in ascending order, and their weights."""
        order = np.argsort(self.energies)
        levels, weights = self.energies[order], np.abs(self.couplings[order]) ** 2
        levels, weights = levels[weights > 0], weights[weights > 0]
        first = np.flatnonzero(np.diff(levels, prepend=-np.inf) > _ROUNDING * np.abs(levels))
        return levels[first], np.add.reduceat(weights, first)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        levels, weights = self._star
        return in_blocks(lambda z: 1 / (z - levels) @ weights, z, len(levels))

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        return star_to_chain(*self._star, self.is_symmetric)
