"""How a symmetry group acts on the impurity and on the sites of its chains."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nrgkit.model.operators import SPINS, Flavour, Operator
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.factor import Factor
from nrgkit.symmetry.group import Group, group_of
from nrgkit.symmetry.multiplets import Multiplets

Channel = tuple[Flavour, ...]


@dataclass(frozen=True)
class Generator:
    """The operator from which a factor builds its multiplets, such as a charge or the raising operator of an SU(2).

    It is a sum of fermion bilinears and of spin operators of the impurity. `name` says in words what is conserved.
    """

    factor: Factor
    name: str
    operator: Operator

    def __str__(self) -> str:
        return f"{self.factor.name} {self.name}"

    def on_site(self, flavours: Sequence[Flavour], depth: int) -> Operator:
        """Its share on a chain site `depth` hoppings from the impurity; pair operators alternate in sign."""
        return Operator(
            {
                term: value * (-1) ** (depth * (len(term.creators) == 2))
                for term, value in self.operator.terms.items()
                if term.fermions() and all(flavour in flavours for _, flavour in term.fermions())
            }
        )


@dataclass(frozen=True)
class Symmetry:
    generators: tuple[Generator, ...]

    @property
    def group(self) -> Group:
        return group_of(tuple(generator.factor for generator in self.generators))

    def impurity(self, space: FockSpace) -> Multiplets:
        return Multiplets.generated_by(self.group, [space.matrix(g.operator) for g in self.generators])

    def site(self, space: FockSpace, depth: int) -> Multiplets:
        matrices = [space.matrix(g.on_site(space.flavours, depth)) for g in self.generators]
        return Multiplets.generated_by(self.group, matrices)

    def __str__(self) -> str:
        return " x ".join(map(str, self.generators[1:] or self.generators))


def channels_of(flavours: Iterable[Flavour], generators: Iterable[Generator] = ()) -> list[Channel]:
    """The flavours that share a site of the chain: an orbital's two spins, and all that a generator mixes."""
    site_of = {f: f.orbital if f.name in SPINS else f for f in flavours}
    for term in (term for generator in generators for term in generator.operator.terms):
        if joined := [site_of[f] for _, f in term.fermions() if f in site_of]:
            site_of = {f: joined[0] if site in joined else site for f, site in site_of.items()}
    return [tuple(f for f in site_of if site_of[f] == site) for site in dict.fromkeys(site_of.values())]
