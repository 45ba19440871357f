"""A model as the hierarchy sees it, and the reasons why it may not be able to solve one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrgkit.bath import Bath
from nrgkit.errors import InputError
from nrgkit.hierarchy.fit import MOST_POLES, BathFitter
from nrgkit.hierarchy.generator import Generator
from nrgkit.hierarchy.local import LocalBasis
from nrgkit.hierarchy.modes import Modes
from nrgkit.hierarchy.scales import Scales
from nrgkit.model.model import Model

GAP = 0.01  # a bath has one if gamma around zero is below this share of its largest value
COLDEST = 0.01  # T over the width of the level


@dataclass(frozen=True)
class Truncation:
    """The `poles` of each flavour's bath, and the `depth`: how many of the cheapest modes a state may excite."""

    poles: tuple[int, ...]
    depth: int

    def __str__(self) -> str:
        return f"{' and '.join(map(str, dict.fromkeys(self.poles)))} poles, depth {self.depth}"


class Problem:
    """It refuses at once what is out of reach."""

    def __init__(self, model: Model, T: float) -> None:
        _check_impurity(model)
        if T == 0:
            raise refusal("needs T > 0")
        for bath in set(model.baths.values()):
            _check_bath(bath, T)
        self.model, self.T, self.basis, self.scales = model, T, LocalBasis(model), Scales.of(model, T)

    @cached_property
    def _fitters(self) -> list[BathFitter]:
        fitters = {bath: BathFitter(bath, self.scales) for bath in set(self.model.baths.values())}
        return [fitters[bath] for bath in self.model.baths.values()]

    def poles_within(self, misfit: float) -> tuple[int, ...]:
        """The fewest that fit each bath so well, or else those that fit it best."""
        return tuple(fitter.poles_within(misfit) for fitter in self._fitters)

    def misfit(self, poles: tuple[int, ...]) -> float:
        return max(fitter.fit(count).misfit for fitter, count in zip(self._fitters, poles))

    def check_fit(self, tolerance: float) -> None:
        if (misfit := self.misfit(self.poles_within(tolerance / 2))) > tolerance / 2:
            raise refusal(
                f"fits this bath only to {misfit:.1g} with up to {MOST_POLES} poles, which is too little for the "
                f"tolerance {tolerance:g}: it has features much narrower than T or the impurity's lines",
                "raise the tolerance",
            )

    def size(self, truncation: Truncation) -> int:
        """The states of the largest sector."""
        return self.generator(truncation).size(self.basis.neutral)

    def generator(self, truncation: Truncation) -> Generator:
        fits = [fitter.fit(count) for fitter, count in zip(self._fitters, truncation.poles)]
        modes = {fit: Modes.of(fit, self.scales.reach) for fit in fits}
        return Generator(self.basis, [modes[fit] for fit in fits], truncation.depth)


def is_within_reach(model: Model, T: float, tolerance: float = 0.01) -> bool:
    try:
        Problem(model, T).check_fit(tolerance)
    except InputError:
        return False
    return True


def refusal(reason: str, remedy: str | None = None) -> InputError:
    nrg = 'use NRG (nk.solve, or solver = "nrg" in a run file)'
    return InputError(f"the hierarchy {reason}; {f'{remedy}, or ' if remedy else ''}{nrg}")


def _check_impurity(model: Model) -> None:
    if model.space.modes:
        raise refusal("solves one orbital without bosonic modes")
    if len(model.flavours) != 2 or model.space.spins or model.core is not None:
        parts = [f"{len(model.flavours)} flavour(s)", *["local spins"] * bool(model.space.spins)]
        parts += ["a core level"] * (model.core is not None)
        raise refusal(f"solves one orbital, which is two flavours, but this model has {' and '.join(parts)}")
    if any(len(term.creators) != len(term.annihilators) for term in model.hamiltonian.terms):
        raise refusal("needs a Hamiltonian without pairing terms")
    if model.bath_blocks:
        raise refusal("needs a bath of its own for each flavour, with neither a matrix nor a superconductor")
    for flavour in model.flavours:
        bath = model.baths.get(flavour)
        if bath is None or bath.is_discrete or bath.holds_flavour:
            raise refusal(f"needs a hybridization with a continuous bath for each flavour, and ({flavour}) has none")


def _check_bath(bath: Bath, T: float) -> None:
    thermal = T * np.linspace(-8, 8, 160)
    weights = np.cosh(thermal / (2 * T)) ** -2
    at_zero = np.average(-bath.hybridization(thermal).imag, weights=weights)
    anywhere = -bath.hybridization(bath.bandwidth * np.linspace(-1, 1, 400) + 1j * T).imag
    if at_zero < GAP * anywhere.max():
        raise refusal("needs a bath without a gap at zero frequency, where the impurity would hardly relax")
    if T / (width := -bath.hybridization(1j * T).imag) < COLDEST:
        raise refusal(f"is out of reach at T = {T:g}, which is below {COLDEST:g} of the level's width {width:.3g}")
