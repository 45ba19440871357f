"""Split the three- and four-point traces into tasks, and add up their results.

A task is (z-shift, shell, irrep): all terms of that shell in which one block of a sum over blocks has this irrep.
Each worker runs the two sweeps for itself, which costs about a tenth of the tasks of a z-shift.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby
from weakref import WeakValueDictionary

import numpy as np

from nrgkit.nrg.shell import Shell
from nrgkit.nrg.summary import ChainSummary
from nrgkit.parallel import Task, Workers
from nrgkit.psf.closing import Closing
from nrgkit.psf.cost import shell_work
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.nested import Nested, ThreePoint
from nrgkit.psf.outer_legs import OuterLegs
from nrgkit.psf.plan import Irreps, Plan, channels
from nrgkit.psf.sweeps import Step, Sweeps
from nrgkit.symmetry.blocks import BlockOperator, Operators, single

REPORT_INTERVAL = 1.5  # seconds after which a long shell hands in what it has, so that this can be saved
REPORT_SHARE = 0.02  # of the time, at most

Sum = Closing | Nested | ThreePoint
Report = tuple[list[Task], list[tuple[str, tuple, np.ndarray]]]


@dataclass(eq=False)
class Traces:
    """`shells(z)` is the chain of a z-shift, and `operators(z)` are the plan's families on its impurity."""

    plan: Plan
    grid: EnergyGrid
    negligible: float
    shells: Callable[[int], list[Shell]]
    operators: Callable[[int], Operators]
    single_precision: bool = False  # of the products, which makes them twice as fast; their sums stay double
    _shared: WeakValueDictionary[int, Sweeps] = field(default_factory=WeakValueDictionary)
    _locks: dict[int, threading.Lock] = field(default_factory=dict)

    def total(self, summaries: Sequence[ChainSummary], workers: Workers, fingerprint: str) -> dict[Irreps, np.ndarray]:
        """M[z, A, B, C', e1, e2] of each triple, and M[A, B, D', C', channel, e1, e2, e3] summed over z."""
        plan, size = self.plan, self.grid.size
        shapes = {x: (len(summaries), *plan.shape(x), size, size) for x in plan.triples}
        shapes |= {x: (*plan.shape(x), len(channels(plan.group, x)), size, size, size) for x in plan.quadruples}
        totals = {str(irreps): np.zeros(shape, plan.basis.dtype) for irreps, shape in shapes.items()}
        tasks, run = self._tasks_by_channel(summaries), self._run_by_channel
        if not workers.has_saved(tasks, totals, fingerprint):
            tasks, run = list(chain(*workers.map("planning", self._tasks, range(len(summaries))))), self._run
        workers.accumulate("multipoint PSFs", tasks, run, totals, fingerprint)
        return {irreps: totals[str(irreps)] for irreps in shapes}

    def _tasks(self, z: int) -> list[Task]:
        shells = shell_work(self.plan, self.grid, self.shells(z), self.negligible, self.single_precision)
        return [
            Task((z, index, *irrep), z, cost, batch=index)
            for index, work in enumerate(shells)
            for irrep, cost in work.task_costs().items()
        ]

    def _run(self, share: Iterable[Task]) -> Iterator[Report]:
        interval = REPORT_INTERVAL
        for z, step, composites, tasks in self._by_shell(share):
            legs = OuterLegs(step, self.negligible)
            for first in tasks:
                sums: list[Sum] = [Closing(step, composites), Nested(legs, composites), ThreePoint(legs, z)]
                done, due = [], time.monotonic() + interval
                for task in chain([first], tasks):
                    for each in sums:
                        each.add(task.key[2:])
                    done.append(task)
                    if time.monotonic() > due:
                        break
                start = time.monotonic()
                report = _report(done, sums)
                interval = max(REPORT_INTERVAL, (time.monotonic() - start) / REPORT_SHARE)
                yield report

    def _tasks_by_channel(self, summaries: Sequence[ChainSummary]) -> list[Task]:
        """Checkpoints of release 0.1.0 count in tasks (z-shift, shell, channel); the last channel is three-point."""
        return [
            Task((z, index, part), z, sum(shell.rows.values()))
            for z, summary in enumerate(summaries)
            for index, shell in enumerate(summary.shells)
            if shell.kept != shell.sizes and shell.rows
            for part in range(len(self.plan.pairs) + bool(self.plan.triples))
        ]

    def _run_by_channel(self, share: Iterable[Task]) -> Iterator[Report]:
        for z, step, composites, tasks in self._by_shell(share):
            legs, parts = OuterLegs(step, self.negligible), {task.key[2]: task for task in tasks}
            wanted = {k: composites[k] for part, k in enumerate(self.plan.pairs) if part in parts}
            sums: list[Sum] = [Closing(step, wanted), Nested(legs, wanted)]
            sums += [ThreePoint(legs, z)] * (len(self.plan.pairs) in parts)
            for each in sums:
                for irrep in step.rows | step.sweeps.shells[step.index - 1].kept:
                    each.add(irrep)
            yield _report(list(parts.values()), sums)

    def _by_shell(self, share: Iterable[Task]) -> Iterator[tuple[int, Step, Operators, Iterator[Task]]]:
        """The forward sweep: each shell that has tasks, with the Q that enters it."""
        for z, tasks in groupby(share, lambda task: task.key[0]):
            step, composites = Step(self.sweeps(z), 0), {k: BlockOperator(k) for k in self.plan.pairs}
            for index, batch in groupby(tasks, lambda task: task.key[1]):
                while step.index < index:
                    composites, step = step.advance(composites), Step(step.sweeps, step.index + 1)
                yield z, step, composites, batch

    def sweeps(self, z: int) -> Sweeps:
        """The threads of a rank share it for as long as one of them needs it."""
        with self._locks.setdefault(z, threading.Lock()):
            return self._shared.get(z) or self._shared.setdefault(z, self._new_sweeps(z))

    def _new_sweeps(self, z: int) -> Sweeps:
        shells, operators = self.shells(z), self.operators(z)
        rows = [shell.weighty_rows(self.negligible) for shell in shells]  # as the tasks count them, before rounding
        if self.single_precision:
            shells = [shell.in_single_precision() for shell in shells]
            operators = {
                k: BlockOperator(k, {at: single(x) for at, x in op.blocks.items()}) for k, op in operators.items()
            }
        return Sweeps(self.plan, self.grid, shells, operators, rows)


def _report(tasks: list[Task], sums: list[Sum]) -> Report:
    return tasks, [(str(irreps), where, values) for each in sums for irreps, where, values in each.contributions()]
