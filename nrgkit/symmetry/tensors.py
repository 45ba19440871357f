"""A growing orthonormal basis of tensor operators, in which any operator of a small space is expanded.

Traces are computed once per combination of basis tensors; those of a user's operators follow by linearity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Block, Irrep
from nrgkit.symmetry.multiplets import Multiplets

INDEPENDENT = 1e-12  # a smaller share of an operator is rounding
Expansion = dict[int, np.ndarray]  # tensor -> coefficient of each of its components


@dataclass(frozen=True, eq=False)
class Tensor:
    """(T_m)^dagger = sign * sum_n metric[m, n] (tensor number `adjoint`)_n."""

    irrep: Irrep
    vector: np.ndarray
    adjoint: int
    sign: int


class TensorBasis:
    def __init__(self, multiplets: Multiplets, dtype: np.dtype) -> None:
        self.multiplets, self.group, self.dtype = multiplets, multiplets.group, dtype
        self.tensors: list[Tensor] = []

    def __getitem__(self, index: int) -> Tensor:
        return self.tensors[index]

    def expand(self, matrix: np.ndarray) -> Expansion:
        """Expand a matrix, adding the tensors that the basis lacks, each with its adjoint."""
        parts = {k: self._flatten(part) for k, part in self.multiplets.reduce(matrix).items()}
        floor = INDEPENDENT * max((np.abs(rows).max() for rows in parts.values()), default=0.0)
        expansion = {}
        for k, rows in parts.items():
            # A real model keeps real tensors, and the imaginary unit goes into the coefficients.
            for row in rows if self.dtype.kind == "c" else np.concatenate([rows.real, rows.imag]):
                self._include(k, row, floor)
            for index, tensor in enumerate(self.tensors):
                if tensor.irrep == k and np.abs(coefficients := rows @ tensor.vector.conj()).max() > floor:
                    expansion[index] = coefficients
        return expansion

    def stack(self, members: Sequence[int]) -> BlockOperator:
        """Tensors of one irrep as one operator."""
        return self._unflatten(self[members[0]].irrep, np.array([self[index].vector for index in members]))

    def _include(self, k: Irrep, vector: np.ndarray, floor: float) -> None:
        if (new := self._new_direction(k, vector, floor)) is None:
            return
        dual, partner, index = self.group.dual(k), self._adjoint(k, new), len(self.tensors)
        sign = round(np.vdot(new, self._adjoint(dual, partner)).real)
        if dual != k or sign < 0:
            if k < dual:  # the tensor of the smaller irrep is always the plain adjoint of the other
                k, dual, new, partner = dual, k, partner, sign * new
            self.tensors += [Tensor(k, new, index + 1, 1), Tensor(dual, partner, index, sign)]
            return
        # A real irrep: take the parts that are their own adjoint up to a sign, the larger one first.
        for sign in (1, -1) if np.vdot(new, partner).real >= 0 else (-1, 1):
            if (part := self._new_direction(k, new + sign * partner, floor / np.linalg.norm(vector))) is not None:
                part = part + sign * self._adjoint(k, part)
                self.tensors.append(Tensor(k, part / np.linalg.norm(part), len(self.tensors), sign))

    def _new_direction(self, k: Irrep, vector: np.ndarray, floor: float) -> np.ndarray | None:
        for _ in range(2):
            for tensor in self.tensors:
                if tensor.irrep == k:
                    vector = vector - np.vdot(tensor.vector, vector) * tensor.vector
        norm = np.linalg.norm(vector)
        return (vector / norm).astype(self.dtype) if norm > floor else None

    def _adjoint(self, k: Irrep, vector: np.ndarray) -> np.ndarray:
        return self._flatten(self._unflatten(k, vector[None]).adjoint(self.group))[0]

    def _blocks(self, k: Irrep) -> list[Block]:
        sizes = self.multiplets.sizes
        return [key for q in sizes for key in self.group.blocks(k, q) if key[1] in sizes]

    def _flatten(self, operator: BlockOperator) -> np.ndarray:
        """One row per member of the stack; the dot product of rows is the trace over all states."""
        sizes, depth = self.multiplets.sizes, operator.depth
        pieces = []
        for q, r, copy in self._blocks(operator.irrep):
            block = operator.blocks.get((q, r, copy), np.zeros((sizes[q], depth, sizes[r])))
            pieces.append(block.transpose(1, 0, 2).reshape(depth, -1) * self.group.dim(q) ** 0.5)
        return np.concatenate(pieces, 1)

    def _unflatten(self, k: Irrep, rows: np.ndarray) -> BlockOperator:
        sizes, start, operator = self.multiplets.sizes, 0, BlockOperator(k)
        for q, r, copy in self._blocks(k):
            piece = rows[:, start : (start := start + sizes[q] * sizes[r])] / self.group.dim(q) ** 0.5
            operator.blocks[q, r, copy] = piece.reshape(len(rows), sizes[q], sizes[r]).transpose(1, 0, 2).copy()
        return operator
