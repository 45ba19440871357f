"""How a symmetry group acts on the impurity and on the sites of its chains."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nrgkit.model.operators import SPINS, Flavour, Operator
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.factor import Factor
from nrgkit.symmetry.group import Group, group_of
from nrgkit.symmetry.multiplets import Multiplets

Channel = tuple[Flavour, ...]


@dataclass(frozen=True)
class Generator:
    """The operator from which a factor builds its multiplets, such as a charge or the raising operator of an SU(2).

    It is a sum of fermion bilinears and of spin operators of the impurity. `name` says in words what is conserved.
    An SU(N) has N - 2 `further` raising operators.
    """

    factor: Factor
    name: str
    operator: Operator
    further: tuple[Operator, ...] = field(default=(), repr=False)  # the fingerprints of saved work hold the repr

    def __str__(self) -> str:
        return f"{self.factor.name} {self.name}"

    @property
    def operators(self) -> tuple[Operator, ...]:
        return self.operator, *self.further

    def matrix(self, space: FockSpace) -> np.ndarray:
        """A stack of them if there are further operators."""
        return np.array([space.matrix(x) for x in self.operators]) if self.further else space.matrix(self.operator)

    def on_site(self, flavours: Sequence[Flavour], depth: int) -> "Generator":
        """Its share on a chain site `depth` hoppings from the impurity; pair operators alternate in sign."""
        first, *further = (
            Operator(
                {
                    term: value * (-1) ** (depth * (len(term.creators) == 2))
                    for term, value in operator.terms.items()
                    if term.fermions() and all(flavour in flavours for _, flavour in term.fermions())
                }
            )
            for operator in self.operators
        )
        return replace(self, operator=first, further=tuple(further))


@dataclass(frozen=True)
class Symmetry:
    """The generators, the multiplets and the chains are all in the new flavours of `basis`."""

    generators: tuple[Generator, ...]
    basis: OrbitalBasis = field(default=OrbitalBasis(), repr=False)

    @property
    def group(self) -> Group:
        return group_of(tuple(generator.factor for generator in self.generators))

    def impurity(self, space: FockSpace) -> Multiplets:
        return Multiplets.generated_by(self.group, [g.matrix(space) for g in self.generators])

    def site(self, space: FockSpace, depth: int) -> Multiplets:
        matrices = [g.on_site(space.flavours, depth).matrix(space) for g in self.generators]
        return Multiplets.generated_by(self.group, matrices)

    def __str__(self) -> str:
        return " x ".join(map(str, self.generators[1:] or self.generators))


def channels_of(flavours: Iterable[Flavour], generators: Iterable[Generator] = ()) -> list[Channel]:
    """The flavours that share a site of the chain: an orbital's two spins, and all that a generator mixes."""
    site_of = {f: f.orbital if f.name in SPINS else f for f in flavours}
    for term in (term for generator in generators for x in generator.operators for term in x.terms):
        if joined := [site_of[f] for _, f in term.fermions() if f in site_of]:
            site_of = {f: joined[0] if site in joined else site for f, site in site_of.items()}
    return [tuple(f for f in site_of if site_of[f] == site) for site in dict.fromkeys(site_of.values())]
