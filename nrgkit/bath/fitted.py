"""What a fit returns. Baths from Matsubara data have kinds of their own, so that a stored result still knows of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nrgkit.bath.levels import Levels
from nrgkit.bath.tabulated import Tabulated


@dataclass(frozen=True)
class BathFit:
    """Delta = constant + bath.hybridization, within `misfit` times the largest value of the second term.

    Attributes
    ----------
    bath
        For a matrix it has `hybridization` too, and where a unitary `basis` makes that diagonal, `baths` with one for
        each column. `Model(H, fit)` takes any matrix with its constant, and `Model(H, fit.bath)` without.
    constant
        It belongs to the impurity's level. For a matrix it is a Hermitian matrix.
    misfit
        With noisy data, this is the size of the noise.

    Examples
    --------
    >>> nu = (2 * np.arange(50) + 1) * np.pi * 0.1
    >>> fit = nk.fit_bath(nu, 0.2 + 0.25 / (1j * nu - 1))
    >>> nk.anderson(U=1.0, eps=fit.constant, bath=fit.bath).levels.diagonal().round(6)
    array([0.2, 0.2])
    """

    bath: Any
    constant: Any
    misfit: float

    @staticmethod
    def of(bath: Any, constant: Any, z: np.ndarray, Delta: np.ndarray) -> "BathFit":
        fitted = bath.hybridization(z)
        misfit = np.abs(fitted + constant - Delta).max() / (np.abs(fitted).max() or np.inf)
        return BathFit(bath, constant, float(misfit))


class FittedTable(Tabulated):
    kind = "fitted_table"

    @property
    def is_fitted(self) -> bool:
        return True


class FittedLevels(Levels):
    kind = "fitted_levels"

    @property
    def is_fitted(self) -> bool:
        return True
