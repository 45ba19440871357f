"""What the impurity adds to the thermodynamics of its baths.

    S = ln Z + <H> / T,        C = var(H) / T^2,        chi = var(S_z) / T,

each less its value without the impurity. Sites far below T act alike with and without it, so the chain may end at a
shell n whose hopping is about T. All levels of that shell and the discarded ones of earlier shells m make a complete
set, and each is compared with the exact free chain of its own length:

    Z / Z_free = Z_n / Z_free,n + sum_(m<n) Z_m,discarded / Z_free,m.

This gives the discarded states the free energy of the later sites, which the full density matrix leaves out. A mean
over two iterations n cancels the alternation of even and odd chains, and that over z the ripple of the discretization.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from nrgkit.errors import InputError
from nrgkit.model.operators import SPINS
from nrgkit.nrg.conserved import Conserved, total_charge, total_spin
from nrgkit.nrg.free_chain import FreeShell, free_shells
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import energy_range
from nrgkit.nrg.summary import ChainSummary, ShellSummary

LAST_HOPPING = 0.7  # over T, in the middle of the two iterations
FROZEN = 80  # states this many T above the ground state have no weight
WILSON_MOMENT = 0.0701  # T chi at the Kondo temperature
POINTS_PER_DECADE = 12
BLOCK = 256  # temperatures evaluated at once


@dataclass(frozen=True, eq=False)
class Thermodynamics:
    """What the impurity adds to the thermodynamics of its baths, with k_B = g mu_B = 1.

        S = ln Z + <H> / T,    C = var(H) / T^2,    chi = var(S_z) / T

    Attributes
    ----------
    T, entropy, specific_heat
        Arrays of one shape.
    kondo_temperature
        Wilson's, below which T chi stays under 0.0701. It is None if the run does not get there.

    Examples
    --------
    >>> free_spin = nk.solve(nk.anderson(U=1.0), T=0.01).thermodynamics([0.01])
    >>> free_spin.entropy.round(3), free_spin.susceptibility.round(3)  # ln 2 and 1 / 4T
    (array([0.693]), array([25.]))
    """

    T: np.ndarray
    entropy: np.ndarray
    specific_heat: np.ndarray
    kondo_temperature: float | None
    _susceptibility: np.ndarray | None

    @property
    def susceptibility(self) -> np.ndarray:
        """The response of the total spin of impurity and baths, along z or else along the field."""
        if self._susceptibility is None:
            raise InputError(
                "the impurity susceptibility needs a conserved component of the total spin, and the symmetry in use "
                "has none; solution.susceptibility(operator) gives the local one for any model"
            )
        return self._susceptibility


def thermodynamics(problem: Problem, summaries: list[ChainSummary], T: np.ndarray | None) -> Thermodynamics:
    """By default from the run's temperature to the bandwidth."""
    highest = max(energy_range(problem.model), 10 * problem.T)
    grid = np.geomspace(problem.T, highest, 1 + round(POINTS_PER_DECADE * np.log10(highest / problem.T)))
    spin = total_spin(problem.symmetry, problem.model.space)
    entropy, heat, moment = _impurity_share(problem, summaries, spin, grid)
    kondo_temperature = _last_crossing(grid, moment, WILSON_MOMENT) if spin else None
    if T is None:
        T = grid
    else:
        entropy, heat, moment = _impurity_share(problem, summaries, spin, T.ravel()).reshape(3, *T.shape)
    return Thermodynamics(T, entropy, heat, kondo_temperature, moment / T if spin else None)


def displaced_charge(problem: Problem, summaries: list[ChainSummary], T: float) -> float | None:
    """The electrons that a core hole draws to the impurity and its baths; None if charge is not conserved."""
    model, temperatures = problem.model, np.array([T])
    charge = total_charge(problem.symmetry, model.space, (f for f in model.flavours if f != model.core))
    if charge is None:
        return None
    drawn = 0.0
    for summary in summaries:
        for shell, (share,) in zip(summary.shells, _shares(problem, summary, temperatures)):
            if share:
                empty, filled = (_moments(problem, shell, charge, temperatures, hole=x)[3, 0] for x in (True, False))
                drawn += share * (empty - filled)
    return float(drawn) / len(summaries)


def _impurity_share(
    problem: Problem, summaries: list[ChainSummary], spin: Conserved | None, T: np.ndarray
) -> np.ndarray:
    """S, C and T chi as [quantity, T]."""
    sums = np.zeros((3, len(T)))
    for z, summary in zip(problem.settings.shifts, summaries):
        free = free_shells(problem, z)
        for start in range(0, len(T), BLOCK):
            sums[:, start : start + BLOCK] += _one_shift(problem, summary, free, spin, T[start : start + BLOCK])
    return sums / len(summaries)


def _one_shift(
    problem: Problem, summary: ChainSummary, free: list[FreeShell], spin: Conserved | None, T: np.ndarray
) -> np.ndarray:
    result, earlier = np.zeros((3, len(T))), list[np.ndarray]()
    pending = np.ones(len(T))
    for shell, reference, shares in zip(summary.shells, free, _shares(problem, summary, T)):
        parts = -_free_moments(reference, T)
        parts[:2] += np.outer([-1, 1], (shell.offset - reference.offset) / T)
        if (ending := shares > 0).any():
            whole = parts[:, ending] + _moments(problem, shell, spin, T[ending])
            result[:, ending] += shares[ending] * _mixture([whole, *(x[:, ending] for x in earlier)])
        pending -= shares
        if (felt := (pending > 0) & (_lowest_discarded(problem, shell) < T * FROZEN)).any():
            parts[:, felt] += _moments(problem, shell, spin, T[felt], only_discarded=True)
            parts[0, ~felt] = -np.inf
            earlier.append(parts)
    return result


def _lowest_discarded(problem: Problem, shell: ShellSummary) -> float:
    return min(e[shell.kept[q] :].min(initial=np.inf) for q, e in shell.energies.items() if not problem.has_hole(q))


def _shares(problem: Problem, summary: ChainSummary, T: np.ndarray) -> np.ndarray:
    """[shell, T]: the weight of each shell as the end of the chain. Nothing is gained by ending before a truncation."""
    scales = np.array([shell.scale for shell in summary.shells])
    scales[: 1 + np.argmax([shell.kept != shell.sizes for shell in summary.shells])] = np.inf
    reached = np.clip(0.5 + np.log(scales[:, None] / (LAST_HOPPING * T)) / np.log(problem.settings.Lambda), 0, 1)
    return -np.diff(reached, axis=0, append=0)


def _moments(
    problem: Problem,
    shell: ShellSummary,
    quantity: Conserved | None,
    T: np.ndarray,
    hole: bool = False,
    only_discarded: bool = False,
) -> np.ndarray:
    """ln Z, then the mean and the variance of H / T and of a conserved quantity, as [moment, T]."""
    blocks = {q: e[shell.kept[q] * only_discarded :] for q, e in shell.energies.items() if problem.has_hole(q) == hole}
    values = [quantity.values(q) if quantity else np.zeros(problem.symmetry.group.dim(q)) for q in blocks]
    table = [(len(x), x.mean(), x.var()) for x in values]
    degeneracies, centres, spreads = np.repeat(table, list(map(len, blocks.values())), 0).T[..., None]
    x = np.concatenate(list(blocks.values()))[:, None] / T
    return _combined(np.log(degeneracies) - x, x, 0 * spreads, centres, spreads)


def _free_moments(free: FreeShell, T: np.ndarray) -> np.ndarray:
    """The same for the free chain and its spin."""
    sums = np.zeros((5, len(T)))
    for flavour, levels in free.levels.items():
        x, spin = np.abs(levels)[:, None] / T, dict(zip(SPINS, (0.5, -0.5))).get(flavour.name, 0.0)
        f, occupations = scipy.special.expit(-x), scipy.special.expit(-levels[:, None] / T)
        sums += np.sum([-np.log1p(-f), x * f, x**2 * f * (1 - f), spin * occupations, spin**2 * f * (1 - f)], 1)
    return sums


def _mixture(parts: list[np.ndarray]) -> np.ndarray:
    log_Z, energy, heat, _, spin_variance = _combined(*np.swapaxes(parts, 0, 1))
    return np.array([log_Z + energy, heat, spin_variance])


def _combined(log_weights: np.ndarray, *means_and_variances: np.ndarray) -> np.ndarray:
    """The moments of a union of ensembles, which run along the first axis."""
    moments = [scipy.special.logsumexp(log_weights, 0)]
    p = np.exp(log_weights - moments[0])
    for means, variances in zip(means_and_variances[::2], means_and_variances[1::2]):
        mean = (p * means).sum(0)
        moments += [mean, (p * (variances + (means - mean) ** 2)).sum(0)]
    return np.array(moments)


def _last_crossing(T: np.ndarray, values: np.ndarray, level: float) -> float | None:
    """The lowest temperature at which `values` rise through `level`, if they start below it."""
    if not (above := np.argmax(values > level)):
        return None
    return float(np.exp(np.interp(level, values[above - 1 : above + 1], np.log(T[above - 1 : above + 1]))))
