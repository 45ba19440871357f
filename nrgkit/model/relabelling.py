"""Discrete symmetries of a model: relabellings of its flavours, the spin flip, and particle-hole conjugation.

Each may go with a reflection b -> -b of bosonic modes, which no correlator of fermions can see.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product
from math import prod
from typing import Literal

import numpy as np
import scipy

from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import SPINS, Flavour, Operator, Term, c, c_dag, spin, total

Relabelling = dict[Flavour, Flavour]  # a flavour that it leaves out stays as it is


def swapped(flavours: Iterable[Flavour], field: Literal["name", "orbital"], a: str | int, b: str | int) -> Relabelling:
    """Exchange two names, or two orbitals."""
    other: dict = {a: b, b: a}
    return {f: f._replace(**{field: other.get(getattr(f, field), getattr(f, field))}) for f in flavours}


def spin_flip(flavours: Iterable[Flavour]) -> Relabelling:
    """Exchange up and dn in every orbital."""
    return swapped(flavours, "name", *SPINS)


def is_symmetry(model: Model, relabelling: Relabelling) -> bool:
    """Whether the relabelling leaves the Hamiltonian, the baths and the core level as they are."""
    moved = {a: b for a, b in relabelling.items() if a != b}
    if model.core in moved or any(model.baths.get(a) != model.baths.get(b) for a, b in moved.items()):
        return False
    return keeps_hamiltonian(model, relabelling)


def keeps_hamiltonian(model: Model, relabelling: Relabelling, flip_local_spins: bool = False) -> bool:
    """Whether the relabelling permutes the flavours and leaves the Hamiltonian as it is, whatever the baths."""
    if set(relabelling.values()) != set(relabelling):
        return False

    def image(creates: bool, flavour: Flavour) -> Operator:
        return (c_dag if creates else c)(relabelling.get(flavour, flavour))

    return _is_invariant(model, image, flip_local_spins)


def has_spin_flip(model: Model) -> bool:
    """Whether turning all spins over, the local ones too, leaves the Hamiltonian as it is, whatever the baths."""
    return keeps_hamiltonian(model, spin_flip(model.flavours), flip_local_spins=True)


def has_particle_hole_symmetry(model: Model) -> bool:
    """Whether exchanging every c with its c_dag leaves the Hamiltonian as it is, whatever the baths."""
    return _is_invariant(model, lambda creates, flavour: c(flavour) if creates else c_dag(flavour))


def _is_invariant(model: Model, image: Callable[[bool, Flavour], Operator], flip_local_spins: bool = False) -> bool:
    """Whether replacing each fermion operator by its image leaves the Hamiltonian as it is."""
    axes = {"+": ("-", 1), "-": ("+", 1), "z": ("z", -1)} if flip_local_spins else {axis: (axis, 1) for axis in "+-z"}

    def mapped(term: Term, value: complex) -> Operator:
        fermions = [image(*factor) for factor in term.fermions()]
        spins = [axes[axis][1] * spin(axes[axis][0], local.twice_S / 2, local.site) for local, axis in term.spins]
        return prod(fermions + spins, start=Operator({Term(bosons=term.bosons): value}))

    def matrix(operator: Operator) -> scipy.sparse.csr_array:
        rows, columns, values = space.elements(operator)
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(space.size, space.size))

    H, space = model.hamiltonian, model.space
    # Matrices are compared, not terms, since a polynomial of spin operators can be written in several ways.
    before, after = matrix(H), matrix(total(mapped(*item) for item in H.terms.items()))
    for parities in product(*((1, (-1) ** space.levels_of(mode)) for mode in space.modes)):
        signs = reduce(np.multiply, parities, np.ones(space.size))
        if abs(after * signs * signs[:, None] - before).max() <= TOLERANCE * model.energy_scale:
            return True
    return False
