"""A model of a cluster: its ranks are threads that run nrgkit's own code, one at a time, each with a clock of its own.

A clock advances by the CPU time of its thread. A collective ends when its last rank has arrived, plus a latency, plus
the most bytes that one rank sends or receives over the bandwidth. In an allgather that is one parcel of each rank.
Each rank fills caches of its own, as a real one does.

The speed of a shared machine drifts, which would pass for an uneven load. So the ranks take short turns, and so does
a run on one rank, with which they are compared.
"""

import inspect
import pickle
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, wraps
from typing import Any
from unittest.mock import patch

import numpy as np

from nrgkit.parallel import Workers
from nrgkit.parallel.ranks import Alarm, Ranks
from nrgkit.psf.strip import Strip

CACHED = "nrgkit.symmetry.recoupling", "nrgkit.psf", "nrgkit.nrg"
TURN = 0.05  # seconds; after shorter ones the processor's caches would be cold too often
COMMUNICATION, REST = "communication", "rest"
# The time before a collective counts for the innermost of these functions that calls it.
STAGES = {
    "diagonalize": "shells",
    "_compute_two_point": "two-point",
    "_planned": "planning",
    "_set_up": "operators",
    "accumulate_parts": "traces",
    "in_chunks": "kernels",
}


@dataclass(frozen=True)
class Links:
    latency: float  # seconds of a collective, for each of its ranks
    bandwidth: float  # bytes per second, into and out of one rank


class Turns:
    """A lock that goes to the thread which has waited longest."""

    def __init__(self) -> None:
        self._lock, self._queue = threading.Lock(), deque[threading.Event]()

    def acquire(self) -> None:
        with self._lock:
            self._queue.append(own := threading.Event())
            self._queue[0].set()
        own.wait()

    def release(self) -> None:
        with self._lock:
            self._queue.popleft()
            if self._queue:
                self._queue[0].set()


@dataclass(eq=False)
class Clock:
    """`stages` says what the time went on, waiting included."""

    turns: Turns
    length: float  # of a turn
    stages: Counter = field(default_factory=Counter)
    started: float = 0.0
    pending: float = 0.0  # since the last collective

    def start(self) -> None:
        self.turns.acquire()
        self.started = time.thread_time()

    def stop(self, stage: str) -> None:
        self.stages[stage] += self.pending + time.thread_time() - self.started
        self.pending = 0.0
        self.turns.release()

    def give_way(self) -> None:
        if (seconds := time.thread_time() - self.started) > self.length:
            self.pending += seconds
            self.turns.release()
            self.start()


class Meeting:
    """What the ranks of one communicator share."""

    def __init__(self, size: int, links: Links, meetings: list["Meeting"]) -> None:
        self.size, self.links, self.all = size, links, meetings
        self.barrier, self.brought = threading.Barrier(size), [None] * size
        meetings.append(self)


class ModelRanks(Ranks):
    def __init__(self, meeting: Meeting, rank: int, clock: Clock) -> None:
        self.comm, self.rank, self.size = self, rank, meeting.size
        self._meeting, self._clock = meeting, clock

    def exchange(self, work: Callable[[], Mapping[int, Any]], on_failure: Any = None) -> dict[int, Any]:
        messages = dict(work())
        if self.size == 1:
            return messages
        others = {rank: message for rank, message in messages.items() if rank != self.rank}
        pickles = {identity: _pickled(x) for identity, x in {id(x): x for x in others.values()}.items()}
        parcels = {rank: pickles[id(message)] for rank, message in others.items()}
        lengths = np.zeros(self.size)
        lengths[list(parcels)] = [length for _, _, length in parcels.values()]

        def busiest(brought: list) -> float:
            traffic = np.array([lengths for _, lengths, _ in brought])
            if all(is_common for *_, is_common in brought):
                return traffic.max(1).sum()
            return max(traffic.sum(0).max(), traffic.sum(1).max())

        brought = self._meet((parcels, lengths, len(pickles) <= 1 and len(others) in (0, self.size - 1)), busiest)
        mine = {rank: x.get(self.rank) for rank, (x, *_) in enumerate(brought)}
        received = {rank: pickle.loads(parcel[0], buffers=parcel[1]) for rank, parcel in mine.items() if parcel}
        return dict(sorted((received | {rank: messages[rank] for rank in messages if rank == self.rank}).items()))

    def sum_in_place(self, array: np.ndarray) -> None:
        """A ring passes each array on twice."""

        def added(arrays: list[np.ndarray]) -> float:
            if self.rank == 0:
                total = sum(arrays)
                for each in arrays:
                    each[...] = total
            return 2.0 * array.nbytes

        if self.size > 1:
            self._meet(array, added)

    @contextmanager
    def split(self, group: int) -> Iterator[Ranks]:
        members = [rank for rank, theirs in enumerate(self._meet(group)) if theirs == group]
        meetings = self._meet(Meeting(len(members), self._meeting.links, self._meeting.all))
        yield ModelRanks(meetings[members[0]], members.index(self.rank), self._clock)

    def alarm(self) -> Alarm:
        return Alarm()

    def _meet(self, value: Any, traffic: Callable[[list], float] = lambda values: 0.0) -> list:
        """The values of all ranks. `traffic` gives the bytes of the busiest, and runs while the clocks stand."""
        meeting, stages, stage = self._meeting, self._clock.stages, _stage()
        self._clock.stop(stage)
        meeting.brought[self.rank] = stages.total(), value
        meeting.barrier.wait()
        arrivals, values = map(list, zip(*meeting.brought))
        stages[stage] += max(arrivals) - arrivals[self.rank]
        stages[COMMUNICATION] += meeting.links.latency * self.size + traffic(values) / meeting.links.bandwidth
        meeting.barrier.wait()
        meeting.brought[self.rank] = None
        self._clock.start()
        return values


def simulate(job: Callable[[Workers], Any], sizes: list[int], links: Links) -> list[tuple[Counter, Any]]:
    """For runs with these numbers of ranks, the seconds of each stage on the root, and its result."""
    turns, meetings, local, failures = Turns(), list[Meeting](), threading.local(), []
    worlds, outcomes = [Meeting(size, links, meetings) for size in sizes], {}

    def as_rank(world: Meeting, rank: int) -> None:
        local.clock = clock = Clock(turns, TURN * max(sizes) / world.size)
        clock.start()
        try:
            workers = Workers(ModelRanks(world, rank, clock), threads=1, quiet=True)
            outcomes[world, rank] = clock.stages, workers.together(lambda: job(workers))
        except threading.BrokenBarrierError:
            return
        except Exception as error:
            failures.append(error)
            for meeting in meetings:
                meeting.barrier.abort()
        clock.stop(REST)

    def blocks(*arguments: Any, original: Callable = Strip.blocks) -> Any:
        """The traces call this often."""
        local.clock.give_way()
        return original(*arguments)

    threads = [threading.Thread(target=as_rank, args=(x, rank), daemon=True) for x in worlds for rank in range(x.size)]
    with _caches_by_thread(), patch.object(Strip, "blocks", blocks):
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    if failures:
        raise failures[0]
    return [outcomes[world, 0] for world in worlds]


@contextmanager
def _caches_by_thread() -> Iterator[None]:
    """Those of the coupling coefficients, wherever nrgkit has imported them."""

    def by_thread(function: Callable) -> Callable:
        local = threading.local()

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if not hasattr(local, "cached"):
                local.cached = cache(function)
            return local.cached(*arguments, **keywords)

        return call

    modules = [module for name, module in sys.modules.items() if name.startswith("nrgkit.")]
    places = [(module, name, x) for module in modules for name, x in vars(module).items() if hasattr(x, "cache_info")]
    stand_ins = {x: by_thread(x.__wrapped__) for _, _, x in places if x.__module__.startswith(CACHED)}
    with ExitStack() as stack:
        for module, name, function in places:
            stack.enter_context(patch.object(module, name, stand_ins.get(function, function)))
        yield


def _pickled(message: Any) -> tuple[bytes, list[pickle.PickleBuffer], int]:
    """Arrays are counted but not copied, so that all ranks fit into one machine."""
    buffers: list[pickle.PickleBuffer] = []
    text = pickle.dumps(message, 5, buffer_callback=buffers.append)
    return text, buffers, len(text) + sum(buffer.raw().nbytes for buffer in buffers)


def _stage() -> str:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name not in STAGES:
        frame = frame.f_back
    return STAGES[frame.f_code.co_name] if frame else REST
