"""The self-consistency loop."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nrgkit.dmft.mixing import DEPTH, anderson_weights
from nrgkit.dmft.problem import DmftProblem, Output, WeissField
from nrgkit.dmft.result import DmftResult, SelfConsistency
from nrgkit.dmft.state import FORMAT_VERSION, TABLE_HEADING, SavedBath, State, Step
from nrgkit.errors import AccuracyWarning, InputError, finite, integer, non_negative, plain, positive
from nrgkit.estimators.selection import SelectionRules
from nrgkit.lattice.lattices import Bethe, Lattice
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS
from nrgkit.model.relabelling import has_spin_flip
from nrgkit.nrg.settings import MORE_STATES, Accuracy, Settings, Symmetries
from nrgkit.parallel import Workers
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solver import checked_model
from nrgkit.version import NUMBERS_SINCE

PHASES = ("metal", "insulator")
TOLERANCE = 1e-4
MOST_ITERATIONS = 100_000
DISTANCE = 3  # at convergence the mixer's next step is below this many tolerances

Start = str | Path | DmftResult


def solve_dmft(
    model: Model,
    T: float,
    lattice: Lattice | None = None,
    *,
    start: Start = "metal",
    density: float | None = None,
    antiferromagnet: bool = False,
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

        G(w) = integral de rho(e) / (w + mu - e - eps - Sigma(w)) = 1 / (w + mu - eps - Delta(w) - Sigma(w))

    Without convergence it warns, and returns the last state.

    Parameters
    ----------
    model
        The site, without baths.
    T
        Temperature.
    lattice
        By default `Bethe()`.
    start
        "metal", "insulator", or an earlier result or its file.
    density
        Electrons per orbital, between 0 and 2, to which the chemical potential is tuned; by default it stays as in
        the model.
    antiferromagnet
        Allow Neel order on the Bethe lattice.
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
    problem = checked_problem(model, T, Bethe() if lattice is None else lattice, density, antiferromagnet)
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


def checked_problem(
    model: Model, T: float, lattice: Lattice, density: float | None, antiferromagnet: bool
) -> DmftProblem:
    if not isinstance(lattice, Lattice):
        raise InputError(f"the lattice must be Bethe(D) or TabulatedLattice(energies, density), not {lattice!r}")
    if type(lattice).__repr__ is object.__repr__:
        raise InputError(f"{type(lattice).__name__} needs a repr that holds its parameters: make it a dataclass")
    check_site(model)
    if density is not None and not 0 < finite("density", density) < 2:
        raise InputError(f"density must be between 0 and 2 electrons per orbital, not {density:g}")
    if antiferromagnet and not isinstance(lattice, Bethe):
        raise InputError("antiferromagnetic order is available on the Bethe lattice only")
    if antiferromagnet and not (all(f.name in SPINS for f in model.flavours) and has_spin_flip(model)):
        raise InputError("an antiferromagnet must treat up and dn alike: no field, no spinless flavour")
    return DmftProblem(model, non_negative("T", T), lattice, plain(density), bool(antiferromagnet))


def check_site(model: Model) -> None:
    """Whether the model can take one bath for each flavour from a lattice."""
    checked_model(model, "DMFT")
    if model.baths:
        raise InputError("DMFT supplies the baths: give it a model without any")
    if model.core is not None or not model.flavours:
        raise InputError("DMFT needs a model in which there are electrons and all of them hop: no core level")
    rules = SelectionRules(model)
    if rules.has_pairing:
        raise InputError("DMFT with pairing terms needs anomalous baths, which nrgkit does not have")
    for a, b, *_ in (block for block in rules.blocks if len(block) > 1):
        raise InputError(
            f"the Hamiltonian mixes the flavours ({a}) and ({b}), but baths are diagonal: use a basis where it does not"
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
    """The result, and the impurity at the loop's own settings, which may keep more states than were asked for.

    `options` are settings, or those of `Settings.choose`. The root decides each step, so all ranks agree.
    """
    first = workers.on_root(lambda: starting_weiss_field(problem, start))
    impurity = problem.impurity(first)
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
            with collected_warnings() as messages, workers.steps.noted() as outdated:  # only the last bath's matter
                output = problem.step(state.weiss, settings, workers)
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
    own = solution = NrgSolver(output.solution.solver.spectra).solution()  # with finer runs for real frequencies
    bath, (G, Sigma) = SavedBath.of(problem, state.weiss), problem.retarded(own)
    loop = SelfConsistency(
        bath,
        G,
        Sigma,
        output.lattice_density,
        control.is_met(step),
        control.tolerance,
        following.history,
        problem.lattice.centre,
    )
    if settings != asked or problem.T == 0:
        solution = NrgSolver.with_settings(own.model, problem.T, asked, workers).solve()
    return DmftResult(solution, loop), own


def loop_settings(impurity: Model, asked: Settings) -> Settings:
    """Without particle-hole symmetry, truncation shifts the density that follows from Sigma."""
    is_symmetric = all(bath.is_symmetric for bath in impurity.baths.values())
    return asked if is_symmetric or asked.keep else replace(asked, states=MORE_STATES * asked.states)


def starting_weiss_field(problem: DmftProblem, start: Start) -> WeissField:
    if isinstance(start, DmftResult):
        return start.loop.bath.weiss_field_for(problem)
    if isinstance(start, str) and start in PHASES:
        return problem.first_weiss_field(start)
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
    mu = state.weiss.mu + float(weights @ [weiss.mu - state.weiss.mu for weiss in weiss_fields])
    mixed = problem.admissible(np.tensordot(weights, [weiss.gamma for weiss in weiss_fields], 1), mu)
    change = max(float(np.abs(y[-1] - x[-1]).max()), abs(output.missing_density))
    step = Step(len(state.history) + 1, change, distance, state.weiss.mu, output.density, output.A0, output.Z)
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
    digest = hashlib.sha256(
        repr((FORMAT_VERSION, NUMBERS_SINCE, inputs, round(first.mu / problem.mesh.scale, 8))).encode()
    )
    digest.update((np.round(first.gamma / problem.mesh.scale, 6) + 0.0).tobytes())  # another CPU rounds differently
    return digest.hexdigest()


def _save(state: State, path: Path, problem: DmftProblem, identity: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        state.save(path, problem, identity)
    except OSError as error:
        if not state.history:
            raise InputError(f"cannot write a checkpoint: {error.strerror or error}") from None
        warnings.warn(f"the DMFT state could not be saved to {path}: {error}", RuntimeWarning, stacklevel=2)
