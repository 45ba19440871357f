"""The levels and the baths in a Weiss field or a hybridization, on either axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath.fit import fit_bath
from nrgkit.bath.fitted import BathFit
from nrgkit.bath.retarded import split_retarded_matrix
from nrgkit.errors import InputError
from nrgkit.interfaces.exchange import hybridization_in


@dataclass(frozen=True)
class Input:
    """values[frequency, a, b] of the function `name`, such as "G0_iw" or "Delta_w", at the complex frequencies `z`."""

    name: str
    z: np.ndarray
    values: np.ndarray

    @property
    def is_weiss_field(self) -> bool:
        return self.name.startswith("G0")

    def fit(self, noise: ArrayLike | None) -> BathFit:
        """The constant of a Weiss field holds the levels."""
        try:
            if not np.isfinite(self.values).all():
                raise InputError("it holds values that are not finite")
            Delta = hybridization_in(self.z, self.values) if self.is_weiss_field else self.values
            if self.z.imag.any():
                return fit_bath(self.z.imag, Delta, noise)
            return BathFit.of(*split_retarded_matrix(self.z.real, Delta), self.z.real, Delta)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
