"""What all frequency-dependent results have in common."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from math import factorial, prod
from typing import TYPE_CHECKING

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.estimators.self_energy import Formalism
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import Keldysh, TimeOrdered
from nrgkit.model.operators import Operator
from nrgkit.solution.frequencies import Terms, in_chunks, one_of

if TYPE_CHECKING:
    from nrgkit.solution.base import Solution


class Result(ABC):
    """A function of frequencies with `points` legs. Its PSFs are computed when it is first evaluated."""

    def __init__(self, solution: Solution, points: int) -> None:
        self._solution, self._points = solution, points

    @abstractmethod
    def _products(self) -> list[tuple[Operator, ...]]:
        """The operator products whose PSFs it needs."""

    def _matsubara(self) -> Matsubara:
        if self._solution.T == 0:
            raise InputError("Matsubara frequencies need T > 0; at T = 0 use time_ordered, keldysh or retarded")
        return Matsubara(self._solution.T)

    def _keldysh(self, broadening: Broadening | None) -> Keldysh:
        broadening = self._broadening(broadening)
        return Keldysh(broadening, self._solution._run_for(broadening, self._points))

    def _time_ordered(self, broadening: Broadening | None, choice: str) -> TimeOrdered:
        broadening = self._broadening(broadening)
        if one_of("the choice of imaginary parts", choice, ("i", "ii")) == "ii" and broadening.has_one_width:
            warnings.warn(
                'choice="ii" has no effect with the default broadening, which gives all factors of a kernel one width: '
                "pass LogGaussian or Lorentzian to compare the choices",
                AccuracyWarning,
                stacklevel=3,
            )
        return TimeOrdered(broadening, self._solution._run_for(broadening, self._points), choice)

    def _prepare(self, formalism: Formalism) -> None:
        self._solution.prepare(self, real=not isinstance(formalism, Matsubara) and formalism.run is not None)

    def _broadening(self, broadening: Broadening | None) -> Broadening:
        if broadening is None:
            return self._solution.default_broadening(self._points)
        if not isinstance(broadening, Broadening):
            raise InputError(f"broadening must be Lorentzian(gamma0) or LogGaussian(sigma, gamma), not {broadening!r}")
        if isinstance(broadening, FlatTop):  # the default of some number of legs, perhaps scaled
            return replace(broadening, limited=self._points == 2)
        self._solution._check_broadening(broadening, self._points)
        return broadening

    def _in_chunks(self, function: Terms, formalism: Formalism, w: np.ndarray, legs: list[Legs]) -> np.ndarray:
        """Evaluate at w[leg, ...]; `legs` are the correlators involved, which set the memory per point."""
        if w.size:
            self._prepare(formalism)
        keldysh = formalism.branches > 1
        arrays = self._points * 2 ** (self._points - 1) + 2 * self._points if keldysh else 4
        columns = max((prod(each.shape) for each in legs), default=1)
        factors = 0 if isinstance(formalism, Matsubara) else 2048  # where no two points share a partial sum
        components = (2,) * self._points if keldysh else ()
        terms = factorial(4) if any(len(each) == 4 for each in legs) else 1
        return in_chunks(function, w, components, 16 * arrays * columns + 512 + factors, self._solution._workers, terms)
