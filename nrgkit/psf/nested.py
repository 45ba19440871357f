"""Traces of two outer legs around an operator on the previous shell's kept states.

    M[e1, e3] = trace of (rho slice(A)[e1] / 2 + env(A)[e1]) X slice(D')[e3]^dagger

With X = B this is half of a three-point PSF. With X = Q[e] of the pair (B C) it is half of the four-point terms in
which state 3 was discarded before 2 and 4 part from 1; their middle energy is e2 = e1 + e. The other halves are the
reflections.

X does not act on the newest site. So the legs are rotated back to the product basis, and the site's state joins
state 1 in a new row block t. That leaves X small, and makes the sum over state 1 one long matrix product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from nrgkit.psf.closing import Contribution
from nrgkit.psf.grid import hull, within
from nrgkit.psf.plan import Irreps, channels
from nrgkit.psf.sweeps import Step, Strip
from nrgkit.psf.two_point import Operators
from nrgkit.symmetry.blocks import BlockOperator, accumulate, from_left, from_right
from nrgkit.symmetry.group import Group, Irrep
from nrgkit.symmetry.recoupling import lift_terms, product_terms

Blocks = dict[tuple[Irrep, Irrep], np.ndarray]


@dataclass(eq=False)
class Legs:
    """The outer legs of one shell, by family, in blocks [t, p] of [row, node, member, previous kept state]."""

    step: Step
    negligible: float
    _legs: dict[Irrep, tuple[Blocks, Blocks]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shell = self.step.shell
        self.band = hull(self.step.bands.slices, self.step.bands.later)
        self.heights: dict[Irrep, int] = {}
        self.strips: list[tuple[Strip, np.ndarray | None, np.ndarray, dict[tuple[Irrep, int], slice]]] = []
        for strip in self.step.strips():
            rotation, weights = self._natural_rows(strip)
            rows = {}
            for index, s in enumerate(shell.site if len(weights) else ()):
                for t in shell.group.columns(s, strip.q):
                    start = self.heights.get(t, 0)
                    self.heights[t] = start + len(weights)
                    rows[t, index] = slice(start, self.heights[t])
            if rows:
                self.strips.append((strip, rotation, weights, rows))

    def _natural_rows(self, strip: Strip) -> tuple[np.ndarray | None, np.ndarray]:
        """No energy of state 1 is needed after slicing, so rho's eigenbasis will do, and few of its rows count."""
        if not strip.is_kept:
            return None, strip.discarded_weights
        weights, vectors = np.linalg.eigh(self.step.shell.rho_kept[strip.q][strip.rows, strip.rows])
        return vectors[:, weights > self.negligible].T.conj(), weights[weights > self.negligible]

    def __getitem__(self, k: Irrep) -> tuple[Blocks, Blocks]:
        """The weighted leg, on `band`, and the conjugate of the plain one, on the band of the slices."""
        if k not in self._legs:
            self._legs[k] = self._build(k)
        return self._legs[k]

    def _build(self, k: Irrep) -> tuple[Blocks, Blocks]:
        shell, bands = self.step.shell, self.step.bands
        plain: Blocks = {}
        later: Blocks = {}
        row_weights = {t: np.zeros(height) for t, height in self.heights.items()}
        for strip, rotation, weights, rows in self.strips:
            for (t, _), span in rows.items():
                row_weights[t][span] = weights / 2
            for r in (r for r in shell.group.columns(k, strip.q) if r in shell.sizes):
                parts = (plain, strip.sliced(k, r), strip.first_column(r)), (later, strip.later(k, r), 0)
                for blocks, stack, first in parts:
                    if stack is not None:
                        stack = stack if rotation is None else from_left(rotation, stack)
                        stack = from_right(stack, shell.vectors[r][:, first : first + stack.shape[3]].T.conj())
                        self._scatter(blocks, stack, k, strip.q, r, rows)
            strip.forget_slices()
        weighted: Blocks = {}
        for t, p in plain | later:
            height, _, *rest = (plain[t, p] if (t, p) in plain else later[t, p]).shape
            weighted[t, p] = total = np.zeros((height, len(self.band), *rest), shell.dtype)
            if (t, p) in plain:
                np.multiply(
                    row_weights[t][:, None, None, None], plain[t, p], out=total[:, within(bands.slices, self.band)]
                )
            if (t, p) in later:
                total[:, within(bands.later, self.band)] += later.pop((t, p))
        return weighted, {key: block.conj() for key, block in plain.items()}

    def _scatter(
        self, blocks: Blocks, stack: np.ndarray, k: Irrep, q: Irrep, r: Irrep, rows: dict[tuple[Irrep, int], slice]
    ) -> None:
        shell, dim = self.step.shell, self.step.shell.group.dim
        for s, t, p, factor in lift_terms(shell.group, shell.site, k, q, r):
            if (span := shell.layout[r].get((p, s))) is not None:
                if (t, p) not in blocks:
                    blocks[t, p] = np.zeros((self.heights[t], *stack.shape[1:3], span.stop - span.start), stack.dtype)
                blocks[t, p][rows[t, s]] += factor * (dim(q) / dim(t)) ** 0.5 * stack[..., span]


def three_point(legs: Legs, z: int) -> Iterator[Contribution]:
    step, group = legs.step, legs.step.shell.group
    for a, b, c in step.plan.triples:
        weighted, middle, total = legs[a][0], step.sweeps.incoming[step.index][b].blocks, 0.0
        for (t, o), right in legs[c][1].items():
            terms = [
                from_right(weighted[t, p], factor * group.dim(t) * middle[p, o])
                for p, factor in product_terms(group, a, b, c, t, o)
                if (t, p) in weighted and (p, o) in middle
            ]
            if terms:
                total = total + np.tensordot(sum(terms[1:], terms[0]), right, ((0, 4), (0, 3)))
        if isinstance(total, np.ndarray):
            index = (z, *[slice(None)] * 3, within(legs.band), within(step.bands.slices))
            yield (a, b, c), index, total.transpose(1, 2, 4, 0, 3)


def nested(legs: Legs, composites: Operators) -> Iterator[tuple[Irrep, Contribution]]:
    """The contributions of each inner channel in `composites`, which holds Q of the previous shell."""
    plan = legs.step.plan
    for (a, d), by_channel in plan.nestings.items():
        wanted = {k: composites[k] for k in by_channel if k in composites and composites[k].blocks}
        for channel, trace in _inner_traces(legs, a, d, wanted).items():
            for irreps in by_channel[channel]:
                yield channel, _as_outer_channels(legs, irreps, channel, trace)


def _inner_traces(legs: Legs, a: Irrep, d: Irrep, composites: Operators) -> dict[Irrep, np.ndarray]:
    """For each inner channel, [(e1, A), (e, pair), (e3, D')], in the cheaper order of contraction."""
    legs_size = sum(block.shape[0] * block.shape[3] for block in legs[a][0].values())
    sizes = {k: sum(block.shape[0] * block.shape[2] for block in x.blocks.values()) for k, x in composites.items()}
    few_rows = {k: x for k, x in composites.items() if 1.5 * legs_size < sizes[k]}
    traces = _legs_first(legs, a, d, {k: x for k, x in composites.items() if k not in few_rows})
    for composite in few_rows.values():
        _add_composite_first(traces, legs, a, d, composite)
    return traces


def _add_composite_first(traces: dict[Irrep, np.ndarray], legs: Legs, a: Irrep, d: Irrep, inner: BlockOperator) -> None:
    """Above the temperature only a few states 1 have weight, so their sum is best left for last."""
    group, k, plain = legs.step.shell.group, inner.irrep, legs[d][1]
    for (t, p), left in legs[a][0].items():
        factors = {
            o: group.dim(t) * factor
            for o in group.columns(k, p)
            if (t, o) in plain and (p, o) in inner.blocks
            if (factor := dict(product_terms(group, a, k, d, t, o)).get(p))
        }
        if factors:
            middle = np.concatenate([inner.blocks[p, o] for o in factors], 2)
            right = np.concatenate([factor * plain[t, o] for o, factor in factors.items()], 3)
            right = right.reshape(len(right), -1, right.shape[3]).transpose(0, 2, 1)
            half = (middle.reshape(-1, middle.shape[2]) @ right).reshape(len(left) * len(middle), -1)
            trace = left.transpose(1, 2, 0, 3).reshape(-1, len(half)) @ half
            accumulate(traces, k, trace.reshape(len(trace), middle.shape[1], -1))


def _legs_first(legs: Legs, a: Irrep, d: Irrep, composites: Operators) -> dict[Irrep, np.ndarray]:
    group = legs.step.shell.group
    traces: dict[Irrep, np.ndarray] = {}
    for p, o in {key: None for composite in composites.values() for key in composite.blocks}:
        inner = [k for k, composite in composites.items() if (p, o) in composite.blocks]
        shared = [t for t in group.fuse(a, p) if (t, p) in legs[a][0] and (t, o) in legs[d][1]]
        if not shared:
            continue
        factors = [[group.dim(t) * dict(product_terms(group, a, k, d, t, o)).get(p, 0) for t in shared] for k in inner]
        lefts, rights = [legs[a][0][t, p] for t in shared], [legs[d][1][t, o] for t in shared]
        (_, e1, members, rows), (_, e3, others, columns) = lefts[0].shape, rights[0].shape
        outer = np.empty((len(shared), e1 * members * rows, columns * e3 * others), lefts[0].dtype)
        for left, right, out in zip(lefts, rights, outer):
            np.matmul(left.reshape(len(left), -1).T, right.transpose(0, 3, 1, 2).reshape(len(right), -1), out=out)
        for k, row in zip(inner, np.array(factors)):
            middle = composites[k].blocks[p, o].transpose(1, 0, 2)
            mixed, middle = (outer, row[0] * middle) if len(row) == 1 else (row @ outer.reshape(len(row), -1), middle)
            accumulate(traces, k, middle.reshape(len(middle), -1) @ mixed.reshape(e1 * members, rows * columns, -1))
    return traces


def _as_outer_channels(legs: Legs, irreps: Irreps, channel: Irrep, trace: np.ndarray) -> Contribution:
    """Go from (e1, e, e3) to (e1, e1 + e, e3), and from the channel of (B C) to those of (A B)."""
    plan, bands = legs.step.plan, legs.step.bands
    (_, b, _, c), (na, nb, nd, nc) = irreps, plan.shape(irreps)
    inner = plan.families[dual := plan.group.dual(c)]
    trace = trace.reshape(len(legs.band), na, len(bands.kept_earlier), -1, len(bands.slices), nd)
    trace = trace[:, :, :, plan.pairs[channel][b, dual]].transpose(0, 2, 1, 3, 5, 4)
    summed = legs.step.grid.summed[:, within(legs.band), within(bands.kept_earlier)]
    (touched,) = np.nonzero(summed.any((1, 2)))
    middle = slice(touched[0], touched[-1] + 1)
    values = summed[middle].transpose(1, 0, 2) @ trace.reshape(*trace.shape[:2], -1)
    values = values.reshape(*values.shape[:2], na, nb, nc, nd, -1).transpose(2, 3, 5, 4, 0, 1, 6)
    tensors = [plan.basis[index] for index in plan.families[c]]
    values = values[:, :, :, [inner.index(tensor.adjoint) for tensor in tensors], None]
    factors = np.outer([tensor.sign for tensor in tensors], _crossing(plan.group, irreps, channel))
    index = (*[slice(None)] * 5, within(legs.band), middle, within(bands.slices))
    return irreps, index, values * factors[:, :, None, None, None]


@cache
def _crossing(group: Group, irreps: Irreps, inner: Irrep) -> list[float]:
    """The share of each outer channel in a trace whose middle pair is coupled to `inner`."""
    a, b, d, c = irreps
    operands = group.cg(b, group.dual(c), inner), group.metric(c), group.cg(a, inner, d) / group.dim(d)
    components = np.einsum("bxm,cx,amd->abdc", *operands)
    return [
        np.einsum("abdc,abm,dcm", components, group.cg(a, b, k), group.cg(d, c, k)) for k in channels(group, irreps)
    ]
