"""What a solver must offer. `Solution` builds all results on it, and run files and result files find it by its name."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError, plain, require_complete, unused_label
from nrgkit.estimators.selection import SelectionRules
from nrgkit.estimators.self_energy import BlockEstimator
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.real import Run
from nrgkit.model.model import Model
from nrgkit.model.modes import highest_level
from nrgkit.model.operators import Fermion, Operator
from nrgkit.parallel import Workers
from nrgkit.psf.container import Spectra
from nrgkit.solution.base import Solution
from nrgkit.solution.result import Products, Result

Record = dict[str, Any]  # of arrays, numbers, text and further records

SOLVERS: dict[str, type[Solver]] = {}
BUILT_IN = ("nrgkit.solution.nrg_solver", "nrgkit.solution.exact", "nrgkit.solution.hierarchy")  # with solvers
CROWDED = 1e-4  # probability of a mode's highest level, from which its cut shows in the results


@dataclass(frozen=True, eq=False)
class Demand:
    """A result that will be evaluated at a box of frequencies of this `shape`, with a `broadening` if they are real."""

    result: Result
    shape: tuple[int, ...] = ()
    broadening: Broadening | None = None


@dataclass(frozen=True)
class Cost:
    """CPU `seconds` on one core of this machine, and the peak `bytes` that the work adds to one rank.

    A forecast also shows the `rows`, which are pairs of a label and a text.
    """

    seconds: float
    bytes: float
    rows: Sequence[tuple[str, str]] = ()


class Solver(ABC):
    """A method of solving: a model at one temperature, seen through its `spectra`.

    A subclass has a `name` of its own, and defines `of`, `default_broadening` and `coarser`. If it has options, it
    also defines `options`. Everything else has a default.

    Parameters
    ----------
    model
        What is solved.
    spectra
        It has `T`, `expectation(operator)`, `prepare(products)` and `psf(operators, connected)`.
    workers
        With those that `of` was given, frequencies are spread over cores and ranks.

    Examples
    --------
    >>> class Isolated(nk.Solver):
    ...     name = "isolated"
    ...     @classmethod
    ...     def of(cls, model, T, workers):
    ...         return cls(model, nk.solve_exact(nk.Model(model.hamiltonian), T).solver.spectra)
    ...     def default_broadening(self, points):
    ...         return nk.Lorentzian(self.T)
    ...     def coarser(self):
    ...         return None
    >>> nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1, "solver": "isolated"}}).solver.name
    'isolated'
    """

    name: ClassVar[str]
    threshold: float | None = None  # the least energy of a hole in the core level

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            SOLVERS[unused_label(cls, "name", SOLVERS)] = cls

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        require_complete(cls, "name")
        return super().__new__(cls)

    def __init__(self, model: Model, spectra: Spectra[Operator], workers: Workers | None = None) -> None:
        self.model, self.spectra, self.T, self.workers = model, spectra, spectra.T, workers
        self._watchers: list[list[int]] = []
        self._blocks: dict[tuple[Fermion, ...], BlockEstimator] = {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"

    def __str__(self) -> str:
        """The method and its settings, for a summary."""
        return ", ".join([self.name, *(f"{key} = {value}" for key, value in self.options().items())])

    @classmethod
    @abstractmethod
    def of(cls, model: Model, T: float, workers: Workers) -> Self:
        """Check the input, and leave long work to `solve`. Further keywords are options, which [nrg] can set.

        Parameters
        ----------
        model, T
            As in `nrgkit.solve`.
        workers
            The cores, ranks and checkpoint folder of the run.
        """

    @abstractmethod
    def default_broadening(self, points: int) -> Broadening:
        """The line shape of a real-frequency function that is given none.

        Parameters
        ----------
        points
            Its number of legs.
        """

    @abstractmethod
    def coarser(self) -> Solver | None:
        """A cheaper solver that differs in all that limits the accuracy, for error estimates; None if this is exact."""

    def options(self) -> Record:
        """The keywords with which `of` makes this solver again."""
        return {}

    def finer(self) -> list[Solver]:
        """Ever better solvers of the same model, which a tolerance tries in turn."""
        return []

    def solve(self) -> Solution:
        """Do the work that all results need."""
        self.check_modes()
        return self.solution()

    def check_modes(self) -> None:
        """Warn if the highest level of a bosonic mode is occupied."""
        for mode in self.model.space.modes:
            if (probability := self.spectra.expectation(highest_level(mode)).real) > CROWDED:
                warnings.warn(
                    f"the highest level of {mode} is occupied with the probability {probability:.1g}, so the results "
                    f"depend on where the mode is cut off: give it more than {mode.levels} levels",
                    AccuracyWarning,
                    stacklevel=4,
                )

    def solution(self) -> Solution:
        return Solution(self)

    def prepare(self, results: Sequence[Result], real: bool) -> None:
        """Compute what these results need; with `real`, for real frequencies and the default broadening."""
        for watcher in self._watchers:
            watcher += [result.points for result in results]
        self.compute([(result.points, result.products()) for result in results], real)

    def compute(self, needs: Sequence[tuple[int, Products]], real: bool) -> None:
        """The PSFs of results with so many legs."""
        if products := list(dict.fromkeys(operators for _, products in needs for operators in products)):
            self.spectra.prepare(products)

    @contextmanager
    def watched(self) -> Iterator[list[int]]:
        """Yield a list that gathers the number of legs of each result that the block evaluates."""
        self._watchers.append([])
        try:
            yield self._watchers[-1]
        finally:
            self._watchers.pop()

    @cached_property
    def coarser_solution(self) -> Solution | None:
        return None if (solver := self.coarser()) is None else solver.solve()

    def error(self, values: np.ndarray, coarser: np.ndarray, points: int) -> float:
        """The likely relative error of a function; by default its largest change over its largest value.

        Parameters
        ----------
        values, coarser
            The function here, and in the coarser run.
        points
            Its number of legs.
        """
        return float(np.abs(np.subtract(values, coarser)).max() / np.abs(values).max())

    def remedy(self, real: bool) -> str:
        """For a warning: what lowers a large error of a run.

        Parameters
        ----------
        real
            Whether the error is that of a function of real frequencies.
        """
        return "set a lower [nrg] tolerance"

    def to_record(self) -> Record:
        """What `from_record` needs beside the model and T."""
        return {"options": options} if (options := self.options()) else {}

    @classmethod
    def from_record(cls, record: Record, model: Model, T: float, workers: Workers) -> Solver:
        """The solver of a result file. By default the model is solved again.

        Parameters
        ----------
        record
            What `to_record` returned.
        model, T, workers
            As in `of`.
        """
        return cls.of(model, T, workers, **plain_values(record.get("options", {}))).solve().solver

    def fingerprint(self) -> bytes | None:
        """Changes with all that results depend on. With one, long evaluations are saved as checkpoints."""
        return None

    def memory(self, demands: Sequence[Demand]) -> float:
        """Bytes that a single rank will hold. It is asked before `solve`, and must be quick.

        Parameters
        ----------
        demands
            Each has a `result`, the `shape` of its box of frequencies, and a `broadening` if they are real.
        """
        return 0.0

    def memory_of_each(self, demands: Sequence[Demand], ranks: int) -> float:
        """That of each of so many ranks; by default all hold everything.

        Parameters
        ----------
        demands
            As in `memory`.
        ranks
            Of the run.
        """
        return self.memory(demands)

    def cost(self, demands: Sequence[Demand], threads: int) -> Cost | None:
        """Of `solve` and of evaluating these demands, on a rank with so many threads; None if it is unknown.

        A forecast asks before `solve`, and can wait a second or two. It asks the `coarser` solver separately.

        Parameters
        ----------
        demands
            As in `memory`.
        threads
            Of the rank.
        """
        return None

    def peak_broadening(self, points: int) -> Broadening:
        """The default for the peaks of `spectra` themselves, if `default_broadening` takes others."""
        return self.default_broadening(points)

    def real_axis_run(self, broadening: Broadening, points: int) -> Run | None:
        """The finer run that serves this broadening in place of `spectra`."""
        return None

    def serving(self, operators: Sequence[Operator]) -> Solver:
        """This solver, or the one that stands in for it for the correlator of these operators."""
        return self

    def default_vertex_method(self, products: Products) -> str:
        """`products` are the PSFs that the estimator would need."""
        return "estimator"

    def check_broadening(self, broadening: Broadening, points: int) -> None:  # noqa: B027
        """Warn if the user's broadening is too narrow for the PSFs of so many operators."""

    def check_lifetime(self, Gamma: float, incident: float) -> None:  # noqa: B027
        """Warn if the PSFs cannot resolve the width Gamma of a core hole at this incident frequency."""

    def displaced_charge(self) -> float | None:
        """The electrons that a core hole draws in from continuous baths."""
        return None

    @cached_property
    def rules(self) -> SelectionRules:
        return SelectionRules(self.model)

    def blocks(self, rows: Sequence[Fermion]) -> list[BlockEstimator]:
        """Those parts of G that hold these rows."""
        partners = dict.fromkeys(map(self.rules.partners, rows))
        for block in partners.keys() - self._blocks.keys():
            self._blocks[block] = BlockEstimator(self.spectra, self.model.interaction, block)
        return [self._blocks[block] for block in partners]

    @property
    def is_real(self) -> bool:
        """Whether the model is."""
        return self.model.is_real

    def lowest_states(self, limit: float) -> list[tuple[float, float]]:
        """The energy and the spin along the conserved axis of each state less than `limit` above the lowest.

        Parameters
        ----------
        limit
            No more than the gap of the baths.
        """
        raise InputError(f"the solver {self.name!r} has no eigenstates: use solve or solve_exact")


def solvers() -> dict[str, type[Solver]]:
    for module in BUILT_IN:
        import_module(module)
    return SOLVERS


def solver_named(name: str) -> type[Solver]:
    if name not in solvers():
        raise InputError(f"there is no solver {name!r}: import the module that defines it, or update nrgkit")
    return SOLVERS[name]


def checked_model(model: Model, function: str) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"{function} takes a Model, not {type(model).__name__}: wrap a Hamiltonian in Model(...)")
    return model


def plain_values(record: Record) -> Record:
    """With Python's numbers for those of NumPy, which a file returns."""
    return {name: plain(value) for name, value in record.items()}
