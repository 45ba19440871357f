"""An impurity Hamiltonian together with the baths of its flavours."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath import Bath, Shifted
from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError
from nrgkit.model.alignment import aligning_basis, rotated_baths
from nrgkit.model.bath_blocks import Row, Rows, baths_of, blocks_in, hybridization_among
from nrgkit.model.leads import AnyLead
from nrgkit.model.matrix_lead import MatrixFit, MatrixLead
from nrgkit.model.operators import Flavour, FlavourLike, Operator, Term, as_flavour, as_operator, commutator, n, spinor
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.space import FockSpace

LeadLike = AnyLead | MatrixFit
Baths = Bath | Mapping[FlavourLike, Bath | None] | LeadLike | Sequence[LeadLike] | None

MAX_IMPURITY_STATES = 4096
SHOWN_TERMS = 8  # a repr only counts the terms of a longer Hamiltonian
TOLERANCE = 1e-12  # relative to the largest term of the Hamiltonian


class Model:
    """An impurity with its baths.

        H = hamiltonian + sum_(a, k) (e_ak c+_ak c_ak + V_ak d+_a c_ak + conj(V_ak) c+_ak d_a)

    Parameters
    ----------
    hamiltonian
        Of the impurity, chemical potential included. It is Hermitian and conserves fermion parity.
    baths
        One bath for every flavour, a mapping from flavours to baths, a list of `Lead` and `TabulatedMatrix`, or none.
        What `fit_bath` finds for a matrix is a `MatrixLead` on all flavours.
    core
        A deep level that is filled in equilibrium and whose occupation H conserves. Frequencies that create its hole
        are measured from the absorption threshold.

    Attributes
    ----------
    hamiltonian, baths, core
        As given, with `baths` as a mapping. For leads it has the diagonal of their sum.
    leads
        The list, if one was given.
    flavours
        Pairs (name, orbital), in the order of all matrices: (up, 0), (dn, 0), spinless ones, (up, 1), ...

    Examples
    --------
    >>> H = 0.2 * (nk.n("up") - 0.5) * (nk.n("dn") - 0.5)
    >>> model = nk.Model(H, nk.FlatBand(0.04))
    >>> [flavour.name for flavour in model.flavours], model.levels.diagonal()
    (['up', 'dn'], array([-0.1, -0.1]))
    """

    def __init__(self, hamiltonian: Operator, baths: Baths = None, *, core: FlavourLike | None = None) -> None:
        self.hamiltonian = as_operator(hamiltonian)
        self.core = None if core is None else as_flavour(core)
        self.leads: tuple[AnyLead, ...] = ()
        self.baths = self._assign(self._connect(baths) if isinstance(baths, LeadLike | Sequence) else baths)
        self.bath_blocks = blocks_in(self.baths)
        inherited = () if self.leads or not self.bath_blocks else self.bath_blocks[0].leads
        if inherited and self._connect(inherited) != self.baths:
            raise InputError("the baths of a model with a matrix serve only as a whole: extend its `leads` instead")
        for flavour, bath in self.baths.items():
            if isinstance(bath, Shifted):
                self.hamiltonian += bath.constant * n(flavour)
                self.baths[flavour] = bath.bath
        self.flavours = tuple(sorted(self.hamiltonian.flavours.union(self.baths), key=Flavour.order))
        self.space = FockSpace(self.flavours, sorted(self.hamiltonian.spins), sorted(self.hamiltonian.modes))
        self._check()

    def __repr__(self) -> str:
        parts = [repr(self.hamiltonian)]
        if len(terms := self.hamiltonian.terms) > SHOWN_TERMS:
            parts = [f"{len(terms)} terms on {len(self.flavours)} flavours and {len(self.space.spins)} local spins"]
            parts[0] += "".join(f", with {mode}" for mode in self.space.modes)
        if self.leads:
            parts.append(f"baths={list(self.leads)!r}")
        elif len(set(self.baths.values())) == 1 and self.baths.keys() == set(self.flavours) - {self.core}:
            parts.append(f"baths={next(iter(self.baths.values()))!r}")
        elif self.baths:
            parts.append(f"baths={ {tuple(flavour): bath for flavour, bath in self.baths.items()} }")
        if self.core is not None:
            parts.append(f"core={tuple(self.core)}")
        return f"Model({', '.join(parts)})"

    @cached_property
    def levels(self) -> np.ndarray:
        """The matrix eps of G^-1 = z - eps - Delta - Sigma: the coefficients of c_dag(a) c(b)."""
        terms = self.hamiltonian.terms
        levels = np.array([[terms.get(Term((a,), (b,)), 0j) for b in self.flavours] for a in self.flavours])
        return levels if levels.imag.any() else levels.real

    @cached_property
    def interaction(self) -> Operator:
        """All but the terms that are quadratic in the fermions: the levels, and pairing."""
        terms = self.hamiltonian.terms.items()
        return Operator({term: x for term, x in terms if not (term.has_only_fermions and len(term.fermions()) == 2)})

    def level_matrix(self, nambu: bool = False) -> np.ndarray:
        """`levels`, or with the pairing terms over (c_up, c+_dn) of each orbital.

        Parameters
        ----------
        nambu
            The rows of spin down stand for its creator.
        """
        return self.levels_among(spinor(self.flavours, nambu))

    def levels_among(self, rows: Rows) -> np.ndarray:
        """h of [a, H] = sum_b h_ab b + [a, interaction], for any annihilators and creators."""
        quadratic = self.hamiltonian - self.interaction
        terms = [next(iter(row.operator.terms)) for row in rows]
        motions = [commutator(row.operator, quadratic).terms for row in rows]
        levels = np.array([[motion.get(term, 0j) for term in terms] for motion in motions])
        return levels if levels.imag.any() else levels.real

    def hybridization_matrix(self, z: ArrayLike, nambu: bool = False) -> np.ndarray:
        """Delta[..., a, b] over the flavours.

        Parameters
        ----------
        z
            Complex frequencies. A real z stands for z + i0.
        nambu
            As in `level_matrix`.
        """
        points = finite_array("the frequencies", z, complex)
        return hybridization_among(self.baths, spinor(self.flavours, nambu), points, resolved=False)

    def hybridization(self, z: np.ndarray, resolved: bool = False) -> np.ndarray:
        """Delta[..., a] of each flavour at complex frequencies; a real frequency stands for z + i0.

        `resolved` is for Dyson's equation at real frequencies; see `Bath.resolved_hybridization`.
        """
        delta = np.zeros((*np.shape(z), len(self.flavours)), complex)
        values = {x: (x.resolved_hybridization if resolved else x.hybridization)(z) for x in set(self.baths.values())}
        for flavour, bath in self.baths.items():
            delta[..., self.flavours.index(flavour)] = values[bath]
        return delta

    @property
    def scalar_baths(self) -> dict[Flavour, Bath]:
        """Those that a flavour has to itself."""
        return {flavour: bath for flavour, bath in self.baths.items() if not isinstance(bath, Row)}

    @cached_property
    def bath_terms(self) -> list[Operator]:
        """A symmetry must commute with each of these one-body operators, which stand for the matrix baths."""
        return [(self.energy_scale or 1.0) * term for block in self.bath_blocks for term in block.terms]

    @cached_property
    def basis(self) -> OrbitalBasis:
        """The flavours that make the baths as diagonal as they can be."""
        return aligning_basis(self.hamiltonian, self.baths, self.flavours)

    @cached_property
    def aligned(self) -> Model:
        return self.in_basis(self.basis)

    def in_basis(self, basis: OrbitalBasis) -> Model:
        if not basis:
            return self
        baths = rotated_baths(self.baths, self.flavours, basis.matrix(self.flavours))
        return Model(basis.rewritten(self.hamiltonian), dict(baths.items()), core=self.core)

    def broken_term(self, operator: Operator) -> Term | None:
        """A term of the Hamiltonian that keeps it from commuting with a bosonic operator, if there is one."""
        residue = self.commutator_matrix(self.hamiltonian, operator)
        if np.abs(residue).max() <= TOLERANCE * self.energy_scale:
            return None
        return max(
            self.hamiltonian.terms,
            key=lambda term: (
                np.vdot(self.commutator_matrix(Operator({term: self.hamiltonian.terms[term]}), operator), residue).real
            ),
        )

    def commutator_matrix(self, a: Operator, b: Operator) -> np.ndarray:
        return self.space.matrix(a * b - b * a)

    @property
    def is_finite(self) -> bool:
        """No bath is continuous."""
        return all(bath.is_discrete for bath in self.baths.values())

    @property
    def gap(self) -> float:
        """Below this |w| no bath has a continuum. It counts only if all continuous baths stay matrices in any basis."""
        aligned = self.aligned
        if self.is_finite or not all(bath.is_discrete for bath in aligned.scalar_baths.values()):
            return 0.0
        return min(block.matrix.gap for block in aligned.bath_blocks)

    @property
    def counts_spin(self) -> bool:
        """Whether the sites of its chains have definite spins, as they do if no matrix tells the spins apart."""
        return all(block.has_partners or len(block.copies) == 2 for block in self.bath_blocks)

    @property
    def is_real(self) -> bool:
        """Whether the Hamiltonian and the baths are."""
        is_complex = any(value.imag for value in self.hamiltonian.terms.values())
        return not is_complex and all(block.matrix.is_real for block in self.bath_blocks)

    @property
    def energy_scale(self) -> float:
        return max(map(abs, self.hamiltonian.terms.values()), default=0.0)

    def _connect(self, leads: LeadLike | Sequence[LeadLike]) -> dict[Flavour, Bath]:
        """The baths that the leads give to the flavours."""
        own = self.hamiltonian.flavours
        for lead in [leads] if isinstance(leads, LeadLike) else leads:
            if isinstance(lead, MatrixFit):
                lead = MatrixLead(lead, sorted(own - {self.core}, key=Flavour.order))
            if not isinstance(lead, AnyLead):
                raise InputError(f"a list of baths holds Lead and TabulatedMatrix, not {lead!r}: wrap it in Lead(...)")
            for flavour in (flavour for flavour in lead.flavours if flavour not in own):
                known = ", ".join(f"({x})" for x in sorted(own, key=Flavour.order)) or "none"
                raise InputError(
                    f"{lead!r} does not fit the flavours: it couples to ({flavour}), and the Hamiltonian has {known}"
                )
            lead, constant = lead.without_constant()
            self.leads, self.hamiltonian = (*self.leads, lead), self.hamiltonian + constant
        return baths_of([piece for lead in self.leads for piece in lead.pieces()], self.leads)

    def _assign(self, baths: Bath | Mapping[Any, Bath | None] | None) -> dict[Flavour, Bath]:
        if baths is None:
            return {}
        if not isinstance(baths, Mapping):
            baths = {flavour: baths for flavour in self.hamiltonian.flavours if flavour != self.core}
        assigned = {as_flavour(flavour): bath for flavour, bath in baths.items() if bath is not None}
        for flavour, bath in assigned.items():
            if not isinstance(bath, Bath):
                raise InputError(f"the bath of flavour ({flavour}) must be a bath such as FlatBand, not {bath!r}")
        return dict(sorted(assigned.items(), key=lambda item: item[0].order()))

    def _check(self) -> None:
        H = self.hamiltonian
        if self.space.size == 1:
            raise InputError("the Hamiltonian holds no operator")
        if len({mode.number for mode in H.modes}) < len(H.modes):
            raise InputError("one mode has two numbers of levels: pass the same to each boson(), or another mode")
        if self.space.size > MAX_IMPURITY_STATES >= (rest := FockSpace(self.flavours, H.spins).size):
            raise InputError(
                f"too many boson levels: {' x '.join(str(mode.levels) for mode in self.space.modes)} levels times "
                f"{rest} other states are above the limit of {MAX_IMPURITY_STATES} states of an impurity; "
                f"use at most {MAX_IMPURITY_STATES // rest} levels in all"
            )
        if self.space.size > MAX_IMPURITY_STATES:
            raise InputError(
                f"the impurity has {self.space.size} states, above the limit of {MAX_IMPURITY_STATES}: "
                "use fewer flavours, and put non-interacting levels into a bath"
            )
        if len({local.site for local in H.spins}) < len(H.spins):
            raise InputError("one site holds local spins of different size: pass the same S to each of its spin()")
        for term in H.terms:
            if len(term.fermions()) % 2:
                raise InputError(f"the Hamiltonian does not conserve fermion parity: it has the term {term}")
        excess = H - H.dag()
        if excess and np.abs(self.space.matrix(excess)).max() > TOLERANCE * self.energy_scale:
            term = max(H.terms, key=lambda term: abs(excess.terms.get(term, 0)))
            raise InputError(f"the Hamiltonian is not Hermitian: the term {term} has no matching adjoint")
        if self.core is not None:
            if self.core in self.baths:
                raise InputError(f"the core level ({self.core}) cannot have a bath")
            if (broken := self.broken_term(n(self.core))) is not None:
                raise InputError(f"the occupation of the core level must be conserved, but {broken} changes it")
