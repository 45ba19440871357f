"""The NRG runs behind real-frequency results with the default broadening.

They are made when first needed: one for two-point functions, and one for three and four points. Where the settings of
the main run serve, it stands in for them. A function takes all its PSFs from one run: the parts of a vertex are up to
ten times larger than their sum, and their truncation errors cancel only if they share them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

from nrgkit.estimators.relaxation import bilinears, slow_modes
from nrgkit.estimators.selection import SelectionRules
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.two_point import SlowModes, adjoint_pairs
from nrgkit.model.operators import Operator
from nrgkit.nrg.memory import check_shells_fit
from nrgkit.nrg.refinement import coarser_real_axis_settings
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.resolution import Resolution, choose_resolution
from nrgkit.solution.result import Products

KINDS = TWO_POINT, MULTIPOINT = "two_point", "multipoint"
# The sector of the identity holds what the subtraction of disconnected parts leaves of a delta peak. At a width of T it
# would swamp a cold vertex, which is smooth over this share of the slowest rate.
SMOOTH = 0.03
WIDER = 1.3  # the line shape of a coarser run; the error of that shape falls exponentially with its width
# Discarded states do not relax, which lowers the ridges of a vertex far above T by up to a tenth, whatever the width.
# A coarser run would share that error, so its slow modes are damped less, which raises the ridges by about as much.
DAMPING = 0.88

Sector = tuple[int, ...]


def kind_of(points: int) -> str:
    return TWO_POINT if points == 2 else MULTIPOINT


@dataclass(eq=False)
class RealAxisRun:
    """A run with its line shapes and slow modes. It diagonalizes when it is first prepared."""

    spectra: NrgSpectra
    resolution: Resolution
    _modes: dict[Sector, SlowModes | None] = field(default_factory=dict)
    _prepared: set[tuple[Operator, ...]] = field(default_factory=set)

    def __repr__(self) -> str:
        return f"RealAxisRun({self.resolution})"

    @property
    def T(self) -> float:
        return self.spectra.problem.T

    @property
    def delta_width(self) -> float:
        """Of the delta lines of disconnected parts. It is no error, so an estimate leaves it as it is."""
        return 0.4 * self.resolution.unit

    def needs(self, products: Products) -> Products:
        """The pairs that the line shape needs for these products: for its limiter, and for the slow modes."""
        products = list(dict.fromkeys(products))
        groups = (x[a:b] for x in products for a, b in combinations(range(len(x) + 1), 2) if b - a < len(x))
        sets = [self._modes_beside(group) for group in dict.fromkeys(groups)]
        sets += [(x[0], x[1].dag(), *self._modes_beside(x[:1])) for x in products if len(x) == 2]
        pairs = [pair for operators in dict.fromkeys(sets) for pair in adjoint_pairs(operators)]
        return list(dict.fromkeys(pairs + [pair[::-1] for pair in pairs]))

    def prepare(self, products: Products) -> None:
        if self._prepared.issuperset(products):
            return
        if not self.spectra.summaries:
            check_shells_fit(self.spectra.problem)
            self.spectra.diagonalize()
        self.spectra.prepare(dict.fromkeys(products))
        self.spectra.prepare(self.needs(products))  # afterwards, which leaves the tensors of a checkpoint as they are
        self._prepared.update(products)

    def select(self, legs: Legs, shape: FlatTop) -> tuple[Legs, FlatTop]:
        """A correlator on this run's PSFs, with its line shape within a function that has `shape`.

        The class K1 is a two-point function in its own right. But the self-energy on a leg must cancel a part of the
        other PSFs, and so keeps their line shape.
        """
        if len(legs) == 2 and not legs.fermionic[0] and not shape.limited:
            shape = self.resolution.two_point.scaled(shape.sigma / self.resolution.multipoint.sigma)
        return replace(legs, spectra=self.spectra), shape

    def slow_modes(self, operators: Sequence[Operator]) -> SlowModes | None:
        """Of the sector that the product of these operators belongs to, if it is bosonic."""
        if (sector := self._rules.sector(operators)) in self._bilinears and sector not in self._modes:
            self._modes[sector] = self._find_modes(sector)
        return self._modes.get(sector)

    def _find_modes(self, sector: Sector) -> SlowModes | None:
        if (modes := slow_modes(self.spectra, self._bilinears[sector], self.T, self.resolution.two_point)) is None:
            return None
        rate = -self.resolution.damping * modes.pole.imag
        return replace(modes, pole=complex(modes.pole.real, -rate), least_width=0.0 if any(sector) else SMOOTH * rate)

    def _modes_beside(self, operators: Sequence[Operator]) -> tuple[Operator, ...]:
        return tuple(self._bilinears.get(self._rules.sector(operators), ()))

    @cached_property
    def _rules(self) -> SelectionRules:
        return SelectionRules(self.spectra.problem.model)

    @cached_property
    def _bilinears(self) -> dict[Sector, list[Operator]]:
        return bilinears(self.spectra.problem.model, self._rules)


@dataclass(eq=False)
class RealAxis:
    """The runs of a solution, by kind. Without `refined`, their settings are those of the main run."""

    main: NrgSpectra
    refined: bool = True
    runs: dict[str, RealAxisRun] = field(default_factory=dict)

    def __getitem__(self, kind: str) -> RealAxisRun:
        if kind not in self.runs:
            self.set(kind, choose_resolution(self.main.problem, kind == MULTIPOINT, self.refined))
        return self.runs[kind]

    def set(self, kind: str, resolution: Resolution) -> None:
        spectra = main = self.main
        if resolution.settings != main.problem.settings:
            problem = replace(main.problem, settings=resolution.settings)
            spectra = NrgSpectra(problem, main.T, main.workers, resolution.unit)
        self.runs[kind] = RealAxisRun(spectra, resolution)

    def coarser(self, main: NrgSpectra) -> RealAxis:
        """The runs that test these, beside the coarser run `main`."""
        coarser = RealAxis(main)
        for kind in KINDS:
            resolution = self[kind].resolution
            # Where the main run serves a vertex, so does its coarser run. For two points it would be far too crude.
            is_shared = kind == MULTIPOINT and resolution.settings == self.main.problem.settings
            settings = main.problem.settings if is_shared else coarser_real_axis_settings(resolution.settings)
            coarser.set(kind, _widened(replace(resolution, settings=settings)))
        return coarser

    def by_run(self, results: Iterable[tuple[int, Products]]) -> dict[RealAxisRun, Products]:
        """The products of results with so many legs, sorted by the run that computes them."""
        found: dict[RealAxisRun, Products] = {}
        for points, products in sorted(results, key=lambda result: -result[0]):
            found.setdefault(self[kind_of(points)], []).extend(products)
        return found


def _widened(resolution: Resolution) -> Resolution:
    """A memory function is so smooth that it takes a further step to see its error."""
    two_point = resolution.two_point.scaled(WIDER)
    two_point = replace(two_point, bosonic_gamma=WIDER * two_point.bosonic_gamma)
    return replace(resolution, two_point=two_point, multipoint=resolution.multipoint.scaled(WIDER), damping=DAMPING)
