"""The discrete states of an impurity on a superconductor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.leads import Lead
from nrgkit.model.model import Model
from nrgkit.model.symmetries import conserves_spin

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver

EDGE = 1e-3  # of the gap: a state that is closer to the continuum cannot be told from it


@dataclass(frozen=True, eq=False)
class SubgapStates:
    """The multiplets below the continuum, which begins one gap above the ground state. That state comes first.

    Attributes
    ----------
    energies
        Above the ground state.
    spins
        The total spin. In a field each state has an entry, with its S_z, or from NRG its spin along the conserved
        axis. NaN stands for a spin that is not conserved, or that a bath with unequal spins hides.

    Examples
    --------
    >>> dot = nk.anderson(U=2.0, bath=nk.Lead(nk.Levels([0.0], [0.3]), gap=1.0))
    >>> nk.solve_exact(dot, T=0.0).subgap_states().spins[:2]
    array([0.5, 0. ])
    """

    energies: np.ndarray
    spins: np.ndarray


def gap_of(model: Model) -> float:
    """With finite baths, the smallest gap of a lead stands for the edge of the continuum."""
    gaps = [lead.gap for lead in model.leads if isinstance(lead, Lead) and lead.gap]
    return min(gaps, default=0.0) if model.is_finite else model.gap


def subgap_states(solver: Solver) -> SubgapStates:
    if not (gap := gap_of(model := solver.model)):
        raise InputError("subgap states need a gap in every continuous bath, as in Lead(bath, gap=...)")
    energies, spins = np.array(sorted(solver.lowest_states(gap * (1 if model.is_finite else 1 - EDGE)))).T
    spins = np.rint(2 * spins) / 2 + 0.0 if model.counts_spin else np.full(len(spins), np.nan)
    chosen = _highest_weights(energies, spins) if model.counts_spin and conserves_spin(model) else slice(None)
    return SubgapStates(energies[chosen] - energies[chosen][0], spins[chosen])


def _highest_weights(energies: np.ndarray, spins: np.ndarray) -> list[int]:
    """One state of each multiplet: those with S_z = S are left when the partners of S_z = S + 1 are taken out."""
    chosen = []
    for S in np.unique(spins[spins >= 0]):
        left = np.flatnonzero(spins == S).tolist()
        for energy in energies[spins == S + 1][: len(left)]:
            left.pop(int(np.abs(energies[left] - energy).argmin()))
        chosen += left
    return sorted(chosen)
