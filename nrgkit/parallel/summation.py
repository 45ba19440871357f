"""One rank's part of a sum over tasks: its threads' queues, and the running total that they add to.

A sum may be cut into parts, which the ranks of a team hold in turn. Each part is saved by itself, with its tasks.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from nrgkit.parallel.checkpoint import Checkpoint, Key
from nrgkit.parallel.files import try_saving
from nrgkit.parallel.progress import Stage
from nrgkit.parallel.ranks import Alarm, Ranks
from nrgkit.parallel.schedule import Task
from nrgkit.parallel.teams import Teams
from nrgkit.parallel.threads import run_threads

SAVE_INTERVAL = 1.5  # seconds between saves, at least
SAVE_SHARE = 0.04  # of the time, at most
ROUND_BYTES = 2**25  # that a rank sends at once, unless a single contribution is larger
EARLY_ROUNDS = 4

Contribution = tuple[str, Any, Any]
Cut = Callable[[Contribution], Iterable[tuple[int, Contribution]]]  # into those of each part
Run = Callable[[Iterable[Task]], Iterable[tuple[Sequence[Task], Iterable[Contribution]]]]
SetUp = Callable[[list[Task]], None]
Add = Callable[[np.ndarray, Any, Any], None]


def add_at(total: np.ndarray, index: Any, values: Any) -> None:
    total[index] += values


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


@dataclass(eq=False)
class Part:
    """This rank's terms of a part of a sum, and the tasks that they come from."""

    arrays: dict[str, np.ndarray]
    finished: set[Key]
    checkpoint: Checkpoint | None

    def __post_init__(self) -> None:
        self._saved = len(self.finished)

    def save(self) -> None:
        if self.checkpoint is None or len(self.finished) == self._saved:
            return
        if try_saving(partial(self.checkpoint.save, self.finished)):
            self._saved = len(self.finished)


@dataclass(eq=False)
class RunningTotal:
    """The parts of a sum that lack the tasks at hand. Each has one of the `holders` in a team, and `parts` are ours."""

    parts: Mapping[int, Part]
    holders: Mapping[int, int]
    cut: Cut
    team: Ranks
    is_saved: bool
    add_at: Add

    def __post_init__(self) -> None:
        self.finished: set[Key] = set().union(*(part.finished for part in self.parts.values()))
        self._lock, self._timer = threading.Lock(), SaveTimer()
        self._half_added = 0

    def add(self, tasks: Sequence[Task], contributions: Iterable[Contribution]) -> None:
        """For any thread. The ranks of a team give the same tasks, and each some of the contributions."""
        keys = {task.key for task in tasks}
        rounds = self._rounds(contributions)
        if self.team.size == 1:  # small ones are made before the lock is taken, where a signal spoils nothing
            rounds = chain(list(islice(rounds, EARLY_ROUNDS)), rounds)
        with self._lock:
            if repeated := keys & self.finished:
                raise RuntimeError(f"task {min(repeated)} was yielded twice")
            self._half_added += 1  # stays up if an exception strikes here, and bars saving
            while received := self.team.exchange(lambda: next(rounds, {})):
                while received:
                    for part, (name, index, values) in received.popitem()[1]:
                        self.add_at(self.parts[part].arrays[name], index, values)
            for finished in (self.finished, *(part.finished for part in self.parts.values())):
                finished |= keys
            self._half_added -= 1
            # All at the same time, so that the parts seldom differ in their tasks.
            if self.is_saved and any(self.team.gather(lambda: self._timer.is_due)):
                with self._timer.saving():
                    self.save()

    def require(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            if task.key not in self.finished:
                raise RuntimeError(f"task {task.key} was never yielded")

    def save(self) -> None:
        """Call only while no other thread adds."""
        for part in () if self._half_added else self.parts.values():
            part.save()

    def _rounds(self, contributions: Iterable[Contribution]) -> Iterator[dict[int, list[tuple[int, Contribution]]]]:
        """Every rank gets a message in each, which tells it that there is one more."""
        messages: dict[int, list[tuple[int, Contribution]]] = {rank: [] for rank in range(self.team.size)}
        size = 0
        for contribution in contributions:
            for part, piece in self.cut(contribution):
                if part in self.holders:
                    messages[self.holders[part]].append((part, piece))
                    size += np.asarray(piece[2]).nbytes
            if size >= ROUND_BYTES:
                yield messages
                messages, size = {rank: [] for rank in messages}, 0
        if any(messages.values()):
            yield messages


def restored(
    teams: Teams, sums: Mapping[int, dict[str, np.ndarray]], checkpoints: Mapping[int, Checkpoint]
) -> tuple[dict[int, Part], dict[int, set[Key]]]:
    """This rank's parts with what was saved of them, and for every part the tasks that some team holds."""
    parts = {i: Part(arrays, set(), None) for i, arrays in sums.items()}

    def restore(ranks: Ranks) -> dict[int, set[Key]]:
        for i, checkpoint in checkpoints.items():
            parts[i] = Part(sums[i], checkpoint.restore(ranks)[ranks.rank], checkpoint)
        return {i: part.finished for i, part in parts.items()}

    finished = defaultdict[int, set[Key]](set)
    with teams.counterparts() as ranks:
        for held in teams.ranks.gather(lambda: ranks.together(partial(restore, ranks))):
            for i, keys in held.items():
                finished[i] |= keys
    return parts, finished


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
