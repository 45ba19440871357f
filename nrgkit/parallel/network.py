"""Parcels of bytes from every rank to every other, in MPI's all-to-all, or its allgather if all get the same.

A parcel is a pickle whose large arrays stay where they are: a derived datatype lists their addresses, and the receiver
uses them in the buffer where they arrive. So neither side makes a copy.
"""

import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

MESSAGE_BYTES = 2**30  # to one rank at once, below MPI's limit of 2^31
IN_PICKLE_BYTES = 2**12  # smaller arrays are copied
ALIGNMENT = 64
LONGEST_NAP = 0.005  # seconds

Parcel = list[np.ndarray]  # of bytes, to be laid end to end

_interruptions: list[BaseException] = []


def packed(value: Any) -> Parcel:
    """The number of pieces and their lengths, then the pickle and its arrays, each padded."""
    arrays: list[np.ndarray] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes > IN_PICKLE_BYTES:
            arrays.append(np.frombuffer(buffer.raw(), np.uint8))
        return not is_large

    pieces = [np.frombuffer(pickle.dumps(value, 5, buffer_callback=stays_inside), np.uint8), *arrays]
    header = np.array([len(pieces), *map(len, pieces)], np.int64).view(np.uint8)
    return [x for piece in (header, *pieces) for x in (piece, np.zeros(-len(piece) % ALIGNMENT, np.uint8)) if len(x)]


def unpacked(data: np.ndarray) -> Any:
    numbers = data.view(np.int64)
    lengths = np.array([8 * (numbers[0] + 1), *numbers[1 : numbers[0] + 1]])
    starts = np.cumsum(lengths + -lengths % ALIGNMENT)
    text, *arrays = (data[start : start + length].data for start, length in zip(starts, lengths[1:]))
    return pickle.loads(text, buffers=arrays)


def length(parcel: Parcel) -> int:
    return sum(map(len, parcel))


def raise_interruption() -> None:
    """Of a signal that came during a collective. To leave at that time would have stranded the other ranks."""
    if _interruptions:
        raise _interruptions.pop()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """What the handler of Ctrl-C or SIGTERM raises in this block is kept for `raise_interruption`."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}

    def defer(number: Any, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except (KeyboardInterrupt, SystemExit) as interruption:
            _interruptions[:] = [interruption]

    try:
        for number in handlers:
            signal.signal(number, defer)
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is defer:
                signal.signal(number, handler)


class Network:
    """Every method is collective, and must be `uninterrupted`."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm

    def announce(self, parcels: Mapping[int, Parcel], on_interruption: Callable[[], None]) -> np.ndarray:
        """Wait for all ranks, however long they take. Returns the bytes that each has for this one."""
        outgoing = np.array([length(parcels.get(rank, [])) for rank in range(self._comm.size)], np.int64)
        request = self._comm.Ialltoall(outgoing, incoming := np.empty_like(outgoing))
        start, is_handled = time.monotonic(), False
        while not self._has_ended(request, nap=min((time.monotonic() - start) / 50, LONGEST_NAP)):
            if _interruptions and not is_handled:
                on_interruption()
                is_handled = True
        return incoming

    def largest(self, *numbers: int) -> list[int]:
        """Of each number, over the ranks."""
        from mpi4py import MPI

        self._wait(self._comm.Iallreduce(MPI.IN_PLACE, values := np.array(numbers, np.int64), MPI.MAX))
        return values.tolist()

    def deliver(self, parcels: Mapping[int, Parcel], buffers: Mapping[int, np.ndarray], longest: int) -> None:
        """Fill the buffers, which are by sender. All ranks must agree on a bound for the `longest` parcel."""
        from mpi4py import MPI

        sides = parcels, {rank: [buffer] for rank, buffer in buffers.items()}
        ranks = range(self._comm.size)
        for start in range(0, longest, MESSAGE_BYTES):
            types = [{rank: _window(x, start) for rank, x in side.items() if length(x) > start} for side in sides]
            messages = [
                [MPI.BOTTOM, [int(rank in x) for rank in ranks], [0] * len(ranks), [x.get(r, MPI.BYTE) for r in ranks]]
                for x in types
            ]
            self._wait(self._comm.Ialltoallw(*messages))
            for datatype in (*types[0].values(), *types[1].values()):
                datatype.Free()

    def deliver_to_all(self, parcel: Parcel, everything: np.ndarray, lengths: np.ndarray) -> None:
        """Fill a buffer with one parcel of each rank. A rank then sends no more than it receives."""
        from mpi4py import MPI

        starts = np.cumsum(lengths) - lengths
        if parcel:
            np.concatenate(parcel, out=everything[starts[self._comm.rank] :][: length(parcel)])
        self._wait(self._comm.Iallgatherv(MPI.IN_PLACE, [everything, (lengths.tolist(), starts.tolist()), MPI.BYTE]))

    def sum_in_place(self, array: np.ndarray) -> None:
        from mpi4py import MPI

        flat, count = array.reshape(-1), max(MESSAGE_BYTES // 32 // array.itemsize, 1)  # MPI makes a copy of each piece
        for start in range(0, flat.size, count):
            self._wait(self._comm.Iallreduce(MPI.IN_PLACE, flat[start : start + count]))

    def _wait(self, request: Any) -> None:
        while not self._has_ended(request, nap=0):
            pass

    def _has_ended(self, request: Any, nap: float) -> bool:
        """Unlike MPI's own wait, this leaves the core to others and lets signals through."""
        if any(request.Test() for _ in range(16)):  # each call moves some of the data
            return True
        time.sleep(nap)
        return False


def _window(parcel: Parcel, start: int) -> Any:
    """The datatype of the bytes that go into the message that begins at `start`."""
    from mpi4py import MPI

    parts = []
    for piece in parcel:
        if len(part := piece[max(start, 0) : max(start + MESSAGE_BYTES, 0)]):
            parts.append(part)
        start -= len(piece)
    return MPI.BYTE.Create_hindexed(list(map(len, parts)), list(map(MPI.Get_address, parts))).Commit()
