"""Traces of two outer legs around an operator on the previous shell's kept states.

    M[e1, e3] = trace of (rho slice(A)[e1] / 2 + env(A)[e1]) X slice(D')[e3]^dagger

With X = B this is half of a three-point PSF. With X = Q[e] of the pair (B C) it is half of the four-point terms in
which state 3 was discarded before 2 and 4 part from 1; their middle energy is e2 = e1 + e. The other halves are the
reflections.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from nrgkit.psf.closing import Contribution
from nrgkit.psf.grid import within
from nrgkit.psf.outer_legs import Blocks, OuterLegs
from nrgkit.psf.plan import Irreps, Pair, channels
from nrgkit.symmetry.blocks import Operators, accumulate, from_right
from nrgkit.symmetry.group import Block, Group, Irrep
from nrgkit.symmetry.recoupling import product_terms

IN_CACHE = 2**19  # elements of the product of the outer legs that are formed at once
ByIrrep = dict[Irrep, np.ndarray]


class ThreePoint:
    """The traces around X = B."""

    def __init__(self, legs: OuterLegs, z: int) -> None:
        self._legs, self._z = legs, z
        self._traces: dict[Irreps, np.ndarray] = {}

    def add(self, o: Irrep) -> None:
        """The terms with the columns of X in block o."""
        legs, step, group = self._legs, self._legs.step, self._legs.step.shell.group
        for a, b, c in step.plan.triples:
            weighted, middle = legs[a][0], step.sweeps.incoming[step.index][b].blocks
            for key in _in_columns(group, c, o, legs[c][1]):
                terms = [
                    from_right(weighted[left], factor * group.dim(key[0]) * middle[right])
                    for left, right, factor in product_terms(group, a, b, c, key)
                    if left in weighted and right in middle
                ]
                if terms:
                    trace = np.tensordot(sum(terms[1:], terms[0]), legs[c][1][key], ((0, 4), (0, 3)))
                    accumulate(self._traces, (a, b, c), trace)

    def contributions(self) -> Iterator[Contribution]:
        index: tuple = (self._z, *[slice(None)] * 3, within(self._legs.band), within(self._legs.step.bands.slices))
        return ((irreps, index, trace.transpose(1, 2, 4, 0, 3)) for irreps, trace in self._traces.items())


class Nested:
    """The traces around X = Q of the previous shell, for each inner channel in `composites`."""

    def __init__(self, legs: OuterLegs, composites: Operators) -> None:
        self._legs, self._composites = legs, composites
        # By outer legs and inner channel: [(e1, A), (e, pair), (e3, D')]
        self._traces: dict[Pair, ByIrrep] = {pair: {} for pair in legs.step.plan.nestings}

    def add(self, p: Irrep) -> None:
        """The terms with the rows of X in block p, in the cheaper order of contraction."""
        legs, group = self._legs, self._legs.step.shell.group
        rows = {
            k: {key: composite.blocks[key] for key in group.blocks(k, p) if key in composite.blocks}
            for k, composite in self._composites.items()
        }
        for (a, d), inner_channels in legs.step.plan.nestings.items():
            height, later = sum(legs.heights.get(t, 0) for t in group.fuse(a, p)), {}
            for k in (k for k in inner_channels if rows.get(k)):
                if few_rows(height, sum(block.shape[2] for block in rows[k].values())):
                    _add_composite_first(self._traces[a, d], legs, a, d, p, k, rows[k])
                else:
                    later[k] = rows[k]
            _add_legs_first(self._traces[a, d], legs, a, d, p, later)

    def contributions(self) -> Iterator[Contribution]:
        for pair, traces in self._traces.items():
            while traces:
                channel, trace = traces.popitem()
                for irreps in self._legs.step.plan.nestings[pair][channel]:
                    yield _as_outer_channels(self._legs, irreps, channel, trace)


def few_rows(height: int, columns: int) -> bool:
    """Above the temperature only a few states 1 have weight, so their sum is best left for last."""
    return 1.5 * height < columns


def _in_columns(group: Group, k: Irrep, o: Irrep, blocks: Blocks) -> list[Block]:
    """Those of the blocks of a family k that have the columns o."""
    return [(t, o, copy) for t in group.fuse(k, o) for copy in group.copies(k, o, t) if (t, o, copy) in blocks]


@cache
def _closed(group: Group, a: Irrep, k: Irrep, d: Irrep, right: Block) -> dict[tuple[Block, Block], float]:
    """The factor of the trace of each block of A and of X (irrep k) with this block of D'."""
    return {(left, inner): group.dim(right[0]) * x for left, inner, x in product_terms(group, a, k, d, right)}


def _add_composite_first(traces: ByIrrep, legs: OuterLegs, a: Irrep, d: Irrep, p: Irrep, k: Irrep, row: Blocks) -> None:
    """`row` holds the blocks of Q in channel k that have the rows p."""
    group, weighted, plain = legs.step.shell.group, legs[a][0], legs[d][1]
    for key in _in_columns(group, a, p, weighted):
        t = key[0]
        terms = [
            (block, factor * plain[last])
            for inner, block in row.items()
            for last in ((t, inner[1], copy) for copy in group.copies(d, inner[1], t))
            if last in plain and (factor := _closed(group, a, k, d, last).get((key, inner)))
        ]
        if terms:
            left, middle = weighted[key], np.concatenate([block for block, _ in terms], 2)
            right = np.concatenate([leg for _, leg in terms], 3)
            right = right.reshape(len(right), -1, right.shape[3]).transpose(0, 2, 1)
            half = (middle.reshape(-1, middle.shape[2]) @ right).reshape(len(left) * len(middle), -1)
            trace = left.transpose(1, 2, 0, 3).reshape(-1, len(half)) @ half
            accumulate(traces, k, trace.reshape(len(trace), middle.shape[1], -1))


def _add_legs_first(traces: ByIrrep, legs: OuterLegs, a: Irrep, d: Irrep, p: Irrep, rows: dict[Irrep, Blocks]) -> None:
    """All channels share the product of the two legs."""
    group, weighted, plain = legs.step.shell.group, legs[a][0], legs[d][1]
    for o in {key[1]: None for row in rows.values() for key in row}:
        ends = product(_in_columns(group, a, p, weighted), _in_columns(group, d, o, plain))
        if not (shared := [(first, last) for first, last in ends if first[0] == last[0]]):
            continue
        lefts = [weighted[first] for first, _ in shared]
        (_, e1, members, height), (_, e3, others, width) = lefts[0].shape, plain[shared[0][1]].shape
        lefts = [left.reshape(len(left), -1).T for left in lefts]
        rights = [plain[last].transpose(0, 3, 1, 2).reshape(-1, width * e3 * others) for _, last in shared]
        inner = []
        for k, key in ((k, key) for k, row in rows.items() for key in row if key[1] == o):
            factors = [_closed(group, a, k, d, last).get((first, key), 0) for first, last in shared]
            mix = np.array(factors, rights[0].real.dtype)
            middle = rows[k][key].transpose(1, 0, 2).reshape(-1, height * width) * (mix[0] if len(mix) == 1 else 1)
            if k not in traces:
                traces[k] = np.zeros((e1 * members, len(middle), e3 * others), rights[0].dtype)
            inner.append((traces[k], mix, middle))
        stride = max(1, IN_CACHE // (len(shared) * height * rights[0].shape[1]))
        for start in range(0, e1 * members, stride):
            count = min(stride, e1 * members - start)
            outer = np.empty((len(shared), count * height, rights[0].shape[1]), rights[0].dtype)
            for left, right, out in zip(lefts, rights, outer):
                np.matmul(left[start * height : (start + count) * height], right, out=out)
            for trace, mix, middle in inner:
                mixed = outer if len(mix) == 1 else mix @ outer.reshape(len(mix), -1)
                trace[start : start + count] += middle @ mixed.reshape(count, height * width, -1)


def _as_outer_channels(legs: OuterLegs, irreps: Irreps, channel: Irrep, trace: np.ndarray) -> Contribution:
    """Go from (e1, e, e3) to (e1, e1 + e, e3), and from the channel of (B C) to those of (A B)."""
    plan, bands = legs.step.plan, legs.step.bands
    (_, b, _, c), (na, nb, nd, nc) = irreps, plan.shape(irreps)
    inner = plan.families[dual := plan.group.dual(c)]
    trace = trace.reshape(len(legs.band), na, len(bands.kept_earlier), -1, len(bands.slices), nd)
    trace = trace[:, :, :, plan.pairs[channel][b, dual]].transpose(0, 2, 1, 3, 5, 4)
    summed = legs.step.grid.summed[:, legs.step.stride.pick(range(legs.step.grid.size))]
    summed = summed[:, within(legs.band), within(bands.kept_earlier)]
    (touched,) = np.nonzero(summed.any((1, 2)))
    middle = slice(touched[0], touched[-1] + 1)
    values = summed[middle].transpose(1, 0, 2).astype(trace.real.dtype) @ trace.reshape(*trace.shape[:2], -1)
    values = values.reshape(*values.shape[:2], na, nb, nc, nd, -1).transpose(2, 3, 5, 4, 0, 1, 6)
    tensors = [plan.basis[index] for index in plan.families[c]]
    values = values[:, :, :, [inner.index(tensor.adjoint) for tensor in tensors], None]
    factors = np.outer([tensor.sign for tensor in tensors], _crossing(plan.group, irreps, channel))
    index = (*[slice(None)] * 5, within(legs.band), middle, within(bands.slices))
    return irreps, index, values * factors.astype(values.real.dtype)[:, :, None, None, None]


@cache
def _crossing(group: Group, irreps: Irreps, inner: Irrep) -> list[float]:
    """The share of each outer channel in a trace whose middle pair is coupled to `inner`."""
    a, b, d, c = irreps
    operands = group.cg(b, group.dual(c), inner), group.metric(c), group.cg(a, inner, d) / group.dim(d)
    components = np.einsum("bxm,cx,amd->abdc", *operands)
    return [
        np.einsum("abdc,abm,dcm", components, group.cg(a, b, k), group.cg(d, c, k)) for k in channels(group, irreps)
    ]
