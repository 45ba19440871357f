"""What is left of a z-shift without its eigenvectors: small enough for every rank and for the result file."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nrgkit.nrg.density import SolvedChain, shell_offsets
from nrgkit.nrg.shell import Sizes
from nrgkit.symmetry.group import Irrep


@dataclass(frozen=True, eq=False)
class ShellSummary:
    energies: dict[Irrep, np.ndarray]
    kept: Sizes
    rows: Sizes  # multiplets that count as state 1 of a multipoint trace
    scale: float
    offset: float  # ground-state energy above that of the last shell
    log_later_states: float  # logarithm of the dimension of all later sites

    @property
    def sizes(self) -> Sizes:
        return {q: len(energies) for q, energies in self.energies.items()}


@dataclass(frozen=True, eq=False)
class ChainSummary:
    shells: list[ShellSummary]
    threshold: float
    impurity_rho: np.ndarray

    @property
    def truncates(self) -> bool:
        return any(shell.kept != shell.sizes for shell in self.shells[:-1])

    @property
    def lowest_cut(self) -> float:
        """The lowest discarded energy of any shell, in units of the hopping that follows it."""
        ratios = (
            e[shell.kept[q]] / following.scale
            for shell, following in pairwise(self.shells)
            for q, e in shell.energies.items()
            if shell.kept[q] < len(e)
        )
        return float(min(ratios, default=np.inf))

    @property
    def widest_spectrum(self) -> float:
        """The largest difference of two levels in a shell that discards some."""
        spectra = (np.concatenate(list(s.energies.values())) for s in self.shells if s.kept != s.sizes)
        return max(float(np.ptp(spectrum)) for spectrum in spectra)


def summarize(chain: SolvedChain, negligible: float) -> ChainSummary:
    shells = [
        ShellSummary(shell.energies, shell.kept, shell.weighty_rows(negligible), shell.scale, offset, log_states)
        for shell, offset, log_states in zip(chain.shells, *shell_offsets(chain.shells))
    ]
    return ChainSummary(shells, chain.threshold, chain.impurity_rho)
