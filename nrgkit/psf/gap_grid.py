"""The grid of two-point PSFs if all baths have a gap: it has further nodes within the gap and around its edges."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from nrgkit.psf.grid import EnergyGrid

IN_GAP = 500  # nodes from zero to the edge
EDGE_SPACING, EDGE_UNIT = 0.1, 3e-5  # in the logarithm of the distance from the edge, down to this share of the gap


@dataclass(frozen=True)
class GapGrid(EnergyGrid):
    """Only its `nodes` are of use: peaks are spread over them by cubic interpolation in the energy."""

    gap: float

    @staticmethod
    def refining(grid: EnergyGrid, gap: float) -> "GapGrid":
        refined = GapGrid(**asdict(grid), gap=gap)
        below, above = (ceil(x) for x in np.abs(refined._position(grid.nodes[[0, -1]])))
        return replace(refined, below=below, above=above)

    @cached_property
    def nodes(self) -> np.ndarray:
        wanted = np.arange(-self.below, self.above + 1)
        x, reach = np.zeros(len(wanted)), self.spacing * np.abs(wanted)  # the plain grid is coarser everywhere
        for _ in range(60):
            reach /= 2
            x += reach * (self._position(self.e0 * np.sinh(x + reach)) < np.abs(wanted))
        return np.sign(wanted) * self.e0 * np.sinh(x)

    def _position(self, energies: np.ndarray) -> np.ndarray:
        y = energies / self.gap
        edges = np.arcsinh((y - 1) / EDGE_UNIT) + np.arcsinh((y + 1) / EDGE_UNIT)
        inside = np.sign(y) * (1 + np.abs(y).clip(1e-20) ** -8.0) ** (-1 / 8)
        return np.arcsinh(energies / self.e0) / self.spacing + edges / EDGE_SPACING + IN_GAP * inside
