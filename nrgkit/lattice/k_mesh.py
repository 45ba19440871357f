"""How many k-points a lattice gets along each direction."""

from collections.abc import Sequence
from math import prod

import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.nrg.memory import require_memory

Shape = tuple[int, ...]

FEWEST = 4  # along a direction with hopping
LARGE_CELL = 8  # rows; with more, the zone is small and each k-point dear, so there are fewer in proportion
MOST_POINTS = 2**24
BYTES = 800  # for each k-point and element of H(k), with the eigenvectors and the simplices
# By the number of directions with hopping. A table is made once, but bands are integrated at every frequency.
POINTS_FOR_TABLE = {1: 2**14, 2: 384**2, 3: 48**3}
POINTS_FOR_BANDS = {1: 2**9, 2: 48**2, 3: 20**3}
POINTS_WHEN_COARSE = {1: 32, 2: 16**2, 3: 12**3}


def checked_mesh(mesh: int | Sequence[int], terms: Hoppings) -> Shape:
    """A direction without hopping has one point."""
    dimension = len(terms.reach)
    given = np.ravel(np.array(mesh, object)).tolist()
    if len(given) not in (1, dimension):
        raise InputError(f"the mesh is one number, or one for each of the {dimension} directions, not {mesh!r}")
    counts = given * (dimension // len(given))
    shape = tuple(integer("the mesh", n, FEWEST, 2**62) if hops else 1 for n, hops in zip(counts, terms.reach))
    what, remedy = f"a mesh of {' x '.join(map(str, shape))} k-points", "use a coarser mesh, or the default"
    if prod(shape) > MOST_POINTS:
        raise InputError(f"{what} is above the limit of {MOST_POINTS}: {remedy}")
    require_memory(float(BYTES * prod(shape) * terms.size**2), what, remedy)
    return shape


def default_mesh(terms: Hoppings, points: dict[int, int]) -> Shape:
    """The error of linear interpolation is the curvature times the step squared, so flat directions get few points."""
    hops = terms.reach > 0
    curvatures = np.sqrt((np.abs(terms.matrices) ** 2).sum((1, 2)) @ terms.vectors.astype(float) ** 4)[hops]
    shares = np.sqrt(np.maximum(curvatures / curvatures.max(initial=0), 1 / 16))
    counts = np.ones(len(hops), int)
    if hops.any():
        total = points[len(shares)] / max(terms.size / LARGE_CELL, 1)
        wanted = shares * (total / shares.prod()) ** (1 / len(shares))
        counts[hops] = FEWEST * np.ceil(np.maximum(wanted, 2 * terms.reach[hops] + 1).round(6) / FEWEST)
    return tuple(counts.tolist())
