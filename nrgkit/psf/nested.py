"""Traces of two outer legs around an operator on the previous shell's kept states.

    M[e1, e3] = trace of (rho slice(A)[e1] / 2 + env(A)[e1]) X slice(D')[e3]^dagger

With X = B this is half of a three-point PSF. With X = Q[e] of the pair (B C) it is half of the four-point terms in
which state 3 was discarded before 2 and 4 part from 1; their middle energy is e2 = e1 + e. The other halves are the
reflections.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import accumulate

import numpy as np

from nrgkit.psf import loops
from nrgkit.psf.closing import Contribution, Term
from nrgkit.psf.composites import Bases
from nrgkit.psf.grid import within
from nrgkit.psf.outer_legs import Leg, OuterLegs
from nrgkit.psf.plan import Irreps, channels
from nrgkit.psf.strip import Stacks
from nrgkit.symmetry.blocks import double, from_left, from_right
from nrgkit.symmetry.group import Block, Group, Irrep
from nrgkit.symmetry.recoupling import product_terms

IN_CACHE = 2**19  # elements of an intermediate product that are formed at once

Closings = list[tuple[Block, Block, float]]  # blocks of two legs that close a trace, and its factor


class ThreePoint:
    """The traces around X = B."""

    def __init__(self, legs: OuterLegs) -> None:
        self._legs = legs
        self._traces: dict[Irreps, np.ndarray] = {}  # [(A, e1), (C', e2), B]

    def add(self, o: Irrep) -> None:
        """The terms with the columns of X in block o, which are those with the rows of its transpose there."""
        legs, group = self._legs, self._legs.step.shell.group
        for a, b, c in legs.step.plan.nested_triples:
            blocks = legs.step.incoming(b).blocks
            keys = ((p, o, copy) for p in group.fuse(b, o) for copy in group.copies(b, o, p))
            if row := {key: blocks[key].transpose(2, 0, 1) for key in keys if key in blocks}:
                closings = ([(y, x, z) for x, y, z in _closings(group, (a, b, c), key)] for key in row)
                if ends := _joined(legs.plain(c), legs.weighted(a), row.values(), closings):
                    _add(self._traces, (a, b, c), _trace(ends[0], np.concatenate(list(row.values()), 1), ends[1]))

    def terms(self) -> Iterator[Term]:
        return ((irreps, None, trace) for irreps, trace in self._traces.items())

    def on_nodes(self, irreps: Irreps, terms: dict[None, np.ndarray]) -> Iterator[Contribution]:
        legs, step, (na, nb, nc) = self._legs, self._legs.step, self._legs.step.plan.shape(irreps)
        first, last = legs.weighted(irreps[0]).basis, legs.plain(irreps[2]).basis
        trace = terms[None].reshape(na, len(first), nc, len(last), nb).transpose(0, 4, 2, 1, 3)
        index = step.sweeps.z, *[slice(None)] * 3, within(legs.band), within(step.bands.slices)
        yield irreps, index, first.to_nodes.T @ trace @ last.to_nodes


class Nested:
    """The traces around X = Q of the previous shell. Their terms are labelled by its channel, the inner one."""

    def __init__(self, legs: OuterLegs, bases: dict[Irrep, Bases]) -> None:
        self._legs, self._bases = legs, bases
        self._traces: dict[Irreps, np.ndarray] = {}  # by A, inner channel and D': [(D', e3), (A, e1), (pair, e)]

    def add(self, p: Irrep, composites: dict[Irrep, Stacks]) -> None:
        """The terms with the rows of X in block p, for these channels."""
        legs, plan = self._legs, self._legs.step.plan
        for k, composite in composites.items():
            ends = [pair for pair, inner_channels in plan.nestings.items() if k in inner_channels]
            keys = [key for key in plan.group.blocks(k, p) if key in composite]
            if not (ends and keys):
                continue
            row = [composite[key] for key in keys]
            inner = np.concatenate([self._bases[k].inner.compress(block) for block in row], 1)
            for a, d in ends:
                closings = (_closings(plan.group, (a, k, d), key) for key in keys)
                if joined := _joined(legs.weighted(a), legs.plain(d), row, closings):
                    _add(self._traces, (a, k, d), _trace(joined[0], inner.reshape(*inner.shape[:2], -1), joined[1]))

    def terms(self) -> Iterator[Term]:
        plan = self._legs.step.plan
        for (a, k, d), trace in self._traces.items():
            trace = trace.reshape(*trace.shape[:2], plan.widths[k], -1)
            for irreps in plan.nestings[a, d][k]:
                yield irreps, k, np.ascontiguousarray(trace[:, :, plan.pairs[k][irreps[1], plan.group.dual(irreps[3])]])

    def on_nodes(self, irreps: Irreps, terms: dict[Irrep, np.ndarray]) -> Iterator[Contribution]:
        first, *others = (self._in_outer_channels(irreps, k, trace) for k, trace in sorted(terms.items()))
        yield _on_nodes(self._legs, irreps, sum(others, first))

    def _in_outer_channels(self, irreps: Irreps, channel: Irrep, trace: np.ndarray) -> np.ndarray:
        """Go from a channel of (B C) to those of (A B): [e1, e, A, B, D', C', channel, e3], with e on its nodes."""
        plan, c = self._legs.step.plan, irreps[3]
        (na, nb, nd, nc), trace = plan.shape(irreps), from_right(trace, self._bases[channel].inner.to_nodes)
        trace = trace.reshape(nd, len(trace) // nd, na, -1, nc, nb, trace.shape[-1]).transpose(3, 6, 2, 5, 0, 4, 1)
        tensors = [plan.basis[index] for index in plan.families[c]]
        adjoints = [plan.families[plan.group.dual(c)].index(tensor.adjoint) for tensor in tensors]
        factors = np.outer([tensor.sign for tensor in tensors], _crossing(plan.group, irreps, channel))
        return trace[..., adjoints, None, :] * factors[:, :, None]


def products(rows: int, left: int, right: int, height: int, width: int, depth: int) -> tuple[int, int]:
    """The multiplications of a trace if the legs are joined first, and if the right one meets X first."""
    return left * right * height * width * (rows + depth), rows * right * height * depth * (width + left)


def _add(traces: dict[Irreps, np.ndarray], key: Irreps, trace: np.ndarray) -> None:
    """Sums are in double precision."""
    if key in traces:
        traces[key] += trace
    else:
        traces[key] = double(trace)


@cache
def _closings(group: Group, irreps: Irreps, inner: Block) -> Closings:
    """The blocks of A and D' around a block of X. `irreps` are those of A, X and D'."""
    (a, k, d), o = irreps, inner[1]
    lasts = [(t, o, copy) for t in group.fuse(d, o) for copy in group.copies(d, o, t)]
    terms = ((first, middle, last, x) for last in lasts for first, middle, x in product_terms(group, a, k, d, last))
    return [(first, last, group.dim(last[0]) * x) for first, middle, last, x in terms if middle == inner]


def _joined(
    left: Leg, right: Leg, row: Iterable[np.ndarray], closings: Iterable[Closings]
) -> tuple[np.ndarray, np.ndarray] | None:
    """All blocks of two legs that meet a row of blocks of X, as the arguments of `_trace`."""
    stops = list(accumulate(block.shape[1] for block in row))
    terms = [
        (first, stop, right.blocks[last], factor)
        for stop, each in zip(stops, closings)
        for first, last, factor in each
        if first in left.blocks and last in right.blocks
    ]
    if not terms:
        return None
    firsts = {first: left.blocks[first] for first, *_ in terms}
    ends = dict(zip(firsts, accumulate(map(len, firsts.values()))))
    lefts = np.concatenate(list(firsts.values()))
    rights = np.zeros((len(lefts), terms[0][2].shape[1], stops[-1]), lefts.dtype)
    for first, stop, block, factor in terms:
        loops.add_block(rights, ends[first] - len(block), 0, stop - block.shape[2], factor, block)
    return lefts, rights.swapaxes(0, 1)


def _trace(left: np.ndarray, inner: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[j, i, s] = sum left[row, i, x] inner[x, y, s] right[j, row, y], in the cheaper order."""
    (rows, size, height), (_, width, depth) = left.shape, inner.shape
    legs_first, inner_first = products(rows, size, len(right), height, width, depth)
    trace = np.empty((len(right), size, depth), inner.dtype)
    if legs_first < inner_first:
        left, stride = left.reshape(rows, -1).T, max(1, IN_CACHE // (size * height * width))
        for start in range(0, len(right), stride):
            outer = (left @ right[start : start + stride]).reshape(-1, height * width)
            np.matmul(outer, inner.reshape(-1, depth), out=trace[start : start + stride].reshape(-1, depth))
    else:
        left, inner = left.transpose(1, 0, 2).reshape(size, -1), inner.transpose(1, 0, 2).reshape(width, -1)
        stride = max(1, IN_CACHE // (rows * height * depth))
        for start in range(0, len(right), stride):
            half = from_right(right[start : start + stride], inner).reshape(-1, rows * height, depth)
            np.matmul(left, half, out=trace[start : start + stride])
    return trace


def _on_nodes(legs: OuterLegs, irreps: Irreps, trace: np.ndarray) -> Contribution:
    """Go from the legs' bases to the nodes, and from (e1, e, e3) to (e1, e1 + e, e3)."""
    bands, first, last = legs.step.bands, legs.weighted(irreps[0]).basis, legs.plain(irreps[2]).basis
    summed = legs.step.grid.summed[:, within(legs.band), within(bands.earlier)]
    (touched,) = np.nonzero(summed.any((1, 2)))
    middle = slice(touched[0], touched[-1] + 1)
    values = summed[middle].transpose(1, 0, 2) @ from_left(first.to_nodes.T, trace).reshape(*summed.shape[1:], -1)
    values = np.moveaxis(values.reshape(*values.shape[:2], *trace.shape[2:]), (0, 1), (5, 6))
    index = (*[slice(None)] * 5, within(legs.band), middle, within(bands.slices))
    return irreps, index, from_right(values, last.to_nodes)


@cache
def _crossing(group: Group, irreps: Irreps, inner: Irrep) -> list[float]:
    """The share of each outer channel in a trace whose middle pair is coupled to `inner`."""
    a, b, d, c = irreps
    operands = group.cg(b, group.dual(c), inner), group.metric(c), group.cg(a, inner, d) / group.dim(d)
    components = np.einsum("bxm,cx,amd->abdc", *operands)
    return [
        np.einsum("abdc,abm,dcm", components, group.cg(a, b, k), group.cg(d, c, k)) for k in channels(group, irreps)
    ]
