"""The presets for two orbitals and more, which depend on how the symmetry lets their sites be added.

Their error comes from the first shells. There the hoppings have not begun to fall, and the cut lies amid the
excitations that make up the self-energy. So these shells get many more states than the later ones.
runs/benchmarks/orbitals.py measures the errors.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple

from nrgkit.model.generators import channels_of
from nrgkit.model.model import Model
from nrgkit.model.symmetries import detect

LARGE_MULTIPLET = 15  # states; SU(3) and SU(6) exceed it, and SO(3) does not


class Preset(NamedTuple):
    """The fields of `Settings` with these names."""

    Lambda: float
    nz: int
    states: int
    cut: float | None = None
    headroom: float | None = None


PRESETS = {
    "two in turn": {
        "draft": Preset(9.0, 2, 2700),
        "normal": Preset(10.0, 4, 2000, 14.0, 3.2),
        "high": Preset(7.0, 6, 6000, 16.0, 3.0),
    },
    "two at once": {
        "draft": Preset(9.0, 2, 1500, 7.0, 2.8),
        "normal": Preset(8.0, 4, 3000, 14.0, 3.0),
        "high": Preset(6.0, 6, 10000, 16.0, 3.0),
    },
    "three in turn": {
        "draft": Preset(16.0, 2, 4200),
        "normal": Preset(12.0, 2, 8000, 9.0, 4.0),
        "high": Preset(10.0, 4, 20000, 10.0, 3.0),
    },
    "three at once": {
        "draft": Preset(16.0, 2, 4200),
        "normal": Preset(12.0, 2, 4400, 10.0, 8.0),
        "high": Preset(10.0, 4, 10000, 11.0, 6.0),
    },
    "three in large multiplets": {
        "draft": Preset(12.0, 2, 4200),
        "normal": Preset(8.0, 4, 10000, 11.0, 4.0),
        "high": Preset(6.0, 4, 25000, 11.0, 5.0),
    },
}


def orbital_preset(model: Model, accuracy: str, symmetry: str) -> Preset | None:
    """None for other models. Local spins keep equal channels whole."""
    aligned = model.aligned
    if not 4 <= len(aligned.baths) <= 6 or model.is_finite or model.space.spins:
        return None
    return PRESETS[_kind(model, symmetry)][accuracy]


@lru_cache(maxsize=8)
def _kind(model: Model, symmetry: str) -> str:
    flavours, generators = model.aligned.baths, detect(model, symmetry).generators
    orbitals = "two" if len(flavours) == 4 else "three"
    if len(channels_of(flavours, generators)) > 1:
        return f"{orbitals} in turn"
    if orbitals == "three" and prod(x.factor.typical_dim for x in generators) > LARGE_MULTIPLET:
        return "three in large multiplets"
    return f"{orbitals} at once"
