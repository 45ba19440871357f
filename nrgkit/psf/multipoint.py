"""Split the three- and four-point traces into tasks, and add up their results.

A task is (z-shift, shell, irrep): all terms of that shell in which one block of a sum over blocks has this irrep.
A team of workers has whole z-shifts or a stretch of a chain, and runs the two sweeps up to there.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from weakref import WeakValueDictionary

import numpy as np

from nrgkit.nrg.density import SolvedChain
from nrgkit.nrg.shell import Shell
from nrgkit.nrg.summary import ChainSummary
from nrgkit.parallel import Task, Workers
from nrgkit.psf.chains import Chains
from nrgkit.psf.closing import Contribution
from nrgkit.psf.cost import PRICES, shell_work
from nrgkit.psf.front import Front
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.initial_states import InitialStates, initial_states
from nrgkit.psf.loads import Load, Request
from nrgkit.psf.plan import Plan
from nrgkit.psf.precision import Precision
from nrgkit.psf.sweeps import Step, Sweeps
from nrgkit.psf.totals import Totals
from nrgkit.symmetry.blocks import BlockOperator, Operators, single

REPORT_COST = 5e10  # about two seconds, after which a long shell hands in what it has, so that this can be saved
REPORT_SHARE = 0.02  # of the cost, at most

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
        self._fronts: dict[int, Front] = {}  # where each thread is
        self._loads: list[list[Load]] = []  # by z and by shell

    def total(self, summaries: Sequence[ChainSummary], fingerprint: str) -> Totals:
        planned = self.workers.map_teams("planning", self._planned, range(len(summaries)))
        self._loads = [[load for load, _ in shells] for shells in planned]
        held = max(sum(load.bytes.values()) for load in chain(*self._loads))
        totals = Totals(self.plan, self.grid.size, len(summaries), self.workers, fingerprint, held)
        tasks, run = self._tasks_by_channel(summaries), self._run_by_channel
        if not totals.has_saved(tasks):
            tasks, run = [task for _, some in chain(*planned) for task in some], self._run
        if totals.has_saved(tasks):  # sums that an earlier release began are finished in its way
            self.plan = replace(self.plan, closes_triples=False)
        elif self.plan.closed_triples:
            totals.fingerprint += " with closed triples"
        totals.accumulate(tasks, run, lambda mine: self._with_states.agree({task.group for task in mine}))
        self._fronts.clear()
        return totals

    def _planned(self, z: int, team: Workers) -> list[tuple[Load, list[Task]]]:
        shells, states = self._with_states.get(z, team)

        def priced(some: list[int]) -> Iterator[tuple[Load, float]]:
            works = shell_work(self.plan, self.grid, shells, self.precision, states=states, only=some)
            return ((work.load(), work.set_up_cost()) for work in works)

        planned, approach = [], 0.0
        for n, (load, set_up) in team.share(priced, {n: len(shell.sizes) for n, shell in enumerate(shells)}).items():
            planned.append((load, [Task((z, n, *q), z, x, n, set_up, approach) for q, x in load.task_costs().items()]))
            approach += load.advance_cost
        return planned

    def _run(self, share: Iterable[Task]) -> Iterator[Report]:
        report_cost = PRICES["sums"] * self.plan.four_point_count() * self.grid.size**3
        # A team takes that long for each of its workers, since few blocks cannot be shared evenly.
        limit = max(REPORT_COST * self.workers.size**2, report_cost / REPORT_SHARE)
        front, tasks = None, iter(share)
        following = next(tasks, None)
        while following:
            (z, index), done, cost = following.key[:2], list[Task](), 0.0
            while following and following.key[:2] == (z, index) and cost < limit:
                done, cost, following = [*done, following], cost + following.cost, next(tasks, None)
            advances = following is not None and following.group == z and following.batch > index
            front = self._front(z, index, front)
            request = Request([task.key[2:] for task in done], self.plan.pairs, True, advances)
            yield _report(done, front.work(request))
        self._fronts.pop(threading.get_ident(), None)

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
        front = None
        for (z, index), tasks in groupby(share, lambda task: task.key[:2]):
            front, parts = self._front(z, index, front), {task.key[2]: task for task in tasks}
            channels = [k for part, k in enumerate(self.plan.pairs) if part in parts]
            irreps = front.step.shell.sizes | front.step.sweeps.shells[index - 1].kept
            request = Request(irreps, channels, len(self.plan.pairs) in parts, False)
            yield _report(list(parts.values()), front.work(request))

    def _front(self, z: int, index: int, own: Front | None) -> Front:
        """At a shell. A thread that takes over tasks goes on from where their owner is."""
        sweeps, loads = self.sweeps(z), self._loads[z]
        if own and own.step.sweeps is sweeps:
            front = own
        else:
            copies = [
                x.copy() for x in list(self._fronts.values()) if x.step.sweeps is sweeps and x.step.index <= index
            ]
            first = Front(Step(sweeps, 0), self.precision, loads[0], self.workers)
            front = max([first, *filter(None, copies)], key=lambda x: x.step.index)
        while front.step.index < index:
            front = front.next(loads[front.step.index + 1])
        self._fronts[threading.get_ident()] = front
        return front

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
        return Sweeps(z, self.plan, self.grid, shells, operators, states)


def _with_states(
    chains: Chains[SolvedChain], precision: Precision, z: int, team: Workers
) -> tuple[list[Shell], list[list[InitialStates]]]:
    """The shells of a z-shift, and the states 1 of each."""
    shells = chains.get(z, team).shells
    costs = {n: sum(shell.kept.values()) for n, shell in enumerate(shells)}
    return shells, list(team.share(lambda some: (initial_states(shells[n], precision) for n in some), costs).values())


def _report(tasks: list[Task], contributions: Iterator[Contribution]) -> Report:
    return tasks, ((str(irreps), where, values) for irreps, where, values in contributions)
