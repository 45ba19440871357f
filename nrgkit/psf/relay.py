"""The sweeps of a z-shift that several workers share.

A worker whose tasks lie in the middle of the chain needs Q of all earlier shells, and env of all later ones. But the
forward sweep of one channel does not depend on the others, nor does the backward sweep of one family. So each worker
runs a few of these along the chain, and hands everyone the values at the ends of their stretch.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from nrgkit.parallel import Task, Workers
from nrgkit.parallel.schedule import deal
from nrgkit.psf.initial_states import row_counts
from nrgkit.psf.sweeps import ByIrrep, Step, Sweeps
from nrgkit.symmetry.blocks import Operators
from nrgkit.symmetry.group import Irrep

FEWEST_USERS = 4  # fewer are quicker each on their own, since all who sweep forward need the same slices and lifts
SHORT_STRETCH = 3  # a worker with no more shells gets the values at each of them, and runs no sweep of its own


class Front(NamedTuple):
    """A forward sweep as it enters a shell."""

    step: Step
    composites: ByIrrep

    @staticmethod
    def first(sweeps: Sweeps, channels: Iterable[Irrep]) -> "Front":
        return Front(Step(sweeps, 0), {k: {} for k in channels})

    def advanced(self) -> "Front":
        return Front(Step(self.step.sweeps, self.step.index + 1), self.step.advance(self.composites))


class Fronts:
    """Those of a rank: from the relay, each for one use, and the present one of each thread."""

    def __init__(self, relayed: Iterable[Front] = ()) -> None:
        self._relayed, self._lock = list(relayed), threading.Lock()
        self._present: dict[int, Front] = {}

    def reached(self, front: Front) -> Front:
        with self._lock:
            self._present[threading.get_ident()] = front
        return front

    def nearest(self, front: Front, index: int) -> Front:
        """The best from which to reach a shell. A thread that takes over tasks thus goes on from their owner's."""
        with self._lock:
            known = [x for x in (*self._relayed, front, *self._present.values()) if x.step.sweeps is front.step.sweeps]
            best = max((x for x in known if x.step.index <= index), key=lambda x: x.step.index)
            self._relayed = [x for x in self._relayed if x is not best]
        return self.reached(front if best is front else best._replace(step=Step(best.step.sweeps, best.step.index)))


class Stop(NamedTuple):
    """A shell at which a worker joins the forward or the backward sweep."""

    z: int
    is_forward: bool
    shell: int


class Lane(NamedTuple):
    """The forward sweep of a channel, or the backward sweep of a family."""

    z: int
    is_forward: bool
    irrep: Irrep


@dataclass(frozen=True, eq=False)
class Values:
    """At a stop: Q or env, and in the forward direction the families themselves."""

    stacks: ByIrrep = field(default_factory=dict)
    incoming: Operators = field(default_factory=dict)


def relay(shares: Sequence[Sequence[Task]], sweeps: Callable[[int], Sweeps], workers: Workers) -> list[Front]:
    """Give the sweeps of this rank's threads their first values, and return their fronts. `shares` are those of all."""
    stretches: dict[int, dict[int, list[int]]] = defaultdict(dict)  # the shells, by z and by worker
    for worker, share in enumerate(shares):
        for z, shell in dict.fromkeys(task.key[:2] for task in share):
            stretches[z].setdefault(worker, []).append(shell)
    shared = {z: users for z, users in stretches.items() if len(users) >= FEWEST_USERS}
    if not shared:
        return []
    ranks, mine, receivers = workers.ranks, workers.mine(range(workers.size)), _receivers(shared)
    stops, held = list(receivers), {z: sweeps(z) for z, users in shared.items() if set(users).intersection(mine)}
    costs = ranks.gather(lambda: [x for z in held if min(shared[z]) in mine for x in _costs(z, held[z], stops)])
    dealt = workers.mine(deal(dict(chain(*costs)), workers.size, lambda lane: shared[lane.z]))

    def messages() -> dict[int, list[tuple[Stop, Values]]]:
        by_rank = defaultdict(list)
        for stop, values in chain(*workers.alone().map("sweeps", lambda x: list(_run(x, held, stops)), dealt)):
            for rank in {worker // len(mine) for worker in receivers[stop]}:
                by_rank[rank].append((stop, values))
        return by_rank

    received: dict[Stop, Values] = defaultdict(Values)
    for stop, values in chain(*ranks.exchange(messages).values()):
        received[stop].stacks.update(values.stacks)
        received[stop].incoming.update(values.incoming)
    fronts = []
    for stop, values in received.items():
        held[stop.z].take(stop.shell, {} if stop.is_forward else values.stacks, values.incoming)
        for _ in set(receivers[stop]).intersection(mine) if stop.is_forward else ():
            fronts.append(Front(Step(held[stop.z], stop.shell), dict(sorted(values.stacks.items()))))
    return fronts


def _receivers(stretches: dict[int, dict[int, list[int]]]) -> dict[Stop, list[int]]:
    receivers = defaultdict(list)
    for z, users in stretches.items():
        for worker, shells in users.items():
            for is_forward, end in ((True, shells[0]), (False, shells[-1])):
                for shell in shells if len(shells) <= SHORT_STRETCH else [end]:
                    receivers[Stop(z, is_forward, shell)].append(worker)
    return receivers


def _costs(z: int, sweeps: Sweeps, stops: list[Stop]) -> Iterator[tuple[Lane, float]]:
    """By the elements of the stacks on the shells that each lane crosses."""
    plan = sweeps.plan
    for is_forward, depths in (
        (True, {k: plan.width(k) for k in plan.pairs}),
        (False, {k: len(members) for k, members in plan.families.items()}),
    ):
        wanted = _shells(stops, z, is_forward)
        crossed = range(max(wanted)) if is_forward else range(min(wanted) + 1, len(sweeps.shells))
        for k, depth in depths.items():
            elements = 1.0
            for n in crossed:
                shell, bands = sweeps.shells[n], sweeps.bands[n]
                rows, columns = (shell.kept, shell.kept) if is_forward else (row_counts(sweeps.states[n]), shell.sizes)
                nodes = len(bands.plain) if is_forward else len(bands.later) / 2
                elements += nodes * sum(
                    h * columns.get(r, 0) for q, h in rows.items() for r in plan.group.columns(k, q)
                )
            yield Lane(z, is_forward, k), depth * elements


def _run(lanes: list[Lane], sweeps: dict[int, Sweeps], stops: list[Stop]) -> Iterator[tuple[Stop, Values]]:
    for z, is_forward in dict.fromkeys(lane[:2] for lane in lanes):
        irreps = [lane.irrep for lane in lanes if lane[:2] == (z, is_forward)]
        if is_forward:
            front = Front.first(sweeps[z], irreps)
            for shell in sorted(_shells(stops, z, True)):
                while front.step.index < shell:
                    front = front.advanced()
                yield Stop(z, True, shell), Values(front.composites)
            continue
        backward = sweeps[z].of_families(irreps)
        for shell in _shells(stops, z, False):
            yield Stop(z, False, shell), Values(backward.environment(shell))
        for shell in _shells(stops, z, True):
            yield Stop(z, True, shell), Values(incoming={k: backward.incoming(shell, k) for k in irreps})


def _shells(stops: list[Stop], z: int, is_forward: bool) -> list[int]:
    return [stop.shell for stop in stops if stop[:2] == (z, is_forward)]
