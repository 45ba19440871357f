"""Error estimates from a second, coarser run, and the refinement of a solution until they meet a tolerance."""

import warnings
from collections.abc import Callable
from typing import Literal, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import AccuracyWarning, InputError, finite
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Solver

BEST_GAIN = 30  # no refinement lowers an error by more; a tolerance beyond that is not worth hours of trying

Attempt = TypeVar("Attempt")
AnySolution = TypeVar("AnySolution", bound=Solution)
Function = Callable[[AnySolution], ArrayLike]


@overload
def estimate_error(
    solution: AnySolution, result: Function[AnySolution], *, pointwise: Literal[False] = False
) -> float: ...
@overload
def estimate_error(solution: AnySolution, result: Function[AnySolution], *, pointwise: Literal[True]) -> np.ndarray: ...
def estimate_error(
    solution: AnySolution, result: Function[AnySolution], *, pointwise: bool = False
) -> float | np.ndarray:
    """The likely error of a result, from the same result of a second, coarser run.

        max |result(solution) - result(coarser)| / max |result(solution)|

    NRG adds the change of G for a function of three or four legs. An exact solution gives 0.

    Parameters
    ----------
    solution
        It keeps the coarser run for further calls.
    result
        A function from a solution to numbers.
    pointwise
        Give each value an estimate of its own, on the same scale. One may be small by chance, so read them as a map.

    Examples
    --------
    >>> solution = nk.solve(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.01, accuracy="draft")
    >>> nk.estimate_error(solution, lambda s: s.green().matsubara(range(8))) < 0.01
    True
    """
    if not isinstance(solution, Solution) or not callable(result):
        raise InputError("estimate_error takes a solution and a function of it, such as lambda s: s.expectation(op)")
    values = np.asarray(result(solution))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the coarser run is crude on purpose
        if (coarser := solution.coarser_solution) is None:
            return np.zeros(values.shape) if pointwise else 0.0
        with coarser.solver.watched() as points:
            try:
                others = np.asarray(result(cast(AnySolution, coarser)))
            except AttributeError as error:
                if error.obj is not coarser:
                    raise
                raise InputError(
                    f"only the impurity is solved again, and has no {error.name}: "
                    "estimate one of its functions, such as self_energy().retarded(omega)"
                ) from None
        if pointwise:
            return error_map(values, others, components=0)
        return estimate(solution.solver, values, others, max(points, default=0))


def refine(solution: AnySolution, result: Function[AnySolution], tolerance: float) -> AnySolution:
    """Solve the model again at ever better settings, until `estimate_error` of a result is below a tolerance.

    If that is out of reach, it warns and returns the solution with the smallest estimate. Of a DMFT result it refines
    the impurity in the last bath; `[nrg] tolerance` in `run` continues the loop too.

    Parameters
    ----------
    solution
        The first attempt, which is returned if it is good enough.
    result
        A function from a solution to numbers.
    tolerance
        The relative error to reach, between 0 and 1.

    Examples
    --------
    >>> rough = nk.solve(nk.anderson(U=0.2, bath=nk.FlatBand(0.04)), T=0.01, accuracy="draft", nz=1, keep=10)
    >>> nk.refine(rough, lambda s: s.green().matsubara(0), tolerance=2e-3).settings.accuracy
    'normal'
    """

    def attempt(solution: AnySolution) -> tuple[AnySolution, float]:
        return solution, estimate_error(solution, result)

    check_tolerance(tolerance)
    (best, error), obstacle = improved(
        attempt(solution),
        lambda each: each[1],
        tolerance,
        lambda _: solution.solver.finer(),
        lambda _, solver: attempt(cast(AnySolution, solver.solve())),
    )
    if obstacle:
        message = f"the estimated error is {error:.2g}, above the tolerance {tolerance:g}, {obstacle}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return best


def check_tolerance(tolerance: float) -> None:
    if not 0 < finite("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must be between 0 and 1, not {tolerance:g}")


def improved(
    best: Attempt,
    error: Callable[[Attempt], float],
    tolerance: float,
    finer: Callable[[Attempt], list[Solver]],
    attempt: Callable[[Attempt, Solver], Attempt],
) -> tuple[Attempt, str | None]:
    """The best attempt, and what keeps it above the tolerance. It tries the `finer` solvers of the first in turn.

    It lets go of each attempt that is outdone, and so of its PSFs, unless the caller holds it.
    """
    solvers = finer(best) if error(best) > tolerance else []
    while error(best) > tolerance:
        if error(best) > tolerance * BEST_GAIN ** len(solvers):
            reason = "which no refinement would reach" if solvers else "and the refinements are used up"
            return best, f"{reason}: raise the tolerance, or start from a larger nz and keep"
        try:
            best = min(attempt(best, solvers.pop(0)), best, key=error)
        except InputError as refusal:
            return best, f"and at the next settings {refusal}"
    return best, None


def estimate(solver: Solver, values: np.ndarray, coarser: np.ndarray, points: int) -> float:
    return solver.error(values, coarser, points) if np.any(values) else 0.0


def error_map(values: ArrayLike, others: ArrayLike, components: int) -> np.ndarray:
    """At each frequency the largest |values - others|, over the largest |values| anywhere; zero if all values vanish.

    `others` are the coarser run's values, and the last `components` axes are Keldysh indices. The scale is that of the
    whole array, since an error relative to each point would diverge wherever the function changes sign.
    """
    differences = np.abs(np.subtract(values, others)).max(axis=tuple(range(-components, 0)))
    return differences / (np.abs(values).max(initial=0) or np.inf)
