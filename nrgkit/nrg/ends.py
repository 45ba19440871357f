"""The fermions by which the next sites of a chain couple to all that is diagonalized already."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nrgkit.model.generators import Channel
from nrgkit.model.operators import Fermion, Flavour, c, c_dag
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.blocks import BlockOperator
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.tensors import TensorBasis

Mixing = dict[Fermion, dict[Fermion, complex]]  # each new fermion as a sum of old ones

DEPENDENT = 1e-13  # share of a member of the stack that is rounding


@dataclass(frozen=True, eq=False)
class Fermions:
    """The c and c_dag of a chain's end: `coefficients[k][creates, flavour]` is [member of operators[k], component]."""

    operators: dict[Irrep, BlockOperator]
    coefficients: dict[Irrep, dict[tuple[bool, Flavour], np.ndarray]]

    def mixed(self, mixing: Mixing) -> Fermions:
        if not mixing:
            return self
        coefficients: dict[Irrep, dict] = {
            k: {new: sum(x * self.coefficients[k][old] for old, x in row.items()) for new, row in mixing.items()}
            for k in self.operators
        }
        return Fermions(self.operators, coefficients)

    def only(self, fermions: Iterable[Fermion]) -> Fermions:
        """With the fewest members in each stack that span these."""
        result, fermions = Fermions({}, {}), list(fermions)
        for k, operator in self.operators.items():
            vectors, sizes, _ = np.linalg.svd(np.hstack([self.coefficients[k][x] for x in fermions]), False)
            if (vectors := vectors[:, sizes > DEPENDENT * sizes[0]]).size:
                blocks = {key: (vectors.T @ block).astype(block.dtype) for key, block in operator.blocks.items()}
                result.operators[k] = BlockOperator(k, blocks)
                result.coefficients[k] = {x: vectors.conj().T @ self.coefficients[k][x] for x in fermions}
        return result

    def joined(self, other: Fermions) -> Fermions:
        """The fermions of both, with the members of their stacks one after the other."""
        result = Fermions({}, {})
        everyone = [key for each in (self, other) for key in next(iter(each.coefficients.values()))]
        for k in dict.fromkeys([*self.operators, *other.operators]):
            parts = [each for each in (self, other) if k in each.operators]
            zeros = [0 * next(iter(each.coefficients[k].values())) for each in parts]
            result.coefficients[k] = {
                key: np.concatenate([each.coefficients[k].get(key, zero) for each, zero in zip(parts, zeros)])
                for key in everyone
            }
            result.operators[k] = _stacked([each.operators[k] for each in parts], list(map(len, zeros)))
        return result


def fermions_of(multiplets: Multiplets, space: FockSpace, flavours: Channel) -> Fermions:
    basis = TensorBasis(multiplets, multiplets.dtype)
    expansions = {
        (creates, flavour): basis.expand(space.matrix(c_dag(flavour) if creates else c(flavour)))
        for creates in (False, True)
        for flavour in flavours
    }
    fermions = Fermions({}, {})
    for k in sorted({tensor.irrep for tensor in basis.tensors}):
        members = [index for index, tensor in enumerate(basis.tensors) if tensor.irrep == k]
        absent = np.zeros(basis.group.dim(k))
        fermions.operators[k] = basis.stack(members)
        fermions.coefficients[k] = {
            key: np.array([expansion.get(index, absent) for index in members]) for key, expansion in expansions.items()
        }
    return fermions


def _stacked(operators: list[BlockOperator], depths: list[int]) -> BlockOperator:
    stacked, ends = BlockOperator(operators[0].irrep), np.cumsum(depths)
    for operator, depth, end in zip(operators, depths, ends):
        for key, block in operator.blocks.items():
            if key not in stacked.blocks:
                stacked.blocks[key] = np.zeros((len(block), ends[-1], block.shape[2]), block.dtype)
            stacked.blocks[key][:, end - depth : end] = block
    return stacked
