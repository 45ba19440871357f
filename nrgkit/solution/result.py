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
from nrgkit.kernels.broadening import Broadening, Unbroadened
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.legs import Legs, Share
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import Keldysh, TimeOrdered
from nrgkit.model.operators import Operator
from nrgkit.parallel.steps import SavedSteps
from nrgkit.psf.container import Direct, Spread
from nrgkit.solution.frequencies import Borrower, Terms, in_chunks, one_of
from nrgkit.version import __version__

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver

Products = list[tuple[Operator, ...]]

SMALLER_CHUNKS = 4  # with checkpoints, so that a kill loses only seconds


class Result(ABC):
    """A function of frequencies with `points` legs. Its PSFs are computed when it is first evaluated."""

    def __init__(self, solver: Solver, points: int) -> None:
        self.solver, self.points = solver, points

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._definition} at T = {self.solver.T:g}>"

    @property
    @abstractmethod
    def _definition(self) -> str:
        """Tells it from all other results of its kind and solver."""

    @abstractmethod
    def products(self) -> Products:
        """The operator products whose PSFs it needs."""

    def _matsubara(self) -> Matsubara:
        if self.solver.T == 0:
            raise InputError("Matsubara frequencies need T > 0; at T = 0 use time_ordered, keldysh or retarded")
        return Matsubara(self.solver.T)

    def _keldysh(self, broadening: Broadening | None) -> Keldysh:
        broadening = self._broadening(broadening)
        return Keldysh(broadening, self.solver.real_axis_run(broadening, self.points))

    def _time_ordered(self, broadening: Broadening | None, choice: str) -> TimeOrdered:
        broadening = self._broadening(broadening)
        if one_of("the choice of imaginary parts", choice, ("i", "ii")) == "ii" and broadening.has_one_width:
            warnings.warn(
                'choice="ii" has no effect with the default broadening, which gives all factors of a kernel one width: '
                "pass LogGaussian or Lorentzian to compare the choices",
                AccuracyWarning,
                stacklevel=3,
            )
        return TimeOrdered(broadening, self.solver.real_axis_run(broadening, self.points), choice)

    def _prepare(self, formalism: Formalism) -> None:
        self.solver.prepare([self], real=not isinstance(formalism, Matsubara) and formalism.run is not None)

    def _broadening(self, broadening: Broadening | None) -> Broadening:
        if any(bath.is_fitted for bath in self.solver.model.baths.values()):
            message = (
                "the bath was fitted to Matsubara data, so results at real frequencies rest on an analytic "
                "continuation: trust their broad features only, or give the bath on the real axis"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        if broadening is None:
            return self.solver.default_broadening(self.points)
        if not isinstance(broadening, Broadening):
            raise InputError(
                f"broadening must be one such as Lorentzian(gamma0) or LogGaussian(sigma, gamma), not {broadening!r}"
            )
        if isinstance(self.solver.spectra, Direct):
            if broadening != Unbroadened():
                message = f"the solver {self.solver.name!r} needs no broadening, and ignores {broadening!r}"
                warnings.warn(message, AccuracyWarning, stacklevel=4)
            return Unbroadened()
        if isinstance(broadening, Unbroadened):
            raise InputError(f"the solver {self.solver.name!r} gives peaks, which need a broadening")
        if isinstance(broadening, FlatTop):  # the default of some number of legs, perhaps scaled
            return replace(broadening, limited=self.points == 2)
        self.solver.check_broadening(broadening, self.points)
        return broadening

    def _in_chunks(self, function: Terms, formalism: Formalism, w: np.ndarray, legs: list[Legs]) -> np.ndarray:
        """Evaluate at w[leg, ...]; `legs` are the correlators involved, which set the memory per point."""
        if w.size:
            self._prepare(formalism)
        keldysh = formalism.branches > 1
        arrays = self.points * 2 ** (self.points - 1) + 2 * self.points if keldysh else 4
        columns = max((prod(each.shape) for each in legs), default=1)
        factors = 0 if isinstance(formalism, Matsubara) else 2048  # where no two points share a partial sum
        components = (2,) * self.points if keldysh else ()
        has_orders = any(len(each) == 4 for each in legs) and not isinstance(self.solver.spectra, Direct)
        terms = factorial(4) if has_orders else 1
        bytes_per_point, workers = 16 * arrays * columns + 512 + factors, self.solver.workers
        if workers and workers.steps and (fingerprint := self.solver.fingerprint()):
            name = fingerprint + repr((__version__, self, formalism)).encode() + _probe(formalism, self.solver.T or 1.0)
            function = _saved(function, workers.steps, name)
            bytes_per_point *= SMALLER_CHUNKS
        return in_chunks(function, w, components, bytes_per_point, workers, terms, self._borrower(formalism, legs))

    def _borrower(self, formalism: Formalism, legs: list[Legs]) -> Borrower | None:
        run = None if isinstance(formalism, Matsubara) else formalism.run
        spectra, legs = run.spectra if run else self.solver.spectra, [each for each in legs if len(each) == 4]
        if not (legs and isinstance(spectra, Spread) and spectra.is_spread):
            return None
        return lambda shares: spectra.borrowed(
            operators for share in shares for each in legs for operators in replace(each, share=share).products()
        )


def _probe(formalism: Formalism, T: float) -> bytes:
    """Some values of the line shape, since the repr of a user's own need not tell it from others."""
    w = T * np.geomspace(0.1, 1e6, 8)
    return b"" if isinstance(formalism, Matsubara) else formalism.broadening.retarded(w, 1.01 * w, 2).tobytes()


def _saved(function: Terms, steps: SavedSteps, name: bytes) -> Terms:
    def saved(w: np.ndarray, share: Share) -> np.ndarray:
        return steps.result(lambda: name + repr(share).encode() + w.tobytes(), lambda: [function(w, share)])[0]

    return saved
