"""Two-point PSFs: (rho A . conj(B) + A . conj(rho B)) / 2 over the pairs of states that are not both kept.

Their grid is fine enough for cubic interpolation in the energy itself, which needs only four moments of each cell.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import hypot

import numpy as np

from nrgkit.nrg.shell import Shell, Sizes
from nrgkit.parallel.steps import Arrays
from nrgkit.psf import loops
from nrgkit.symmetry.blocks import BlockOperator, Operators, from_left
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.recoupling import adjoint_terms

STRETCHES = 4  # of the chain, after each of which a sweep can be saved


def two_point(
    shells: list[Shell],
    operators: Operators,
    nodes: np.ndarray,
    negligible: float,
    saved: Callable[[int, Callable[[], Arrays]], Arrays],
) -> list[np.ndarray]:
    """For each irrep, [a, b, node] of sum_m <A_m B_m^dagger>. Each stretch of the chain goes through `saved`."""
    group, irreps = shells[0].group, list(operators)
    dtype = np.result_type(shells[0].dtype, float)
    moments = [np.zeros((op.depth, op.depth, len(nodes), 4), dtype) for op in operators.values()]
    operators = {k: operator for k, operator in operators.items() if k >= group.dual(k)}
    length = -(-len(shells) // STRETCHES)
    for start in range(0, len(shells), length):
        stretch = shells[start : start + length]
        arrays = saved(start, partial(_sweep, stretch, operators, dict(zip(irreps, moments)), nodes, negligible))
        moments, (labels, *blocks) = list(arrays[: len(irreps)]), arrays[len(irreps) :]
        operators = {k: BlockOperator(k) for k in operators}
        for label, block in zip(labels.tolist(), blocks):
            k, q, r, copy, *_ = *map(tuple, label), group.trivial  # the steps of release 0.4.0 name no copy
            operators[k].blocks[q, r, copy] = block
    return [_cubic_weights(sums, nodes) for sums in moments]


def _sweep(
    shells: list[Shell], operators: Operators, moments: dict[Irrep, np.ndarray], nodes: np.ndarray, negligible: float
) -> Arrays:
    """The moments with those of these shells, and the irreps and the blocks of the operators after the last."""
    group, operators, moments = shells[0].group, dict(operators), {k: sums.copy() for k, sums in moments.items()}
    for shell in shells:
        rows = shell.weighty_rows(negligible) if shell.discards else {}
        for k, operator in operators.items():
            operators[k] = BlockOperator(k)
            for key, block, adjoint in _needed_blocks(shell, operator, rows):
                q, r, _ = key
                if shell.kept[q] and shell.kept[r]:
                    operators[k].blocks[key] = block[: shell.kept[q], :, : shell.kept[r]].copy()
                _add_peaks(moments[k], nodes, shell, q, r, block[: rows.get(q, 0)], 1.0)
                if adjoint is not None:
                    # The adjoint mixes the copies by a rotation, which their sum does not see.
                    size = hypot(*(x for _, x in adjoint_terms(group, k, key)))
                    _add_peaks(moments[group.dual(k)], nodes, shell, r, q, adjoint, size)
    blocks = {(k, *where): block for k, operator in operators.items() for where, block in operator.blocks.items()}
    return [*moments.values(), np.array(list(blocks), int), *blocks.values()]


def _needed_blocks(
    shell: Shell, operator: BlockOperator, rows: Sizes
) -> Iterator[tuple[Block, np.ndarray, np.ndarray | None]]:
    """The kept and weighty rows of each lifted block, and the weighty rows of its conjugate for a dual family."""
    group, k, sizes = shell.group, operator.irrep, shell.sizes
    for key in [key for q in sizes for key in group.blocks(k, q) if key[1] in sizes]:
        q, r, _ = key
        height, mirrored = max(shell.kept[q], rows.get(q, 0)), rows.get(r, 0) * (k != group.dual(k))
        width = sizes[r] if q in rows else max(shell.kept[r], mirrored)
        if (
            height * width + mirrored == 0
            or (block := shell.lift_block(operator, key, slice(height), slice(width))) is None
        ):
            continue
        adjoint = None
        if mirrored:
            adjoint = np.empty((mirrored, block.shape[1], sizes[q]), block.dtype)
            adjoint[:, :, :height] = block[:, :, :mirrored].T
            if height < sizes[q]:
                adjoint[:, :, height:] = shell.lift_block(operator, key, slice(height, None), slice(mirrored)).T  # type: ignore[union-attr]
            adjoint = np.conjugate(adjoint, out=adjoint) if np.iscomplexobj(adjoint) else adjoint
        yield key, block, adjoint


def _add_peaks(
    moments: np.ndarray, nodes: np.ndarray, shell: Shell, q: Irrep, r: Irrep, block: np.ndarray, factor: float
) -> None:
    """The peaks of `factor` times the block."""
    kept, scale = min(shell.kept[q], len(block)), factor**2 * shell.group.dim(q) / 2
    if kept and shell.kept[r] < shell.sizes[r]:
        top = np.ascontiguousarray(block[:kept, :, shell.kept[r] :])
        weighted, scales = from_left(shell.rho_kept[q][:kept, :kept], top), np.full(kept, scale)
        loops.sum_moments(weighted, top, scales, shell.energies[q], shell.energies[r][shell.kept[r] :], nodes, moments)
    if len(rest := block[kept:]):
        scales = scale * shell.rho_discarded[q]
        loops.sum_moments(rest, rest, scales, shell.energies[q][kept:], shell.energies[r], nodes, moments)


def _cubic_weights(moments: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Weights on the four nodes around each cell that have the cell's moments."""
    cells, powers = np.arange(1, len(nodes) - 2), np.arange(4)
    widths, around = nodes[cells + 1] - nodes[cells], cells[:, None] + powers - 1
    vandermonde = ((nodes[around] - nodes[cells, None]) / widths[:, None])[:, None] ** powers[:, None]
    shares = np.einsum("cjk,abck->jabc", np.linalg.inv(vandermonde), moments[:, :, cells] / widths[:, None] ** powers)
    weights = np.zeros(moments.shape[:3], moments.dtype)
    for share, where in zip(shares, around.T):
        weights[:, :, where] += share
    return weights + np.tril(weights.transpose(2, 1, 0).conj(), -1).transpose(1, 2, 0)
