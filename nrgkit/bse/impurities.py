"""The impurities of a unit cell, as seen by a probe of spin or charge.

The cell's one-particle states are numbered. A pair (a, b) of them stands for d_a+ d_b on one site, and the vertices
are matrices over the pairs. States without an impurity have no F, and their three-point vertex is the probe itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
import scipy

from nrgkit.bse.transfer import Transfer
from nrgkit.estimators.components import Legs, relabelled, relabellings
from nrgkit.model.operators import Flavour, Operator, Term
from nrgkit.solution.base import Solution
from nrgkit.solution.result import Result
from nrgkit.solution.vertex import ThreePointVertex, Vertex

CHANNELS = ("spin", "charge")


@dataclass(frozen=True, eq=False)
class Site:
    """`states` numbers the flavours of the solution, and `probe` is the S_z or N of this site in its operators."""

    solution: Solution
    states: Mapping[Flavour, int]
    probe: Operator

    @property
    def interacts(self) -> bool:
        """If not, its susceptibility is its bubble. Both are then left out, and with them the solver's errors."""
        return any(term != Term() for term in self.solution.model.interaction.terms)


@dataclass(frozen=True, eq=False)
class Impurities:
    """`probe[a, b]` is the channel's operator among the states, and `hops[a, b]` whether the lattice joins them.

    If it `is_isotropic`, spin rotations are a symmetry, and the states are only those of spin up.
    """

    sites: Sequence[Site]
    channel: str
    probe: np.ndarray
    hops: np.ndarray
    is_isotropic: bool

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each state, the number of its block in the lattice's G."""
        joined = self.hops | (self.probe != 0)
        for site in self.sites:
            for a, b in product(site.states, repeat=2):
                joined[site.states[a], site.states[b]] |= b in site.solution.solver.rules.block(a)
        return scipy.sparse.csgraph.connected_components(joined, directed=False)[1]

    @cached_property
    def correlated(self) -> list[tuple[Site, Flavour, Flavour]]:
        """The pairs on impurities that the probe can reach."""
        pairs = [(site, a, b) for site in self.sites for a, b in product(site.states, repeat=2)]
        return [(site, a, b) for site, a, b in pairs if self.blocks[site.states[a]] == self.blocks[site.states[b]]]

    @cached_property
    def pairs(self) -> np.ndarray:
        """[pair, 2] as states: the `correlated` ones, and then the occupations of all other states."""
        pairs = [(site.states[a], site.states[b]) for site, a, b in self.correlated]
        return np.array(pairs + [(a, a) for a in range(len(self.probe)) if (a, a) not in pairs])

    @cached_property
    def results(self) -> list[Result]:
        """All that it evaluates."""
        three_point = [self._three_point(site, a, b) for site, a, b in self.correlated]
        susceptibilities = [site.solution.susceptibility(site.probe) for site in self.sites]
        Sigmas = [site.solution.self_energy() for site in self.sites]
        return [*self._vertices.values(), *three_point, *susceptibilities, *Sigmas]

    def prepare(self, real: bool) -> None:
        for solution in dict.fromkeys(site.solution for site in self.sites):
            solution.prepare(*(each for each in self.results if each.solver is solution.solver), real=real)

    def local(self, transfer: Transfer) -> complex:
        """The sum of the impurities' susceptibilities."""
        return sum(transfer.local(site.solution.susceptibility(site.probe)) for site in self.sites if site.interacts)

    def self_energy(self, transfer: Transfer, s: np.ndarray) -> np.ndarray:
        """[leg, point, state, state]"""
        return self._embedded([transfer.on_legs(site.solution.self_energy(), s) for site in self.sites])

    def green(self, transfer: Transfer, s: np.ndarray) -> np.ndarray:
        """Of the impurities that interact, as [leg, point, state, state]."""
        return self._embedded([site.interacts * transfer.on_legs(site.solution.green(), s) for site in self.sites])

    def source(self, transfer: Transfer, s: np.ndarray) -> np.ndarray:
        """[point, (pair, component)]"""
        values = [transfer.source(self._three_point(site, a, b), s) for site, a, b in self.correlated]
        return self._with_bare(values, [1, 1, 0] if transfer.is_real else [1])

    def detector(self, transfer: Transfer, s: np.ndarray) -> np.ndarray:
        """[point, (pair, component)]; it counts both spins where the states have one."""
        values = [transfer.detector(self._three_point(site, b, a), s) for site, a, b in self.correlated]
        return (1 + self.is_isotropic) * self._with_bare(values, [0, 0, 0.5] if transfer.is_real else [1])

    def vertex(self, transfer: Transfer, s: np.ndarray, s2: np.ndarray) -> np.ndarray:
        """[point, (pair, component), (pair, component)] over the correlated pairs."""
        count, components = len(self.correlated), len(transfer.kinds)
        values = {key: transfer.vertex(vertex, s, s2) for key, vertex in self._vertices.items()}
        F = np.zeros((len(s), count, components, count, components), complex)
        for row, column, solution, legs in self._terms:
            F[:, row, :, column] += values[solution, legs]
        return F.reshape(len(s), count * components, -1)

    @cached_property
    def _terms(self) -> list[tuple[int, int, Solution, Legs]]:
        """The components of F that add up to each entry. Of those that a symmetry makes equal, one stands for all."""
        terms, swaps = [], cache(lambda solution: relabellings(solution.model))
        for (row, (site, a, b)), (column, (other, d, c)) in product(enumerate(self.correlated), repeat=2):
            for legs in self._spin_components(a, b, c, d) if site is other else ():
                if site.solution.solver.rules.allows(Term(legs[1::2], legs[::2])):
                    terms.append((row, column, site.solution, max(relabelled(legs, swaps(site.solution)))))
        return terms

    @cached_property
    def _vertices(self) -> dict[tuple[Solution, Legs], Vertex]:
        keys = dict.fromkeys((solution, legs) for _, _, solution, legs in self._terms)
        return {(solution, (a, b, c, d)): solution.vertex(a, b, c, d) for solution, (a, b, c, d) in keys}

    def _spin_components(self, a: Flavour, b: Flavour, c: Flavour, d: Flavour) -> list[Legs]:
        if not self.is_isotropic:
            return [(a, b, c, d)]
        if self.channel == "spin":  # S_x responds as S_z does, and needs one component in place of two
            return [(a, _down(b), _down(c), d)]
        return [(a, b, c, d), (a, b, _down(c), _down(d))]

    def _three_point(self, site: Site, a: Flavour, b: Flavour) -> ThreePointVertex:
        return site.solution.three_point_vertex(a, b, site.probe)

    def _with_bare(self, values: list[np.ndarray], components: Sequence[float]) -> np.ndarray:
        bare = [np.full(values[0].shape, self.probe[a, a]) * components for a, _ in self.pairs[len(values) :]]
        return np.concatenate(values + bare, 1)

    def _embedded(self, matrices: list[np.ndarray]) -> np.ndarray:
        whole = np.zeros((*matrices[0].shape[:2], *self.hops.shape), complex)
        for site, matrix in zip(self.sites, matrices):
            own, states = [site.solution.model.flavours.index(f) for f in site.states], list(site.states.values())
            whole[..., np.c_[states], states] = matrix[..., np.c_[own], own]
        return whole


def _down(flavour: Flavour) -> Flavour:
    return flavour._replace(name="dn")
