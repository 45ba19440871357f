"""The sums of one worker in one shell. They stay on their few basis vectors until the team has added them up."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nrgkit.parallel.ranks import Ranks
from nrgkit.psf.closing import ClosedTriples, Closing, Contribution
from nrgkit.psf.composites import Bases
from nrgkit.psf.nested import Nested, ThreePoint
from nrgkit.psf.outer_legs import OuterLegs
from nrgkit.psf.plan import Irreps
from nrgkit.psf.strip import Stacks
from nrgkit.symmetry.blocks import accumulate
from nrgkit.symmetry.group import Irrep

Kind = Closing | Nested | ThreePoint | ClosedTriples
Terms = dict[tuple[int, Irreps], dict[Any, np.ndarray]]  # by the kind of sum and the operators, then by their labels


class ShellSums:
    def __init__(self, legs: OuterLegs, bases: dict[Irrep, Bases]) -> None:
        self._plan = legs.step.plan
        closed, self._three_point = ClosedTriples(legs.step, bases), ThreePoint(legs)
        self._closing, self._nested = Closing(legs.step, bases, closed), Nested(legs, bases)
        self._kinds: list[Kind] = [self._closing, self._nested, self._three_point, closed]

    def add(self, irrep: Irrep, composites: dict[Irrep, Stacks]) -> None:
        self._closing.add(irrep, composites)
        self._nested.add(irrep, composites)

    def add_three_point(self, irreps: list[Irrep]) -> None:
        for irrep in irreps:
            self._three_point.add(irrep)

    def terms(self) -> Iterator[tuple[int, Irreps, Any, np.ndarray]]:
        return ((kind, *term) for kind, each in enumerate(self._kinds) for term in each.terms())

    def contributions(self, others: Sequence["ShellSums"], ranks: Ranks) -> Iterator[Contribution]:
        """With those of the other threads. Each rank gets the totals of some operators, and puts them on their nodes.

        That happens only when they are read, so that large ones need not all exist at once.
        """
        plan = self._plan
        kinds = plan.quadruples, plan.quadruples, plan.nested_triples, plan.closed_triples
        places = [(kind, x) for kind, each in enumerate(kinds) for x in each]
        owners = {place: i % ranks.size for i, place in enumerate(places)}

        def messages() -> dict[int, Terms]:
            by_rank: dict[int, Terms] = defaultdict(lambda: defaultdict(dict))
            for kind, irreps, label, values in (term for sums in (self, *others) for term in sums.terms()):
                accumulate(by_rank[owners[kind, irreps]][kind, irreps], label, values)
            return by_rank

        mine: Terms = defaultdict(dict)
        for message in ranks.exchange(messages).values():
            for place, terms in message.items():
                for label, values in terms.items():
                    accumulate(mine[place], label, values)
        return (x for kind, irreps in list(mine) for x in self._kinds[kind].on_nodes(irreps, mine.pop((kind, irreps))))
