"""Split the three- and four-point traces into tasks, and add up their results.

A task is (z-shift, shell, irrep): all terms of that shell in which one block of a sum over blocks has this irrep.
A worker has a stretch of the chain. It runs the two sweeps up to there, unless `relay` gives it their values.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from weakref import WeakValueDictionary

import numpy as np

from nrgkit.nrg.density import SolvedChain
from nrgkit.nrg.shell import Shell
from nrgkit.nrg.summary import ChainSummary
from nrgkit.parallel import Task, Workers
from nrgkit.psf.chains import Chains
from nrgkit.psf.closing import Closing
from nrgkit.psf.composites import Composite
from nrgkit.psf.cost import shell_work
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.initial_states import InitialStates, initial_states
from nrgkit.psf.nested import Nested, ThreePoint
from nrgkit.psf.outer_legs import OuterLegs
from nrgkit.psf.plan import Plan
from nrgkit.psf.precision import Precision
from nrgkit.psf.relay import Front, Fronts, relay
from nrgkit.psf.sweeps import Sweeps
from nrgkit.psf.totals import Totals
from nrgkit.symmetry.blocks import BlockOperator, Operators, single
from nrgkit.symmetry.group import Irrep

REPORT_INTERVAL = 1.5  # seconds after which a long shell hands in what it has, so that this can be saved
REPORT_SHARE = 0.02  # of the time, at most

Sum = Closing | Nested | ThreePoint
Report = tuple[list[Task], Iterator[tuple[str, tuple, np.ndarray]]]


@dataclass(eq=False)
class Traces:
    """`operators(z)` are the plan's families on the impurity of a z-shift."""

    plan: Plan
    grid: EnergyGrid
    precision: Precision
    chains: Chains[SolvedChain]
    operators: Callable[[int], Operators]
    workers: Workers

    def __post_init__(self) -> None:
        self._with_states = Chains(partial(_with_states, self.chains, self.precision), self.workers)
        self._shared: WeakValueDictionary[int, Sweeps] = WeakValueDictionary()
        self._locks: dict[int, threading.Lock] = {}
        self._fronts = Fronts()

    def total(self, summaries: Sequence[ChainSummary], fingerprint: str) -> Totals:
        totals = Totals(self.plan, self.grid.size, len(summaries), self.workers, fingerprint)
        tasks, run = self._tasks_by_channel(summaries), self._run_by_channel
        if not totals.has_saved(tasks):
            by_shift = self.workers.map_teams("planning", self._tasks, range(len(summaries)))
            tasks, run = list(chain(*by_shift)), self._run
        totals.accumulate(tasks, run, self._set_up)
        self._fronts = Fronts()
        return totals

    def _tasks(self, z: int, team: Workers) -> list[Task]:
        shells, states = self._with_states.get(z, team)

        def tasks(some: list[int]) -> Iterator[list[Task]]:
            works = shell_work(self.plan, self.grid, shells, self.precision, states=states, only=some)
            for index, work in zip(some, works):
                set_up = work.set_up_cost()
                yield [Task((z, index, *q), z, cost, index, set_up) for q, cost in work.task_costs().items()]

        return list(chain(*team.share(tasks, {n: len(shell.sizes) for n, shell in enumerate(shells)}).values()))

    def _set_up(self, shares: list[list[Task]]) -> None:
        self._with_states.agree({task.group for share in self.workers.mine(shares) for task in share})
        self._fronts = Fronts(relay(shares, self.sweeps, self.workers))

    def _run(self, share: Iterable[Task]) -> Iterator[Report]:
        interval = REPORT_INTERVAL
        for z, legs, composites, tasks in self._by_shell(share):
            for first in tasks:
                sums: list[Sum] = [Closing(legs.step, composites), Nested(legs, composites), ThreePoint(legs, z)]
                done, due = [], time.monotonic() + interval
                for task in chain([first], tasks):
                    for each in sums:
                        each.add(task.key[2:])
                    done.append(task)
                    if time.monotonic() > due:
                        break
                start = time.monotonic()
                yield _report(done, sums)
                interval = max(REPORT_INTERVAL, (time.monotonic() - start) / REPORT_SHARE)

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
        for z, legs, composites, tasks in self._by_shell(share):
            step, parts = legs.step, {task.key[2]: task for task in tasks}
            wanted = {k: composites[k] for part, k in enumerate(self.plan.pairs) if part in parts}
            sums: list[Sum] = [Closing(step, wanted), Nested(legs, wanted)]
            sums += [ThreePoint(legs, z)] * (len(self.plan.pairs) in parts)
            for each in sums:
                for irrep in step.shell.sizes | step.sweeps.shells[step.index - 1].kept:
                    each.add(irrep)
            yield _report(list(parts.values()), sums)

    def _by_shell(
        self, share: Iterable[Task]
    ) -> Iterator[tuple[int, OuterLegs, dict[Irrep, Composite], Iterator[Task]]]:
        """The forward sweep: each shell that has tasks, with the Q that enters it."""
        for z, tasks in groupby(share, lambda task: task.key[0]):
            front = Front.first(self.sweeps(z), self.plan.pairs)
            for index, batch in groupby(tasks, lambda task: task.key[1]):
                front = self._fronts.nearest(front, index)
                while front.step.index < index:
                    front = self._fronts.reached(front.advanced())
                legs = OuterLegs(front.step, self.precision)
                yield z, legs, {k: Composite(legs, k, blocks) for k, blocks in front.composites.items()}, batch

    def sweeps(self, z: int) -> Sweeps:
        """The threads of a rank share it for as long as one of them needs it."""
        with self._locks.setdefault(z, threading.Lock()):
            return self._shared.get(z) or self._shared.setdefault(z, self._new_sweeps(z))

    def _new_sweeps(self, z: int) -> Sweeps:
        (shells, states), operators = self._with_states.get(z), self.operators(z)
        if self.precision.is_single:
            shells = [shell.in_single_precision() for shell in shells]
            operators = {
                k: BlockOperator(k, {at: single(x) for at, x in op.blocks.items()}) for k, op in operators.items()
            }
        states = [[each.with_dtype(shells[0].dtype) for each in rows] for rows in states]
        return Sweeps(self.plan, self.grid, shells, operators, states)


def _with_states(
    chains: Chains[SolvedChain], precision: Precision, z: int, team: Workers
) -> tuple[list[Shell], list[list[InitialStates]]]:
    """The shells of a z-shift, and the states 1 of each."""
    shells = chains.get(z, team).shells
    costs = {n: sum(shell.kept.values()) for n, shell in enumerate(shells)}
    return shells, list(team.share(lambda some: (initial_states(shells[n], precision) for n in some), costs).values())


def _report(tasks: list[Task], sums: list[Sum]) -> Report:
    """The values are put on their nodes only when they are read, so that large ones need not all exist at once."""
    return tasks, ((str(irreps), where, values) for each in sums for irreps, where, values in each.contributions())
