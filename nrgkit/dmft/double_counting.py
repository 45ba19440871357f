"""The share of the interaction that the bands already hold. It is linear in the N electrons on a site of M orbitals:

    "fll"    U (N - 1/2) - J (N - 1) / 2               fully localized limit
    "amf"    U N / 2 + (U - J) N (M - 1) / (2 M)       around mean field
    "held"   (M U + (M - 1)(U - J)) (N - 1/2) / (2 M - 1)

U is the mean density-density interaction between opposite spins, and U - J that between equal spins.
"""

from dataclasses import dataclass

import numpy as np

from nrgkit.errors import InputError, finite
from nrgkit.lattice.sites import has_both_spins
from nrgkit.model.model import Model
from nrgkit.model.operators import Term

FORMULAS = ("fll", "amf", "held")


@dataclass(frozen=True)
class DoubleCounting:
    """The potential constant + slope N, which is taken off the site's levels."""

    constant: float = 0.0
    slope: float = 0.0

    @staticmethod
    def of(choice: str | float, model: Model) -> "DoubleCounting":
        if not isinstance(choice, str):
            return DoubleCounting(finite("double_counting", choice))
        if choice.lower() not in FORMULAS:
            raise InputError(f'double_counting must be "fll", "amf", "held" or a number, not {choice!r}')
        if not has_both_spins(model.flavours):
            raise InputError(f'double_counting = "{choice}" needs up and dn in each orbital: give a number instead')
        flavours, terms, M = model.flavours, model.hamiltonian.terms, len(model.flavours) // 2
        pairs = np.array([[-terms.get(Term((a, b), (a, b)), 0j).real for b in flavours] for a in flavours])
        pairs += pairs.T
        U = float(pairs[::2, 1::2].mean())
        J = U - float(pairs[::2, ::2].sum() + pairs[1::2, 1::2].sum()) / (2 * M * (M - 1)) if M > 1 else 0.0
        mean = (M * U + (M - 1) * (U - J)) / (2 * M - 1)
        return {
            "fll": DoubleCounting(-(U - J) / 2, U - J / 2),
            "amf": DoubleCounting(0.0, mean * (2 * M - 1) / (2 * M)),
            "held": DoubleCounting(-mean / 2, mean),
        }[choice.lower()]

    def potential(self, electrons: np.ndarray) -> np.ndarray:
        return self.constant + self.slope * electrons

    def energy(self, electrons: np.ndarray) -> np.ndarray:
        return (self.constant + self.slope * electrons / 2) * electrons
