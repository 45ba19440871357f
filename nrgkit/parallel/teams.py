"""Workers in teams. A team takes a share of tasks as one worker would, and all its members work on each of them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from nrgkit.parallel.ranks import ALONE, Ranks


@dataclass(frozen=True)
class Teams:
    """`count` teams, in which each rank has so many `threads`: neighbouring ranks, or several teams on each rank."""

    ranks: Ranks
    count: int
    threads: int

    @staticmethod
    def of(ranks: Ranks, threads: int, jobs: int, fewest_ranks: int = 1) -> "Teams":
        """As large as they can be if each of so many jobs is to have one."""
        if (members := min(max(ranks.size // jobs, fewest_ranks), ranks.size)) > 1:
            return Teams(ranks, ranks.size // members, threads)
        on_each_rank = threads // min(max(ranks.size * threads // jobs, 1), threads)
        return Teams(ranks, ranks.size * on_each_rank, threads // on_each_rank)

    @property
    def mine(self) -> range:
        """Those that this rank takes part in."""
        first = self.ranks.rank * self.count // self.ranks.size
        return range(first, first + max(self.count // self.ranks.size, 1))

    @property
    def holders(self) -> int:
        """The ranks of the smallest team. So many of each team hold the parts of its sum."""
        return max(self.ranks.size // self.count, 1)

    def held(self, parts: int) -> range:
        """Those that lie on this rank."""
        return range(self._position, parts, self.holders) if self._position < self.holders else range(0)

    def own(self) -> AbstractContextManager[Ranks]:
        """The ranks of this rank's team. It is collective."""
        return self._split(self.mine[0], min(self.count, self.ranks.size))

    def counterparts(self) -> AbstractContextManager[Ranks]:
        """The ranks that hold the same parts as this one, each for its team. It is collective."""
        return self._split(self._position, -(-self.ranks.size // self.count))

    @property
    def _position(self) -> int:
        """Of this rank in its team."""
        return self.ranks.rank + self.mine[0] * self.ranks.size // -self.count

    @contextmanager
    def _split(self, group: int, groups: int) -> Iterator[Ranks]:
        if groups in (1, self.ranks.size):
            yield self.ranks if groups == 1 else ALONE
            return
        with self.ranks.split(group) as ranks:
            yield ranks
