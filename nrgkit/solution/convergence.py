"""Raising the depth and the poles of a hierarchy until its results stop changing.

Three truncations are compared: the one to be used, one that is less deep, and one that also has a worse fit of the
bath. Either step changes the error by a factor of three or more, so at most half of the larger change remains. That,
plus the misfit of the bath, is the estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrgkit.hierarchy.problem import Problem, Truncation, refusal
from nrgkit.model.operators import c, c_dag, n
from nrgkit.nrg.memory import require_memory
from nrgkit.solution.base import Solution

Probes = Sequence[np.ndarray]  # each is [group, value], and its groups have scales of their own

FIRST_DEPTH = 5
FIT_SHARE = 0.1  # of the tolerance; further poles add little work, since their modes are rarely excited
WORSE_FIT = 3  # the misfit of the truncation that is compared with, over that of the one to be used
BEST_GAIN = 8  # no step in depth is counted on to lower the error by more
MOST_STATES = 300_000  # of the neutral sector; by extrapolation a vertex then takes an hour or more
BYTES_PER_STATE = 50_000  # a thousand vectors of the outer legs, and the samples of the middle resolvent


@dataclass(frozen=True)
class Convergence:
    """A truncation, the `coarser` one that it was compared with, and its estimated relative `error`."""

    truncation: Truncation
    coarser: Truncation
    error: float


def converge(problem: Problem, tolerance: float, probe: Callable[[Truncation], Probes]) -> Convergence:
    """`probe` gives the `probes` of a truncation."""
    known: dict[Truncation, Probes] = {}

    def change(fine: Truncation, coarse: Truncation) -> float:
        known.update({each: probe(each) for each in (coarse, fine) if each not in known})
        return max(map(_difference, known[fine], known[coarse])) / 2

    fine = first_truncation(problem, tolerance)
    while True:
        misfit, shallow = problem.misfit(fine.poles), replace(fine, depth=fine.depth - 1)
        _check_size(problem, fine, tolerance)
        if (of_depth := change(fine, shallow)) + misfit > tolerance:
            steps = int(np.ceil(np.log(min(of_depth, 1) / (tolerance - misfit)) / np.log(BEST_GAIN)))
            _check_size(problem, replace(fine, depth=fine.depth + steps), tolerance)
            fine = replace(fine, depth=fine.depth + 1)
            continue
        fewer = zip(problem.poles_within(WORSE_FIT * misfit), fine.poles)
        coarser = replace(shallow, poles=tuple(min(count, used - 1) for count, used in fewer))
        if (error := max(of_depth, change(fine, coarser)) + misfit) <= tolerance:
            return Convergence(fine, coarser, error)
        if (poles := problem.poles_within(misfit / WORSE_FIT)) != fine.poles:
            fine = replace(fine, poles=poles)
        elif change(shallow, coarser) + misfit < tolerance:
            fine = replace(fine, depth=fine.depth + 1)
        else:
            raise refusal(f"cannot fit this bath well enough for an error below {error:.1g}", "raise the tolerance")


def first_truncation(problem: Problem, tolerance: float) -> Truncation:
    return Truncation(problem.poles_within(FIT_SHARE * tolerance), FIRST_DEPTH)


def probes(solution: Solution, problem: Problem) -> Probes:
    """G, Sigma and susceptibilities along the real axis, and the vertex at points that each count on their own."""
    (a, b), scales = solution.model.flavours, problem.scales
    w = scales.frequencies(np.linspace(-1, 1, 81), 2 * scales.reach)
    Sigma = solution.self_energy().retarded(np.r_[w, 1e6 * scales.reach])
    densities = [solution.susceptibility(n(x), n(y)).retarded(w) for x, y in ((a, a), (a, b), (b, b))]
    functions = [solution.green().retarded(w), Sigma[:-1] - Sigma[-1], np.array(densities)]
    functions.append(solution.susceptibility(c_dag(a) * c(b)).retarded(w))
    # On the ridges omega = 0 and nu = +-nu' and beside them, with legs that are thermal and as high as the lines.
    T, E = min(scales.T, scales.reach), 0.7 * scales.reach
    points = [
        (0, T / 2, T / 2),
        (T, -2 * T, T / 3),
        (0, -E, T),
        (T, -E, 0.7 * E),
        (0, E / 2, -E / 2),
        (E, -E / 3, E / 2),
    ]
    points += [(0, E, E), (3 * T, E / 3, -T)]
    vertex = solution.vertex(a, a, b, b).keldysh(*np.transpose(points))
    return [*(values.reshape(1, -1) for values in functions), vertex.reshape(len(points), -1)]


def _difference(fine: np.ndarray, coarse: np.ndarray) -> float:
    sizes = np.abs(fine).max(1)
    return float(np.max(np.abs(fine - coarse).max(1) / np.where(sizes > 0, sizes, 1)))


def _check_size(problem: Problem, truncation: Truncation, tolerance: float) -> None:
    if (states := problem.size(truncation)) > MOST_STATES:
        reason = f"would need {states} states or more ({truncation}) for the tolerance {tolerance:g}, which takes hours"
        raise refusal(reason, "raise T or the tolerance")
    require_memory(BYTES_PER_STATE * states, f"the hierarchy ({truncation})", "raise T or the tolerance, or use NRG")
