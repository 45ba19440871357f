"""The exact solver for atoms and for impurities with a few bath levels."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from nrgkit.errors import non_negative
from nrgkit.kernels.broadening import Lorentzian
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.lehmann import Path, PeakList
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.nrg.settings import largest_energy
from nrgkit.parallel import Workers
from nrgkit.psf.container import PSF, Peaks
from nrgkit.psf.exact import Eigensystem, bath_levels
from nrgkit.solution.base import Solution
from nrgkit.solution.cost import cost_of, exact_evaluation
from nrgkit.solution.solver import Cost, Demand, Solver, checked_model

COLD_WIDTH = 0.01  # the default broadening at T = 0, relative to the largest term of the Hamiltonian
HOT_WIDTH = 0.1  # its limit, relative to the largest energy of the model: a wider one merges the Hubbard peaks


class ExactSpectra(Eigensystem):
    """The kernels read its `paths`. `psf` writes the same peaks out, at a far higher cost."""

    def prepare(self, products: Iterable[tuple[Operator, ...]]) -> None:
        """Exact PSFs have no work in common."""

    def psf(self, operators: tuple[Operator, ...], connected: bool) -> PSF:
        fermionic, count = tuple(operator.is_fermionic for operator in operators), len(operators)
        legs = Legs(self, tuple((operator,) for operator in operators), fermionic, (1,) * count, connected)
        psf = []
        for part, _ in legs.parts(tuple(range(count))):
            if isinstance(part, Path):
                psf += [Peaks(tuple(axes), weights[..., 0]) for weights, *axes in zip(part.weights(), *part.energies)]
            elif isinstance(part, PeakList):
                for energies, (weight,) in zip(part.energies.T, part.weights):
                    psf.append(Peaks(tuple(energies[:, None]), np.full((1,) * (count - 1), weight)))
        return psf


class ExactSolver(Solver):
    """It has no workers: the kernels of exact peaks cannot be split into shares."""

    name = "exact"
    spectra: ExactSpectra

    def __init__(self, model: Model, T: float) -> None:
        spectra = ExactSpectra(model, non_negative("T", T))
        super().__init__(model, spectra)
        self.threshold = spectra.threshold

    def __str__(self) -> str:
        return "exact diagonalization"

    @classmethod
    def of(cls, model: Model, T: float, workers: Workers) -> Self:
        return cls(model, T)

    def default_broadening(self, points: int) -> Lorentzian:
        width = min(self.T, HOT_WIDTH * largest_energy(self.model))
        return Lorentzian(width or COLD_WIDTH * (self.model.energy_scale or 1))

    def coarser(self) -> None:
        return None

    def lowest_states(self, limit: float) -> list[tuple[float, float]]:
        return self.spectra.states_below(limit)

    def cost(self, demands: Sequence[Demand], threads: int) -> Cost:
        """The diagonalization is over by now."""
        return cost_of([exact_evaluation(demand, self.spectra) for demand in demands], 0.0, demands)


def count_states(model: Model) -> int:
    """Of the impurity together with its baths, which must all be finite."""
    return model.space.size * 2 ** bath_levels(model)


def solve_exact(model: Model, T: float) -> Solution:
    """Diagonalize a model that has no baths or finite ones. Its correlators may have any number of points.

    The default broadening is `Lorentzian(T)`, but no wider than a tenth of the model's largest energy.

    Parameters
    ----------
    model
        With its bath levels it has at most 16 384 states.
    T
        Temperature. At 0 the ground states have equal weights.

    Examples
    --------
    >>> atom = nk.solve_exact(nk.anderson(U=1.0), T=0.0)
    >>> round(atom.expectation(nk.n("up")), 6)
    0.5
    """
    return ExactSolver(checked_model(model, "solve_exact"), T).solve()
