"""The basis of flavours in which the baths are as diagonal as they can be, and the model real if it can be."""

from collections.abc import Sequence

import numpy as np
import scipy

from nrgkit.bath import Bath
from nrgkit.bath.matrix import common_eigenvectors
from nrgkit.bath.sums import as_matrix
from nrgkit.model.bath_blocks import BathBlock, Row, baths_of, blocks_in
from nrgkit.model.echelon import echelon
from nrgkit.model.operators import SPINS, Flavour, Operator, spinor
from nrgkit.model.orbital_basis import OrbitalBasis

ROUNDING = 1e-11  # of the largest term: an imaginary part that the phases may leave


def aligning_basis(hamiltonian: Operator, baths: dict[Flavour, Bath], flavours: Sequence[Flavour]) -> OrbitalBasis:
    if not (blocks := blocks_in(baths)):
        return OrbitalBasis()
    basis = np.eye(len(flavours))
    for block in blocks:
        basis = basis @ _splitting(block, flavours)
    turned = OrbitalBasis.of(flavours, basis).rewritten(hamiltonian)
    return OrbitalBasis.of(flavours, basis * _phases(turned, rotated_baths(baths, flavours, basis), flavours))


def rotated_baths(baths: dict[Flavour, Bath], flavours: Sequence[Flavour], basis: np.ndarray) -> dict[Flavour, Bath]:
    """With old c_a = sum_b basis[a, b] new c_b. Without matrices, a basis mixes only flavours with equal baths."""
    if not (blocks := blocks_in(baths)):
        return baths
    mixes = dict(zip(flavours, np.count_nonzero(basis, 1) > 1))
    scalars = {flavour: bath for flavour, bath in baths.items() if not isinstance(bath, Row)}
    pieces = [(as_matrix(bath), spinor([flavour])) for flavour, bath in scalars.items() if mixes[flavour]]
    pieces += [(block.matrix, rows) for block in blocks for rows in block.copies]
    for i, (matrix, rows) in enumerate(pieces):
        creates, old = np.array([[row.creates] for row in rows]), basis[[flavours.index(row.flavour) for row in rows]]
        reached = np.flatnonzero(old.any(0)).tolist()
        new_rows = spinor([flavours[k] for k in reached], nambu=bool(creates.any()))
        pieces[i] = matrix.transformed(np.where(creates, old.conj(), old)[:, reached]), new_rows
    return {flavour: bath for flavour, bath in scalars.items() if not mixes[flavour]} | baths_of(pieces)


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
    helps = values.imag.any() and remainder.max() <= ROUNDING * np.abs(values).max()
    return np.exp(1j * shared @ angles) if helps else np.ones(len(flavours))
