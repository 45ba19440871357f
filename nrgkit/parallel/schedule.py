"""Which worker does which task.

The groups, and within them the batches, are laid end to end, and the workers are filled with them one after the other
to the same level (the wrap-around rule). So a worker meets few groups and only neighbouring batches, and its set-up of
each counts towards its level. Inside a batch the costliest task goes first, to the owner with most room, and errors of
the cost estimates average out. If that is no better, each worker gets whole groups.
"""

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

Item = TypeVar("Item")

GROUP_SET_UP = 0.02  # of a group's cost, for a worker that takes it on beside another
BISECTIONS = 40
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, order=True)
class Task:
    """`key` is unique. Tasks of one `group` need the same set-up, once per worker. `cost` is a relative estimate.

    Within a group, tasks with the same `batch` share some smaller one, whose cost is `set_up`. A worker that does
    not have the earlier batches of the group pays `approach` to get there.
    """

    key: tuple[int, ...]
    group: int
    cost: float
    batch: int = 0
    set_up: float = 0.0
    approach: float = 0.0


def schedule(tasks: Iterable[Task], workers: int) -> list[list[Task]]:
    """The share of each worker, in ascending key order. It does not depend on the order of `tasks`."""
    ordered = sorted(tasks, key=lambda task: (task.group, task.batch, task.key))
    least = 1e-6 * max((task.cost for task in ordered), default=0) or 1.0  # spreads tasks of no cost, too
    costs = {task: max(task.cost, least) for task in ordered}
    batches = [list(members) for _, members in groupby(ordered, lambda task: (task.group, task.batch))]
    level, by_batch = _even_quotas([(x[0], sum(map(costs.__getitem__, x))) for x in batches], workers)
    dealt = deal(wholes := group_costs(ordered), workers)
    if 0 < max(sum(map(wholes.__getitem__, groups)) for groups in dealt) <= level:
        return [sorted(task for task in ordered if task.group in groups) for groups in dealt]
    shares: list[list[Task]] = [[] for _ in range(workers)]
    excess = [0.0] * workers
    for batch, quotas in zip(batches, by_batch):
        heap = sorted((excess[w] - quota, w) for w, quota in quotas.items())
        # Equal estimates are dealt in a scattered order, lest a period in the true costs fall on one worker.
        for _, task in sorted(enumerate(batch), key=lambda pair: (-costs[pair[1]], pair[0] * GOLDEN_RATIO % 1)):
            surplus, w = heap[0]
            heapq.heapreplace(heap, (surplus + costs[task], w))
            shares[w].append(task)
        for surplus, w in heap:
            excess[w] = surplus
    return [sorted(share, key=lambda task: task.key) for share in shares]


def group_costs(tasks: Iterable[Task]) -> dict[int, float]:
    """With the set-up of each batch."""
    costs, batches = dict[int, float](), set()
    for task in tasks:
        costs[task.group] = (
            costs.get(task.group, 0) + task.cost + task.set_up * ((task.group, task.batch) not in batches)
        )
        batches.add((task.group, task.batch))
    return costs


def deal(costs: Mapping[Item, float], workers: int, loads: Sequence[float] = ()) -> list[list[Item]]:
    """For items that share no set-up: the costliest goes first, to the worker with least. Shares keep their order."""
    loads, owners = list(loads) or [0.0] * workers, {}
    for item in sorted(costs, key=lambda item: -costs[item]):
        owners[item] = loads.index(min(loads))
        loads[owners[item]] += costs[item]
    shares: list[list[Item]] = [[] for _ in loads]
    for item in costs:
        shares[owners[item]].append(item)
    return shares


def stretches(batches: Sequence[Mapping[Item, float]], workers: int) -> list[list[Item]]:
    """For items that stay with their neighbours. Where one does not fit, later ones of its batch fill the gap."""
    shares: list[list[Item]] = [[]]
    left = sum(sum(batch.values()) for batch in batches)
    room = left / workers
    for batch in map(dict, batches):
        while batch:
            for item, cost in list(batch.items()):
                if cost <= room or not shares[-1] or len(shares) == workers:
                    shares[-1].append(item)
                    room, left = room - batch.pop(item), left - cost
            if batch:
                room = left / (workers - len(shares))
                shares.append([])
    return shares + [[] for _ in range(workers - len(shares))]


def _even_quotas(batches: list[tuple[Task, float]], workers: int) -> tuple[float, list[dict[int, float]]]:
    """The lowest level, and what each worker takes of each batch. A batch is one of its tasks and the cost of all."""
    low = max((task.set_up for task, _ in batches), default=0)
    high = low + 2 * sum(task.set_up + cost for task, cost in batches)
    change = GROUP_SET_UP * sum(cost for _, cost in batches) / max(len({task.group for task, _ in batches}), 1)
    best = [{0: cost} for _, cost in batches]
    for _ in range(BISECTIONS if workers > 1 else 0):
        level = (low + high) / 2
        if quotas := _quotas(batches, change, level, workers):
            best, high = quotas, level
        else:
            low = level
    return high, best


def _quotas(
    batches: list[tuple[Task, float]], change: float, level: float, workers: int
) -> list[dict[int, float]] | None:
    """A `change` of group has this cost. None if the workers are too few."""
    quotas, worker, room, group = list[dict[int, float]](), 0, level, None
    for task, left in batches:
        quotas.append({})
        room -= change * (group not in (None, task.group))
        group = task.group
        while left > 0:
            if room <= task.set_up:
                worker, room = worker + 1, level - task.approach
            if worker == workers or room <= task.set_up:
                return None
            quotas[-1][worker] = taken = min(left, room - task.set_up)
            left, room = left - taken, 0.0 if taken < left else room - task.set_up - taken
    return quotas
