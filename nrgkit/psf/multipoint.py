"""Split the three- and four-point traces into tasks, and add up their results.

A task is (z-shift, shell, part). The part is a channel of the four-point traces, or last of all the three-point ones.
A worker carries Q of its own channels from shell to shell, which costs little beside the tasks themselves.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from weakref import WeakValueDictionary

import numpy as np

from nrgkit.nrg.summary import ChainSummary, ShellSummary
from nrgkit.parallel import Task, Workers
from nrgkit.psf.closing import Contribution, close
from nrgkit.psf.grid import Grid
from nrgkit.psf.nested import Legs, nested, three_point
from nrgkit.psf.plan import Irreps, Plan, channels
from nrgkit.psf.sweeps import Step, Sweeps
from nrgkit.psf.two_point import Operators
from nrgkit.symmetry.blocks import BlockOperator

THREE_POINT_COST = 0.15  # beside the four-point tasks of the same shell


def tasks_of(plan: Plan, grid: Grid, summaries: Sequence[ChainSummary]) -> list[Task]:
    """Costs are rough counts of multiplications."""
    tasks, parts = [], len(plan.pairs) + 1
    for z, summary in enumerate(summaries):
        for index, shell in enumerate(summary.shells):
            if shell.kept != shell.sizes and shell.rows:
                costs = [_cost(plan, grid, shell, k) for k in plan.pairs]
                costs += [THREE_POINT_COST * sum(costs) or float(sum(shell.rows.values()))] * bool(plan.triples)
                tasks += [Task((z, index, part), z * parts + part, cost) for part, cost in enumerate(costs)]
    return tasks


def _cost(plan: Plan, grid: Grid, shell: ShellSummary, channel: tuple[int, ...]) -> float:
    pairs = sum(
        (rows + shell.kept[q] / 4) * shell.sizes.get(u, 0)
        for q, rows in shell.rows.items()
        for u in plan.group.columns(channel, q)
    )
    nodes = grid.size - grid.band(shell.scale, shell.scale).start
    return (pairs + 500 * len(shell.rows)) * plan.width(channel) ** 2 * nodes * grid.size * grid.order


@dataclass(eq=False)
class Traces:
    """`make_sweeps(z)` does the set-up of one z-shift."""

    plan: Plan
    grid: Grid
    negligible: float
    make_sweeps: Callable[[int], Sweeps]
    _shared: WeakValueDictionary[int, Sweeps] = field(default_factory=WeakValueDictionary)
    _locks: dict[int, threading.Lock] = field(default_factory=dict)

    def total(self, summaries: Sequence[ChainSummary], workers: Workers, fingerprint: str) -> dict[Irreps, np.ndarray]:
        """M[z, A, B, C', e1, e2] of each triple, and M[A, B, D', C', channel, e1, e2, e3] summed over z."""
        plan, size = self.plan, self.grid.size
        shapes = {x: (len(summaries), *plan.shape(x), size, size) for x in plan.triples}
        shapes |= {x: (*plan.shape(x), len(channels(plan.group, x)), size, size, size) for x in plan.quadruples}
        totals = {str(irreps): np.zeros(shape, plan.basis.dtype) for irreps, shape in shapes.items()}
        workers.accumulate("multipoint PSFs", tasks_of(plan, self.grid, summaries), self.run, totals, fingerprint)
        return {irreps: totals[str(irreps)] for irreps in shapes}

    def run(self, share: Iterable[Task]) -> Iterator[tuple[Task, list[tuple[str, tuple, np.ndarray]]]]:
        for z, tasks in groupby(share, lambda task: task.key[0]):
            yield from self._run_shift(z, tasks)

    def _run_shift(self, z: int, tasks: Iterable[Task]) -> Iterator[tuple[Task, list[tuple[str, tuple, np.ndarray]]]]:
        with self._locks.setdefault(z, threading.Lock()):
            sweeps = self._shared.get(z) or self._shared.setdefault(z, self.make_sweeps(z))
        all_channels = list(self.plan.pairs)
        cursor = _Cursor(sweeps)
        for index, batch in groupby(tasks, lambda task: task.key[1]):
            by_part = {task.key[2]: task for task in batch}
            composites = cursor.move_to(index, [k for part, k in enumerate(all_channels) if part in by_part])
            legs = Legs(cursor.step, self.negligible)
            results: dict[int, list[Contribution]] = {part: [] for part in by_part}
            for channel, contribution in (
                (*close(cursor.step, composites), *nested(legs, composites)) if composites else ()
            ):
                results[all_channels.index(channel)].append(contribution)
            if len(all_channels) in by_part:
                results[len(all_channels)] += three_point(legs, z)
            del legs, composites
            for part, task in by_part.items():
                yield task, [(str(irreps), where, values) for irreps, where, values in results.pop(part)]


class _Cursor:
    """The forward sweep of one worker: Q of each channel that it has used, and the shell which that Q enters."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps, self.step = sweeps, Step(sweeps, 0)
        self.composites: Operators = {}
        self.reached: dict[tuple[int, ...], int] = {}

    def move_to(self, index: int, wanted: list[tuple[int, ...]]) -> Operators:
        for n in range(min((self.reached.get(k, 0) for k in wanted), default=index), index):
            behind = {k: self.composites.get(k, BlockOperator(k)) for k in wanted if self.reached.get(k, 0) == n}
            self.composites |= (self.step if n == self.step.index else Step(self.sweeps, n)).advance(behind)
            self.reached |= dict.fromkeys(behind, n + 1)
        self.step = Step(self.sweeps, index)
        return {k: self.composites.get(k, BlockOperator(k)) for k in wanted}
