"""Sort a small Hilbert space into multiplets, and split its operators into irreducible tensors."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Copy, Group, Irrep


class Multiplets:
    """`states[q]` is [basis state, multiplet, component]."""

    def __init__(self, group: Group, states: dict[Irrep, np.ndarray]) -> None:
        self.group, self.states = group, states
        self.dtype = np.result_type(float, *{vectors.dtype for vectors in states.values()})
        self.sizes = {q: vectors.shape[1] for q, vectors in states.items()}

    @staticmethod
    def generated_by(group: Group, generators: Sequence[np.ndarray]) -> "Multiplets":
        """`generators` has the matrix of each factor's generator."""
        actions = list(zip(group.factors, generators))
        raising = [matrix for factor, generator in actions if (matrix := factor.raising(generator)) is not None]
        states = {}
        for q, vectors in _weight_spaces(group, generators).items():
            vectors = _highest_weights(vectors, raising)
            if count := vectors.shape[1]:
                for (factor, generator), a in zip(actions, q):
                    vectors = np.stack(factor.components(generator, a, vectors), -1).reshape(len(vectors), -1)
                states[q] = vectors.reshape(len(vectors), count, -1)
        return Multiplets(group, states)

    def transformed(self, unitary: Any) -> "Multiplets":
        """The same states in another basis. They are real if only rounding makes them complex."""
        states = {q: (unitary @ x.reshape(len(x), -1)).reshape(x.shape) for q, x in self.states.items()}
        is_real = all(np.abs(x.imag).max() < 1e-12 for x in states.values())
        return Multiplets(self.group, {q: x.real.copy() for q, x in states.items()} if is_real else states)

    @property
    def is_complete(self) -> bool:
        """Whether the states are an orthonormal basis, as they are if the generators represent the group."""
        if any(states.shape[2] != self.group.dim(q) for q, states in self.states.items()) or not self.states:
            return False
        basis = self._basis
        return basis.shape[1] == len(basis) and np.allclose(basis.conj().T @ basis, np.eye(len(basis)), 0, 1e-10)

    @property
    def _basis(self) -> np.ndarray:
        return np.concatenate([states.reshape(len(states), -1) for states in self.states.values()], 1)

    def reduce(self, matrix: np.ndarray) -> dict[Irrep, BlockOperator]:
        """Tensors T^(k, m) with matrix = sum over k and m of component m of T^(k, m); the stack runs over m."""
        group, floor = self.group, 1e-14 * np.abs(matrix).max()
        parts: dict[Irrep, BlockOperator] = {}
        basis, irreps = self._basis, list(self.states)
        starts = np.cumsum([0, *(states[0].size for states in self.states.values())])[:-1]
        largest = np.maximum.reduceat(np.maximum.reduceat(np.abs(basis.conj().T @ matrix @ basis), starts), starts, 1)
        for (q, bras), row in zip(self.states.items(), largest):
            half = np.tensordot(bras.conj(), matrix, (0, 0))
            for r, kets in ((r, self.states[r]) for r in compress(irreps, row > floor)):
                for (k, copy), block in sorted(_projections(group, q, r, np.tensordot(half, kets, 1), floor).items()):
                    parts.setdefault(k, BlockOperator(k)).blocks[q, r, copy] = block
        return parts

    def reduce_scalar(self, matrix: np.ndarray) -> dict[Irrep, np.ndarray]:
        """The blocks of a matrix that commutes with the group."""
        return {q: states[:, :, 0].conj().T @ matrix @ states[:, :, 0] for q, states in self.states.items()}


def _projections(
    group: Group, q: Irrep, r: Irrep, elements: np.ndarray, floor: float
) -> dict[tuple[Irrep, Copy], np.ndarray]:
    """The reduced elements of each irrep in elements[multiplet, component, multiplet, component] that pass the floor.

    Small irreps are tried first: most operators hold no others, and the coefficients of the large ones are costly.
    """
    blocks, rest = {}, elements
    for k in sorted(group.fuse(group.dual(r), q), key=group.dim):
        if np.abs(rest).max() <= floor:
            break
        for copy in group.copies(k, r, q):
            cg = group.cg(k, r, q, copy)
            block = np.einsum("iajb,mba->imj", elements, cg) * group.dim(k) / group.dim(q)
            if np.abs(block).max() > floor:
                blocks[k, copy], rest = block, rest - np.einsum("imj,mba->iajb", block, cg)
    return blocks


def _weight_spaces(group: Group, generators: Sequence[np.ndarray]) -> dict[Irrep, np.ndarray]:
    """Joint eigenspaces of the factors' labels."""
    spaces: dict[Irrep, np.ndarray] = {(): np.eye(generators[0].shape[-1])}
    for factor, generator in zip(group.factors, generators):
        matrix, refined = factor.labels(generator), {}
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
    return vectors @ rotation[:, norms < 0.5]  # the other eigenvalues are 1 or more
