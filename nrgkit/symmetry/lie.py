"""Take a Lie algebra of Hermitian matrices apart: a basis in which its weights are diagonal, and its factors su(N)."""

from itertools import combinations_with_replacement

import numpy as np

from nrgkit.symmetry.connected import connected_sets

ROUNDING = 1e-8


def regular_element(algebra: np.ndarray) -> np.ndarray:
    """One whose eigenvectors have definite weights. It commutes with all diagonal elements, so these stay diagonal.

    `algebra` is an orthonormal basis [element, row, column]. The result does not depend on which.
    """
    random, size = np.random.default_rng(0), algebra.shape[1]
    falling = np.diag(np.sort(random.random(size))[::-1])
    diagonal = _projection(falling, _subalgebra(algebra, algebra * (1 - np.eye(size))))
    generic = random.normal(size=(size, size, 2)) @ [1, 1j]
    mixing = _projection(generic, _subalgebra(algebra, algebra @ diagonal - diagonal @ algebra))
    element = diagonal + mixing * (np.abs(mixing - np.diag(mixing.diagonal())).max() > ROUNDING)
    return np.where(np.abs(element) > 1e-13, element, 0)


def weight_basis(element: np.ndarray) -> np.ndarray:
    """Its eigenvectors as columns. They mix only the rows that it mixes."""
    vectors = np.zeros(element.shape, complex)
    for rows in connected_sets(element != 0):
        block = np.ix_(rows, rows)
        vectors[block] = np.linalg.eigh(-element[block])[1]
    return vectors


def unitary_factors(algebra: np.ndarray, element: np.ndarray, highest_rank: int) -> list[np.ndarray]:
    """Commuting subalgebras su(N), each as its raising operators [i, row, column] in the order of the Dynkin diagram.

    Of any other simple algebra, and of a larger su(N), it takes a part of the diagram.
    """
    chains: list[list[np.ndarray]] = []
    for root in _simple_roots(algebra, element):
        touching = [chain for chain in chains if any(_cartan(root, x) for x in chain)]
        ends = [chain if _cartan(root, chain[-1]) else chain[::-1] for chain in touching]
        bonds = [[_cartan(root, x) * _cartan(x, root) for x in chain] for chain in ends]
        if len(ends) <= 2 and all(sum(x) == x[-1] == 1 for x in bonds) and sum(map(len, ends)) < highest_rank:
            left, right = [*ends, [], []][:2]
            chains = [chain for chain in chains if not any(chain is x for x in touching)]
            chains.append([*left, root, *right[::-1]])
    return [np.array(min(chain, chain[::-1], key=lambda x: _first_row(x[0]))) for chain in chains]


def _simple_roots(algebra: np.ndarray, element: np.ndarray) -> list[np.ndarray]:
    """The raising operators that are no commutators of others, scaled as those of a spin."""
    values, vectors = np.linalg.eigh(np.einsum("iab,jba->ij", algebra, element @ algebra - algebra @ element))
    positive = values[values > ROUNDING]
    sums = np.array([x + y for x, y in combinations_with_replacement(positive, 2)])
    simple = []
    for value, vector in zip(values, vectors.T):
        if value > ROUNDING and np.abs(sums - value).min() > ROUNDING:
            root = np.tensordot(vector, algebra, 1)
            simple.append(root * np.sqrt(2 / _eigenvalue(root, root)))
    return sorted(simple, key=_first_row)


def _cartan(first: np.ndarray, second: np.ndarray) -> int:
    return round(_eigenvalue(first, second))


def _eigenvalue(first: np.ndarray, second: np.ndarray) -> float:
    """x in [[E, E+], E'] = x E'."""
    weights = first @ first.conj().T - first.conj().T @ first
    return float(np.vdot(second, weights @ second - second @ weights).real / np.vdot(second, second).real)


def _first_row(root: np.ndarray) -> int:
    return int(np.flatnonzero(np.abs(root) > ROUNDING)[0])


def _subalgebra(algebra: np.ndarray, residues: np.ndarray) -> np.ndarray:
    """The real combinations whose residues vanish."""
    rows = residues.reshape(len(residues), -1)
    norms, combinations = np.linalg.eigh((rows.conj() @ rows.T).real)
    return np.tensordot(combinations[:, norms < 1e-12].T, algebra, 1)


def _projection(matrix: np.ndarray, algebra: np.ndarray) -> np.ndarray:
    return np.tensordot(np.einsum("iab,ba->i", algebra, matrix).real, algebra, 1)
