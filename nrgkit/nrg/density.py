"""The full density matrix (Weichselbaum and von Delft, PRL 99, 076402).

The discarded states of all shells, each times every state of the later sites, form a complete basis of approximate
eigenstates. The density matrix is diagonal in it. Tracing out the later sites leaves a matrix on a shell's kept states.
"""

from dataclasses import dataclass

import numpy as np

from nrgkit.nrg.iteration import diagonalize
from nrgkit.nrg.kept_ends import ROW_OVERHEAD
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.shell import Shell
from nrgkit.parallel import Workers
from nrgkit.symmetry.group import Irrep


@dataclass(frozen=True, eq=False)
class SolvedChain:
    """The result of one z-shift."""

    shells: list[Shell]
    threshold: float
    impurity_rho: np.ndarray  # on the impurity's Fock space
    checksum: int  # of the eigenvectors, where steps are saved


def solve_chain(problem: Problem, z: float, team: Workers | None = None) -> SolvedChain:
    """Every rank of the team gets the same shells."""
    team = team or Workers(threads=1)
    shells, threshold, checksum = diagonalize(problem, z, team)
    _set_discarded_weights(problem, shells)
    reduced: dict[Irrep, np.ndarray] = {}
    for shell, previous in zip(shells[::-1], [*(shell.kept for shell in shells[-2::-1]), problem.impurity.sizes]):
        shell.rho_kept = {q: reduced.get(q, np.zeros((count, count), shell.dtype)) for q, count in shell.kept.items()}
        reduced = _trace_out_site(shell, previous, team)
    states = problem.impurity.states
    rho = sum(np.einsum("aim,ij,bjm->ab", states[q], x, states[q].conj(), optimize=True) for q, x in reduced.items())
    return SolvedChain(shells, threshold, np.asarray(rho), checksum)


def shell_offsets(shells: list[Shell]) -> tuple[np.ndarray, np.ndarray]:
    """Each shell's ground-state energy above the last one's, and the logarithm of the later sites' dimension."""
    later = np.array([(-shell.ground_shift, np.log(shell.site_states)) for shell in shells[1:]] + [(0.0, 0.0)])
    energies, logarithms = np.cumsum(later[::-1], 0)[::-1].T  # smallest terms first, which keeps them
    return energies, logarithms


def _set_discarded_weights(problem: Problem, shells: list[Shell]) -> None:
    for shell, offset, log_size in zip(shells, *shell_offsets(shells)):
        for q, energies in shell.energies.items():
            exponents = log_size - (energies[shell.kept[q] :] + offset) / problem.T
            shell.rho_discarded[q] = np.full_like(exponents, -np.inf) if problem.has_hole(q) else exponents
    blocks = [(shell.group.dim(q), x) for shell in shells for q, x in shell.rho_discarded.items()]
    largest = max(x.max(initial=-np.inf) for _, x in blocks)
    log_Z = largest + np.log(sum(dim * np.exp(x - largest).sum() for dim, x in blocks))
    for _, x in blocks:
        x[:] = np.where(x - log_Z > -200, np.exp(x - log_Z), 0)  # denormal numbers would slow every product down


def _trace_out_site(shell: Shell, previous: dict[Irrep, int], team: Workers) -> dict[Irrep, np.ndarray]:
    """R_(n-1) = sum_s U_s rho U_s^dagger, where U_s are the rows of the eigenvectors with site multiplet s."""
    weighty, dim = shell.weighty_rows(np.finfo(shell.dtype).resolution ** 2), shell.group.dim
    spans = {p: list[tuple[Irrep, slice]]() for p in previous}
    for q in weighty:
        for (p, _, _), span in shell.layout[q].items():
            spans[p].append((q, span))

    def reduced(p: Irrep) -> np.ndarray:
        total = np.zeros((previous[p], previous[p]), shell.dtype)
        for q, span in spans[p]:
            kept, vectors = min(weighty[q], shell.kept[q]), shell.vectors[q][span, : weighty[q]]
            low, weighted = vectors[:, :kept], np.empty(vectors.shape, shell.dtype)
            weighted[:, :kept] = low @ shell.rho_kept[q][:kept, :kept]
            weighted[:, kept:] = vectors[:, kept:] * shell.rho_discarded[q][: weighty[q] - kept]
            total += dim(q) / dim(p) * (weighted @ vectors.T.conj())
        return total

    costs = {p: sum((previous[p] + ROW_OVERHEAD) ** 2 * weighty[q] for q, _ in own) for p, own in spans.items()}
    return team.share(lambda some: map(reduced, some), costs)
