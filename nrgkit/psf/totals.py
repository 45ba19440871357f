"""The sums of the traces while they are spread over the ranks, and how each PSF reaches its owner.

Each team holds the terms of its own tasks. In a team of several ranks they are cut into planes, one for each node of
e1, and a rank holds some of these.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import ceil, prod

import numpy as np

from nrgkit.parallel import Task, Workers
from nrgkit.parallel.summation import Contribution, Run, SetUp
from nrgkit.psf import loops
from nrgkit.psf.plan import Irreps, Plan, channels

LABEL = "multipoint PSFs"
RANK_BYTES = 2**30  # above this, ranks share a z-shift even if each could have one of its own
FEWEST_NODES = 20  # of a grid whose sums are that large

Place = tuple[Irreps, tuple[int, ...]]  # of one four-point invariant in the sums


def bytes_of_each(size: float, ranks: int) -> float:
    """About the peak of one rank, for four-point sums of `size` bytes and the PSFs that are made of them."""
    return 2 * size / min(ranks, FEWEST_NODES, max(ceil(2 * size / RANK_BYTES), 1))


def _add(total: np.ndarray, index: tuple, values: np.ndarray) -> None:
    """total[index] += values, which takes NumPy three times as long on rows as short as a band."""
    flat = total.reshape(-1, total.shape[-1])
    rows = np.arange(len(flat)).reshape(total.shape[:-1])[index[:-1]].ravel()
    loops.add_rows(flat, rows, index[-1].start, np.ascontiguousarray(values).reshape(len(rows), -1))


@dataclass(eq=False)
class Totals:
    """This rank's terms of M[z, A, B, C', e1, e2] for each triple, and of M[A, B, D', C', channel, e1, e2, e3]."""

    plan: Plan
    nodes: int
    shifts: int
    workers: Workers
    fingerprint: str
    held: float  # bytes that the sweeps of one z-shift take
    _terms: dict[range, dict[str, np.ndarray]] = field(default_factory=dict)  # by their nodes of e1

    def has_saved(self, tasks: Sequence[Task]) -> bool:
        """Sums of these tasks, whole or in planes."""
        return self._has_whole(tasks) or self._has_planes(tasks)

    def accumulate(self, tasks: Sequence[Task], run: Run, set_up: SetUp) -> None:
        size = self.plan.four_point_bytes(self.nodes)
        workers, teams = self.workers, self.workers.teams(tasks, ceil((2 * size + self.held) / RANK_BYTES))
        if not self._is_cut(tasks, teams.holders):
            self._terms = {range(self.nodes): (sums := self._whole())}
            workers.accumulate(LABEL, tasks, run, sums, self.fingerprint, set_up, teams, _add)
            return
        planes = self._planes(teams.held(self.nodes))
        self._terms = {range(node, node + 1): sums for node, sums in planes.items()}
        names = list(map(self._name, range(self.nodes)))
        workers.accumulate_parts(LABEL, tasks, run, self._cut, planes, names, set_up, teams, _add)

    def three_point(self) -> dict[Irreps, np.ndarray]:
        """The whole sums, on every rank. They share one array, so that one collective adds them."""
        shapes = {x: shape for x, shape in self._shapes(self.nodes).items() if x in self.plan.triples}
        ends = np.cumsum([0, *map(prod, shapes.values())])
        flat = np.zeros(ends[-1], self.plan.basis.dtype)
        totals = {x: part.reshape(shape) for (x, shape), part in zip(shapes.items(), np.split(flat, ends[1:]))}
        for (irreps, total), (nodes, sums) in product(totals.items(), self._terms.items()):
            total[..., nodes.start : nodes.stop, :] += sums[str(irreps)]
        self.workers.ranks.sum_in_place(flat)
        return totals

    def four_point(self, wanted: Mapping[int, Sequence[Place]]) -> dict[Place, np.ndarray]:
        """The whole sums at the places that this rank wants. All ranks give the wishes of all."""

        def terms_at(place: Place) -> list[tuple[range, np.ndarray]]:
            return [(nodes, sums[str(place[0])][place[1]]) for nodes, sums in self._terms.items()]

        ranks = self.workers.ranks
        received = ranks.exchange(lambda: {rank: list(map(terms_at, x)) for rank, x in wanted.items()}).values()
        return {
            place: self._joined([term for message in received for term in message[i]])
            for i, place in enumerate(wanted.get(ranks.rank, ()))
        }

    def drop(self, irreps: Iterable[Irreps]) -> None:
        for each in irreps:
            for sums in self._terms.values():
                del sums[str(each)]

    def _is_cut(self, tasks: Sequence[Task], holders: int) -> bool:
        """An unfinished run stays as it is, whatever the number of ranks is now."""
        return not self._has_whole(tasks) and (holders > 1 or self._has_planes(tasks))

    def _has_whole(self, tasks: Sequence[Task]) -> bool:
        return self.workers.has_saved(tasks, self._whole(), self.fingerprint)

    def _has_planes(self, tasks: Sequence[Task]) -> bool:
        return self.workers.has_saved(tasks, self._planes([0])[0], self._name(0))

    def _cut(self, contribution: Contribution) -> Iterator[tuple[int, Contribution]]:
        name, index, values = contribution
        axis = -2 if name in map(str, self.plan.triples) else -3
        for node, plane in zip(range(self.nodes)[index[axis]], np.moveaxis(values, axis, 0)):
            yield node, (name, (*index[:axis], 0, *index[axis + 1 :]), plane.copy())

    def _joined(self, terms: list[tuple[range, np.ndarray]]) -> np.ndarray:
        (_, first), *others = terms
        if not others:
            return first
        total = np.zeros((len(first), *[self.nodes] * 3), first.dtype)
        for nodes, values in terms:
            total[:, nodes.start : nodes.stop] += values
        return total

    def _shapes(self, first: int) -> dict[Irreps, tuple[int, ...]]:
        """With so many nodes of e1."""
        plan, size = self.plan, self.nodes
        shapes = {x: (self.shifts, *plan.shape(x), first, size) for x in plan.triples}
        return shapes | {x: (*plan.shape(x), len(channels(plan.group, x)), first, size, size) for x in plan.quadruples}

    def _whole(self) -> dict[str, np.ndarray]:
        return {str(x): np.zeros(shape, self.plan.basis.dtype) for x, shape in self._shapes(self.nodes).items()}

    def _planes(self, nodes: Sequence[int]) -> dict[int, dict[str, np.ndarray]]:
        """Those of one sum share their memory, so that `drop` frees it in one piece."""
        stacks = {str(x): np.zeros((len(nodes), *shape), self.plan.basis.dtype) for x, shape in self._shapes(1).items()}
        return {node: {name: stack[i] for name, stack in stacks.items()} for i, node in enumerate(nodes)}

    def _name(self, node: int) -> str:
        return f"{self.fingerprint} plane {node}"
