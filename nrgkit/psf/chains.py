"""Which rank holds the shells of which z-shift."""

from collections.abc import Callable, Collection
from typing import Any, Generic, TypeVar

from nrgkit.parallel import Workers

Chain = TypeVar("Chain")


class Chains(Generic[Chain]):
    """Those of this rank. `solve(z, team)` makes one on a team of workers, and gives the same to all its ranks."""

    def __init__(self, solve: Callable[[int, Workers], Chain], workers: Workers) -> None:
        self._solve, self._workers = solve, workers
        self._held: dict[int, Chain] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy solves again."""
        return Chains, (self._solve, self._workers)

    def get(self, z: int, team: Workers | None = None) -> Chain:
        """If a rank of the team lacks it, they solve it together. Without a team, this rank does so alone."""
        team = team or self._workers.alone()
        if not all(team.gather(lambda: z in self._held)):
            self._held[z] = self._solve(z, team)
        return self._held[z]

    def agree(self, wanted: Collection[int]) -> None:
        """Give each rank those that it wants, with the same eigenvectors on all, whose signs are arbitrary."""
        workers = self._workers

        def solve(z: int, team: Workers) -> None:
            self.get(z, team)

        def holders() -> dict[int, int]:
            held = workers.gather(lambda: list(self._held))
            return {z: rank for rank, shifts in reversed(list(enumerate(held))) for z in shifts}

        unsolved = set().union(*workers.gather(lambda: wanted)).difference(holders())
        workers.map_teams("diagonalization", solve, sorted(unsolved))
        owners = holders()
        self._held |= workers.ranks.fetch({z: owners[z] for z in wanted}, self._held)
