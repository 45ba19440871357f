"""The states 1 of the traces: those on which the density matrix has weight.

On a shell's kept states rho has a low rank, but it is spread over nearly all eigenstates of H. So H is diagonalized
within the range of rho, and its Ritz vectors and values stand in for those eigenstates, as the nodes of a Gauss rule
stand in for a measure. That leaves about a fifth of the rows.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrgkit.nrg.shell import Shell
from nrgkit.psf.precision import Precision
from nrgkit.symmetry.blocks import double, from_left, from_right
from nrgkit.symmetry.group import Irrep

LIGHT = 3e-3  # weight that may be spread linearly, which misplaces it by about one percent


@dataclass(frozen=True, eq=False)
class InitialStates:
    """Multiplets of block q, all kept or all discarded, with the heaviest first."""

    q: Irrep
    energies: np.ndarray
    rho: np.ndarray  # a matrix on kept states, and the diagonal on discarded ones
    vectors: np.ndarray  # [product state, row], as those of the shell
    coefficients: np.ndarray | None = None  # of Ritz vectors: [one of the lowest kept multiplets, row]
    first: int = 0  # of eigenstates: the place of the first in its block

    def __len__(self) -> int:
        return len(self.energies)

    @property
    def are_kept(self) -> bool:
        return self.rho.ndim == 2

    @cached_property
    def weights(self) -> np.ndarray:
        """The largest element in each row of rho."""
        return np.abs(self.rho).max(1) if self.are_kept else self.rho

    def weigh(self, stack: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """A multiple of rho times a stack [row, column, member, node]."""
        rho = (factor * self.rho).astype(stack.dtype)
        return from_left(rho, stack) if self.are_kept else rho[:, None, None, None] * stack

    def of_bras(self, elements: np.ndarray) -> np.ndarray:
        """From matrix elements [..., eigenstate as the bra] to those with these states."""
        if self.coefficients is None:
            return elements[..., self.first : self.first + len(self)].copy()
        return from_right(elements[..., : len(self.coefficients)], self.coefficients.conj().astype(elements.dtype))

    def split(self, height: int) -> Iterator["InitialStates"]:
        """rho mixes the kept states; the discarded ones can be cut at will."""
        if self.are_kept:
            yield self
            return
        for rows in (slice(start, start + height) for start in range(0, len(self), height)):
            yield InitialStates(
                self.q, self.energies[rows], self.rho[rows], self.vectors[:, rows], None, self.first + rows.start
            )

    def natural(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The rotation of the rows to the eigenvectors of rho, if they need one, and its eigenvalues."""
        if not self.are_kept:
            return None, self.rho
        weights, vectors = np.linalg.eigh(self.rho)
        return vectors.T.conj(), weights

    def with_dtype(self, dtype: np.dtype) -> "InitialStates":
        return replace(self, vectors=self.vectors.astype(dtype, copy=False))


def kept_eigenstates(shell: Shell, q: Irrep) -> InitialStates:
    count = shell.kept[q]
    return InitialStates(q, shell.energies[q][:count], shell.rho_kept[q], shell.vectors[q][:, :count])


def initial_states(shell: Shell, precision: Precision) -> list[InitialStates]:
    """All that have more than a negligible weight."""
    found = []
    for q, count in shell.weighty_rows(precision.negligible).items() if shell.discards else ():
        if kept := min(count, shell.kept[q]):
            found.append(_ritz_states(shell, q, kept, precision.least_weight))
        if count > kept:
            found.append(_discarded_states(shell, q, count - kept, precision.least_weight))
    return [states for states in found if len(states)]


def _discarded_states(shell: Shell, q: Irrep, count: int, least_weight: float) -> InitialStates:
    """The last one takes the weight of all lighter ones, since the disconnected parts need their full weight."""
    weights = shell.rho_discarded[q][:count]
    heavy = int((weights > least_weight).sum())
    weights = np.add.reduceat(weights, np.arange(min(heavy + 1, count)))
    rows = slice(shell.kept[q], shell.kept[q] + len(weights))
    return InitialStates(q, shell.energies[q][rows], weights, shell.vectors[q][:, rows], first=rows.start)


def _ritz_states(shell: Shell, q: Irrep, count: int, least_weight: float) -> InitialStates:
    energies, rho = shell.energies[q][:count], shell.rho_kept[q][:count, :count]
    weights, vectors = np.linalg.eigh(double(rho))
    vectors = vectors[:, weights > least_weight]
    values, rotation = np.linalg.eigh(vectors.T.conj() * energies @ vectors)
    vectors = vectors @ rotation
    rho = vectors.T.conj() @ rho @ vectors
    order = np.argsort(-np.abs(rho).max(1, initial=0), kind="stable")
    vectors = vectors[:, order]
    lifted = shell.vectors[q][:, :count] @ vectors.astype(shell.dtype)
    return InitialStates(q, values[order], rho[np.ix_(order, order)], lifted, vectors)


def row_counts(states: Iterable[InitialStates]) -> Counter[Irrep]:
    counts = Counter[Irrep]()
    for each in states:
        counts[each.q] += len(each)
    return counts


def light_weight(shell: Shell, states: list[InitialStates]) -> float:
    """The rows up to this weight have a total below LIGHT. Degenerate ones are treated alike."""
    weights = np.concatenate([np.zeros(0), *(each.weights for each in states)])
    dims = np.repeat([shell.group.dim(each.q) for each in states], list(map(len, states)))
    thresholds = (LIGHT / 2**k for k in range(64))
    return next(x for x in thresholds if (weights * dims)[weights <= x].sum() <= LIGHT)
