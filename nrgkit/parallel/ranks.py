"""The ranks of a run, which fail together. Without a communicator there is one rank, and mpi4py is not imported."""

import pickle
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from nrgkit.errors import InputError
from nrgkit.parallel.launchers import launch
from nrgkit.parallel.network import Network, Parcel, length, packed, raise_interruption, uninterrupted, unpacked

Key = TypeVar("Key")
Result = TypeVar("Result")

GATHERED_BYTES = 2**30  # MPI's allgather counts up to 2^31
KNOWN_TO = "_known_to"  # on an exception: the communicator of which all ranks have raised it


def launcher_communicator() -> Any:
    """COMM_WORLD if mpiexec or srun started several ranks, else None."""
    if (started := launch()) is None:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if not started.is_certain:
            return None
        raise InputError(
            f"started by an MPI launcher, but mpi4py cannot be loaded ({error}): "
            "install it with `pip install mpi4py`, or run without the launcher to use the local cores"
        ) from None
    if MPI.COMM_WORLD.size > 1:
        return MPI.COMM_WORLD
    if started.is_certain and started.ranks > 1:
        raise InputError(
            f"{started.ranks} ranks or more were started, but MPI sees only one: "
            "use the launcher of the MPI library that mpi4py loads (with srun, choose its --mpi option)"
        )
    return None


class StoppedByOtherRank(Exception):
    """Ends this rank's work early; the other rank's exception is raised in its place.

    Its argument is the `depth` of the ranks whose alarm rang. In a group of those, it counts as a failure.
    """


@dataclass(frozen=True)
class _Question:
    rank: int
    answer: Callable[[], Any]


class Ranks:
    """Every method is collective, and begins with an `exchange`. So a rank that has failed can join any of them."""

    def __init__(self, comm: Any = None, depth: int = 0) -> None:
        if comm is not None and not (hasattr(comm, "Ibarrier") and comm):
            raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}")
        self.comm: Any = comm
        self.depth = depth  # how many splits lie between the user's communicator and this
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def exchange(
        self, work: Callable[[], Mapping[int, Result]], on_failure: Callable[[], None] = lambda: None
    ) -> dict[int, Result]:
        """`work` gives messages by receiver, and those for this rank are returned by sender.

        If it fails anywhere, the first such rank's exception is raised everywhere. A failing rank calls `on_failure`
        before it waits for the others.
        """
        try:
            if self.size > 1:
                raise_interruption()
            messages = work()
            if self.size == 1:
                return dict(messages)
            distinct = {id(message): message for rank, message in messages.items() if rank != self.rank}
            by_identity = {identity: packed(message) for identity, message in distinct.items()}
            parcels = {rank: by_identity[id(message)] for rank, message in messages.items() if rank != self.rank}
        except BaseException as error:
            on_failure()
            if self.size > 1 and vars(error).get(KNOWN_TO) != id(self.comm):
                self._send({}, error, lambda: None)
            raise
        received = self._send(parcels, None, on_failure)
        if self.rank in messages:
            received[self.rank] = messages[self.rank]
        return dict(sorted(received.items()))

    def gather(self, work: Callable[[], Result], on_failure: Callable[[], None] = lambda: None) -> list[Result]:
        """Each rank's result of `work`."""
        return list(self.exchange(lambda: dict.fromkeys(range(self.size), work()), on_failure).values())

    def together(self, work: Callable[[], Result]) -> Result:
        """Call `work`, which is collective itself. If one rank fails between its steps, the others raise that too.

        That rank joins whichever `exchange` the others reach next, inside `work` or here at its end.
        """
        return self.exchange(lambda: {self.rank: work()})[self.rank]

    def on_root(self, work: Callable[[], Result]) -> Result:
        """The root's result of `work`, on every rank. Meanwhile the others answer what it may `ask`."""
        if self.rank == 0:
            return self.exchange(lambda: dict.fromkeys(range(self.size), work()))[0]
        message: Any
        while isinstance(message := self.exchange(dict)[0], _Question):
            self.exchange(lambda: {0: message.answer()} if message.rank == self.rank else {})
        return message

    def ask(self, rank: int, answer: Callable[[], Result]) -> Result:
        """Only for the root, under `on_root`: the result of `answer`, which is pickled, on another rank."""
        self.exchange(lambda: dict.fromkeys(range(1, self.size), _Question(rank, answer)))
        return self.exchange(dict)[rank]

    def fetch(self, owners: Mapping[Key, int], held: Mapping[Key, Result]) -> dict[Key, Result]:
        """The values of these keys, each from what its owner has `held`. Every rank may ask for others."""
        by_owner: dict[int, list[Key]] = {}
        for key, owner in owners.items():
            by_owner.setdefault(owner, []).append(key)
        asked = self.exchange(lambda: by_owner)
        answers = self.exchange(lambda: {rank: {key: held[key] for key in keys} for rank, keys in asked.items()})
        return {key: value for answer in answers.values() for key, value in answer.items()}

    def sum_in_place(self, array: np.ndarray) -> None:
        """`array` must be contiguous."""
        if self.size > 1:
            with uninterrupted():
                self.exchange(dict)
                Network(self.comm).sum_in_place(array)

    @contextmanager
    def split(self, group: int) -> Iterator["Ranks"]:
        """The ranks that pass the same `group`."""
        with uninterrupted():
            self.exchange(dict)
            comm = self.comm.Split(group, self.rank)
        try:
            yield Ranks(comm, self.depth + 1)
        finally:
            comm.Free()

    def alarm(self) -> "Alarm":
        if self.size == 1:
            return Alarm()
        with uninterrupted():
            self.exchange(dict)
            return Alarm(self.comm.Dup(), self.depth)  # which keeps our messages apart from the user's

    @uninterrupted()
    def _send(
        self, parcels: Mapping[int, Parcel], failure: BaseException | None, on_failure: Callable[[], None]
    ) -> dict[int, Any]:
        network, own = Network(self.comm), next(iter(parcels.values()), [])
        lengths, everything = network.announce(parcels, on_failure), np.empty(0, np.uint8)
        is_private = len(parcels) not in (0, self.size - 1) or any(parcel is not own for parcel in parcels.values())
        lengths[self.rank] = 0 if is_private else length(own)
        try:
            raise_interruption()
            everything = np.empty(lengths.sum(), np.uint8)
        except BaseException as error:
            failure = failure or error
        is_stopped = isinstance(failure, StoppedByOtherRank) and failure.args == (self.depth,)
        has_failed = failure is not None and not is_stopped
        most, any_private, from_the_end = network.largest(
            lengths.sum(), is_private, has_failed * (self.size - self.rank)
        )
        if from_the_end:
            raise self._shared(failure, self.size - from_the_end)
        pieces = enumerate(np.split(everything, np.cumsum(lengths)[:-1]))
        buffers = {rank: buffer for rank, buffer in pieces if len(buffer) and rank != self.rank}
        if any_private or most > GATHERED_BYTES:
            network.deliver(parcels, buffers, most)
        elif most:
            network.deliver_to_all(own, everything, lengths)
        return {rank: unpacked(buffer) for rank, buffer in buffers.items()}

    def _shared(self, failure: Any, rank: int) -> BaseException:
        """The exception of this rank, on every rank."""
        copy = self.gather(lambda: self._portable(failure) if rank == self.rank else b"")[rank]
        shared = failure if rank == self.rank else pickle.loads(copy)
        vars(shared)[KNOWN_TO] = id(self.comm)
        return shared

    def _portable(self, error: BaseException) -> bytes:
        """The exception with its traceback as a note, or a stand-in if it does not survive pickling."""
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            copy = RuntimeError(f"{type(error).__name__}: {error}")
        copy.add_note(f"raised on rank {self.rank}:\n" + "".join(traceback.format_tb(error.__traceback__)))
        return pickle.dumps(copy)


ALONE = Ranks()


class Alarm:
    """Lets a failing rank tell the busy ones, so that they do not finish hours of work first. Use it in `with`."""

    def __init__(self, comm: Any = None, depth: int = 0) -> None:
        self._comm, self._depth = comm, depth
        self._sent: list[Any] = []
        self._heard = False

    def ring(self) -> None:
        if self._comm is not None and not self._sent and not self._heard:
            self._sent = [self._comm.isend(None, rank) for rank in range(self._comm.size)]

    def check(self) -> None:
        if self._comm is not None and self._comm.Iprobe():
            self._heard = True
            raise StoppedByOtherRank(self._depth)

    def __enter__(self) -> "Alarm":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._comm is not None:
            for _ in range(self._comm.allreduce(int(bool(self._sent)))):
                self._comm.recv()
            for request in self._sent:
                request.wait()
            self._comm.Free()
