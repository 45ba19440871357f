"""The NRG runs behind real-frequency results with the default broadening.

They are made when first needed: one for two-point functions, and one for three and four points. Where the settings of
the main run serve, it stands in for them. PSFs of different runs never enter one correlator.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

from nrgkit.estimators.relaxation import bilinears, slow_modes
from nrgkit.estimators.selection import SelectionRules
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.two_point import SlowModes, adjoint_pairs
from nrgkit.model.operators import Operator
from nrgkit.nrg.memory import check_shells_fit
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.resolution import Resolution, choose_resolution, resolution_of

KINDS = TWO_POINT, MULTIPOINT = "two_point", "multipoint"

Products = list[tuple[Operator, ...]]
Sector = tuple[int, ...]


def kind_of(points: int) -> str:
    return TWO_POINT if points == 2 else MULTIPOINT


@dataclass(eq=False)
class RealAxis:
    """Without `refined`, the settings are those of the main run. `resolutions` and `runs` fill up, by kind."""

    main: NrgSpectra
    refined: bool = True
    damping: float = 1.0  # a factor on the rates of the slow modes, by which an error estimate tests their effect
    resolutions: dict[str, Resolution] = field(default_factory=dict)
    runs: dict[str, NrgSpectra] = field(default_factory=dict)
    _modes: dict[Sector, SlowModes | None] = field(default_factory=dict)

    @property
    def T(self) -> float:
        return self.main.problem.T

    def resolution(self, kind: str) -> Resolution:
        if kind not in self.resolutions:
            self.resolutions[kind] = choose_resolution(self.main.problem, kind == MULTIPOINT, self.refined)
        return self.resolutions[kind]

    def undiagonalized(self, kind: str) -> NrgSpectra:
        """The run of this kind, or a new one that has computed nothing."""
        resolution, main = self.resolution(kind), self.main
        if resolution.settings == main.problem.settings:
            return main
        if kind in self.runs:
            return self.runs[kind]
        return NrgSpectra(replace(main.problem, settings=resolution.settings), main.T, main.workers, resolution.unit)

    def run(self, kind: str) -> NrgSpectra:
        if not (spectra := self.undiagonalized(kind)).summaries:
            check_shells_fit(spectra.problem)
            spectra.diagonalize()
            self.runs[kind] = spectra
        return spectra

    def adopt(self, kind: str, run: NrgSpectra) -> None:
        """Take a stored run, whatever settings this release would choose."""
        self.runs[kind] = run
        self.resolutions[kind] = resolution_of(run.problem.settings, self.T, run.unit or self.T, kind == MULTIPOINT)

    def needs(self, results: Iterable[tuple[int, Products]]) -> dict[str, Products]:
        """What each run must compute for results with so many legs and these operator products."""
        needs: dict[str, Products] = {MULTIPOINT: [], TWO_POINT: []}
        for points, products in results:
            for operators in products:
                needs[self._kind(points, operators)].append(operators)
        needs = {kind: list(dict.fromkeys(products)) for kind, products in needs.items()}
        # A pair is broadened together with the slow modes of its sector, and other products need their poles.
        sets = [self._bilinears[sector] for sector in self._sectors(needs[MULTIPOINT])]
        sets += [[a, b.dag(), *self._bilinears.get(self._rules.sector([a]), [])] for a, b in needs[TWO_POINT]]
        pairs = [pair for operators in dict.fromkeys(map(tuple, sets)) for pair in adjoint_pairs(operators)]
        needs[TWO_POINT] = list(dict.fromkeys(needs[TWO_POINT] + pairs + [pair[::-1] for pair in pairs]))
        return {kind: products for kind, products in needs.items() if products}

    def prepare(self, results: Iterable[tuple[int, Products]]) -> None:
        for kind, products in self.needs(results).items():
            self.run(kind).prepare(products)

    def select(self, legs: Legs, shape: FlatTop) -> tuple[Legs, FlatTop]:
        """A correlator on its run's PSFs and with that run's line shape, within a function that has `shape`."""
        own = TWO_POINT if shape.limited else MULTIPOINT
        kind = self._kind(2 if shape.limited else 4, [choices[-1] for choices in legs.choices])
        if kind != own:
            shape = self.resolution(kind).shape.scaled(shape.sigma / self.resolution(own).shape.sigma)
        return replace(legs, spectra=self.run(kind)), shape

    def slow_modes(self, operators: Sequence[Any]) -> SlowModes | None:
        """Of the sector that the product of these operators belongs to, if it is bosonic."""
        if (sector := self._rules.sector(operators)) in self._bilinears and sector not in self._modes:
            shape = self.resolution(TWO_POINT).shape
            modes = slow_modes(self.run(TWO_POINT), self._bilinears[sector], self.T, shape)
            self._modes[sector] = modes and replace(
                modes, pole=complex(modes.pole.real, self.damping * modes.pole.imag)
            )
        return self._modes.get(sector)

    def _sectors(self, products: Products) -> list[Sector]:
        """The sectors with slow modes among those of all cuts through these products."""
        groups = (x[a:b] for x in products for a, b in combinations(range(len(x) + 1), 2) if b - a < len(x))
        return [x for x in dict.fromkeys(map(self._rules.sector, dict.fromkeys(groups))) if x in self._bilinears]

    @staticmethod
    def _kind(points: int, operators: Sequence[Operator]) -> str:
        """The self-energy on a vertex's leg must cancel a part of its PSFs, and so comes from the same run."""
        is_bosonic_pair = len(operators) == 2 and not operators[0].is_fermionic
        return TWO_POINT if len(operators) == 2 and (points == 2 or is_bosonic_pair) else MULTIPOINT

    @cached_property
    def _rules(self) -> SelectionRules:
        return SelectionRules(self.main.problem.model)

    @cached_property
    def _bilinears(self) -> dict[Sector, list[Operator]]:
        return bilinears(self.main.problem.model, self._rules)
