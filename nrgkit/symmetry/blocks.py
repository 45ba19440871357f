"""Stacks of tensor operators, stored block by block as reduced matrix elements."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from nrgkit.symmetry.group import Block, Group, Irrep
from nrgkit.symmetry.recoupling import adjoint_terms


@dataclass(frozen=True, eq=False)
class BlockOperator:
    """`blocks[q, r, copy]` has the axes [row, member of the stack, column]; a missing block is zero.

    With the stack in the middle, a product from either side is a single matrix product.
    """

    irrep: Irrep
    blocks: dict[Block, np.ndarray] = field(default_factory=dict)

    @property
    def depth(self) -> int:
        """The length of the stack."""
        return next(iter(self.blocks.values())).shape[1]

    def adjoint(self, group: Group) -> BlockOperator:
        adjoint = BlockOperator(group.dual(self.irrep))
        for key, block in self.blocks.items():
            for new, factor in adjoint_terms(group, self.irrep, key):
                accumulate(adjoint.blocks, new, np.multiply(block.T.conj(), factor, order="C"))
        return adjoint


Operators = dict[Irrep, BlockOperator]


def from_left(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """matrix[i, j] stack[j, ...]"""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(len(matrix), *stack.shape[1:])


def from_right(stack: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """stack[..., j] matrices[j, ...]"""
    product = stack.reshape(-1, len(matrices)) @ matrices.reshape(len(matrices), -1)
    return product.reshape(stack.shape[:-1] + matrices.shape[1:])


def single(array: np.ndarray) -> np.ndarray:
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def double(array: np.ndarray) -> np.ndarray:
    return array.astype(np.promote_types(array.dtype, float))


def is_single(array: np.ndarray) -> bool:
    return array.real.dtype == np.float32


def accumulate(sums: dict, key: object, term: np.ndarray) -> None:
    """Add a freshly made array to `sums[key]`, or let it start that sum."""
    if key in sums:
        sums[key] += term
    else:
        sums[key] = term
