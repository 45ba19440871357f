"""Equivalent sites. One of them is solved, and the others are its images under a rotation of the flavours."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from nrgkit.dmft.equivalence import Probe, is_invariant
from nrgkit.dmft.weiss import is_diagonal
from nrgkit.lattice.cell import Cell
from nrgkit.lattice.sites import has_both_spins
from nrgkit.model.model import Model

# Between the k-points of its calculation, a Wannier interpolation can break a crystal's symmetry by several percent.
# That is forgiven where sites have the same off-diagonal crystal field, which is no accident.
INTERPOLATION = 0.04
NEARLY_WHOLE = 0.25  # a rotation this close to a signed permutation is tried as one


class Image(NamedTuple):
    """A site's matrices are X = rotation @ X_impurity @ rotation^+."""

    impurity: int
    rotation: np.ndarray


def find_images(cell: Cell, model: Model, probe: Probe, nambu: bool) -> tuple[Image, ...]:
    """One for each site of a cell without order. Impurities are in the order of first use."""
    is_distorted = cell.precision > 0 and not is_diagonal(cell.levels.real)
    tolerance = probe.tolerance + INTERPOLATION * np.abs(probe.gamma).max() * is_distorted
    levels = cell.levels * tolerance / (cell.precision + probe.tolerance)  # which must agree within the precision
    marks = np.concatenate([probe.gamma, levels[None]]).swapaxes(0, 1)
    solved: list[np.ndarray] = []
    images = []
    for own in marks:
        found = (
            Image(impurity, rotation)
            for impurity, other in enumerate(solved)
            for rotation in _rotations(other, own, tolerance, has_both_spins(model.flavours))
            if not (nambu and rotation[::2, 1::2].any()) and is_invariant(model, rotation)
        )
        if (image := next(found, None)) is None:
            image = Image(len(solved), np.eye(len(model.flavours)))
            solved.append(own)
        rotation = image.rotation.copy()
        if nambu:
            rotation[1::2] = rotation[1::2].conj()
        images.append(image._replace(rotation=rotation))
    return tuple(images)


def on_all_sites(images: Sequence[Image], matrices: Sequence[np.ndarray]) -> np.ndarray:
    """[..., site, a, b] from each impurity's [..., a, b]."""
    return np.stack([U @ matrices[impurity] @ U.conj().T for impurity, U in images], -3)


def _rotations(first: np.ndarray, second: np.ndarray, tolerance: float, has_spin: bool) -> Iterator[np.ndarray]:
    """Unitary U with U first[i] U^+ = second[i], the plainest first."""
    count = first.shape[-1]
    identity = np.eye(count)
    equations = np.concatenate([np.kron(B, identity) - np.kron(identity, A.T) for A, B in zip(first, second)])
    is_real = np.abs(equations.imag).max() <= tolerance / 10
    _, sizes, rows = np.linalg.svd(equations.real if is_real else equations, full_matrices=False)
    solutions = rows[sizes <= 2 * len(first) ** 0.5 * tolerance]
    if not len(solutions):
        return
    random = np.random.default_rng(0).normal(size=(count, count))
    guesses: list[np.ndarray] = [identity, random]
    if has_spin:
        guesses[:1] = [
            np.kron(x, spin) for x in (identity[::2, ::2], random[::2, ::2]) for spin in (np.eye(2), 1 - np.eye(2))
        ]
    for guess in guesses:
        nearest = (solutions.conj().T @ (solutions @ guess.ravel())).reshape(count, count)
        if np.linalg.matrix_rank(nearest, 1e-3) < count:
            continue
        U = scipy.linalg.polar(nearest)[0]
        whole = [U.round()] if np.abs(U - U.round()).max() < NEARLY_WHOLE else []
        for rotation in (*whole, np.where(np.abs(U) > 1e-13, U, 0)):
            if np.abs(rotation @ first @ rotation.conj().T - second).max() <= 2 * tolerance:
                yield rotation
