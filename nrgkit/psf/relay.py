"""The sweeps of a z-shift that several workers share.

A worker whose tasks lie in the middle of the chain needs Q of all earlier shells, and env of all later ones. But the
forward sweep of one channel does not depend on the others, nor does the backward sweep of one family. So each worker
runs a few of these along the chain, and hands everyone the values at the ends of their stretch.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from nrgkit.parallel import Task, Workers
from nrgkit.parallel.schedule import deal
from nrgkit.psf.initial_states import row_counts
from nrgkit.psf.sweeps import ByIrrep, Step, Sweeps
from nrgkit.symmetry.group import Irrep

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
    """The Q that enters a shell in the forward sweep, or its env in the backward sweep."""

    z: int
    is_forward: bool
    shell: int


class Leg(NamedTuple):
    """The forward sweep of a channel, or the backward sweep of a family."""

    z: int
    is_forward: bool
    irrep: Irrep


def relay(shares: Sequence[Sequence[Task]], sweeps: Callable[[int], Sweeps], workers: Workers) -> list[Front]:
    """Set the environments for this rank's threads, and return their fronts. `shares` are those of all workers."""
    stretches: dict[int, dict[int, list[int]]] = defaultdict(dict)  # the shells, by z and by worker
    for worker, share in enumerate(shares):
        for z, shell in dict.fromkeys(task.key[:2] for task in share):
            stretches[z].setdefault(worker, []).append(shell)
    receivers = _receivers({z: users for z, users in stretches.items() if len(users) > 1})
    if not receivers:
        return []
    ranks, mine, stops, sweeps = workers.ranks, workers.mine(range(workers.size)), list(receivers), cache(sweeps)

    def costs() -> dict[Leg, float]:
        """Of the z-shifts that begin on this rank. The others make their sweeps meanwhile."""
        used = {z: sweeps(z) for z in dict.fromkeys(stop.z for stop in stops) if set(stretches[z]).intersection(mine)}
        return dict(pair for z in used if min(stretches[z]) in mine for pair in _costs(z, used[z], stops))

    legs = {leg: cost for part in ranks.gather(costs) for leg, cost in part.items()}
    dealt = workers.mine(deal(legs, workers.size, lambda leg: stretches[leg.z]))

    def messages() -> dict[int, list[tuple[Stop, ByIrrep]]]:
        by_rank = defaultdict(list)
        for values in workers.alone().map("sweeps", partial(_run, sweeps=sweeps, stops=stops), dealt):
            for stop, operators in values:
                for rank in {worker // len(mine) for worker in receivers[stop]}:
                    by_rank[rank].append((stop, operators))
        return by_rank

    received: dict[Stop, ByIrrep] = defaultdict(dict)
    for values in ranks.exchange(messages).values():
        for stop, operators in values:
            received[stop] |= operators
    fronts = []
    for stop, operators in received.items():
        if not stop.is_forward:
            sweeps(stop.z).set_environment(stop.shell, operators)
    for stop in (stop for stop in stops if stop.is_forward):
        for _ in set(receivers[stop]).intersection(mine):
            fronts.append(Front(Step(sweeps(stop.z), stop.shell), dict(sorted(received[stop].items()))))
    return fronts


def _receivers(stretches: dict[int, dict[int, list[int]]]) -> dict[Stop, list[int]]:
    receivers = defaultdict(list)
    for z, users in stretches.items():
        for worker, shells in users.items():
            for is_forward, end in ((True, shells[0]), (False, shells[-1])):
                for shell in shells if len(shells) <= SHORT_STRETCH else [end]:
                    receivers[Stop(z, is_forward, shell)].append(worker)
    return receivers


def _costs(z: int, sweeps: Sweeps, stops: list[Stop]) -> Iterator[tuple[Leg, float]]:
    """By the elements of the stacks on the shells that each leg crosses."""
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
            yield Leg(z, is_forward, k), depth * elements


def _run(legs: list[Leg], sweeps: Callable[[int], Sweeps], stops: list[Stop]) -> list[tuple[Stop, ByIrrep]]:
    values = []
    for z, is_forward in dict.fromkeys(leg[:2] for leg in legs):
        irreps, wanted = [leg.irrep for leg in legs if leg[:2] == (z, is_forward)], _shells(stops, z, is_forward)
        if not is_forward:
            backward = sweeps(z).of_families(irreps)
            values += [(Stop(z, False, shell), backward.environment(shell)) for shell in wanted]
            continue
        front = Front.first(sweeps(z), irreps)
        for shell in sorted(wanted):
            while front.step.index < shell:
                front = front.advanced()
            values.append((Stop(z, True, shell), front.composites))
    return values


def _shells(stops: list[Stop], z: int, is_forward: bool) -> list[int]:
    return [stop.shell for stop in stops if stop[:2] == (z, is_forward)]
