"""The exact solver for atoms and for impurities with a few bath levels."""

from collections.abc import Iterable

import numpy as np

from nrgkit.errors import InputError, non_negative
from nrgkit.kernels.broadening import Lorentzian
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.lehmann import Path, PeakList
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.nrg.settings import largest_energy
from nrgkit.psf.container import PSF, Peaks
from nrgkit.psf.exact import Eigensystem
from nrgkit.solution.base import Solution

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


class ExactSolution(Solution):
    """`threshold` is the energy that a hole in the core level costs at least, and None without a core level."""

    def __init__(self, model: Model, T: float) -> None:
        spectra = ExactSpectra(model, T)
        width = min(T, HOT_WIDTH * largest_energy(model)) or COLD_WIDTH * (model.energy_scale or 1)
        super().__init__(model, spectra, Lorentzian(width))
        self.threshold = spectra.threshold


def solve_exact(model: Model, T: float) -> ExactSolution:
    """Diagonalize a model that has no baths or finite ones. Its correlators may have any number of points.

    At T = 0 the ground states have equal weights. The default broadening is `Lorentzian(T)`, but no wider than a
    tenth of the model's largest energy.
    """
    if not isinstance(model, Model):
        raise InputError(f"solve_exact takes a Model, not {type(model).__name__}: wrap a Hamiltonian in Model(...)")
    return ExactSolution(model, non_negative("T", T))
