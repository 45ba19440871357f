"""What the blocks of a shell cost, and how they are cut into pieces for the workers of a team."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from nrgkit.parallel.schedule import deal
from nrgkit.symmetry.group import Irrep

BORROWED_BYTES = 2**28  # of Q that a worker borrows and replaces at once
READERS = 5  # about so many blocks need each row of Q. With as many rounds, a worker borrows no more than it owns.
LARGE_TEAM = 20  # workers, from which there is only one round, since each ends in a wait for the slowest
LARGEST_PIECE = 0.3  # of a worker's load. Errors of the costs average out, but each piece slices its rows anew.


class Request(NamedTuple):
    """The terms of some blocks and channels, and whether all blocks then advance to the next shell."""

    irreps: Collection[Irrep]
    channels: Collection[Irrep]
    has_three_point: bool
    advances: bool


ADVANCE = Request((), (), False, True)


class Piece(NamedTuple):
    irrep: Irrep
    channels: tuple[Irrep, ...]
    is_summed: bool
    has_three_point: bool
    advances: bool


@dataclass(frozen=True, eq=False)
class Load:
    """The costs of each block, and the share of each channel in them."""

    four_point: dict[Irrep, float]
    three_point: dict[Irrep, float]
    advance: dict[Irrep, float]
    shares: dict[Irrep, float]
    bytes: float  # of the larger Q, before or after this shell

    def task_costs(self) -> dict[Irrep, float]:
        """The forward sweep is spread over them in proportion."""
        costs = {q: cost + self.three_point[q] for q, cost in self.four_point.items()}
        factor = 1 + sum(self.advance.values()) / (sum(costs.values()) or 1)
        return {q: factor * cost for q, cost in costs.items()}

    def dealt(self, request: Request, workers: int) -> Iterator[tuple[list[Irrep], list[list[Piece]]]]:
        """Some channels at a time, with the pieces of each worker. A request that advances must be for all or none."""
        shares = {k: x for k, x in self.shares.items() if request.advances or k in request.channels}
        borrowed = self.bytes * min(READERS / workers, 1)
        rounds = min(ceil(borrowed / BORROWED_BYTES), READERS, ceil(LARGE_TEAM / workers), len(shares))
        summed, advancing = set(request.irreps), set(self.advance if request.advances else ())
        for i, channels in enumerate(deal(shares, max(rounds, 1))):
            three_point = summed if request.has_three_point and i == 0 else set()
            irreps = sorted(summed | advancing)
            wholes = [Piece(q, tuple(channels), q in summed, q in three_point, q in advancing) for q in irreps]
            largest = LARGEST_PIECE * sum(map(self._cost, wholes)) / workers if workers > 1 else 0
            pieces = (piece for whole in wholes for piece in self._cut(whole, largest))
            yield channels, deal({piece: self._cost(piece) for piece in pieces}, workers)

    def _cut(self, whole: Piece, largest: float) -> Iterator[Piece]:
        """By channels. The three-point terms go with the lightest piece."""
        count = min(ceil(self._cost(whole) / largest), len(whole.channels)) if largest else 1
        if count < 2:
            yield whole
            return
        parts = deal({k: self.shares[k] for k in whole.channels}, count)
        for i, part in enumerate(sorted(parts, key=lambda part: sum(map(self.shares.__getitem__, part)))):
            yield whole._replace(channels=tuple(part), has_three_point=whole.has_three_point and i == 0)

    def _cost(self, piece: Piece) -> float:
        q, share = piece.irrep, sum(map(self.shares.__getitem__, piece.channels))
        own = piece.is_summed * self.four_point.get(q, 0) + piece.advances * self.advance.get(q, 0)
        return share * own + piece.has_three_point * self.three_point.get(q, 0)
