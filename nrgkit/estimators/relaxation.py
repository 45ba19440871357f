"""The slowest modes of the impurity, such as the relaxation of its spin.

They are the narrowest features of every bosonic channel, often narrower than any broadening that NRG can bear. Their
poles follow from the memory matrix of all operators that are bilinear in the impurity's fermions.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from nrgkit.estimators.selection import SelectionRules
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.two_point import relaxation_memory
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, c, c_dag, spin
from nrgkit.psf.container import Spectra


def bilinears(model: Model, rules: SelectionRules) -> dict[tuple[int, ...], list[Operator]]:
    """The operators that slow modes are made of, by their sector. A core level has none."""
    flavours = [flavour for flavour in model.flavours if flavour != model.core]
    pairs = [c(a) * c(b) for a, b in combinations(flavours, 2)]
    operators = [c_dag(a) * c(b) for a, b in product(flavours, repeat=2)] + pairs + [pair.dag() for pair in pairs]
    operators += [spin(axis, local.twice_S / 2, local.site) for local in model.space.spins for axis in "+-z"]
    sectors: dict[tuple[int, ...], list[Operator]] = {}
    for operator in operators:
        sectors.setdefault(rules.sector([operator]), []).append(operator)
    return sectors


def slowest_pole(spectra: Spectra[Operator], operators: Sequence[Operator], T: float, shape: FlatTop) -> complex | None:
    """The pole of these bosonic operators' susceptibility that is closest to the axis; None if they are constant."""
    memory = relaxation_memory(spectra, operators, T)

    def poles(w: float) -> np.ndarray:
        return np.linalg.eigvals(
            memory.generator(lambda x: shape.bosonic.convolve(np.array([w]), memory.energies, x))[0]
        )

    def damped_at_its_frequency(pole: complex) -> complex:
        return min(poles(pole.real), key=lambda other: abs(other - pole))

    if not memory.basis.size:
        return None
    pole = max(map(damped_at_its_frequency, poles(0.0)), key=lambda pole: pole.imag)
    return complex(pole.real, min(pole.imag, -shape.least_damping))
