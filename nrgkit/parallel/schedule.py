"""Which worker does which task.

The groups are laid end to end on a line, in units of one worker's fair load, and worker w owns the stretch from w to
w + 1 (the wrap-around rule). So a worker meets few groups. Inside a group the costliest task goes first, to the worker
with most room. That mixes all kinds of task into each share, and errors of the cost estimates average out. A batch
counts as one task as long as it fits into that room.
"""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise

TOLERATED_IMBALANCE = 0.02  # accepted to spare a worker the set-up of one more group
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass(frozen=True, order=True)
class Task:
    """`key` is unique. Tasks of one `group` need the same set-up, once per worker. `cost` is a relative estimate.

    Within a group, tasks with the same `batch` share some smaller set-up.
    """

    key: tuple[int, ...]
    group: int
    cost: float
    batch: int | None = None


def schedule(tasks: Iterable[Task], workers: int) -> list[list[Task]]:
    """The share of each worker, in ascending key order. It does not depend on the order of `tasks`."""
    ordered = sorted(tasks, key=lambda task: (task.group, task.key))
    groups = [list(members) for _, members in groupby(ordered, lambda task: task.group)]
    least = 1e-6 * max((task.cost for task in ordered), default=0) or 1.0  # spreads tasks of no cost, too
    costs = [[max(task.cost, least) for task in group] for group in groups]
    load = sum(map(sum, costs)) / workers
    shares: list[list[Task]] = [[] for _ in range(workers)]
    excess = [0.0] * workers
    for group, cost, (start, end) in zip(groups, costs, pairwise(_borders([sum(c) / load for c in costs]))):
        owners = range(min(int(start), workers - 1), min(math.ceil(end), workers))
        heap = sorted((excess[w] - load * (min(end, w + 1) - max(start, w)), w) for w in owners)
        batches: dict[object, list[int]] = {}
        for i, task in enumerate(group):
            batches.setdefault(task.key if task.batch is None else task.batch, []).append(i)
        waiting = sorted(_ranked(members, cost) for members in batches.values())
        while waiting:
            members, (surplus, w) = heapq.heappop(waiting)[-1], heap[0]
            if (after := surplus + sum(cost[i] for i in members)) > TOLERATED_IMBALANCE * load and len(members) > 1:
                for i in members:
                    heapq.heappush(waiting, _ranked([i], cost))
            else:
                heapq.heapreplace(heap, (after, w))
                shares[w] += [group[i] for i in members]
        for surplus, w in heap:
            excess[w] = surplus
    return [sorted(share, key=lambda task: task.key) for share in shares]


def _ranked(members: list[int], costs: list[float]) -> tuple[float, float, list[int]]:
    """Equal estimates are dealt in a scattered order, lest a period in the true costs fall on one worker."""
    return -sum(costs[i] for i in members), members[0] * GOLDEN_RATIO % 1, members


def _borders(widths: list[float]) -> list[float]:
    """Where the groups start and end; a border close to one between workers moves onto it."""
    borders = [0.0, *accumulate(widths)]
    for i, neighbours in enumerate(pairwise(widths), start=1):
        narrower = min(neighbours)
        if abs(borders[i] - round(borders[i])) < min(TOLERATED_IMBALANCE * max(narrower, 1), narrower / 2):
            borders[i] = round(borders[i])
    return borders
