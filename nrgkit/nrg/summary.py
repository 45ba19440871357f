"""What is left of a z-shift without its eigenvectors: small enough for every rank and for the result file."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from nrgkit.nrg.density import SolvedChain, shell_offsets
from nrgkit.nrg.shell import Sizes
from nrgkit.symmetry.group import Irrep

RECORD = ("blocks", "energies", "scales", "offsets", "log_later_states", "threshold", "impurity_rho")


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

    def to_record(self) -> dict[str, Any]:
        """With the entries of RECORD. `blocks` has a row (shell, multiplets, kept, rows, irrep ...) for each block."""
        shells = self.shells
        blocks = [
            (n, len(energies), shell.kept[q], shell.rows.get(q, 0), *q)
            for n, shell in enumerate(shells)
            for q, energies in shell.energies.items()
        ]
        energies = np.concatenate([energies for shell in shells for energies in shell.energies.values()])
        columns = np.array([(shell.scale, shell.offset, shell.log_later_states) for shell in shells]).T
        return dict(zip(RECORD, (np.array(blocks), energies, *columns, np.array(self.threshold), self.impurity_rho)))

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "ChainSummary":
        columns = (record[name].tolist() for name in ("scales", "offsets", "log_later_states"))
        shells = [ShellSummary({}, {}, {}, *values) for values in zip(*columns)]
        runs = np.split(record["energies"], np.cumsum(record["blocks"][:-1, 1]))
        for (n, _, kept, rows, *labels), energies in zip(record["blocks"].tolist(), runs):
            q = tuple(labels)
            shells[n].energies[q], shells[n].kept[q] = energies, kept
            if rows:
                shells[n].rows[q] = rows
        return ChainSummary(shells, float(record["threshold"]), record["impurity_rho"])


def summarize(chain: SolvedChain, negligible: float) -> ChainSummary:
    shells = [
        ShellSummary(shell.energies, shell.kept, shell.weighty_rows(negligible), shell.scale, offset, log_states)
        for shell, offset, log_states in zip(chain.shells, *shell_offsets(chain.shells))
    ]
    return ChainSummary(shells, chain.threshold, chain.impurity_rho)
