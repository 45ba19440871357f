"""Which components of the vertex a result file holds by default, and what they are called.

Components are equivalent if they differ by exchanging the two annihilators or the two creators, by complex
conjugation, or by a relabelling of flavours that leaves the model unchanged.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, product
from urllib.parse import quote

from nrgkit.estimators.selection import SelectionRules
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, spinor
from nrgkit.model.relabelling import Relabelling, is_symmetry, spin_flip, swapped
from nrgkit.model.symmetries import conserves_spin

Legs = tuple[Flavour, ...]

UP, DN = Flavour("up"), Flavour("dn")
MOST_COMPONENTS = 24  # beyond this the default is the density-density components (a, a, b, b) alone


def default_components(model: Model, nambu: bool = False) -> list[Legs]:
    """updn and upup, and one of each further class that does not vanish."""
    rules, swaps = SelectionRules(model), [] if nambu else relabellings(model)
    first = [legs for legs in ((UP, UP, DN, DN), (UP, UP, UP, UP)) if set(legs) <= set(model.flavours)]
    diagonal = [(a, a, b, b) for a, b in product(model.flavours, repeat=2)]
    # Spins run slowest, so that a class is named by the member with the usual pattern of spins.
    others = sorted(product(model.flavours, repeat=4), key=lambda legs: [leg.name != "up" for leg in legs])
    chosen: list[Legs] = []
    covered: set[Legs] = set()
    for legs in (*first, *diagonal, *others):
        if legs not in covered and rules.allows_vertex(spinor(legs, nambu)):
            chosen.append(legs)
            covered.update(*map(rearranged, relabelled(legs, swaps)))
    return chosen if len(chosen) <= MOST_COMPONENTS else [legs for legs in chosen if legs in diagonal]


def component_name(legs: Legs, model: Model) -> str:
    """Such as "updn", "up_dn_dn_up", or with several orbitals "up0_up0_dn1_dn1"."""
    a, b, c, d = legs
    if a == b and c == d and {a, c} <= {UP, DN}:
        return a.name + c.name
    return "_".join(quote(flavour_name(leg, model.flavours), safe="") for leg in legs)


def flavour_name(flavour: Flavour, flavours: Sequence[Flavour]) -> str:
    return f"{flavour.name}{flavour.orbital}" if any(other.orbital for other in flavours) else flavour.name


def rearranged(legs: Legs) -> set[Legs]:
    """The components that follow by crossing and conjugation. They need the same PSFs."""
    return _closure(legs, lambda x: [(x[2], x[1], x[0], x[3]), (x[0], x[3], x[2], x[1]), x[::-1]])


def relabelled(legs: Legs, swaps: list[Relabelling]) -> set[Legs]:
    """The components that are equal to this one."""
    return _closure(legs, lambda x: [tuple(swap.get(leg, leg) for leg in x) for swap in swaps])


def relabellings(model: Model) -> list[Relabelling]:
    """Of the spin flip and the exchanges of two orbitals, those that are symmetries."""
    orbitals, flip = sorted({f.orbital for f in model.flavours}), spin_flip(model.flavours)
    exchanges = [swapped(model.flavours, "orbital", *pair) for pair in combinations(orbitals, 2)]
    found = [swap for swap in exchanges if is_symmetry(model, swap)]
    return [*found, flip] if is_symmetry(model, flip) or conserves_spin(model) else found


def _closure(start: Legs, neighbours: Callable[[Legs], Iterable[Legs]]) -> set[Legs]:
    found, new = {start}, {start}
    while new:
        new = {other for legs in new for other in neighbours(legs)} - found
        found |= new
    return found
