"""The sums of the traces while they are spread over the ranks, and how each PSF reaches its owner.

Large sums are cut by the nodes of e1. A group of ranks then computes only every so-manyth node, at the price of
repeating the half products. Within a group, each rank holds the sum of its own tasks.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from nrgkit.nrg.memory import machine_memory
from nrgkit.parallel import Task, Workers
from nrgkit.parallel.launchers import ranks_on_node
from nrgkit.parallel.ranks import Ranks
from nrgkit.parallel.summation import Run, SetUp
from nrgkit.psf.grid import Stride
from nrgkit.psf.plan import Irreps, Plan, channels

UNCUT_BYTES = 2**29  # of the sums on one rank
AFFORDABLE_GROUPS = 4  # more are taken only if the sums would not fit
COPIES = 4  # of its sums that a rank should have room for: those of one shell can be as large again

Place = tuple[Irreps, tuple[int, ...]]  # of one four-point invariant in the sums


def group_count(size: float, ranks: int) -> int:
    """Into how many about equal groups the ranks are divided for sums of `size` bytes."""
    to_fit = ceil(COPIES * size * ranks_on_node() / machine_memory())
    needed = max(min(ceil(size / UNCUT_BYTES), AFFORDABLE_GROUPS), to_fit, 1)
    return ranks // max(ranks // needed, 1)


@dataclass(eq=False)
class Totals:
    """This rank's terms of M[z, A, B, C', e1, e2] for each triple, and of M[A, B, D', C', channel, e1, e2, e3]."""

    plan: Plan
    nodes: int
    shifts: int
    ranks: Ranks
    fingerprint: str
    terms: dict[Stride, dict[Irreps, np.ndarray]] = field(default_factory=dict)

    def strides(self, tasks: Sequence[Task], workers: Workers) -> list[Stride]:
        """One for each group of ranks. An unfinished run keeps its own, whatever the number of ranks is now."""
        size = self.plan.four_point_count() * self.nodes**3 * self.plan.basis.dtype.itemsize

        def count() -> int:
            possible = range(1, self.nodes + 1) if workers.checkpoint and group_count(size, self.nodes) > 1 else ()
            saved = (step for step in possible if self.has_saved(tasks, Stride(0, step), workers))
            return next(saved, min(group_count(size, self.ranks.size), self.nodes))

        step = workers.on_root(count)
        return [Stride(first, step) for first in range(step)]

    def has_saved(self, tasks: Sequence[Task], stride: Stride, workers: Workers) -> bool:
        return workers.has_saved(tasks, _named(self._zeros(stride)), self._name(stride))

    def accumulate(self, tasks: Sequence[Task], run: Run, stride: Stride, group: Workers, set_up: SetUp) -> None:
        self.terms[stride] = self._zeros(stride)
        group.accumulate("multipoint PSFs", tasks, run, _named(self.terms[stride]), self._name(stride), set_up)

    def three_point(self, irreps: Irreps) -> np.ndarray:
        """The whole sum, on every rank."""
        total = _joined([(stride, sums[irreps]) for stride, sums in self.terms.items()], axis=-2)
        self.ranks.sum_in_place(total)
        return total

    def four_point(self, wanted: Mapping[int, Sequence[Place]]) -> dict[Place, np.ndarray]:
        """The whole sums at the places that this rank wants. All ranks give the wishes of all."""

        def terms_at(place: Place) -> list[tuple[Stride, np.ndarray]]:
            return [(stride, sums[place[0]][place[1]]) for stride, sums in self.terms.items()]

        received = self.ranks.exchange(lambda: {rank: list(map(terms_at, x)) for rank, x in wanted.items()}).values()
        return {
            place: _joined([term for message in received for term in message[i]], axis=-3)
            for i, place in enumerate(wanted.get(self.ranks.rank, ()))
        }

    def drop(self, irreps: Iterable[Irreps]) -> None:
        for each in irreps:
            for sums in self.terms.values():
                del sums[each]

    def _zeros(self, stride: Stride) -> dict[Irreps, np.ndarray]:
        plan, size, own = self.plan, self.nodes, len(stride.own(range(self.nodes)))
        shapes = {x: (self.shifts, *plan.shape(x), own, size) for x in plan.triples}
        shapes |= {x: (*plan.shape(x), len(channels(plan.group, x)), own, size, size) for x in plan.quadruples}
        return {irreps: np.zeros(shape, plan.basis.dtype) for irreps, shape in shapes.items()}

    def _name(self, stride: Stride) -> str:
        return self.fingerprint if stride.step == 1 else f"{self.fingerprint} {stride}"


def _named(sums: dict[Irreps, np.ndarray]) -> dict[str, np.ndarray]:
    return {str(irreps): array for irreps, array in sums.items()}


def _joined(terms: list[tuple[Stride, np.ndarray]], axis: int) -> np.ndarray:
    """Their sum on all nodes of e1, which is that axis."""
    (stride, first), *others = terms
    if stride.step == 1 and not others:
        return first
    total = np.zeros(first.shape[:axis] + first.shape[-1:] * -axis, first.dtype)
    for stride, values in terms:
        total.swapaxes(axis, 0)[stride.first :: stride.step] += values.swapaxes(axis, 0)
    return total
