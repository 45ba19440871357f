"""The Ward identity and the Schwinger-Dyson equation as checks of a solution's real-frequency results."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.estimators.equilibrium import in_equilibrium
from nrgkit.estimators.identities import Component, Sides, TwoParticle, schwinger_dyson, ward
from nrgkit.estimators.quadrature import Propagator
from nrgkit.model.bath_blocks import hybridization_among
from nrgkit.model.model import Model
from nrgkit.model.operators import Term, c, c_dag, spinor
from nrgkit.model.relabelling import is_symmetry, spin_flip
from nrgkit.nrg.settings import energy_range, working_temperature
from nrgkit.solution.frequencies import real_points

if TYPE_CHECKING:
    from nrgkit.solution.base import Solution

LOST = 1e-11  # an omega this far below the other energies is lost in the rounding of nu' + omega
FURTHEST = 1e4  # frequency, in units of the model's largest energy
MISSING_WEIGHT = 0.01


def ward_residual(solution: Solution, omega: ArrayLike, nu: ArrayLike) -> float:
    check = _Check(solution, "Ward identity", [omega, nu])
    model, (transfers, frequencies) = solution.model, check.points
    if any(len(term.creators) != len(term.annihilators) for term in model.interaction.terms):
        raise InputError("the Ward identity needs an interaction that conserves the charge")
    if not (finite := np.abs(transfers) > LOST * (np.abs(frequencies) + check.energy)).any():
        raise InputError("at omega = 0 all terms of the Ward identity vanish: give another omega, such as T")
    components = check.allowed((a, b, c, d) for (a, b), (c, d) in product(check.pairs, repeat=2))
    F, G, Sigma = check.vertex(components), check.propagator(), solution.self_energy().keldysh
    points = transfers[finite], frequencies[finite]
    sides = ward(G, Sigma, check.hybridization, F, components, model.levels, conserved_charges(model), *points)
    return check.residual(sides)


def schwinger_dyson_residual(solution: Solution, nu: ArrayLike) -> float:
    check = _Check(solution, "Schwinger-Dyson equation", [nu])
    model = solution.model
    bare, hartree = bare_vertex(model), np.zeros(model.levels.shape, complex)
    reached = np.einsum("ab,eE,fF,gG,EbGF->aefg", *[check.mixes] * 4, bare != 0, optimize=True)
    components = check.allowed(np.argwhere(reached).tolist())
    F, G = check.vertex(components), check.propagator()
    for a, b in check.pairs:
        hartree += bare[:, :, a, b] * solution.expectation(c_dag(model.flavours[a]) * c(model.flavours[b]))
    return check.residual(
        schwinger_dyson(G, solution.self_energy().keldysh, F, components, bare, hartree, *check.points)
    )


def conserved_charges(model: Model) -> np.ndarray:
    """Q[charge, flavour], which span all sums of occupations that commute with the interaction."""
    changes = [
        [term.creators.count(flavour) - term.annihilators.count(flavour) for flavour in model.flavours]
        for term in model.interaction.terms
    ]
    basis = scipy.linalg.null_space(np.array(changes, float))
    projected = basis @ basis.T  # each flavour's occupation; unlike the basis, this is unique
    charges = projected / np.abs(projected).max(1, keepdims=True)
    return charges[np.sort(np.unique(charges.round(9) + 0.0, axis=0, return_index=True)[1])]


def bare_vertex(model: Model) -> np.ndarray:
    """F0[a, b, c, d] with H_int = 1/4 sum F0_abcd d_a+ d_c+ d_d d_b."""
    bare = np.zeros([len(model.flavours)] * 4, complex)
    for term, value in model.interaction.terms.items():
        if term == Term():
            continue
        if not term.has_only_fermions or (len(term.creators), len(term.annihilators)) != (2, 2):
            raise InputError(
                "the Schwinger-Dyson equation closes on the four-point vertex only for two-body interactions of "
                f"fermions, but the Hamiltonian has the term {term}"
            )
        a, c, d, b = map(model.flavours.index, term.creators + term.annihilators)
        bare[a, b, c, d] = value
    bare = bare - bare.transpose(2, 1, 0, 3)
    return bare - bare.transpose(0, 3, 2, 1)


class _Check:
    """What the identities have in common. It refuses at once what neither covers."""

    def __init__(self, solution: Solution, name: str, frequencies: list[ArrayLike]) -> None:
        self._solution, self._name, model = solution, name, solution.model
        points = real_points(frequencies, len(frequencies)).reshape(len(frequencies), -1)
        self.energy = max(energy_range(model), model.energy_scale, solution.T)
        if not points.size or np.abs(points).max() > FURTHEST * self.energy:
            raise InputError(f"the {name} needs at least one frequency, and none above {FURTHEST * self.energy:g}")
        self.points = np.unique(points, axis=1)
        self._refuse_model()
        self.mixes = np.array([[b in solution.solver.rules.block(a) for b in model.flavours] for a in model.flavours])
        self.pairs = np.argwhere(self.mixes).tolist()

    def allowed(self, components: Iterable[Sequence[int]]) -> list[Component]:
        """Without those that vanish, and those that merely repeat others with all spins flipped."""
        flavours = self._solution.model.flavours
        repeats = is_symmetry(self._solution.model, spin_flip(flavours))
        return [
            (a, b, c, d)
            for a, b, c, d in components
            if self._solution.solver.rules.allows(Term((flavours[b], flavours[d]), (flavours[a], flavours[c])))
            and not (repeats and flavours[a].name == "dn")
        ]

    def vertex(self, components: list[Component]) -> TwoParticle:
        solution, flavours = self._solution, self._solution.model.flavours
        vertices = {
            (a, b, c, d): solution.vertex(flavours[a], flavours[b], flavours[c], flavours[d])
            for a, b, c, d in components
        }
        solution.prepare(solution.self_energy(), *vertices.values(), real=True)
        return lambda component, omega, nu, nu2: vertices[component].keldysh(omega, nu, nu2)

    def propagator(self) -> Propagator:
        solution = self._solution
        T = working_temperature(solution.model, solution.T)
        G = Propagator(solution.green().keldysh, T, max(self.energy, np.abs(self.points).max()))
        if (missing := np.abs(G.spectral_weights - 1).max()) > MISSING_WEIGHT:
            warnings.warn(
                f"the spectral weight of G is off by {missing:.2g}, as it is with an undamped bound state outside the "
                f"band; the integral of the {self._name} misses such a state",
                AccuracyWarning,
                stacklevel=4,
            )
        return G

    def hybridization(self, w: np.ndarray) -> np.ndarray:
        """[w, a, b, k1, k2] = [[Keldysh, retarded], [advanced, 0]]."""
        model = self._solution.model
        retarded = hybridization_among(model.baths, spinor(model.flavours), w, resolved=True)
        return in_equilibrium(retarded, w, self._solution.T)[..., ::-1, ::-1]

    def residual(self, sides: Sides) -> float:
        if len(sides.unresolved):
            error = sides.quadrature_errors.max()
            warnings.warn(
                f"the integral of the {self._name} is uncertain by about {error:.2g} of the largest "
                "term: the vertex is too sharp for its nodes, or the terms are too small at these frequencies",
                AccuracyWarning,
                stacklevel=4,
            )
        return sides.residual

    def _refuse_model(self) -> None:
        solution, model = self._solution, self._solution.model
        if solution.solver.rules.has_pairing:
            raise InputError(f"the {self._name} is checked only in the normal state, and this model has pairing")
        if model.core is not None:
            raise InputError(f"the {self._name} is not available with a core level, whose frequencies are shifted")
        if not any(term.fermions() for term in model.interaction.terms):
            raise InputError(f"the fermions do not interact, so all terms of the {self._name} vanish")
        for block in solution.solver.rules.blocks:
            baths = [model.baths[f] for f in block if f in model.baths]
            if all(bath.is_discrete for bath in baths) or any(bath.is_discrete and bath.weight for bath in baths):
                raise InputError(
                    f"the {self._name} integrates over real frequencies, so every flavour must reach a continuous "
                    f"bath and no discrete one; that fails for ({block[0]})"
                )
