"""The numerical settings of a run, and the presets that choose them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from math import inf, log
from typing import Any, Literal

from nrgkit.errors import InputError, finite, integer, non_negative
from nrgkit.model.model import Model
from nrgkit.model.modes import levels_below, sideband_reach
from nrgkit.model.symmetries import SYMMETRY_CHOICES
from nrgkit.nrg.orbital_presets import orbital_preset

Accuracy = Literal["draft", "normal", "high"]
Symmetries = Literal["auto", "spin", "abelian"]

LATER_FIELDS = ("single_precision", "cut", "headroom", "equal_channels")
MAX_KEEP = 1_000_000
MAX_NZ = 256
MAX_LAMBDA = 1000.0
MIN_LAMBDA = 1.05
# For the baths of DMFT loops, ours or another program's: without particle-hole symmetry, truncation shifts G by 4e-3.
MORE_STATES = 2
COLDEST = 1e-30  # of the bandwidth
# Single precision leaves 1e-7 of the disconnected parts, which exceed the connected ones by the largest energy over T.
COLDEST_SINGLE = 1e-5
ZERO_TEMPERATURE = 1e-9  # of the bandwidth: the temperature that stands for T = 0
COLD_GAP = 10  # a gap over T, from which next to no quasiparticle is excited
THAWED = 30  # the levels of a mode count up to this many times the next hopping


@dataclass(frozen=True)
class Settings:
    """`keep` counts multiplets. Where it is None, `states` applies, which means the same under every symmetry."""

    accuracy: str
    Lambda: float
    nz: int
    states: int
    spacing: float  # h of the nodes e0 sinh(h j) of three- and four-point PSFs
    order: int  # nodes over which a peak is spread
    negligible: float  # density-matrix element below which a state 1 is left out of multipoint traces
    chain_end: float  # last hopping over T
    keep: int | None = None
    symmetry: str = "auto"
    # The average over z is a quadrature of a periodic function with a kink at z = 1, where an interval is born at the
    # band edge. A point on the kink is the worst choice; this offset makes the error about seven times smaller.
    offset: float = 0.85
    single_precision: bool = False  # of the eigenvectors and all products with them
    # States up to `cut` times the next hopping are kept too, but at most `headroom` times as many. See `truncation`.
    cut: float | None = None
    headroom: float | None = None
    equal_channels: bool = False  # means and two-point functions are averaged over the exchanges of equal channels

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.in_use().items())})"

    def __str__(self) -> str:
        kept = f"{self.keep} multiplets" if self.keep else f"{self.states} states"
        if self.headroom and not self.keep:
            kept = f"{self.states} to {round(self.headroom * self.states)} states"
        return f"NRG, {self.accuracy}: Lambda = {self.Lambda:g}, nz = {self.nz}, {kept} kept"

    def in_use(self) -> dict[str, Any]:
        """The fields, but the later ones only if they are set. So the fingerprints of saved work stay as they were."""
        return {name: value for name, value in asdict(self).items() if value or name not in LATER_FIELDS}

    @property
    def shifts(self) -> list[float]:
        """The values of z. A single mesh is the customary z = 1."""
        return [(i + self.offset) / self.nz for i in range(self.nz)] if self.nz > 1 else [1.0]

    def with_kept(self, factor: float) -> Settings:
        """With so many times the states. Their number grows about as the fourth power of the cut."""
        keep, cut = self.keep and max(1, round(factor * self.keep)), self.cut and factor**0.25 * self.cut
        return replace(self, states=round(factor * self.states), keep=keep, cut=cut)

    @staticmethod
    def choose(
        model: Model,
        T: float,
        *,
        accuracy: str = "normal",
        Lambda: float | None = None,
        nz: int | None = None,
        keep: int | None = None,
        symmetry: str = "auto",
    ) -> Settings:
        """The preset for this model, with the user's overrides checked and applied."""
        if 0 < (T := non_negative("T", T)) < COLDEST * energy_range(model):
            raise InputError(f"T = {T:g} is below {COLDEST:g} of the bandwidth; use T = 0")
        if accuracy not in list(PRESETS):
            raise InputError(f"accuracy must be one of {', '.join(map(repr, PRESETS))}, not {accuracy!r}")
        if symmetry not in SYMMETRY_CHOICES:
            raise InputError(f"symmetry must be one of {', '.join(map(repr, SYMMETRY_CHOICES))}, not {symmetry!r}")
        settings = replace(_preset(model.aligned, accuracy), symmetry=symmetry)
        if own := orbital_preset(model, accuracy, symmetry):
            own = own._replace(states=round(own.states * spectator_factor(model)))
            is_warm = T / max(model.energy_scale, *(x.weight**0.5 for x in model.baths.values())) >= COLDEST_SINGLE
            settings = replace(settings, **own._asdict(), single_precision=is_warm, equal_channels=True)
        if Lambda is not None:
            if not MIN_LAMBDA <= (Lambda := finite("Lambda", Lambda)) <= MAX_LAMBDA:
                raise InputError(f"Lambda must be greater than 1 (from {MIN_LAMBDA} to {MAX_LAMBDA:g}), not {Lambda}")
            crowding = (
                max(1.0, min(log(settings.Lambda) / log(Lambda), 3.0)) ** 1.5
            )  # of the levels at a smaller Lambda
            cut = settings.cut and settings.cut * min(Lambda / settings.Lambda, 1.0)
            headroom = settings.headroom and max(settings.headroom / crowding, 1.0)
            states = round(crowding * settings.states)
            settings = replace(settings, Lambda=Lambda, states=states, cut=cut, headroom=headroom)
        if nz is not None:
            settings = replace(settings, nz=integer("nz", nz, 1, MAX_NZ))
        if keep is not None:
            settings = replace(settings, keep=integer("keep", keep, 1, MAX_KEEP))
        if model.is_finite:
            # Nothing is discretized, so the grid is the largest error, and no z-average hides it.
            settings = replace(settings, nz=1, spacing=0.6 * settings.spacing)
            # Between the flavours of a matrix, the vertex has components far below the error of its large ones.
            settings = replace(settings, order=settings.order + 2) if model.bath_blocks else settings
        return settings


# The chain ends at T. A longer one is no better: its last shells are cut within the thermal window, and for the
# Anderson vertex at T = 0.01 that costs a factor of five in accuracy.
PRESETS = {
    "draft": Settings("draft", 4.0, 2, 200, 0.6, 4, 1e-7, 1.0),
    "normal": Settings("normal", 4.0, 4, 500, 0.4, 6, 1e-8, 1.0),
    "high": Settings("high", 4.0, 6, 1000, 0.3, 6, 1e-9, 1.0),
}


# (Lambda, states) by the number of flavours with a bath. Each flavour multiplies the states below a given energy, which
# a larger Lambda offsets; two flavours take the values above. Most orbitals have `orbital_presets` instead.
CHAINS = {
    "draft": {1: (3.0, 40), 3: (6.0, 700), 4: (9.0, 2700), 6: (16.0, 4000)},
    "normal": {1: (2.5, 80), 3: (5.0, 1500), 4: (8.0, 6500), 6: (12.0, 10000)},
    "high": {1: (2.0, 160), 3: (4.0, 4000), 4: (6.0, 14000), 6: (9.0, 25000)},
}


def _preset(model: Model, accuracy: str) -> Settings:
    preset, coupled = PRESETS[accuracy], len(model.baths)
    Lambda, states = CHAINS[accuracy].get(coupled if coupled < 5 else 6, (preset.Lambda, preset.states))
    states *= 3 ** max(0, coupled - 6)
    if coupled <= 2 and any(x.is_fitted and not (x.is_symmetric or x.is_discrete) for x in model.baths.values()):
        states *= MORE_STATES
    return replace(preset, Lambda=Lambda, states=round(states * spectator_factor(model)))


def spectator_factor(model: Model, hopping: float = inf) -> float:
    """What has no bath of its own, such as a local spin, multiplies the low-lying states too.

    A bosonic mode does so only until the `hopping` of the chain has fallen far below its frequency.
    """
    thawed = levels_below(model, THAWED * hopping) / levels_below(model)
    return min(thawed * model.space.size / 2 ** len(model.aligned.baths), 16) ** 0.5


def energy_range(model: Model) -> float:
    """The widest band, or for an atom its largest term."""
    return max((bath.bandwidth for bath in model.baths.values()), default=0.0) or model.energy_scale or 1.0


def largest_energy(model: Model) -> float:
    return max(energy_range(model), model.energy_scale)


def energy_reach(model: Model) -> float:
    """About the most that it costs to add or remove one particle."""
    terms = model.hamiltonian.terms.items()
    local = (sum(abs(value) for term, value in terms if flavour in term.creators) for flavour in model.flavours)
    return energy_range(model) + max(local, default=0.0) + sideband_reach(model)


def working_temperature(model: Model, T: float) -> float:
    return non_negative("T", T) or ZERO_TEMPERATURE * energy_range(model)
