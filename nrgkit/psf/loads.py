"""What the blocks of a shell cost in each channel, and which worker of a team takes them.

A block of Q grows only from neighbouring blocks of its own channel. So the channels are laid end to end, and each
worker takes a stretch of them. That is much the same in every shell, and so few blocks move between the ranks.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from nrgkit.parallel.schedule import deal, stretches
from nrgkit.symmetry.group import Irrep

PASS_BYTES = 2**27  # of Q that a worker replaces at once. The channels of one pass share their slices.

ByChannel = dict[Irrep, float]
Pass = dict[Irrep, list[Irrep]]  # the channels of each block


class Request(NamedTuple):
    """The terms of some blocks and channels, and whether all blocks then advance to the next shell."""

    irreps: Collection[Irrep]
    channels: Collection[Irrep]
    has_three_point: bool
    advances: bool


ADVANCE = Request((), (), False, True)


class Share(NamedTuple):
    """Of one worker."""

    passes: list[Pass]
    three_point: list[Irrep]


@dataclass(frozen=True, eq=False)
class Load:
    """The costs of each block."""

    four_point: dict[Irrep, ByChannel]
    three_point: dict[Irrep, float]
    advance: dict[Irrep, ByChannel]
    bytes: ByChannel  # of the larger Q, before or after this shell

    @property
    def advance_cost(self) -> float:
        return sum(sum(costs.values()) for costs in self.advance.values())

    def task_costs(self) -> dict[Irrep, float]:
        """The forward sweep is spread over them in proportion."""
        costs = {q: sum(x.values()) + self.three_point[q] for q, x in self.four_point.items()}
        factor = 1 + self.advance_cost / (sum(costs.values()) or 1)
        return {q: factor * cost for q, cost in costs.items()}

    def dealt(self, request: Request, workers: int) -> list[Share]:
        """The three-point terms need no Q, and level what the stretches leave."""
        by_channel = [self._costs(request, k) for k in self.bytes]
        costs, shares = {x: cost for each in by_channel for x, cost in each.items()}, stretches(by_channel, workers)
        three_point = {q: self.three_point.get(q, 0) for q in request.irreps if request.has_three_point}
        fillers = deal(three_point, workers, [sum(map(costs.__getitem__, share)) for share in shares])
        return [Share(list(self._passes(share)), filler) for share, filler in zip(shares, fillers)]

    def _costs(self, request: Request, k: Irrep) -> dict[tuple[Irrep, Irrep], float]:
        """In the order of the last quantum number, which one site changes little."""
        costs = {q: x[k] for q, x in self.advance.items()} if request.advances else {}
        for q in request.irreps if k in request.channels else ():
            costs[q] = costs.get(q, 0) + self.four_point.get(q, {}).get(k, 0)
        return {(k, q): costs[q] for q in sorted(costs, key=lambda q: q[::-1])}

    def _passes(self, share: list[tuple[Irrep, Irrep]]) -> Iterator[Pass]:
        blocks, size, last = Pass(), 0.0, None
        for k, q in share:
            if k != last and blocks and size + self.bytes[k] > PASS_BYTES:
                yield blocks
                blocks, size = {}, 0
            size, last = size + (k != last) * self.bytes[k], k
            blocks.setdefault(q, []).append(k)
        yield blocks
