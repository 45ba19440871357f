"""U(1). An irrep is a charge, and the generator counts it."""

import numpy as np

from nrgkit.symmetry.factor import AbelianFactor, Polynomial


class Charge(AbelianFactor):
    name = "U(1)"
    typical_blocks, parameters = 3.8, 1

    def irrep(self, charge: int) -> int:
        return charge

    def labels(self, generator: np.ndarray) -> np.ndarray:
        return generator

    def additive_label(self, generator: Polynomial) -> Polynomial:
        return generator


U1 = Charge()
