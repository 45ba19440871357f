"""Workers in teams. A team takes a share of tasks as one worker would, and all its members work on each of them."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from nrgkit.parallel.ranks import ALONE, Ranks
from nrgkit.parallel.schedule import Task, group_costs, schedule

UNEVEN = 1.5  # times the mean load. Above that, as after a restart, the teams do not keep to their groups.


@dataclass(frozen=True)
class Teams:
    """Each has neighbouring ranks, with so many `threads` of each. A team of one rank may share it with others."""

    ranks: Ranks
    members: Sequence[range]
    threads: int
    groups: Sequence[int] = ()  # if each team is made for one group of tasks

    @staticmethod
    def of(ranks: Ranks, threads: int, tasks: Sequence[Task], fewest_ranks: int = 1) -> "Teams":
        """As large as they can be if each group of tasks is to have one."""
        costs = group_costs(tasks)
        jobs = max(len(costs), 1)
        if costs and ranks.size >= jobs * max(fewest_ranks, 2):
            sizes = dict.fromkeys(sorted(costs), fewest_ranks)
            for _ in range(ranks.size - jobs * fewest_ranks):
                sizes[max(sizes, key=lambda group: costs[group] / sizes[group])] += 1
            return Teams(ranks, _in_a_row(list(sizes.values())), threads, list(sizes))
        if min(fewest_ranks, ranks.size) > 1:
            count = max(ranks.size // fewest_ranks, 1)
            return Teams(ranks, _in_a_row([(ranks.size + i) // count for i in range(count)]), threads)
        return Teams.of_threads(ranks, threads, min(max(ranks.size * threads // jobs, 1), threads))

    @staticmethod
    def of_threads(ranks: Ranks, threads: int, size: int) -> "Teams":
        members = [range(rank, rank + 1) for rank in range(ranks.size) for _ in range(threads // size)]
        return Teams(ranks, members, threads // (threads // size))

    def shares(self, tasks: Sequence[Task]) -> list[list[Task]]:
        """Of the teams that this rank takes part in."""
        costs = group_costs(tasks)
        loads = [costs.get(group, 0) / len(team) for group, team in zip(self.groups, self.members)]
        if loads and max(loads) <= UNEVEN * sum(costs.values()) / self.ranks.size:
            shares = [sorted(task for task in tasks if task.group == group) for group in self.groups]
        else:
            shares = schedule(tasks, len(self.members))
        return [share for share, team in zip(shares, self.members) if self.ranks.rank in team]

    @property
    def holders(self) -> int:
        """The ranks of the smallest team."""
        return min(map(len, self.members))

    def holder(self, part: int) -> int:
        """Which rank of a team holds this part of its sum. It is the same in all teams."""
        return part % self.holders

    def held(self, parts: int) -> list[int]:
        """Those that lie on this rank."""
        return [part for part in range(parts) if self.holder(part) == self._own.index(self.ranks.rank)]

    def own(self) -> AbstractContextManager[Ranks]:
        """The ranks of this rank's team. It is collective."""
        return self._split(self._own.start, len(set(self.members)))

    def counterparts(self) -> AbstractContextManager[Ranks]:
        """The ranks that hold the same parts as this one, each for its team. It is collective."""
        return self._split(self._own.index(self.ranks.rank), max(map(len, self.members)))

    @property
    def _own(self) -> range:
        return next(team for team in self.members if self.ranks.rank in team)

    @contextmanager
    def _split(self, group: int, groups: int) -> Iterator[Ranks]:
        if groups in (1, self.ranks.size):
            yield self.ranks if groups == 1 else ALONE
            return
        with self.ranks.split(group) as ranks:
            yield ranks


def _in_a_row(sizes: list[int]) -> list[range]:
    return [range(sum(sizes[:i]), sum(sizes[: i + 1])) for i in range(len(sizes))]
