"""The level flow: how the lowest multiplets move as sites are added."""

from dataclasses import dataclass

import numpy as np

from nrgkit.model.generators import Symmetry
from nrgkit.nrg.conserved import total_spin
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.summary import ChainSummary


@dataclass(frozen=True, eq=False)
class Iteration:
    """The multiplets after one more site, lowest first, in the model's units and above the ground state.

    `scale` is the hopping to that site. `quantum_numbers` has a column for each of `names`: a charge, a parity, or
    twice a spin. The first `kept` multiplets go on to the next iteration.
    """

    scale: float
    energies: np.ndarray
    degeneracies: np.ndarray
    quantum_numbers: np.ndarray
    names: tuple[str, ...]
    kept: int


def flow(symmetry: Symmetry, summary: ChainSummary) -> list[Iteration]:
    """Iteration N holds the impurity and the sites 0 to N."""
    names, iterations = tuple(map(str, symmetry.generators)), []
    for shell in summary.shells[1:]:
        energies, counts = np.concatenate(list(shell.energies.values())), list(shell.sizes.values())
        order = np.argsort(energies, kind="stable")
        labels = np.repeat(list(shell.sizes), counts, 0)[order]
        degeneracies = np.repeat(list(map(symmetry.group.dim, shell.sizes)), counts)[order]
        iterations.append(
            Iteration(shell.scale, energies[order], degeneracies, labels, names, sum(shell.kept.values()))
        )
    return iterations


def lowest_states(problem: Problem, summaries: list[ChainSummary], limit: float) -> list[tuple[float, float]]:
    """The energy and the spin along the conserved axis of each state below `limit`, as means over z."""
    shells, spin = (
        [summary.shells[-1].energies for summary in summaries],
        total_spin(problem.symmetry, problem.model.space),
    )
    means = {}
    for q in (q for q in shells[0] if all(q in shell for shell in shells) and not problem.has_hole(q)):
        count = min(len(shell[q]) for shell in shells)
        means[q] = np.mean([shell[q][:count] for shell in shells], 0)
    ground = min(energies[0] for energies in means.values())
    return [
        (float(energy - ground), float(value))
        for q, energies in means.items()
        for energy in energies[energies - ground < limit]
        for value in (spin.values(q) if spin else np.full(problem.symmetry.group.dim(q), np.nan))
    ]
