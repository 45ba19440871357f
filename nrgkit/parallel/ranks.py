"""All that nrgkit asks of MPI. Without a communicator there is one rank, and mpi4py is not imported."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from nrgkit.errors import InputError
from nrgkit.parallel.launchers import launch

Result = TypeVar("Result")

KNOWN_TO = "_known_to"  # on an exception: the communicator of which all ranks have raised it
MESSAGE_ELEMENTS = 2**22  # far below MPI's limit of 2^31, to keep its scratch memory small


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
    """Ends this rank's work early; the other rank's exception is raised in its place."""


class Ranks:
    """Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not (hasattr(comm, "Ibarrier") and comm):
            raise InputError(f"comm must be an mpi4py communicator that holds this rank, not {comm!r}")
        self.comm: Any = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def gather(self, work: Callable[[], Result], on_failure: Callable[[], None] = lambda: None) -> list[Result]:
        """Each rank's result of `work`. If it fails anywhere, the first such rank's exception is raised everywhere.

        A failing rank calls `on_failure` before it waits for the others.
        """
        failure: BaseException | None = None
        try:
            result = work()
            if self.size == 1:
                return [result]
            message = pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
        except BaseException as error:
            failure = error
            on_failure()
            if self.size == 1:
                raise
        arrival = self.comm.Ibarrier()
        try:
            _wait(arrival)
        except (KeyboardInterrupt, SystemExit) as interruption:  # to leave now would strand the others
            failure = interruption
            on_failure()
            _wait(arrival)
        if failure is not None:
            message = self._portable(failure)
        outcomes = self._allgather((failure is not None and not isinstance(failure, StoppedByOtherRank), message))
        for rank, (failed, message) in enumerate(outcomes):
            if failed:
                shared = failure if failure is not None and rank == self.rank else pickle.loads(message)
                vars(shared)[KNOWN_TO] = id(self.comm)
                raise shared
        return [result if rank == self.rank else pickle.loads(message) for rank, (_, message) in enumerate(outcomes)]

    def together(self, work: Callable[[], Result]) -> Result:
        """Call `work`, which is collective itself. If one rank fails between its steps, the others raise that too.

        That rank joins whichever `gather` the others reach next, inside `work` or here at its end.
        """
        failure = None
        try:
            result = work()
        except BaseException as error:
            if self.size == 1 or vars(error).get(KNOWN_TO) == id(self.comm):
                raise
            failure = error

        def report() -> None:
            if failure is not None:
                raise failure

        self.gather(report)
        return result

    def on_root(self, work: Callable[[], Result]) -> Result:
        results: list[Any] = self.gather(work if self.rank == 0 else lambda: None)
        return results[0]

    def sum_in_place(self, array: np.ndarray) -> None:
        if self.size > 1:
            from mpi4py import MPI

            flat = array.reshape(-1)
            for start in range(0, flat.size, MESSAGE_ELEMENTS):
                self.comm.Allreduce(MPI.IN_PLACE, flat[start : start + MESSAGE_ELEMENTS])

    @contextmanager
    def split(self, group: int) -> Iterator[Any]:
        """The communicator of the ranks that pass the same `group`."""
        comm = None if self.comm is None else self.comm.Split(group, self.rank)
        try:
            yield comm
        finally:
            if comm is not None:
                comm.Free()

    def _allgather(self, value: Result) -> list[Result]:
        from mpi4py.util import pkl5  # has no limit of 2 GiB

        return pkl5.Intracomm(self.comm).allgather(value)

    def _portable(self, error: BaseException) -> bytes:
        """The exception with its traceback as a note, or a stand-in if it does not survive pickling."""
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            copy = RuntimeError(f"{type(error).__name__}: {error}")
        copy.add_note(f"raised on rank {self.rank}:\n" + "".join(traceback.format_tb(error.__traceback__)))
        return pickle.dumps(copy)


class Alarm:
    """Lets a failing rank tell the busy ones, so that they do not finish hours of work first. Use it in `with`."""

    def __init__(self, ranks: Ranks) -> None:
        self._comm = ranks.comm.Dup() if ranks.size > 1 else None  # keeps our messages apart from the user's
        self._sent: list[Any] = []
        self._heard = False

    def ring(self) -> None:
        if self._comm is not None and not self._sent and not self._heard:
            self._sent = [self._comm.isend(None, rank) for rank in range(self._comm.size)]

    def check(self) -> None:
        if self._comm is not None and self._comm.Iprobe():
            self._heard = True
            raise StoppedByOtherRank

    def __enter__(self) -> "Alarm":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._comm is not None:
            for _ in range(self._comm.allreduce(int(bool(self._sent)))):
                self._comm.recv()
            for request in self._sent:
                request.wait()
            self._comm.Free()


def _wait(request: Any) -> None:
    """Unlike MPI's own wait, this one leaves the core to others and lets signals through."""
    start = time.monotonic()
    while not request.Test():
        time.sleep(min((time.monotonic() - start) / 50, 0.005))
