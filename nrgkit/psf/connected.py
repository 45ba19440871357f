"""From the four-point sums to the stored invariants: add their two halves, average over z, subtract the pairings."""

from functools import partial

import numpy as np

from nrgkit.parallel import Workers
from nrgkit.psf.disconnected import Pairings
from nrgkit.psf.invariants import Invariants, Key, reflected
from nrgkit.psf.plan import Plan
from nrgkit.psf.totals import Place, Totals

ROUND_BYTES = 2**25  # of cubes that a rank receives at once


def store_connected(invariants: Invariants, totals: Totals, grids: Pairings, workers: Workers) -> None:
    """Each new invariant is made on the rank that owns it. The sums are dropped as soon as they have served."""
    ranks, halves = workers.ranks, _halves(invariants, totals.plan)
    keys, mine = list(halves), dict[Key, np.ndarray]()
    owners = {key: i % ranks.size for i, key in enumerate(keys)}
    last_use = {irreps: i for i, key in enumerate(keys) for irreps, _ in halves[key]}

    def connected(sums: dict[Place, np.ndarray], key: Key) -> np.ndarray:
        direct, mirrored = (sums[place] for place in halves[key])
        cubes = np.add(direct, mirrored.transpose(0, 3, 2, 1).conj(), order="C")
        cubes /= totals.shifts
        cubes -= grids.of_tensors(invariants, key)
        return cubes

    cubes_bytes = 2 * grids.coarse.size**3 * invariants.basis.dtype.itemsize
    length = max(workers.size, ROUND_BYTES // cubes_bytes // ranks.size * ranks.size)
    for start in range(0, len(keys), length):
        by_owner = [keys[start + rank : start + length : ranks.size] for rank in range(ranks.size)]
        wanted = {rank: [place for key in some for place in halves[key]] for rank, some in enumerate(by_owner)}
        make = partial(connected, totals.four_point(wanted))
        mine.update(zip(by_owner[ranks.rank], workers.alone().map("", make, by_owner[ranks.rank])))
        totals.drop(irreps for irreps, last in last_use.items() if start <= last < start + length)
    invariants.stored.add(owners, mine, ranks)


def _halves(invariants: Invariants, plan: Plan) -> dict[Key, tuple[Place, Place]]:
    """Where each new key and its reflection lie, with the keys of the same sums next to each other."""
    halves = {}
    for irreps in (x for x in plan.quadruples if x <= x[2:] + x[:2]):
        for position in np.ndindex(plan.shape(irreps)):
            key = tuple(plan.families[k][i] for k, i in zip(irreps, position))
            places = (irreps, position), (irreps[2:] + irreps[:2], reflected(position))
            halves[min(key, reflected(key))] = places if key <= reflected(key) else places[::-1]
    return {key: places for key, places in halves.items() if not invariants.stored.knows(key)}
