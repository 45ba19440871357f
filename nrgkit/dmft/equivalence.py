"""The symmetries that a bath must keep exactly.

Rounding and truncation break them a little. The solver would then lose its non-abelian symmetries, and at a low
temperature the loop would amplify the error into spin or orbital order that nobody asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import mul

import numpy as np
from scipy.sparse.csgraph import connected_components

from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import SPINS, Flavour, Operator, Term, c, c_dag, spin, total


@dataclass(frozen=True)
class Equivalence:
    """Flavours with the same label have the same bath; with `mirrored`, gamma(w) = gamma(-w)."""

    labels: tuple[int, ...]
    mirrored: bool

    @staticmethod
    def of(model: Model, symmetric_lattice: bool, neel: bool) -> "Equivalence":
        flavours = model.flavours
        renamings = [swapped(flavours, "orbital", *pair) for pair in combinations({f.orbital for f in flavours}, 2)]
        renamings += [
            swapped(flavours, "name", *pair) for pair in combinations({f.name for f in flavours} - {*SPINS}, 2)
        ]
        valid = [new for new in renamings if {*new.values()} == {*flavours} and _keeps(model, _renamed(new))]
        if not neel and has_spin_flip(model):
            valid.append(swapped(flavours, "name", *SPINS))
        links = np.array([[any(new[a] == b for new in valid) for b in flavours] for a in flavours])
        labels = connected_components(links, directed=False)[1]
        mirrored = symmetric_lattice and not neel and _keeps(model, lambda creates, f: c(f) if creates else c_dag(f))
        return Equivalence(tuple(labels.tolist()), mirrored)

    def imposed(self, gamma: np.ndarray) -> np.ndarray:
        """The mean of gamma[omega, flavour] over the symmetries."""
        labels = np.array(self.labels)
        means = np.stack([gamma[:, labels == label].mean(1) for label in range(labels.max() + 1)], 1)[:, labels]
        return (means + means[::-1]) / 2 if self.mirrored else means


def has_spin_flip(model: Model) -> bool:
    """Whether turning all spins over leaves the Hamiltonian as it is."""
    flipped = swapped(model.flavours, "name", *SPINS)
    return {*flipped.values()} == {*flipped} and _keeps(model, _renamed(flipped), flip_spins=True)


def swapped(flavours: tuple[Flavour, ...], field: str, a: str | int, b: str | int) -> dict[Flavour, Flavour]:
    other: dict = {a: b, b: a}
    return {f: f._replace(**{field: other.get(getattr(f, field), getattr(f, field))}) for f in flavours}


def _renamed(new: dict[Flavour, Flavour]) -> Callable[[bool, Flavour], Operator]:
    return lambda creates, flavour: c_dag(new[flavour]) if creates else c(new[flavour])


def _keeps(model: Model, image: Callable[[bool, Flavour], Operator], flip_spins: bool = False) -> bool:
    """Whether replacing each fermion operator by its image changes the Hamiltonian by a constant at most."""

    def mapped(term: Term) -> list[Operator]:
        axes = {"+": ("-", 1), "-": ("+", 1), "z": ("z", -1)} if flip_spins else {axis: (axis, 1) for axis in "+-z"}
        spins = [axes[axis][1] * spin(axes[axis][0], local.twice_S / 2, local.site) for local, axis in term.spins]
        return [image(*factor) for factor in term.fermions()] + spins

    H = model.hamiltonian
    change = total(reduce(mul, mapped(term), Operator({Term(): value})) for term, value in H.terms.items()) - H
    matrix = model.space.matrix(change)
    return bool(np.abs(matrix - matrix[0, 0] * np.eye(len(matrix))).max() <= TOLERANCE * model.energy_scale)
