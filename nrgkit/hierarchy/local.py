"""The operators of an impurity with two flavours, in a basis of 16 products, sorted by the charges that they add."""

from functools import cached_property
from itertools import product

import numpy as np

from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import Operator, c, c_dag, n

Charge = tuple[int, ...]  # of each flavour; or their sum alone, if the Hamiltonian mixes them
Monomial = tuple[int, int]  # each flavour's factor: 1, d, d+ or 2n - 1
ADDED = (0, -1, 1, 0)  # the particles that each factor adds
IDENTITY = (0, 0)


def negated(charge: Charge) -> Charge:
    return tuple(-part for part in charge)


def added(*charges: Charge) -> Charge:
    return tuple(map(sum, zip(*charges)))


def is_odd(charge: Charge) -> bool:
    return sum(charge) % 2 == 1


class LocalBasis:
    """`monomials[charge]` span the operators that add this charge. The identity is left out.

    `hamiltonian` holds the model's coefficients of the neutral ones.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        factors = [(n(f) ** 0, c(f), c_dag(f), 2 * n(f) - 1) for f in model.flavours]
        pairs = [(a, b) for a, b in product(range(4), repeat=2) if (a, b) != IDENTITY]
        self._matrices = {(a, b): model.space.matrix(factors[0][a] * factors[1][b]) for a, b in pairs}
        self.is_mixed = bool(model.levels[0, 1]) or bool(model.levels[1, 0])
        self._coefficients: dict[Operator, dict[Charge, np.ndarray]] = {}
        self.neutral = self.charge(0, 0)
        self.monomials: dict[Charge, list[Monomial]] = {}
        for a, b in pairs:
            self.monomials.setdefault(self.charge(ADDED[a], ADDED[b]), []).append((a, b))
        self.hamiltonian = self._projected(model.space.matrix(model.hamiltonian), self.neutral)

    def charge(self, first: int, second: int) -> Charge:
        return (first + second,) if self.is_mixed else (first, second)

    def coefficients(self, operator: Operator) -> dict[Charge, np.ndarray]:
        """Those of the `monomials`, for each charge that the operator has."""
        if operator not in self._coefficients:
            matrix = self._model.space.matrix(operator)
            parts = {charge: self._projected(matrix, charge) for charge in self.monomials}
            self._coefficients[operator] = {charge: part for charge, part in parts.items() if part.any()}
        return self._coefficients[operator]

    def constant(self, operator: Operator) -> complex:
        """The coefficient of the identity."""
        return complex(np.trace(self._model.space.matrix(operator))) / 4

    def adjoints(self, charge: Charge) -> np.ndarray:
        """[monomial, monomial of the opposite charge]"""
        return np.array([self._projected(self._matrices[m].T, negated(charge)) for m in self.monomials[charge]])

    def exchanged(self, charge: Charge) -> np.ndarray:
        """[monomial, monomial of the reversed charge] when the two flavours change places."""
        return np.array([self._projected(_exchanged(self._matrices[m]), charge[::-1]) for m in self.monomials[charge]])

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the flavours may change places."""
        H, (first, second) = self._model.space.matrix(self._model.hamiltonian), self._model.baths.values()
        is_equal = np.abs(H - _exchanged(H)).max() <= TOLERANCE * self._model.energy_scale
        return bool(is_equal) and first == second and not self.is_mixed

    def _projected(self, matrix: np.ndarray, charge: Charge) -> np.ndarray:
        basis = np.array([self._matrices[monomial].ravel() for monomial in self.monomials[charge]])
        return basis @ matrix.ravel() / (basis**2).sum(1)


def _exchanged(matrix: np.ndarray) -> np.ndarray:
    swap = np.eye(4)[[0, 2, 1, 3]] * [1, 1, 1, -1]
    return swap @ matrix @ swap
