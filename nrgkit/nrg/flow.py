"""The level flow: how the lowest multiplets move as sites are added."""

from dataclasses import dataclass

import numpy as np

from nrgkit.model.generators import Symmetry
from nrgkit.nrg.conserved import Conserved, total_spin
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.summary import ChainSummary
from nrgkit.symmetry.group import Irrep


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
    """The energy and the spin along the conserved axis of each state below `limit`, as means over z.

    The chains differ in length, and so their states in charge and parity. Only spin and order tell which are the same.
    """
    spin = total_spin(problem.symmetry, problem.model.space) if problem.model.counts_spin else None
    ladders = [_by_spin(problem, summary.shells[-1].energies, spin) for summary in summaries]
    means = {}
    for value in set(ladders[0]).intersection(*ladders):
        count = min(len(ladder[value]) for ladder in ladders)
        means[value] = np.mean([np.sort(ladder[value])[:count] for ladder in ladders], 0)
    ground = min(energies[0] for energies in means.values())
    return [
        (float(energy - ground), np.nan if value is None else value)
        for value, energies in means.items()
        for energy in energies[energies - ground < limit]
    ]


def _by_spin(problem: Problem, shell: dict[Irrep, np.ndarray], spin: Conserved | None) -> dict[float | None, list]:
    ladders: dict[float | None, list] = {}
    for q in (q for q in shell if not problem.has_hole(q)):
        values = (spin.values(q) + spin.constant).round(6).tolist() if spin else [None] * problem.symmetry.group.dim(q)
        for value in values:
            ladders.setdefault(value, []).extend(shell[q])
    return ladders
