"""A hybridization matrix from data, split as far as a constant basis allows.

Delta_ab(z) = constant_ab + sum_k basis_ak Delta_k(z) conj(basis_bk)
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.matrix_bath import MatrixBath
from nrgkit.bath.sums import as_matrix
from nrgkit.symmetry.connected import connected_sets

ROUNDING = 1e-7  # functions that differ by less, relative to the largest value, are made equal
NEGLIGIBLE = 1e-4  # elements between baths that stay below this share of the largest value only add to the misfit
MIXTURES = 16

Split = Callable[[np.ndarray], tuple[Any, Any]]  # from Delta[frequency] or [frequency, a, b] to a bath and a constant


@dataclass(frozen=True, eq=False)
class BathMatrix:
    """`baths[k]` couples to the orbital sum_a conj(basis[a, k]) c_a. A diagonal matrix has the identity as basis.

    Columns that no basis separates share a `MatrixBath`. Then `columns` lists those of each bath.
    """

    baths: tuple[Any, ...]
    basis: np.ndarray
    columns: tuple[np.ndarray, ...] = ()

    @property
    def is_split(self) -> bool:
        """Whether each column has a bath of its own."""
        return len(self.baths) == len(self.basis)

    @cached_property
    def whole(self) -> MatrixBath:
        matrices = (bath if isinstance(bath, MatrixBath) else as_matrix(bath) for bath in self.baths)
        columns = self.columns or np.arange(len(self.basis))[:, None]
        turned = (matrix.transformed(self.basis[:, own].conj().T) for matrix, own in zip(matrices, columns))
        return MatrixBath(tuple(part for matrix in turned for part in matrix.parts), len(self.basis))

    def hybridization(self, z: ArrayLike) -> np.ndarray:
        """Delta[..., a, b]."""
        return self.whole.hybridization(z).astype(complex)


def split_matrix(
    Delta: np.ndarray, split: Split, noise: Callable[[np.ndarray], np.ndarray]
) -> tuple[BathMatrix, np.ndarray]:
    """The baths and the Hermitian constant of Delta[frequency, a, b].

    `split` gives those of one function or block, and `noise` what noise may add to it at each frequency.
    """
    scale = np.abs(_varying(Delta)).max()

    def is_constant(difference: np.ndarray, most: float) -> bool:
        rounding = ROUNDING * scale + np.minimum(noise(difference), most)
        return bool((np.abs(_varying(difference)).max((1, 2)) <= rounding).all())

    between = noise(Delta * (1 - np.eye(Delta.shape[1])))
    basis, groups = _common_basis(Delta, between + ROUNDING * scale, between + NEGLIGIBLE * scale)
    rotated, uncertainty = basis.conj().T @ Delta @ basis, between.max() / np.sqrt(len(between))
    constant = _typical(rotated)
    constant[np.abs(constant) <= uncertainty] = 0
    done: list[tuple[np.ndarray, Any, np.ndarray]] = []
    for members in groups:
        block, imaginary = rotated[:, members[:, None], members], np.zeros(1)
        if len(members) > 1 and is_constant(block - block.mT, np.inf):  # a real gamma saves most of the solver's work
            block, imaginary = (block + block.mT) / 2, _typical(block).imag
            imaginary = np.where(np.abs(imaginary) > uncertainty + ROUNDING * scale, imaginary, 0)
        # Equal baths must be equal to the last bit, or the solver misses their symmetry.
        for earlier, bath, own in done:
            if earlier.shape == block.shape and is_constant(block - earlier, NEGLIGIBLE * scale):
                done.append((block, bath, own + _typical(block - earlier)))
                break
        else:
            done.append((block, *split(block if len(members) > 1 else block[:, 0, 0])))
        constant[members[:, None], members] = done[-1][2] + 1j * imaginary
    constant = basis @ constant @ basis.conj().T
    matrix = BathMatrix(tuple(bath for _, bath, _ in done), basis, tuple(groups))
    return matrix, constant if constant.imag.any() else constant.real


def _common_basis(Delta: np.ndarray, zero: np.ndarray, tolerated: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """With the sets of its columns that stay connected.

    Each set of connected flavours is rotated by itself; like an earlier set if it can, to keep spins alike.
    """
    varying, basis = _varying(Delta), np.eye(Delta.shape[1], dtype=complex)
    rotations: list[np.ndarray] = []
    groups: list[np.ndarray] = []
    for members in _connected(varying, zero):
        part = _varying(Delta[:, members[:, None], members])
        candidates = [np.eye(len(members)), *(x for x in rotations if len(x) == len(members))]
        candidates.append(common_eigenvectors(part))
        choices = [(x, [*_connected(x.conj().T @ part @ x, limit)]) for limit in (zero, tolerated) for x in candidates]
        rotation, sets = max(choices, key=lambda choice: len(choice[1]))
        rotations.append(rotation)
        basis[members[:, None], members] = rotation
        groups += [members[each] for each in sets]
    return basis if basis.imag.any() else basis.real, sorted(groups, key=min)


def _connected(Delta: np.ndarray, zero: np.ndarray) -> list[np.ndarray]:
    is_connected = (np.abs(Delta) > zero[:, None, None]).any(0)
    return connected_sets(is_connected)


def common_eigenvectors(Delta: np.ndarray) -> np.ndarray:
    """Of a mixture of the Hermitian matrices that Delta is made of. They are real where they can be.

    Any mixture would do for exact data. Noise turns the eigenvectors where eigenvalues are close, so we try some.
    """
    parts = np.concatenate([Delta + Delta.conj().mT, 1j * (Delta - Delta.conj().mT)]).reshape(2 * len(Delta), -1)
    _, sizes, components = np.linalg.svd(np.hstack([parts.real, parts.imag]), full_matrices=False)
    sizes *= sizes  # so that the components which hold only noise count for little
    real, imaginary = (sizes[:, None] * components).reshape(-1, 2, *Delta.shape[1:]).swapaxes(0, 1)
    principal = real if np.abs(imaginary).max() <= ROUNDING * sizes[0] else real + 1j * imaginary
    weights = np.random.default_rng(0).normal(size=(MIXTURES, len(sizes)))
    choices = np.linalg.eigh(np.tensordot(weights, principal, 1))[1]
    vectors = min(choices, key=lambda basis: np.linalg.norm(_off_diagonal(principal, basis)))
    first = vectors[(np.abs(vectors) > 0.5 / len(vectors)).argmax(0), np.arange(len(vectors))]
    return vectors * np.abs(first) / first


def _off_diagonal(Delta: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The largest element between two vectors of the basis, at each frequency."""
    return np.abs(basis.conj().T @ Delta @ basis * (1 - np.eye(len(basis)))).max((1, 2))


def _varying(Delta: np.ndarray) -> np.ndarray:
    return Delta - _typical(Delta)


def _typical(Delta: np.ndarray) -> np.ndarray:
    """The median of the Hermitian part, which a noisy tail does not move."""
    hermitian = (Delta + Delta.conj().mT) / 2
    return np.median(hermitian.real, 0) + 1j * np.median(hermitian.imag, 0)
