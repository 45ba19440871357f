"""From the modes, operators and hybridization of TRIQS to a `Model`, in the basis that splits the baths.

A model would find that basis by itself. But only in it can rounding be told from what breaks a symmetry.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from numbers import Complex
from typing import Any

import numpy as np

from nrgkit.bath.matrix import BathMatrix
from nrgkit.errors import InputError, positive
from nrgkit.interfaces.triqs_solver.structure import Structure
from nrgkit.model.matrix_lead import MatrixLead
from nrgkit.model.model import Baths, Model
from nrgkit.model.operators import Flavour, Operator, Term, boson, c, total
from nrgkit.model.rounding import without_rounding
from nrgkit.model.symmetries import detect
from nrgkit.symmetry import AbelianFactor

Polynomial = list[tuple[Sequence[tuple[bool, int]], complex]]  # factors (is a creator, mode), and their coefficient
Phonon = tuple[float, int, Polynomial]  # omega0, levels, and what couples to b + b+


def polynomial(operator: Any, structure: Structure, name: str) -> Polynomial:
    """The terms of a TRIQS operator, which iterates as ([(is a creator, [block, index]), ...], coefficient)."""
    if isinstance(operator, Complex):
        return [((), complex(operator))]
    try:
        return [
            ([(creates, structure.number(x, name)) for creates, x in term], complex(value)) for term, value in operator
        ]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an operator of triqs.operators, not {type(operator).__name__}") from None


def phonons_of(entries: Any, structure: Structure) -> list[Phonon]:
    if not isinstance(entries, tuple | list) or not all(isinstance(x, tuple | list) and len(x) == 3 for x in entries):
        raise InputError("phonons takes a list with (omega0, levels, coupling) for each mode")
    return [
        (positive("omega0", omega0), levels, polynomial(coupling, structure, "the coupling of a phonon"))
        for omega0, levels, coupling in entries
    ]


def one_body(matrix: np.ndarray) -> Polynomial:
    return [(((True, a), (False, b)), matrix[a, b]) for a, b in np.argwhere(matrix).tolist()]


def levels_and_pairing(h_loc0: Polynomial, count: int) -> tuple[np.ndarray, Polynomial]:
    levels, pairing = np.zeros((count, count), complex), []
    for term, value in h_loc0:
        creates = [creates for creates, _ in term]
        if creates == [True, False]:
            levels[term[0][1], term[1][1]] += value
        elif creates in ([True, True], [False, False]):
            pairing.append((term, value))
        elif term:
            raise InputError("h_loc0 may hold only terms c_dag * c, and pairing; put the others into h_int")
    return levels, pairing


@dataclass(frozen=True)
class Impurity:
    """Mode a of TRIQS is sum_k basis[a, k] c(model.flavours[k]). `levels` is the part of H that G0 holds."""

    structure: Structure
    model: Model
    basis: np.ndarray
    levels: np.ndarray
    h_int: Operator

    @staticmethod
    def of(
        structure: Structure, h_int: Polynomial, levels: np.ndarray, baths: BathMatrix, phonons: Sequence[Phonon] = ()
    ) -> "Impurity":
        def labelled(flavours: list[Flavour]) -> Impurity:
            modes = _annihilators(baths.basis, flavours)
            interaction = _operator(h_int, modes)
            for number, (omega0, count, coupling) in enumerate(phonons):
                b = boson(count, number)
                interaction += omega0 * b.dag() * b + _operator(coupling, modes) * (b + b.dag())
            H = Operator((interaction + _operator(one_body(levels), modes)).terms, flavours)
            model = without_rounding(Model(H, _on_flavours(baths, flavours)))
            return Impurity(
                structure, model, baths.basis[:, [*map(flavours.index, model.flavours)]], levels, interaction
            )

        choices = [labelled(flavours) for flavours in structure.pairings()]
        return max(choices, key=_rotations) if len(choices) > 1 else choices[0]

    @property
    def annihilators(self) -> list[Operator]:
        return _annihilators(self.basis, self.model.flavours)

    def operator(self, terms: Polynomial) -> Operator:
        return _operator(terms, self.annihilators)

    def to_modes(self, matrices: np.ndarray) -> np.ndarray:
        """[..., a, b] over the modes, from the same over the model's flavours."""
        return self.basis @ matrices @ self.basis.conj().T

    def legs(self, modes: Sequence[int]) -> Iterable[tuple[tuple[int, ...], complex]]:
        """The flavours that make up (d_a, d_b+, d_c, d_d+), with their coefficients."""
        rows = [self.basis[a].conj() if leg % 2 else self.basis[a] for leg, a in enumerate(modes)]
        for flavours in product(*(np.flatnonzero(row).tolist() for row in rows)):
            yield flavours, prod(row[k] for row, k in zip(rows, flavours))


def _on_flavours(baths: BathMatrix, flavours: Sequence[Flavour]) -> Baths:
    """Flavour k is column k of the basis."""
    if baths.is_split:
        return {flavour: bath for flavour, bath in zip(flavours, baths.baths) if bath.weight}
    return MatrixLead(replace(baths, basis=np.eye(len(flavours))), flavours)


def _annihilators(basis: np.ndarray, flavours: Sequence[Flavour]) -> list[Operator]:
    return [total(complex(x) * c(flavour) for x, flavour in zip(row, flavours) if x) for row in basis]


def _operator(terms: Polynomial, annihilators: list[Operator]) -> Operator:
    factors = {False: annihilators, True: [operator.dag() for operator in annihilators]}
    return total(
        prod((factors[creates][a] for creates, a in term), start=Operator({Term(): value})) for term, value in terms
    )


def _rotations(impurity: Impurity) -> int:
    return sum(len(x.operators) for x in detect(impurity.model).generators if not isinstance(x.factor, AbelianFactor))
