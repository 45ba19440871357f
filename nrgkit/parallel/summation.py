"""One rank's part of a sum over tasks: its threads' queues, and the running total that they add to."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from nrgkit.parallel.checkpoint import Checkpoint, Key
from nrgkit.parallel.files import try_saving
from nrgkit.parallel.progress import Stage
from nrgkit.parallel.ranks import Alarm
from nrgkit.parallel.schedule import Task
from nrgkit.parallel.threads import run_threads

SAVE_INTERVAL = 1.5  # seconds between saves, at least
SAVE_SHARE = 0.04  # of the time, at most

Contribution = tuple[str, Any, Any]
Run = Callable[[Iterable[Task]], Iterable[tuple[Sequence[Task], Iterable[Contribution]]]]
SetUp = Callable[[list[list[Task]]], None]


class SaveTimer:
    def __init__(self) -> None:
        self._next = time.monotonic() + SAVE_INTERVAL

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._next = start + max(SAVE_INTERVAL, (time.monotonic() - start) / SAVE_SHARE)


class RunningTotal:
    """Totals together with the tasks that they hold."""

    def __init__(self, totals: dict[str, np.ndarray], finished: set[Key], checkpoint: Checkpoint | None) -> None:
        self.finished = finished
        self._totals, self._checkpoint = totals, checkpoint
        self._lock, self._timer = threading.Lock(), SaveTimer()
        self._half_added = 0
        self._saved = len(finished)

    def add(self, tasks: Sequence[Task], contributions: Iterable[Contribution]) -> None:
        """For any thread. It also saves now and then."""
        contributions = list(contributions)
        with self._lock:
            with self.adding(tasks) as add:
                for contribution in contributions:
                    add(contribution)
            if self._timer.is_due:
                with self._timer.saving():
                    self.save()

    @contextmanager
    def adding(self, tasks: Sequence[Task]) -> Iterator[Callable[[Contribution], None]]:
        """The block adds the contributions of these tasks one by one. Only for one thread at a time."""

        def add(contribution: Contribution) -> None:
            name, index, values = contribution
            self._totals[name][index] += values

        keys = {task.key for task in tasks}
        if repeated := keys & self.finished:
            raise RuntimeError(f"task {min(repeated)} was yielded twice")
        self._half_added += 1  # stays up if an exception strikes here, and bars saving
        yield add
        self.finished |= keys
        self._half_added -= 1

    def require(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            if task.key not in self.finished:
                raise RuntimeError(f"task {task.key} was never yielded")

    def save(self) -> None:
        """Call only while no other thread adds."""
        if self._checkpoint is None or self._half_added or len(self.finished) == self._saved:
            return
        if try_saving(partial(self._checkpoint.save, self.finished)):
            self._saved = len(self.finished)


def sum_shares(
    shares: Sequence[list[Task]], run: Run, total: RunningTotal, stage: Stage, alarms: Iterable[Alarm]
) -> None:
    """Each on a thread of its own."""
    queues = Queues(shares)

    def work(index: int, stop: threading.Event) -> None:
        def add(tasks: Sequence[Task], contributions: Iterable[Contribution]) -> None:
            total.add(tasks, contributions)
            stage.advance(sum(task.cost for task in tasks))
            for alarm in alarms if index == 0 else ():  # only the calling thread may use MPI
                alarm.check()

        queues.work(index, stop, run, add)

    run_threads(work, len(shares))
    total.require(chain(*shares))


class Queues:
    """The shares of a rank's threads. One that has finished takes over the tail of the longest."""

    def __init__(self, shares: Iterable[list[Task]]) -> None:
        self._queues = [deque(share) for share in shares]
        self._lock = threading.Lock()

    def work(self, index: int, stop: threading.Event, run: Run, add: Callable[[Sequence[Task], Any], None]) -> None:
        while self._queues[index] and not stop.is_set():
            start = time.monotonic()
            first, cost = None, 0.0
            for tasks, contributions in run(self._drain(index, stop)):
                add(tasks, contributions)
                if stop.is_set():
                    return
                first, cost = first or time.monotonic(), cost + sum(task.cost for task in tasks)
            if first is None or self._queues[index]:
                return
            # Stolen tasks need a new set-up, which is what the time to the first result measures.
            self._steal(index, setup_cost=cost * (first - start) / max(time.monotonic() - first, first - start, 1e-9))

    def _drain(self, index: int, stop: threading.Event) -> Iterator[Task]:
        while not stop.is_set():
            with self._lock:
                if not self._queues[index]:
                    return
                task = self._queues[index].popleft()
            yield task

    def _steal(self, index: int, setup_cost: float) -> None:
        with self._lock:
            left, victim = max(((sum(task.cost for task in q), q) for q in self._queues), key=lambda pair: pair[0])
            wanted = (left - setup_cost) / 2
            while victim and victim[-1].cost <= wanted:
                wanted -= victim[-1].cost
                self._queues[index].appendleft(victim.pop())
