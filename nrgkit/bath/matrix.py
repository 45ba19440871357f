"""A hybridization matrix as one bath for each vector of a constant basis.

Delta_ab(z) = constant_ab + sum_k basis_ak Delta_k(z) conj(basis_bk)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nrgkit.bath.base import Bath
from nrgkit.errors import InputError

ROUNDING = 1e-7  # functions that differ by less, relative to the largest value, are made equal
NEGLIGIBLE = 1e-4  # elements between baths that stay below this share of the largest value only add to the misfit
MIXTURES = 16


@dataclass(frozen=True, eq=False)
class BathMatrix:
    """`baths[k]` couples to the orbital sum_a conj(basis[a, k]) c_a. A diagonal matrix has the identity as basis."""

    baths: tuple[Bath, ...]
    basis: np.ndarray

    def hybridization(self, z: ArrayLike) -> np.ndarray:
        """Delta[..., a, b]."""
        diagonal = np.stack([bath.hybridization(z) for bath in self.baths], -1)
        return (self.basis * diagonal[..., None, :]) @ self.basis.conj().T


def split_matrix(
    Delta: np.ndarray, split: Callable[[np.ndarray], tuple[Bath, float]], noise: Callable[[np.ndarray], np.ndarray]
) -> tuple[BathMatrix, np.ndarray]:
    """The baths and the Hermitian constant of Delta[frequency, a, b].

    `split` gives the bath and the constant of one function, and `noise` what noise may add to it at each frequency.
    """
    scale = np.abs(_varying(Delta)).max()
    between = noise(Delta * (1 - np.eye(Delta.shape[1])))
    basis = _common_basis(Delta, between + ROUNDING * scale, between + NEGLIGIBLE * scale)
    rotated = basis.conj().T @ Delta @ basis
    constant = _typical(rotated)
    constant[np.abs(constant) <= between.max() / np.sqrt(len(between))] = 0
    baths: list[Bath] = []
    diagonal = np.einsum("waa->aw", rotated)
    for k, function in enumerate(diagonal):
        # Equal baths must be equal to the last bit, or the solver misses their symmetry.
        for earlier, difference in enumerate(function - diagonal[:k]):
            shift = np.median(difference.real)
            rounding = ROUNDING * scale + np.minimum(noise(difference), NEGLIGIBLE * scale)
            if (np.abs(difference - shift) <= rounding).all():
                bath, constant[k, k] = baths[earlier], constant[earlier, earlier] + shift
                break
        else:
            bath, constant[k, k] = split(function)
        baths.append(bath)
    constant = basis @ constant @ basis.conj().T
    return BathMatrix(tuple(baths), basis), constant if constant.imag.any() else constant.real


def _common_basis(Delta: np.ndarray, zero: np.ndarray, tolerated: np.ndarray) -> np.ndarray:
    """Each set of connected flavours is rotated by itself; like an earlier set if it can, to keep spins alike."""
    is_connected = (np.abs(_varying(Delta)) > zero[:, None, None]).any(0)
    count, labels = scipy.sparse.csgraph.connected_components(is_connected, directed=False)
    basis = np.eye(len(labels), dtype=complex)
    rotations: list[np.ndarray] = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        part = _varying(Delta[:, members[:, None], members])
        own = common_eigenvectors(part)
        candidates = [np.eye(len(members)), *(x for x in rotations if len(x) == len(members)), own]
        exact = [x for x in candidates if (_off_diagonal(part, x) <= zero).all()]
        close = [x for x in candidates if (_off_diagonal(part, x) <= tolerated).all()]
        if not close:
            raise InputError(
                f"no constant basis makes Delta diagonal: between the flavours {members.tolist()}, counted from 0, "
                f"{_off_diagonal(part, own).max() / np.abs(part).max():.2g} of its largest value remains. "
                "nrgkit needs a bath of its own for each flavour; drop those elements if they are small enough"
            )
        rotations.append((exact or close)[0])
        basis[members[:, None], members] = rotations[-1]
    return basis if basis.imag.any() else basis.real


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
