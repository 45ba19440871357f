"""Two-point PSFs: (rho A . conj(B) + A . conj(rho B)) / 2 over the pairs of states that are not both kept."""

from collections.abc import Iterator

import numpy as np

from nrgkit.nrg.shell import Shell
from nrgkit.psf import loops
from nrgkit.psf.grid import Grid
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Irrep

NEGLIGIBLE = 1e-15
Operators = dict[Irrep, BlockOperator]


def incoming(shells: list[Shell], operators: Operators) -> Iterator[Operators]:
    """For each shell, the impurity operators on the previous shell's kept states.

    Of two dual irreps only the larger is lifted: `TensorBasis` makes the smaller one's tensors its adjoints.
    """
    for shell in shells:
        yield operators
        dual = shell.group.dual
        operators = {k: shell.lift(op, shell.kept, shell.kept) for k, op in operators.items() if k >= dual(k)}
        operators |= {dual(k): op.adjoint(shell.group) for k, op in operators.items() if k != dual(k)}


def two_point(
    shells: list[Shell], operators: Operators, sizes: dict[Irrep, int], grid: Grid
) -> dict[Irrep, np.ndarray]:
    """For each irrep, [a, b, node] of sum_m <A_m B_m^dagger>; `sizes` are the lengths of the stacks."""
    sums = {k: np.zeros((size, size, grid.size), shells[0].dtype) for k, size in sizes.items()}
    for shell, previous in zip(shells, incoming(shells, operators)):
        rows = shell.weighty_rows(NEGLIGIBLE) if shell.discards else {}
        for k, operator in previous.items():
            for (q, r), block in shell.lift(operator, rows, shell.sizes).blocks.items():
                weighted = shell.weigh(q, block)
                weighted *= shell.group.dim(q) / 2
                energies = shell.energies[q], shell.energies[r]
                loops.bin_products(weighted, block, *energies, shell.kept[q], shell.kept[r], *grid.stencil, sums[k])
    return {k: half + half.transpose(1, 0, 2).conj() for k, half in sums.items()}
