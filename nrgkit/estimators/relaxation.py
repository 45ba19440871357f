"""The slowest modes of the impurity, such as the relaxation of its spin.

They are the narrowest features of every bosonic channel, often narrower than any broadening that NRG can bear. Their
poles follow from the memory matrix of all operators that are bilinear in the impurity's fermions.
A weakly damped phonon is such a feature too, so the b and b+ of bosonic modes join these operators.
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from nrgkit.estimators.selection import SelectionRules
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.kernels.memory import Memory
from nrgkit.kernels.two_point import BothOrders, SlowModes, relaxation_memory
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, boson, c, c_dag, spin
from nrgkit.psf.container import Spectra

FAINTEST = 1e-3  # about the share of the spectrum that a mode must hold
FROZEN = 1e-10  # the variance below which an operator is a constant
CONSERVED = 1e-3  # a slower rate, over the width of the line shape, is lost in the errors of the memory function
UNDAMPED = 1e-4  # the same for the width of a mode, over its frequency


def bilinears(model: Model, rules: SelectionRules) -> dict[tuple[int, ...], list[Operator]]:
    """The operators that slow modes are made of, by their sector. A core level has none."""
    flavours = [flavour for flavour in model.flavours if flavour != model.core]
    pairs = [c(a) * c(b) for a, b in combinations(flavours, 2)]
    operators = [c_dag(a) * c(b) for a, b in product(flavours, repeat=2)] + pairs + [pair.dag() for pair in pairs]
    operators += [spin(axis, local.twice_S / 2, local.site) for local in model.space.spins for axis in "+-z"]
    ladders = [boson(mode.levels, mode.number) for mode in model.space.modes]
    operators += ladders + [b.dag() for b in ladders]
    sectors: dict[tuple[int, ...], list[Operator]] = {}
    for operator in operators:
        sectors.setdefault(rules.sector([operator]), []).append(operator)
    return sectors


def slow_modes(spectra: Spectra[Operator], operators: Sequence[Operator], T: float, shape: FlatTop) -> SlowModes | None:
    """With the pole of these operators' susceptibility that is closest to the axis; None if there is none.

    A conserved quantity, such as the moment of a Mott insulator, is a delta peak. It gets the width of the line shape.
    """
    variances = BothOrders.of(spectra, [(x, x.dag()) for x in operators], connected=True).symmetrized.real.sum(0)
    if not (operators := [x for x, variance in zip(operators, variances) if variance > FROZEN]):
        return None
    local, ladders = [x for x in operators if not x.modes], [x for x in operators if x.modes]
    memory = relaxation_memory(spectra, local or ladders, T)

    def is_seen(pole: complex) -> bool:
        """A hard truncation can give a spectrum the wrong sign, and in a gap every frequency seems undamped."""
        spectrum = np.einsum("eii->e", memory.spectrum).real
        height = -shape.positive.convolve(np.array([pole.real]), memory.energies, spectrum[:, None]).imag.item()
        return pole.imag < CONSERVED * shape.gamma and height * (shape.gamma - pole.imag) > FAINTEST

    if not (found := list(filter(is_seen, _poles(memory, shape)))):
        return None
    pole = max(found, key=lambda pole: pole.imag)
    is_conserved = abs(pole.imag) < CONSERVED * shape.gamma
    pole = complex(pole.real, -shape.gamma if is_conserved else pole.imag)
    lines = _poles(relaxation_memory(spectra, ladders, T), shape) if local and ladders else []
    if any(-line.imag < UNDAMPED * abs(line) for line in lines):  # no grid of frequencies would find its delta peak
        return SlowModes(tuple(local), pole, is_conserved)
    return SlowModes(tuple(operators), pole, is_conserved, has_lines=bool(lines))


def _poles(memory: Memory, shape: FlatTop) -> list[complex]:
    """Each with the damping at its own frequency."""

    def at(w: float) -> np.ndarray:
        return np.linalg.eigvals(
            memory.generator(lambda x: shape.bosonic.convolve(np.array([w]), memory.energies, x))[0]
        )

    return [min(at(pole.real), key=lambda other: abs(other - pole)) for pole in at(0.0)]
