"""Ranks times threads, behind one object.

Every rank runs the same program, makes the same calls in the same order, and gets every result or the same exception.
"""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, integer
from nrgkit.parallel.checkpoint import Checkpoint
from nrgkit.parallel.files import make_folder
from nrgkit.parallel.progress import Stage, log, shown
from nrgkit.parallel.ranks import ALONE, Alarm, Ranks
from nrgkit.parallel.schedule import Task, deal
from nrgkit.parallel.steps import Arrays, SavedSteps
from nrgkit.parallel.summation import Add, Cut, Run, RunningTotal, SetUp, add_at, restored, sum_shares
from nrgkit.parallel.teams import Teams
from nrgkit.parallel.threads import default_threads, run_threads, sigterm_as_exit

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 4096

# Set inside work that the other ranks take no part in: the ranks and the most threads that a nested call may use.
_nested_team: ContextVar[tuple[Ranks, int] | None] = ContextVar("nested_team", default=None)


class Workers:
    """`comm` is an mpi4py communicator or None, and `threads` counts per rank (default: its part of the cores).

    With a `checkpoint` folder, which all ranks must see, `accumulate` and `steps` continue where earlier calls ended.
    Unless `quiet`, the root reports on its share of the work. Calls from inside a worker stay in that worker,
    apart from threads that would be idle.
    """

    def __init__(
        self, comm: Any = None, *, threads: int | None = None, checkpoint: str | Path | None = None, quiet: bool = False
    ) -> None:
        self._ranks = ALONE if _nested_team.get() else comm if isinstance(comm, Ranks) else Ranks(comm)
        available = default_threads(self._ranks)
        self.threads = min(
            self._ranks.gather(lambda: available if threads is None else integer("threads", threads, 1, MAX_THREADS))
        )
        self.quiet = quiet or not self.is_root
        self.checkpoint = None if checkpoint is None else Path(checkpoint).absolute()
        self._alarms: tuple[Alarm, ...] = ()  # of the ranks that these are a group of
        self.steps = SavedSteps(self.checkpoint and self.checkpoint / "steps")

    def __reduce__(self) -> tuple[type["Workers"], tuple[()]]:
        """A copy may live in another process, so it has the cores of that, no ranks and no checkpoints."""
        return Workers, ()

    def __str__(self) -> str:
        return f"{self.size} core{'s' * (self.size > 1)}"

    @property
    def comm(self) -> Any:
        return self._ranks.comm

    @property
    def is_root(self) -> bool:
        return self._ranks.rank == 0

    @property
    def ranks(self) -> Ranks:
        """Those that take part in a call from here."""
        return self._team()[0]

    @property
    def size(self) -> int:
        """The threads of all of them."""
        ranks, threads = self._team()
        return ranks.size * threads

    def saving_to(self, folder: str | os.PathLike[str] | None) -> "Workers":
        """The same workers with a checkpoint folder, which is made now."""
        if folder is None:
            return self
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a folder, not {folder!r}")
        try:
            self.on_root(lambda: make_folder(Path(folder), parents=True))
        except InputError as error:
            raise InputError(f"cannot write a checkpoint: {error}") from None
        return Workers(self._ranks, threads=self.threads, checkpoint=Path(folder), quiet=self.quiet)

    def alone(self) -> "Workers":
        """The threads of this rank, for work that the others take no part in."""
        return self._with(ALONE, quiet=True)

    def mine(self, by_worker: Sequence[Item]) -> Sequence[Item]:
        """Of an entry for each worker, those of this rank's threads."""
        ranks, threads = self._team()
        return by_worker[ranks.rank * threads : (ranks.rank + 1) * threads]

    def note(self, message: str) -> None:
        """Log a message once for all ranks."""
        if not self.quiet:
            log.info(message)

    def stage(self, label: str, total: float, logged: bool = True) -> AbstractContextManager[Stage]:
        """Work of cost `total`, which the root shows."""
        is_shown = total and not self.quiet and _nested_team.get() is None
        return shown(label, total, logged) if is_shown else nullcontext(Stage(label, total or 1))

    def map(self, label: str, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """[function(item) for item in items]. Item i always goes to rank i modulo their number."""
        ranks, threads = self._team()
        items = list(items)
        mine = range(ranks.rank, len(items), ranks.size)
        waiting = iter(mine)
        lock = threading.Lock()
        results: dict[int, Result] = {}

        def my_part() -> dict[int, Result]:
            def work(_: int, stop: threading.Event) -> None:
                while not stop.is_set():
                    with lock:
                        if (i := next(waiting, None)) is None:
                            return
                    results[i] = function(items[i])
                    stage.advance(1)

            with self.stage(label, len(mine)) as stage, _nested(max(threads // max(len(mine), 1), 1)):
                run_threads(work, min(threads, len(mine)))
            return results

        parts = ranks.gather(my_part)
        return [parts[i % ranks.size][i] for i in range(len(items))]

    def share(
        self, function: Callable[[list[Item]], Iterable[Result]], costs: Mapping[Item, float]
    ) -> dict[Item, Result]:
        """A result for each item. Each worker calls `function` once, with its even share of the costs."""
        if self.size == 1 and _nested_team.get():  # a chain has many small calls
            return dict(zip(costs, function(list(costs))))
        shares = [share for share in deal(costs, self.size) if share]
        parts = self._with(self.ranks, quiet=True).map("", lambda share: dict(zip(share, function(share))), shares)
        results = {item: result for part in parts for item, result in part.items()}
        return {item: results[item] for item in costs}

    def step(self, key: Callable[[], bytes], compute: Callable[[], Arrays]) -> Arrays:
        """A saved step that all ranks compute together."""
        return self.steps.result(key, compute, self.ranks)

    def teams(self, tasks: Sequence[Task], fewest_ranks: int = 1) -> Teams:
        return Teams.of(*self._team(), tasks, fewest_ranks)

    def accumulate(
        self,
        label: str,
        tasks: Sequence[Task],
        run: Run,
        totals: dict[str, np.ndarray],
        fingerprint: str,
        set_up: SetUp = lambda tasks: None,
        teams: Teams | None = None,
        add: Add = add_at,
    ) -> None:
        """Add the contributions of each task to the `totals` of one rank. They must be contiguous arrays of zeros.

        `run(share)` gets tasks in ascending key order and yields (some tasks, [(name, index, values), ...]) for
        all of them, and `add` does totals[name][index] += values. A worker that reads its share lazily may be relieved
        of its tail by an idle thread, in a further call of `run`. `fingerprint` must change with all that changes the
        sum. Before the work, all ranks call `set_up` with the tasks that they take part in.

        With `teams`, each of these gets a share. Inside `run`, all workers then stand for that team, whose ranks yield
        the same tasks and each its own contributions.
        """
        teams = teams or Teams.of_threads(*self._team(), 1)
        sums = dict.fromkeys(teams.held(1), totals)
        self.accumulate_parts(label, tasks, run, lambda whole: [(0, whole)], sums, [fingerprint], set_up, teams, add)

    def accumulate_parts(
        self,
        label: str,
        tasks: Sequence[Task],
        run: Run,
        cut: Cut,
        sums: Mapping[int, dict[str, np.ndarray]],
        fingerprints: Sequence[str],
        set_up: SetUp,
        teams: Teams,
        add: Add = add_at,
    ) -> None:
        """As `accumulate`, for a sum that is `cut` into parts with these fingerprints. `sums` are `teams.held`."""
        keys, folder = {task.key for task in tasks}, self.checkpoint
        if len(keys) < len(tasks) or not all(x.flags.c_contiguous for part in sums.values() for x in part.values()):
            raise ValueError("tasks need distinct keys, and totals must be contiguous")
        self.compare_inputs(label, lambda: fingerprints[0])
        checkpoints = {i: Checkpoint(folder, fingerprints[i], keys, x) for i, x in sums.items()} if folder else {}
        parts, finished = restored(teams, sums, checkpoints)
        by_parts: dict[frozenset[int], list[Task]] = {}  # there are several after a kill in the middle of saving
        for task in tasks:
            if lacking := frozenset(part for part, held in finished.items() if task.key not in held):
                by_parts.setdefault(lacking, []).append(task)
        for lacking, missing in by_parts.items():
            shares = teams.shares(missing)
            set_up(list(chain(*shares)))
            with teams.own() as team:
                mine, holders = {i: parts[i] for i in parts if i in lacking}, {i: teams.holder(i) for i in lacking}
                total = RunningTotal(mine, holders, cut, team, bool(folder), add)
                self._sum_shares(label, shares, run, total, teams)

    def _sum_shares(self, label: str, shares: list[list[Task]], run: Run, total: RunningTotal, teams: Teams) -> None:
        with sigterm_as_exit() if self.checkpoint else nullcontext(), teams.ranks.alarm() as alarm:

            def rescue() -> None:
                alarm.ring()
                total.save()

            def work() -> None:
                cost = sum(task.cost for task in chain(*shares))
                with self.stage(label, cost) as stage, _nested(teams.threads, total.team):
                    try:
                        sum_shares(shares, run, total, stage, (alarm, *self._alarms))
                    except BaseException:
                        total.save()  # before the wait for the others, which a kill may end
                        raise

            try:
                teams.ranks.gather(lambda: total.team.together(work), rescue)
            finally:
                total.save()  # also if this rank had finished before another failed

    def compare_inputs(self, label: str, fingerprint: Callable[[], str | bytes]) -> None:
        if self.ranks.size > 1 and len(set(self.gather(fingerprint))) > 1:
            message = f"the ranks disagree on the input of the {label}: give all the same files, program and processor"
            warnings.warn(message, AccuracyWarning, stacklevel=3)

    def has_saved(self, tasks: Sequence[Task], totals: dict[str, np.ndarray], fingerprint: str) -> bool:
        """Whether an earlier `accumulate` with these arguments left pieces to continue from."""
        if self.checkpoint is None:
            return False
        return self.on_root(Checkpoint(self.checkpoint, fingerprint, (task.key for task in tasks), totals).has_pieces)

    def map_groups(self, function: Callable[[Item, "Workers"], Result], items: Iterable[Item]) -> list[Result]:
        """[function(item, workers) for item in items], each item with a group of ranks to itself (sweep points).

        Items go to single ranks as long as there is one for each; the rest share all ranks among them.
        """
        ranks, items = self.ranks, list(items)
        rest = len(items) % ranks.size
        dealt = len(items) - rest

        def in_group(group: Ranks, mine: Iterable[int], alarm: Alarm) -> dict[int, Result]:
            alarms = self._alarms if group is ranks else (*self._alarms, alarm)
            workers = self._with(group, self.quiet or group.rank > 0, alarms)
            results = group.together(lambda: {i: function(items[i], workers) for i in mine})
            return results if workers.is_root else {}

        def in_turn(alarm: Alarm) -> list[dict[int, Result]]:
            mine, index = range(ranks.rank, dealt, ranks.size), ranks.rank * rest // ranks.size
            parts = ranks.gather(partial(in_group, ALONE, mine, alarm), alarm.ring) if dealt else []
            if rest:
                with ranks.split(index) if rest > 1 else nullcontext(ranks) as group:
                    parts += ranks.gather(partial(in_group, group, [dealt + index], alarm), alarm.ring)
            return parts

        with ranks.alarm() if dealt or rest > 1 else Alarm() as alarm:
            parts = ranks.together(partial(in_turn, alarm))
        results = {i: result for part in parts for i, result in part.items()}
        return [results[i] for i in range(len(items))]

    def map_teams(
        self, label: str, function: Callable[[Item, "Workers"], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Like `map_groups`, but the items of one rank run side by side, and share its threads (z-shifts)."""
        items = list(items)
        dealt = len(items) - len(items) % self.ranks.size
        results = self.map(label, lambda item: function(item, self), items[:dealt]) if dealt else []
        with self.stage(label, len(items) - dealt) as stage:
            results += self._with(self.ranks, quiet=True).map_groups(function, items[dealt:])
            stage.advance(len(items) - dealt)
        return results

    def on_root(self, function: Callable[[], Result]) -> Result:
        """Call `function` on the root alone, where it may use the threads, and share its result or exception."""
        ranks, threads = self._team()
        with _nested(threads):
            return ranks.on_root(function)

    def gather(self, function: Callable[[], Result]) -> list[Result]:
        """Each rank's result of `function`, which must not be collective."""
        return self.ranks.gather(function)

    def together(self, function: Callable[[], Result]) -> Result:
        """Call a collective `function`. A failure of one rank, anywhere in it, is raised on all and strands none."""
        return self.ranks.together(function)

    def _with(self, ranks: Ranks, quiet: bool, alarms: tuple[Alarm, ...] = ()) -> "Workers":
        """The same threads and checkpoints on other ranks."""
        workers = object.__new__(Workers)
        vars(workers).update(vars(self), _ranks=ranks, quiet=quiet, _alarms=alarms)
        return workers

    def _team(self) -> tuple[Ranks, int]:
        ranks, threads = _nested_team.get() or (self._ranks, self.threads)
        return ALONE if self._ranks is ALONE else ranks, min(threads, self.threads)


@contextmanager
def _nested(threads: int, ranks: Ranks = ALONE) -> Iterator[None]:
    token = _nested_team.set((ranks, threads))
    try:
        yield
    finally:
        _nested_team.reset(token)
