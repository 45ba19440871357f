"""The self-consistency loop."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nrgkit.dmft.checks import checked_problem
from nrgkit.dmft.crystal import Crystal, of_flavours
from nrgkit.dmft.iteration import Output, iteration, solve_in_loop
from nrgkit.dmft.mixing import DEPTH, anderson_weights
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.result import DmftResult, SelfConsistency
from nrgkit.dmft.start import first_weiss_field
from nrgkit.dmft.state import TABLE_HEADING, SavedBath, State, Step
from nrgkit.dmft.weiss import WeissField, diagonal, is_diagonal
from nrgkit.errors import AccuracyWarning, InputError, finite, integer, plain, positive
from nrgkit.lattice.lattices import Bethe, Lattice
from nrgkit.lattice.sites import Sites
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.model.model import Model
from nrgkit.nrg.settings import MORE_STATES, Accuracy, Settings, Symmetries
from nrgkit.parallel import Workers
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.version import NUMBERS_SINCE

PHASES = ("metal", "insulator")
TOLERANCE = 1e-4
MOST_ITERATIONS = 100_000
DISTANCE = 3  # at convergence the mixer's next step is below this many tolerances

Start = str | Path | DmftResult


def solve_dmft(
    model: Model,
    T: float,
    lattice: Lattice | TightBinding | None = None,
    *,
    start: Start = "metal",
    density: float | None = None,
    antiferromagnet: bool = False,
    superconductor: bool = False,
    sites: Sites = None,
    double_counting: str | float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = 100,
    mixing: str | float = "anderson",
    checkpoint: str | Path | None = None,
    callback: Callable[[Step], object] | None = None,
    accuracy: Accuracy = "normal",
    Lambda: float | None = None,
    nz: int | None = None,
    keep: int | None = None,
    symmetry: Symmetries = "auto",
    comm: Any = None,
) -> DmftResult:
    """Find the baths with which a site is self-consistent on a lattice.

        G(w) = mean_k (w + mu - H(k) - eps - Sigma(w))^-1 = (w + mu - eps - Delta(w) - Sigma(w))^-1

    Without convergence it warns, and returns the last state.

    Parameters
    ----------
    model
        The site, without baths.
    T
        Temperature.
    lattice
        By default `Bethe()`. Its on-site terms are added to the model. If it has one band, each orbital gets a copy.
    start
        "metal", "insulator", or an earlier result or its file.
    density
        Electrons per orbital of the cell, between 0 and 2, to which the chemical potential is tuned; by default it
        stays as in the model.
    antiferromagnet
        Allow Neel order, on the Bethe lattice or on any bipartite one with hoppings.
    superconductor
        Allow s-wave pairing. A model with pairing terms needs no such permission.
    sites
        The lattice's orbitals on each correlated site, counted from 0, such as [[0, 1], [2, 3]]; or the number of
        sites, if their orbitals come first and in this order. Each site gets the model, and other orbitals are
        uncorrelated. By default there is one site with all orbitals.
    double_counting
        What is taken off the sites' levels, in place of the model's own mean level: "fll" (fully localized limit),
        "amf" (around mean field), "held", or a number.
    tolerance
        The change of the bath at which the loop has converged.
    max_iterations
        The loop gives up after so many.
    mixing
        "anderson" (accelerated), or a number up to 1: the weight of the new bath in linear mixing.
    checkpoint
        A folder for each iteration and all further work, from which the same call continues.
    callback
        Is called with the `Step` of each iteration.
    accuracy, Lambda, nz, keep, symmetry, comm
        As in `solve`.

    Examples
    --------
    >>> result = nk.solve_dmft(nk.anderson(U=2.0), T=0.1, accuracy="draft")
    >>> result.converged, round(result.density, 3)
    (True, 1.0)
    """
    lattice = Bethe() if lattice is None else lattice
    problem = checked_problem(model, T, lattice, density, antiferromagnet, superconductor, sites, double_counting)
    control, workers = Control(tolerance, max_iterations, mixing), Workers(comm).saving_to(checkpoint)
    options = {"accuracy": accuracy, "Lambda": Lambda, "nz": nz, "keep": keep, "symmetry": symmetry}
    result, _ = iterate(problem, start, control, options, workers, workers.checkpoint, callback)
    if not result.converged:
        warnings.warn(advice(result.loop), AccuracyWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class Control:
    """How to mix, and when to stop."""

    tolerance: float
    max_iterations: int
    mixing: str | float

    def __post_init__(self) -> None:
        mixing = self.mixing if isinstance(self.mixing, str) else finite("mixing", self.mixing)
        if mixing != "anderson" and (isinstance(mixing, str) or not 0 < mixing <= 1):
            raise InputError(f'mixing must be "anderson" or a number above 0 and up to 1, not {mixing!r}')
        object.__setattr__(self, "tolerance", positive("tolerance", self.tolerance))
        object.__setattr__(self, "max_iterations", integer("max_iterations", self.max_iterations, 1, MOST_ITERATIONS))
        object.__setattr__(self, "mixing", plain(self.mixing))

    def progress(self, history: tuple[Step, ...]) -> float:
        """The share of the way to the tolerance, on a logarithmic scale."""
        first, last = (np.log(max(step.change / self.tolerance, 1)) for step in (history[0], history[-1]))
        return float(max(0, 1 - last / first)) if first else 1.0

    def is_met(self, step: Step) -> bool:
        return step.change < self.tolerance and step.distance < DISTANCE * self.tolerance


def advice(loop: SelfConsistency) -> str:
    """Why it has not converged, and what to do."""
    changes = np.array([step.change for step in loop.history])
    recent, earlier = changes[-10:], changes[:-10]
    if not len(earlier) or recent.min() < earlier.min() / 2 or np.all(np.diff(recent) < 0):
        remedy = "Raise max_iterations, or start from this result"
    elif np.median(recent) < 30 * loop.tolerance:
        remedy = (
            "It has stalled, at the noise of the truncation or near the end of a phase: "
            f"raise the accuracy, or accept a tolerance of {2 * np.median(recent):.0e}"
        )
    else:
        remedy = "It does not settle: try mixing = 0.3 with more iterations, or another start"
    return (
        f"DMFT has not converged in {len(loop.history)} iterations: the bath still changes by {changes[-1]:.1e}, "
        f"and the tolerance is {loop.tolerance:g}. {remedy}."
    )


def iterate(
    problem: DmftProblem,
    start: Start,
    control: Control,
    options: dict[str, Any] | Settings,
    workers: Workers,
    folder: Path | None,
    callback: Callable[[Step], object] | None = None,
) -> tuple[DmftResult, NrgSolution]:
    """The result, and its first impurity at the loop's own settings, which may keep more states than were asked for.

    `options` are settings, or those of `Settings.choose`. The root decides each step, so all ranks agree.
    """
    first = workers.on_root(lambda: starting_weiss_field(problem, start))
    impurity = problem.impurities(first)[0]
    asked = options if isinstance(options, Settings) else Settings.choose(impurity, problem.T, **options)
    settings = loop_settings(impurity, asked)
    identity, path = _identity(problem, first, settings, control), folder and folder / "dmft.h5"
    state = (path and workers.on_root(lambda: State.restore(path, identity))) or State(first)
    if state.history:
        workers.note(f"DMFT continues at iteration {len(state.history) + 1}")
    workers.note(TABLE_HEADING)
    outdated: list[Path] = []
    with workers.stage("DMFT", 1, logged=False) as stage:
        while True:
            if path:
                workers.on_root(partial(_save, state, path, problem, identity))
                workers.steps.discard(outdated)
            with collected_warnings() as messages:  # only the last bath's matter
                output = iteration(problem, state.weiss, settings, workers)
            outdated = [path for measurement in output.measurements for path in measurement.steps]
            following = workers.on_root(partial(_advanced, problem, state, output, control.mixing))
            step = following.history[-1]
            workers.note(step.table_row())
            stage.label = f"DMFT iteration {step.iteration}, change {step.change:.1e}"
            stage.advance(control.progress(following.history) - stage.share)
            if callback:
                callback(step)
            if control.is_met(step) or step.iteration >= control.max_iterations:
                break
            state = following
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    own = []
    for model, measurement in zip(problem.impurities(state.weiss), output.measurements):
        solution = measurement.solution or solve_in_loop(problem, model, settings, workers)
        own.append(NrgSolver(solution.solver.spectra).solution())  # with finer runs for real frequencies
    crystal, solutions = Crystal.of(problem, state.weiss, output, own), own
    if settings != asked or problem.T == 0:
        solutions = [NrgSolver.with_settings(x.model, problem.T, asked, workers).solve() for x in own]
    loop = SelfConsistency(
        SavedBath.of(problem, state.weiss),
        of_flavours(crystal.G, problem.nambu),
        of_flavours(crystal.Sigma, problem.nambu),
        output.lattice_density,
        control.is_met(step),
        control.tolerance,
        following.history,
        problem.normal_cell.centre - state.weiss.double_counting[0],
        replace(crystal, others=tuple(solutions[1:])),
    )
    return DmftResult(solutions[0], loop), own[0]


def loop_settings(impurity: Model, asked: Settings) -> Settings:
    """Without particle-hole symmetry, truncation shifts the density that follows from Sigma.

    The presets of several orbitals keep more states where it matters, and could not afford twice as many.
    """
    is_symmetric = all(bath.is_symmetric for bath in impurity.baths.values())
    is_enough = is_symmetric or asked.keep or asked.equal_channels
    return asked if is_enough else replace(asked, states=MORE_STATES * asked.states)


def starting_weiss_field(problem: DmftProblem, start: Start) -> WeissField:
    if isinstance(start, DmftResult):
        return start.loop.bath.weiss_field_for(problem)
    if isinstance(start, str) and start in PHASES:
        return first_weiss_field(problem, start)
    if not isinstance(start, str | Path) or not Path(start).is_file():
        raise InputError(f'start must be "metal", "insulator", an earlier result or its file, not {start!r}')
    return SavedBath.read(start).weiss_field_for(problem)


def _advanced(problem: DmftProblem, state: State, output: Output, mixing: str | float) -> State:
    inputs, outputs = (*state.inputs, state.weiss)[-DEPTH:], (*state.outputs, output.weiss)[-DEPTH:]
    x, y = np.split(problem.coordinates(inputs + outputs), 2)
    # Linear mixing, too, is judged by the extrapolated distance: slow progress is not convergence.
    weights = anderson_weights(x, y)
    distance = float(np.abs(weights @ y - x[-1]).max())
    weiss_fields = outputs
    if not isinstance(mixing, str):
        weights, weiss_fields = np.array([1 - mixing, mixing]), (state.weiss, output.weiss)
    last = state.weiss
    mu = last.mu + float(weights @ [weiss.mu - last.mu for weiss in weiss_fields])
    double_counting = last.double_counting + weights @ [x.double_counting - last.double_counting for x in weiss_fields]
    gamma = np.tensordot(weights, [weiss.gamma for weiss in weiss_fields], 1)
    mixed = problem.admissible(WeissField(gamma, mu, double_counting))
    change = max(float(np.abs(y[-1] - x[-1]).max()), abs(output.missing_density))
    step = Step(len(state.history) + 1, change, distance, last.mu, output.density, output.A0, float(output.Z.mean()))
    return State(mixed, (*state.history, step), inputs, outputs)


def _identity(problem: DmftProblem, first: WeissField, settings: Settings, control: Control) -> str:
    """Changes with all that the sequence of baths depends on; the tolerance only says where it ends."""
    inputs = (
        problem.model.hamiltonian,
        problem.T,
        problem.lattice,
        problem.density,
        problem.neel,
        settings,
        control.mixing,
    )
    later = problem.nambu, problem.cell.sites.tolist(), problem.double_counting, getattr(problem.lattice, "mesh", None)
    gamma, scale = first.gamma, problem.mesh.scale
    key: tuple
    if isinstance(problem.lattice, Lattice) and is_diagonal(gamma) and not (problem.nambu or problem.double_counting):
        key, gamma = (1, NUMBERS_SINCE, inputs), diagonal(gamma[:, 0]).real  # as before there were matrices
    else:
        key = 2, NUMBERS_SINCE, (*inputs, *later)
    digest = hashlib.sha256(repr((*key, round(first.mu / scale, 8))).encode())
    digest.update((np.round(gamma / scale, 6) + 0.0).tobytes())  # another CPU rounds differently
    return digest.hexdigest()


def _save(state: State, path: Path, problem: DmftProblem, identity: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        state.save(path, problem, identity)
    except OSError as error:
        if not state.history:
            raise InputError(f"cannot write a checkpoint: {error.strerror or error}") from None
        warnings.warn(f"the DMFT state could not be saved to {path}: {error}", RuntimeWarning, stacklevel=2)
