"""What bosonic modes add to the energies of an impurity, and where their ladders end."""

from math import inf, prod

import numpy as np

from nrgkit.model.model import Model
from nrgkit.model.operators import Mode, Operator, Term, boson

SIDEBANDS = 2  # that a weak coupling makes visible


def highest_level(mode: Mode) -> Operator:
    """The projector on it, from [b, b+] = 1 - levels * projector."""
    b = boson(mode.levels, mode.number)
    return (1 - b * b.dag() + b.dag() * b) / mode.levels


def levels_below(model: Model, energy: float = inf) -> float:
    """About how many states the modes have up to this energy, as free oscillators."""
    count = 1.0
    for mode in model.space.modes:
        quantum = abs(model.hamiltonian.terms.get(Term(bosons=((mode, True), (mode, False))), 0))
        count *= min(mode.levels, 1 + energy / quantum) if quantum else mode.levels
    return count


def sideband_reach(model: Model) -> float:
    """About the most energy that an electron leaves to the modes: a few quanta, and the norm of its coupling."""
    terms = [(term, abs(value)) for term, value in model.hamiltonian.terms.items() if term.bosons]
    quantum = max((size for term, size in terms if not term.fermions()), default=0.0)
    norms = {term: size * prod(mode.levels**0.5 for mode, _ in term.bosons) for term, size in terms}
    couplings = (sum(norm for term, norm in norms.items() if flavour in term.creators) for flavour in model.flavours)
    return SIDEBANDS * quantum + max(couplings, default=0.0)


def relaxed_energies(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """The mean energy of each occupation of the flavours, once the modes have settled in the field of all of them.

    The occupations have these `probabilities`, in the order of the Fock space. Local spins point anywhere.
    """
    levels = prod(mode.levels for mode in model.space.modes)
    shape = levels, model.space.size // (levels * len(probabilities)), len(probabilities)
    H = model.space.matrix(model.hamiltonian).reshape(*shape, *shape)
    on_modes = np.einsum("ksflsf->fkl", H) / shape[1]
    ground = np.linalg.eigh(np.tensordot(probabilities, on_modes, 1))[1][:, 0]
    return (ground.conj() @ on_modes @ ground).real
