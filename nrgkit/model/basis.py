"""The basis of flavours in which the baths are as diagonal as they can be, and the model real if it can be.

A basis is a unitary matrix over the flavours: c_a = sum_k basis[a, k] d_k. The new flavours keep the old names.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
import scipy

from nrgkit.bath import Bath
from nrgkit.bath.matrix import common_eigenvectors
from nrgkit.model.bath_blocks import BathBlock, Row, baths_of, blocks_in
from nrgkit.model.echelon import echelon
from nrgkit.model.operators import SPINS, Flavour, Operator, Term, c, total
from nrgkit.model.space import FockSpace

ROUNDING = 1e-12  # of the largest term: what a rotation leaves of a term that cancels


def aligning_basis(hamiltonian: Operator, baths: dict[Flavour, Bath], flavours: Sequence[Flavour]) -> np.ndarray | None:
    """None if the flavours are best left as they are."""
    if not (blocks := blocks_in(baths)):
        return None
    basis = np.eye(len(flavours))
    for block in blocks:
        basis = basis @ _splitting(block, flavours)
    basis = basis * _phases(rotated(hamiltonian, flavours, basis), rotated_baths(baths, flavours, basis), flavours)
    return None if np.array_equal(basis, np.eye(len(basis))) else basis


def rotated(operator: Operator, flavours: Sequence[Flavour], basis: np.ndarray) -> Operator:
    """The same operator in terms of the new flavours."""
    images = {a: total(complex(x) * c(k) for x, k in zip(row, flavours) if x) for a, row in zip(flavours, basis)}

    def image(term: Term, value: complex) -> Operator:
        factors = (images[flavour].dag() if creates else images[flavour] for creates, flavour in term.fermions())
        return prod(factors, start=Operator({term._replace(creators=(), annihilators=()): value}))

    terms = total(image(*item) for item in operator.terms.items()).terms
    floor = ROUNDING * max(map(abs, terms.values()), default=0.0)
    cleaned = {term: complex(*(x * (abs(x) > floor) for x in (v.real, v.imag))) for term, v in terms.items()}
    return Operator(cleaned, flavours, operator.spins, operator.modes)


def rotated_baths(baths: dict[Flavour, Bath], flavours: Sequence[Flavour], basis: np.ndarray) -> dict[Flavour, Bath]:
    """The basis may mix the flavours of a block, and others only if they have equal baths."""
    pieces = []
    for block in blocks_in(baths):
        for rows in block.copies:
            where, creates = [flavours.index(row.flavour) for row in rows], np.array([row.creates for row in rows])
            own = basis[np.ix_(where, where)]
            pieces.append((block.matrix.transformed(np.where(creates, own.conj(), own)), rows))
    return {flavour: bath for flavour, bath in baths.items() if not isinstance(bath, Row)} | baths_of(pieces)


def fock_rotation(space: FockSpace, basis: np.ndarray) -> np.ndarray:
    """[old state, new state]: the Fock states of the new flavours."""
    fermions, states = FockSpace(space.flavours), np.eye(2 ** len(basis), 1)
    for k, column in enumerate(basis.T):
        creator = fermions.matrix(total(complex(x) * c(a).dag() for x, a in zip(column, space.flavours)))
        # It passes the creators of the earlier flavours.
        states = np.hstack([states, creator @ states * (-1.0) ** np.bitwise_count(np.arange(2**k))])
    return np.kron(np.eye(space.size // len(states)), states)


def _splitting(block: BathBlock, flavours: Sequence[Flavour]) -> np.ndarray:
    """The rotation of a block's orbitals that makes it fall apart, or else the identity. Spins turn alike."""
    step = 2 if block.is_paired else 1
    vectors = common_eigenvectors(block.matrix.samples[:, ::step, ::step])
    vectors = vectors[:, scipy.optimize.linear_sum_assignment(np.abs(vectors), maximize=True)[1]]
    basis = np.eye(len(flavours), dtype=vectors.dtype)
    for rows in (rows[spin::step] for rows in block.copies for spin in range(step)):
        where = [flavours.index(row.flavour) for row in rows]
        basis[np.ix_(where, where)] = vectors
    parts = blocks_in(rotated_baths(block.rows, flavours, basis))
    return basis if all(part.matrix.size < block.matrix.size for part in parts) else np.eye(len(flavours))


def _phases(hamiltonian: Operator, baths: dict[Flavour, Bath], flavours: Sequence[Flavour]) -> np.ndarray:
    """A factor for each flavour that makes all terms real, which saves most of the work; or else ones."""
    terms = list(hamiltonian.terms.items())
    for block in blocks_in(baths):
        rows, hermitian = block.copies[0], block.matrix.samples + block.matrix.samples.conj().mT
        for a, b in zip(*np.triu_indices(len(rows), 1)):
            ((term, _),) = (rows[a].operator.dag() * rows[b].operator).terms.items()
            terms += [(term, value) for value in hermitian[:, a, b] if abs(value) > 1e-6]
    orbitals = [Flavour("up", f.orbital) if f.name in SPINS else f for f in flavours]
    shared = np.array([[x == y for y in dict.fromkeys(orbitals)] for x in orbitals], float)
    changes = np.array([[(f in term.annihilators) - (f in term.creators) for f in flavours] for term, _ in terms])
    changes, values = changes.reshape(-1, len(flavours)) @ shared, np.array([value for _, value in terms], complex)
    order, angles = np.argsort(-np.abs(values), kind="stable"), np.zeros(shared.shape[1])
    for column, row in echelon(list(np.c_[changes, np.angle(values)][order]), len(angles))[::-1]:
        angles[column] = -(row[-1] + row[:-1] @ angles) / row[column]
    remainder = np.abs((values * np.exp(1j * changes @ angles)).imag)
    helps = values.imag.any() and remainder.max() <= 10 * ROUNDING * np.abs(values).max()
    return np.exp(1j * shared @ angles) if helps else np.ones(len(flavours))
