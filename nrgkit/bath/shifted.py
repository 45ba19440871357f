"""A hybridization with a constant in its real part, as files hold it."""

from dataclasses import dataclass

import numpy as np

from nrgkit.bath.base import Bath
from nrgkit.bath.chain import Chain


@dataclass(frozen=True)
class Shifted(Bath):
    """Delta = constant + the Delta of `bath`. A `Model` adds the constant to the flavour's level, and keeps `bath`."""

    bath: Bath
    constant: float
    kind = "shifted"

    @property
    def weight(self) -> float:
        return self.bath.weight

    @property
    def bandwidth(self) -> float:
        return self.bath.bandwidth

    def retarded(self, z: np.ndarray) -> np.ndarray:
        return self.constant + self.bath.retarded(z)

    def wilson_chain(self, Lambda: float, z: float, lowest: float) -> Chain:
        chain = self.bath.wilson_chain(Lambda, z, lowest)
        return Chain(chain.hoppings, chain.energies, chain.shift + self.constant)


def shifted(bath: Bath, constant: float) -> Bath:
    return Shifted(bath, constant) if constant else bath
