"""What a wave vector q means on a lattice, for the bubbles of a unit cell's states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError
from nrgkit.lattice.bubble import DensityBubble, MeshBubble
from nrgkit.lattice.cell import AnyLattice
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.uniform_band import UniformBand

ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Wavevectors:
    """Some q: a bubble for each block of states, and exp(2 pi i q.r) at each state's position, as [state, q].

    A q `is_uniform` if that phase is the same all over the lattice.
    """

    bubbles: Sequence[MeshBubble | DensityBubble]
    phases: np.ndarray
    is_uniform: np.ndarray


def wavevectors(hopping: Hoppings | UniformBand, q: np.ndarray, blocks: list[np.ndarray]) -> Wavevectors:
    """For q[q, direction], and the states of each block that the `hopping` and the self-energy do not leave."""
    if isinstance(hopping, UniformBand):
        is_uniform = np.asarray(_is_whole(q).all(1))
        bubbles = [DensityBubble(hopping.between(states), np.where(is_uniform, 1, -1)) for states in blocks]
        return Wavevectors(bubbles, np.ones((len(hopping.matrix), len(q))), is_uniform)
    positions = np.zeros((hopping.size, q.shape[1])) if hopping.positions is None else hopping.positions
    phases = np.exp(2j * np.pi * positions @ q.T)
    is_uniform = _is_whole(q[:, hopping.reach > 0]).all(1) & (np.abs(phases - phases[0]) < ROUNDING).all(0)
    return Wavevectors([MeshBubble(hopping.between(states), q) for states in blocks], phases, is_uniform)


def checked_q(lattice: AnyLattice, q: ArrayLike) -> np.ndarray:
    """q[..., direction]. A density of states knows only the uniform one, and if it is bipartite the staggered one."""
    if not np.size(points := finite_array("q", q)):
        raise InputError("q must hold at least one wave vector")
    if isinstance(lattice, TightBinding):
        try:
            return lattice.checked_points(points)
        except InputError as error:
            raise InputError(str(error).replace("k needs", "q needs")) from None
    points = np.atleast_1d(points)
    is_staggered = _is_whole(points + 0.5).all(-1)
    if points.shape[-1] > 3 or not (is_staggered | _is_whole(points).all(-1)).all():
        raise InputError(
            "a density of states has no wave vectors but the uniform one, q = (0, 0), and the staggered one, "
            "q = (0.5, 0.5): for others use a lattice with hoppings, such as square()"
        )
    if is_staggered.any() and not lattice.bath.is_symmetric:
        raise InputError(
            "this density of states is not symmetric, so its lattice is not bipartite and has no staggered q: "
            "use q = (0, 0), or a lattice with hoppings"
        )
    return points


def _is_whole(x: np.ndarray) -> np.ndarray:
    return np.abs(x - np.round(x)) < ROUNDING
