"""Which worker does which task.

The groups, and within them the batches, are laid end to end on a line, in units of one worker's fair load. Worker w
owns the stretch from w to w + 1 (the wrap-around rule), so it meets few groups and only neighbouring batches. Inside
a batch the costliest task goes first, to the owner with most room, and errors of the cost estimates average out.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from typing import TypeVar

Item = TypeVar("Item")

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
    batch: int = 0


def schedule(tasks: Iterable[Task], workers: int) -> list[list[Task]]:
    """The share of each worker, in ascending key order. It does not depend on the order of `tasks`."""
    ordered = sorted(tasks, key=lambda task: (task.group, task.batch, task.key))
    least = 1e-6 * max((task.cost for task in ordered), default=0) or 1.0  # spreads tasks of no cost, too
    costs = {task: max(task.cost, least) for task in ordered}
    load = sum(costs.values()) / workers
    shares: list[list[Task]] = [[] for _ in range(workers)]
    excess = [0.0] * workers
    for batch, start, end in _stretches({task: cost / load for task, cost in costs.items()}):
        owners = range(min(int(start), workers - 1), min(max(math.ceil(end), int(start) + 1), workers))
        heap = sorted((excess[w] - load * (min(end, w + 1) - max(start, w)), w) for w in owners)
        # Equal estimates are dealt in a scattered order, lest a period in the true costs fall on one worker.
        for _, task in sorted(enumerate(batch), key=lambda pair: (-costs[pair[1]], pair[0] * GOLDEN_RATIO % 1)):
            surplus, w = heap[0]
            heapq.heapreplace(heap, (surplus + costs[task], w))
            shares[w].append(task)
        for surplus, w in heap:
            excess[w] = surplus
    return [sorted(share, key=lambda task: task.key) for share in shares]


def deal(
    costs: Mapping[Item, float], workers: int, eligible: Callable[[Item], Iterable[int]] | None = None
) -> list[list[Item]]:
    """For items that share no set-up: the costliest goes first, to the worker with least. Shares keep their order."""
    loads, owners = [0.0] * workers, {}
    for item in sorted(costs, key=lambda item: -costs[item]):
        owners[item] = min(eligible(item) if eligible else range(workers), key=loads.__getitem__)
        loads[owners[item]] += costs[item]
    shares: list[list[Item]] = [[] for _ in loads]
    for item in costs:
        shares[owners[item]].append(item)
    return shares


def _stretches(widths: dict[Task, float]) -> Iterator[tuple[list[Task], float, float]]:
    """Each batch, with where it starts and ends on the line."""
    groups = [list(members) for _, members in groupby(widths, lambda task: task.group)]
    for group, (start, end) in zip(groups, pairwise(_borders([sum(widths[task] for task in x) for x in groups]))):
        batches = [list(members) for _, members in groupby(group, lambda task: task.batch)]
        *inner, total = accumulate(sum(widths[task] for task in batch) for batch in batches)
        marks = [start, *(start + (end - start) * x / total for x in inner), end]
        yield from zip(batches, marks, marks[1:])


def _borders(widths: list[float]) -> list[float]:
    """Where the groups start and end; a border close to one between workers moves onto it."""
    borders = [0.0, *accumulate(widths)]
    for i, neighbours in enumerate(pairwise(widths), start=1):
        narrower = min(neighbours)
        if abs(borders[i] - round(borders[i])) < min(TOLERATED_IMBALANCE * max(narrower, 1), narrower / 2):
            borders[i] = round(borders[i])
    return borders
