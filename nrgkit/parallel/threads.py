"""The local cores: how many are ours, and running on them. The hot loops release the GIL, so threads suffice."""

import ctypes
import math
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from functools import cache, lru_cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from nrgkit.parallel.control_groups import cpu_quota
from nrgkit.parallel.launchers import count_in_environment, ranks_on_node
from nrgkit.parallel.ranks import Ranks


def default_threads(ranks: Ranks) -> int:
    """This rank's part of the cores that it may use, and at most OMP_NUM_THREADS."""
    host = socket.gethostname()
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    neighbours = [theirs for name, theirs in ranks.gather(lambda: (host, cores)) if name == host]
    on_node = max(len(neighbours), ranks_on_node())
    rivals = on_node - sum(cores.isdisjoint(theirs) for theirs in neighbours)
    limit = count_in_environment("OMP_NUM_THREADS") or math.inf
    return max(1, int(min(len(cores) / rivals, cpu_quota() / on_node, limit)))


@cache
def reuse_freed_memory() -> None:
    """Spare the many temporary arrays of a few MiB their page faults, which would take 5% of a run.

    glibc hands such arrays back to the system at once, until it has seen a larger block, of up to 32 MiB, being freed.
    """
    np.empty(31 << 20, np.uint8)


def run_threads(work: Callable[[int, threading.Event], None], count: int) -> None:
    """Call work(index, stop) on `count` threads with serial BLAS; index 0 is the calling thread.

    After a failure `stop` is set, and the exception is raised once all have returned.
    """
    reuse_freed_memory()
    stop = threading.Event()
    failures: list[BaseException] = []
    blas = _blas(len(sys.modules))

    def guarded(index: int) -> None:
        try:
            with blas.limit(limits=1):  # some libraries keep the limit per thread
                work(index, stop)
        except BaseException as error:
            failures.append(error)
            stop.set()

    threads = [threading.Thread(target=copy_context().run, args=(guarded, i), daemon=True) for i in range(1, count)]
    with blas.limit(limits=1):
        try:
            for thread in threads:
                thread.start()
            work(0, stop)
            _join(threads)
        except BaseException as error:
            stop.set()
            if not isinstance(error, Exception):
                _interrupt(threads)
            _join(threads)
            raise
    if failures:
        raise failures[0]


def limited_blas(threads: int) -> AbstractContextManager[object]:
    return _blas(len(sys.modules)).limit(limits=threads)


@contextmanager
def sigterm_as_exit() -> Iterator[None]:
    """Turn SIGTERM into SystemExit, so that work can be saved. A handler that the program has set stays in force."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def leave(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # batch system and launcher may each send one
        sys.exit(128 + number)

    signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@lru_cache(maxsize=1)
def _blas(imported_modules: int) -> ThreadpoolController:
    """The scan for libraries takes milliseconds, so it is repeated only after new imports."""
    import_module("scipy.linalg")  # has a BLAS of its own, which the work might load after the scan
    return ThreadpoolController().select(user_api="blas")


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread.is_alive():
            thread.join()


def _interrupt(threads: list[threading.Thread]) -> None:
    """Python delivers Ctrl-C to the main thread only; pass it on, so that nobody waits for a long task."""
    for thread in threads:
        if thread.is_alive() and thread.ident is not None:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), ctypes.py_object(SystemExit))
