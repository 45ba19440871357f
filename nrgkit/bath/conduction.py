"""The bath of a flavour that is itself the local orbital of a band, as in the Kondo and x-ray models.

With the band's local Green's function g(z) = int dw rho(w) / (z - w), that orbital sees Delta(z) = z - 1 / g(z).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrgkit.bath.base import Bath
from nrgkit.bath.chain import Chain
from nrgkit.bath.derived import Derived
from nrgkit.bath.shifted import Shifted
from nrgkit.errors import InputError


@dataclass(frozen=True, eq=False)
class ConductionBand(Derived):
    """The bath of a flavour that is itself the local orbital of a band, as in the Kondo and x-ray models.

        Delta(z) = z - 1 / g(z),    g(z) = int dw rho(w) / (z - w)

    Parameters
    ----------
    bath
        Its gamma, normalised to 1, is the density of states rho.

    Examples
    --------
    >>> round(nk.ConductionBand(nk.FlatBand(1.0)).weight, 4)  # the variance of rho
    0.3333
    """

    bath: Bath
    kind = "conduction_band"
    holds_flavour = True

    def __post_init__(self) -> None:
        if not isinstance(self.bath, Bath) or self.bath.holds_flavour:
            raise InputError(f"a conduction band takes its shape from a bath such as FlatBand, not {self.bath!r}")
        if isinstance(self.bath, Shifted):  # only the shape counts
            self.store(bath=self.bath.bath)
        if self.bath.weight == 0:
            raise InputError("a conduction band needs a density of states, but gamma is zero everywhere")

    @property
    def weight(self) -> float:
        return max(float(self._moments[1] * self._radius), 0.0)

    @property
    def _radius(self) -> float:
        return 2 * self.bandwidth or 1.0

    @cached_property
    def _moments(self) -> np.ndarray:
        """Coefficients of Delta in powers of radius / z, from its values on that circle."""
        moments = np.fft.ifft(self._difference(self._radius * np.exp(2j * np.pi * np.arange(64) / 64))).real
        if self.is_symmetric:
            moments[::2] = 0
        return moments

    def _difference(self, z: np.ndarray) -> np.ndarray:
        return z - self.bath.weight / self.bath.hybridization(z)

    def retarded(self, z: np.ndarray) -> np.ndarray:
        far = np.abs(z) > 2 * self._radius  # there the difference cancels, and the series converges fast
        delta = np.empty_like(z)
        delta[far] = np.polyval(self._moments[::-1], self._radius / z[far])
        delta[~far] = self._difference(z[~far])
        return delta

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        whole = self.bath.chain(Lambda, z, lowest)
        return Chain(whole.hoppings[1:], whole.energies[1:], float(whole.energies[0]))
