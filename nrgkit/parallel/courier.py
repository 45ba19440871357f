"""A sum over tasks that is too large for one rank. It is cut into parts, and part i lies on rank i modulo their number.

The workers run on threads of their own, while the calling thread carries their reports to the holders. So a report
never waits for a task of another rank. Each part is saved by itself, with the tasks that it holds.
"""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from nrgkit.parallel.progress import Stage
from nrgkit.parallel.ranks import Ranks
from nrgkit.parallel.schedule import Task
from nrgkit.parallel.summation import Contribution, Queues, Run, RunningTotal, SaveTimer
from nrgkit.parallel.threads import run_threads

PATIENCE = 0.02  # seconds that a rank waits for a report of its own, before it asks the others for theirs
ROUND_BYTES = 2**25  # that a rank sends at once, unless a single contribution is larger

Cut = Callable[[Contribution], Iterable[tuple[int, Contribution]]]  # into those of each part


@dataclass(frozen=True, eq=False)
class Report:
    tasks: Sequence[Task]
    contributions: Iterable[Contribution]
    is_delivered: threading.Event = field(default_factory=threading.Event)


@dataclass(eq=False)
class Courier:
    """It serves the `parts` that lack the tasks at hand. `totals` are all those of this rank."""

    ranks: Ranks
    totals: Mapping[int, RunningTotal]
    parts: Collection[int]
    cut: Cut

    def sum_shares(self, shares: Sequence[list[Task]], run: Run, stage: Stage) -> None:
        """It is collective. Each share has a thread."""
        queues, reports = Queues(shares), SimpleQueue[Report | None]()

        def work(index: int, stop: threading.Event) -> None:
            def hand_in(tasks: Sequence[Task], contributions: Iterable[Contribution]) -> None:
                reports.put(report := Report(tasks, contributions))
                while not (report.is_delivered.wait(PATIENCE) or stop.is_set()):
                    pass
                stage.advance(sum(task.cost for task in tasks))

            if index == 0:
                self._serve(reports, len(shares), stop)
            else:
                queues.work(index - 1, stop, run, hand_in)
                reports.put(None)

        run_threads(work, 1 + len(shares))

    def _serve(self, reports: SimpleQueue[Report | None], busy: int, stop: threading.Event) -> None:
        """Until no rank has `busy` workers, each of which ends with None. `stop` means that one here has failed."""
        timer = SaveTimer()
        while not stop.is_set():
            report = None
            with suppress(Empty):
                report = reports.get(timeout=PATIENCE)
                busy -= report is None
            state = report.tasks if report else [], busy, timer.is_due
            tasks, still_busy, due = zip(*self.ranks.gather(lambda: state))  # noqa: B023
            if any(tasks):
                self._deliver([task for some in tasks for task in some], report.contributions if report else ())
            if report:
                report.is_delivered.set()
            if any(due):  # all at the same time, so that the parts seldom differ in their tasks
                with timer.saving():
                    for total in self.totals.values():
                        total.save()
            if not any(still_busy):
                return

    def _deliver(self, tasks: list[Task], contributions: Iterable[Contribution]) -> None:
        """`tasks` are those of the reports of all ranks, and the contributions are this rank's."""
        rounds = self._rounds(contributions)
        with ExitStack() as stack:
            adders = {i: stack.enter_context(x.adding(tasks)) for i, x in self.totals.items() if i in self.parts}
            while received := self.ranks.exchange(lambda: next(rounds, {})):
                while received:
                    for part, contribution in received.popitem()[1]:
                        adders[part](contribution)

    def _rounds(self, contributions: Iterable[Contribution]) -> Iterator[dict[int, list[tuple[int, Contribution]]]]:
        """Every rank gets a message in each, which tells it that there is one more."""
        messages: dict[int, list[tuple[int, Contribution]]] = {rank: [] for rank in range(self.ranks.size)}
        size = 0
        for contribution in contributions:
            for part, piece in self.cut(contribution):
                if part in self.parts:
                    messages[part % self.ranks.size].append((part, piece))
                    size += piece[2].nbytes
            if size >= ROUND_BYTES:
                yield messages
                messages, size = {rank: [] for rank in messages}, 0
        if size:
            yield messages
