"""Give back to a model the symmetries that rounding has hidden, as in levels that were read off a Green's function."""

from collections.abc import Mapping

import numpy as np

from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, Term, c, c_dag, commutator

LEVELS, INTERACTION = 1e-7, 1e-10  # the differences that count as rounding, relative to the largest energy


def without_rounding(model: Model) -> Model:
    """Coefficients that nearly vanish or nearly agree in size do so exactly.

    Levels are measured from half filling, where particle-hole symmetry makes them vanish.
    """
    scale = max([model.energy_scale, *(bath.weight**0.5 for bath in model.baths.values())])
    interaction = _snapped_terms(model.interaction.terms, INTERACTION * scale)
    quadratic = (model.hamiltonian - model.interaction).terms
    pairing = _snapped_terms({term: x for term, x in quadratic.items() if len(term.creators) != 1}, LEVELS * scale)
    hartree = _hartree_at_half_filling(model, interaction)
    levels = snapped(model.levels + hartree, LEVELS * scale) - hartree
    levels[np.abs(levels) <= LEVELS * scale / 2] = 0
    one_body = {Term((a,), (b,)): x for a, row in zip(model.flavours, levels) for b, x in zip(model.flavours, row)}
    terms = interaction.terms | pairing.terms | one_body
    hamiltonian = Operator(terms, model.flavours, model.space.spins, model.space.modes)
    return Model(hamiltonian, model.leads or dict(model.baths.items()), core=model.core)


def _snapped_terms(terms: Mapping[Term, complex], tolerance: float) -> Operator:
    return Operator(dict(zip(terms, snapped(np.array([*terms.values()], complex), tolerance))))


def _hartree_at_half_filling(model: Model, interaction: Operator) -> np.ndarray:
    def mean(operator: Operator) -> complex:
        rows, columns, values = model.space.elements(operator)
        return values[rows == columns].sum() / model.space.size

    currents = [commutator(c(a), interaction) for a in model.flavours]
    return np.array([[mean(commutator(q, c_dag(b))) for b in model.flavours] for q in currents], complex)


def snapped(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Each real or imaginary part takes the smallest size in its cluster of sizes."""
    parts = np.array([values.real, values.imag])
    sizes = np.unique(np.r_[0, np.abs(parts).ravel()])
    smallest = sizes[np.diff(sizes, prepend=-np.inf) > tolerance]
    real, imaginary = np.sign(parts) * smallest[smallest.searchsorted(np.abs(parts), "right") - 1]
    return real + 1j * imaginary
