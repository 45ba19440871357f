"""The Wilson chains without the impurity, whose many-body states follow from their one-particle levels."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrgkit.bath import Chain
from nrgkit.model.operators import Flavour
from nrgkit.nrg.problem import Problem

ROUNDING = 1e-13  # of a level, relative to itself


@dataclass(frozen=True, eq=False)
class FreeShell:
    levels: dict[Flavour, np.ndarray]
    offset: float  # ground-state energy above that of the last shell


def free_shells(problem: Problem, z: float) -> list[FreeShell]:
    """The sites that each NRG shell holds. The local orbital of a conduction band counts as a site."""
    chains, baths = problem.chains(z), problem.aligned.baths
    blocks = {block.flavours: chain for block, chain in problem.block_chains(z).items()}
    levels = [{f: np.array([chains[f].shift] if bath.holds_flavour else []) for f, bath in baths.items()}]
    shifts = []
    for link in problem.links(z):
        longer, shift = {}, link.constant
        for flavour, level in link.levels.items():
            if link.channel in blocks:
                longer[flavour] = blocks[link.channel].levels(link.depth)
            else:
                longer[flavour] = _levels(chains[flavour], 0 if baths[flavour].holds_flavour else 1, link.depth)
            shift += (level - _growth(levels[-1][flavour], longer[flavour])) / 2  # E_0 = sum (e - |e|) / 2
        levels.append(levels[-1] | longer)
        shifts.append(shift)
    offsets = -np.cumsum([0.0, *shifts[::-1]])[::-1]
    return [FreeShell(*pair) for pair in zip(levels, offsets)]


def _levels(chain: Chain, first: int, depth: int) -> np.ndarray:
    """Of the sites from `first` to `depth`, where the impurity's place is 0. Bisection keeps the smallest accurate."""
    energies, hoppings = np.r_[chain.shift, chain.energies[:depth]], chain.hoppings[:depth]
    return scipy.linalg.eigvalsh_tridiagonal(
        energies[first:], hoppings[first:], lapack_driver="stebz", tol=np.finfo(float).tiny
    )


def _growth(before: np.ndarray, after: np.ndarray) -> float:
    """The change of sum |e| by one more site. Far higher levels do not move, and their rounding must not count."""
    old, new = np.sort(np.abs(before)), np.sort(np.abs(after))
    changes = new[1:] - old
    return float(new[0] + changes[np.abs(changes) > ROUNDING * old].sum())
