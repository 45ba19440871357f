"""Which flavours mix in the one-particle Green's function, from the terms of the Hamiltonian and the baths alone.

Each term changes the flavours' occupations (with their baths'), the local spins' S_z and the modes' levels by a vector
of whole numbers. A correlator vanishes unless the change that its operators make is a whole-number combination of these
vectors. That covers conserved charges and conserved parities alike.
"""

from collections.abc import Sequence

import numpy as np

from nrgkit.model.echelon import echelon
from nrgkit.model.model import Model
from nrgkit.model.operators import Fermion, Flavour, Operator, Term


class SelectionRules:
    def __init__(self, model: Model) -> None:
        self._flavours, self._spins, self._modes = model.flavours, model.space.spins, model.space.modes
        terms = [term for operator in (model.hamiltonian, *model.bath_terms) for term in operator.terms]
        self._basis = echelon([self._change(term) for term in terms], len(self._change(Term())))
        self.blocks = list(dict.fromkeys(map(self.block, model.flavours)))
        self.has_pairing = any(self.allows(Term((a, b))) for a in model.flavours for b in model.flavours if a != b)

    def block(self, flavour: Flavour) -> tuple[Flavour, ...]:
        """The flavours b for which G[d_flavour, d_b+] need not vanish."""
        return tuple(other for other in self._flavours if self.allows(Term((other,), (flavour,))))

    def partners(self, fermion: Fermion) -> tuple[Fermion, ...]:
        """`block` in Nambu space: the annihilators and creators that change the conserved numbers as this one does."""
        everyone = (Fermion(creates, flavour) for creates in (False, True) for flavour in self._flavours)
        return tuple(other for other in everyone if self.sector([other.operator]) == self.sector([fermion.operator]))

    def stays_among(self, rows: Sequence[Fermion]) -> bool:
        """Whether G connects these rows to no others."""
        return all(partner in rows for row in rows for partner in self.partners(row))

    def allows(self, term: Term) -> bool:
        """Whether a correlator of the term's factors can be non-zero."""
        return not self._remainder(self._change(term)).any()

    def allows_vertex(self, rows: Sequence[Fermion]) -> bool:
        """Of (d_a, d_b+, d_c, d_d+)."""
        return not any(self.sector([(row.dag() if leg % 2 else row).operator for leg, row in enumerate(rows)]))

    def sector(self, operators: Sequence[Operator]) -> tuple[int, ...]:
        """A label of the conserved numbers that their product changes, judged by the first term of each."""
        change = sum(self._change(next(iter(operator.terms), Term())) for operator in operators)
        return tuple(self._remainder(np.asarray(change)).tolist())

    def _remainder(self, change: np.ndarray) -> np.ndarray:
        for column, row in self._basis:
            change = change - change[column] // row[column] * row
        return change

    def _change(self, term: Term) -> np.ndarray:
        fermions = [term.creators.count(flavour) - term.annihilators.count(flavour) for flavour in self._flavours]
        spins = [term.spins.count((local, "+")) - term.spins.count((local, "-")) for local in self._spins]
        return np.array(fermions + spins + [term.quanta(mode) for mode in self._modes], int)
