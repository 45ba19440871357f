"""Which rank holds the shells of which z-shift."""

import hashlib
import uuid
from collections.abc import Callable, Collection
from typing import Any, Generic, TypeVar

from nrgkit.parallel import Workers

Chain = TypeVar("Chain")


class Chains(Generic[Chain]):
    """Those of this rank. `solve(z, team)` makes one on a team of workers, and gives the same to all its ranks."""

    def __init__(self, solve: Callable[[int, Workers], Chain], workers: Workers) -> None:
        self._solve, self._workers = solve, workers
        self._held: dict[int, tuple[bytes, Chain]] = {}  # each with a name that all its copies have

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy solves again."""
        return Chains, (self._solve, self._workers)

    def get(self, z: int, team: Workers | None = None) -> Chain:
        """Unless all ranks of the team have the same, they solve it together. Without one, this rank does so alone."""
        team = team or self._workers.alone()
        names = team.gather(lambda: self._name(z) or uuid.uuid4().bytes)
        if not self._name(z) or len(set(names)) > 1:
            self._held[z] = hashlib.sha256(b"".join(names)).digest(), self._solve(z, team)
        return self._held[z][1]

    def agree(self, wanted: Collection[int]) -> None:
        """Give each rank those that it wants, with the same eigenvectors on all, whose signs are arbitrary."""
        workers = self._workers

        def solve(z: int, team: Workers) -> None:
            self.get(z, team)

        def first_holders() -> dict[int, tuple[int, bytes | None]]:
            held = workers.gather(lambda: {z: self._name(z) for z in self._held})
            return {z: (rank, name) for rank, names in reversed(list(enumerate(held))) for z, name in names.items()}

        if unsolved := set().union(*workers.gather(lambda: wanted)).difference(holders := first_holders()):
            workers.map_teams("diagonalization", solve, sorted(unsolved))
            holders = first_holders()
        owners = {z: holders[z][0] for z in wanted if holders[z][1] != self._name(z)}
        self._held |= workers.ranks.fetch(owners, self._held)

    def _name(self, z: int) -> bytes | None:
        return self._held[z][0] if z in self._held else None
