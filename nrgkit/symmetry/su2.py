"""SU(2). An irrep is twice a spin, its components run from the highest weight down, and the generator is J+."""

from fractions import Fraction
from itertools import product
from math import factorial, prod, sqrt

import numpy as np

from nrgkit.symmetry.factor import Factor, Polynomial


class Spin(Factor):
    name = "SU(2)"
    typical_blocks, typical_dim, parameters = 2.4, 2.3, 3

    def dim(self, a: int) -> int:
        return a + 1

    def dual(self, a: int) -> int:
        return a

    def fuse(self, a: int, b: int) -> range:
        return range(abs(a - b), a + b + 1, 2)

    def cg(self, a: int, b: int, c: int) -> np.ndarray:
        return _racah(a, b, c)

    def labels(self, generator: np.ndarray) -> np.ndarray:
        """2 J_z."""
        return generator @ generator.conj().T - generator.conj().T @ generator

    def raising(self, generator: np.ndarray) -> np.ndarray:
        return generator

    def components(self, generator: np.ndarray, a: int, first: np.ndarray) -> list[np.ndarray]:
        ladder = [first]
        for step in range(1, a + 1):
            ladder.append(generator.conj().T @ ladder[-1] / np.sqrt(step * (a + 1 - step)))
        return ladder

    def additive_label(self, generator: Polynomial) -> Polynomial:
        return generator * generator.dag() - generator.dag() * generator

    def weights(self, a: int) -> range:
        return range(-a, a + 1, 2)


class AngularMomentum(Spin):
    """The same algebra, on states that all have whole spins."""

    name = "SO(3)"
    typical_blocks, typical_dim = 3.0, 4.5


SU2, SO3 = Spin(), AngularMomentum()


def _racah(a: int, b: int, c: int) -> np.ndarray:
    """Racah's sum in exact arithmetic; i, j, k count the steps down from the highest weights."""
    out, excess = np.zeros((a + 1, b + 1, c + 1)), (a + b - c) // 2
    triangle = Fraction((c + 1) * prod(map(factorial, (excess, a - excess, b - excess))), factorial(excess + c + 1))
    for i, j in product(range(a + 1), range(b + 1)):
        if 0 <= (k := i + j - excess) <= c:
            arguments = (
                (t, excess - t, i - t, b - j - t, a - excess - i + t, j - excess + t) for t in range(excess + 1)
            )
            series = sum(Fraction((-1) ** x[0], prod(map(factorial, x))) for x in arguments if min(x) >= 0)
            square = triangle * prod(map(factorial, (i, a - i, j, b - j, k, c - k))) * series**2
            out[i, j, k] = sqrt(square) * (1 if series > 0 else -1)
    return out
