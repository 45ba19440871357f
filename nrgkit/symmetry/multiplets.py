"""Sort a small Hilbert space into multiplets, and split its operators into irreducible tensors."""

from collections.abc import Sequence

import numpy as np

from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import SU2, Z2, Group, Irrep


class Multiplets:
    """`states[q]` is [basis state, multiplet, component]."""

    def __init__(self, group: Group, states: dict[Irrep, np.ndarray]) -> None:
        self.group, self.states = group, states
        self.dtype = np.result_type(*{vectors.dtype for vectors in states.values()})
        self.sizes = {q: vectors.shape[1] for q, vectors in states.items()}

    @staticmethod
    def generated_by(group: Group, generators: Sequence[np.ndarray]) -> "Multiplets":
        """`generators` has a matrix for each factor: the raising operator of an SU(2), otherwise the charge."""
        raising = [matrix for factor, matrix in zip(group.factors, generators) if factor is SU2]
        states = {}
        for q, vectors in _weight_spaces(group, generators).items():
            tops = _highest_weights(vectors, raising)[:, :, None]
            if tops.size:
                for matrix, twice_j in zip(raising, (x for factor, x in zip(group.factors, q) if factor is SU2)):
                    tops = _descend(tops, matrix, twice_j)
                states[q] = tops
        return Multiplets(group, states)

    def reduce(self, matrix: np.ndarray) -> dict[Irrep, BlockOperator]:
        """Tensors T^(k, m) with matrix = sum over k and m of component m of T^(k, m); the stack runs over m."""
        group, floor = self.group, 1e-14 * np.abs(matrix).max()
        parts: dict[Irrep, BlockOperator] = {}
        for q, bras in self.states.items():
            half = np.tensordot(bras.conj(), matrix, (0, 0))
            for r, kets in self.states.items():
                elements = np.tensordot(half, kets, 1)
                for k in group.fuse(group.dual(r), q) if np.abs(elements).max() > floor else ():
                    block = np.einsum("iajb,mba->imj", elements, group.cg(k, r, q)) * group.dim(k) / group.dim(q)
                    if np.abs(block).max() > floor:
                        parts.setdefault(k, BlockOperator(k)).blocks[q, r] = block
        return parts

    def reduce_scalar(self, matrix: np.ndarray) -> dict[Irrep, np.ndarray]:
        """The blocks of a matrix that commutes with the group."""
        return {q: states[:, :, 0].conj().T @ matrix @ states[:, :, 0] for q, states in self.states.items()}


def _weight_spaces(group: Group, generators: Sequence[np.ndarray]) -> dict[Irrep, np.ndarray]:
    """Joint eigenspaces of the charges and of twice each J_z."""
    spaces: dict[Irrep, np.ndarray] = {(): np.eye(len(generators[0]))}
    for factor, matrix in zip(group.factors, generators):
        if factor is SU2:
            matrix = matrix @ matrix.conj().T - matrix.conj().T @ matrix
        elif factor is Z2:
            matrix = np.diag(np.diag(matrix) % 2)
        refined = {}
        for labels, vectors in spaces.items():
            values, rotation = np.linalg.eigh(vectors.conj().T @ matrix @ vectors)
            for value in np.unique(values := np.rint(values).astype(int)):
                refined[(*labels, int(value))] = vectors @ rotation[:, values == value]
        spaces = refined
    return spaces


def _highest_weights(vectors: np.ndarray, raising: list[np.ndarray]) -> np.ndarray:
    if not raising:
        return vectors
    raised = np.concatenate([matrix @ vectors for matrix in raising])
    norms, rotation = np.linalg.eigh(raised.conj().T @ raised)
    return vectors @ rotation[:, norms < 0.5]  # the other eigenvalues are j (j + 1) - m (m + 1) >= 1


def _descend(tops: np.ndarray, raising: np.ndarray, twice_j: int) -> np.ndarray:
    ladder = [tops]
    for step in range(1, twice_j + 1):
        ladder.append(np.tensordot(raising.conj().T, ladder[-1], 1) / np.sqrt(step * (twice_j + 1 - step)))
    return np.stack(ladder, -1).reshape(*tops.shape[:2], -1)
