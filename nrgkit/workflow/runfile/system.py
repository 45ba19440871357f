"""The sections that say what is solved and how: [model], [bath] and [nrg]."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field, SerializeAsAny

from nrgkit.bath import Bath, FlatBand, Levels, PowerLaw, Semicircle
from nrgkit.errors import InputError
from nrgkit.interfaces.baths import Format, Quantity, read_bath
from nrgkit.model import ready
from nrgkit.model.model import Model
from nrgkit.model.operators import MAX_ORBITAL, Flavour, FlavourLike
from nrgkit.model.parser import parse_operator
from nrgkit.model.symmetries import SYMMETRY_CHOICES
from nrgkit.nrg.settings import MAX_KEEP, MAX_NZ, PRESETS
from nrgkit.workflow.runfile.section import Section, about, by_kind, one_of
from nrgkit.workflow.runfile.values import (
    Columns,
    FlavourName,
    NonNegative,
    Positive,
    Real,
    Reals,
    listed,
    real_that,
    whole,
)

Baths = Mapping[FlavourLike, Bath] | None


class ModelSection(Section):
    kind: str

    @abstractmethod
    def build(self, baths: Baths) -> Model: ...

    def named_values(self) -> dict[str, float]:
        """The parameters that operator text may use."""
        return {key: value for key, value in self if isinstance(value, int | float)}


class Anderson(ModelSection):
    heading = '[model] of kind "anderson"'

    kind: str = "anderson"
    U: Real
    """Repulsion."""
    eps: Real | None = None
    """Level, chemical potential included; by default -U/2."""
    B: Real = 0.0
    """Field: (B/2)(n_up - n_dn)."""

    def build(self, baths: Baths) -> Model:
        return ready.anderson(self.U, self.eps, self.B, baths)


class Kanamori(ModelSection):
    heading = '[model] of kind "kanamori"'

    kind: str = "kanamori"
    U: Real
    """Repulsion within an orbital."""
    J: Real
    """Hund's coupling."""
    orbitals: Annotated[int, whole(1, ready.MAX_ORBITALS)] = 2
    """Number of orbitals."""
    eps: Reals | None = None
    """Level, or one for each orbital; by default half filling."""
    Up: Real | None = None
    """Repulsion between orbitals; by default U - 2J."""
    B: Real = 0.0
    """Field along z."""

    def build(self, baths: Baths) -> Model:
        eps = self.eps[0] if self.eps and len(self.eps) == 1 else self.eps
        return ready.kanamori(self.U, self.J, self.orbitals, eps, self.Up, self.B, baths)


class Kondo(ModelSection):
    heading = '[model] of kind "kondo"'

    kind: str = "kondo"
    J: Reals
    """Exchange J S.s(0), or one for each channel; positive is antiferromagnetic."""
    S: Positive = 0.5
    """Size of the local spin."""
    channels: Annotated[int, whole(1, ready.MAX_CHANNELS)] = 1
    """Number of conduction bands."""
    B: Real = 0.0
    """Field on the local spin."""
    D: Positive = 1.0
    """Half-width of the flat band that applies without [bath]."""

    def build(self, baths: Baths) -> Model:
        return ready.kondo(self.J[0] if len(self.J) == 1 else self.J, self.S, self.channels, self.B, self.D, baths)


class Mahan(ModelSection):
    heading = '[model] of kind "mahan"'

    kind: str = "mahan"
    U: Real
    """Attraction of the core hole."""
    D: Positive = 1.0
    """Half-width of the flat band that applies without [bath]."""

    def build(self, baths: Baths) -> Model:
        return ready.mahan(self.U, self.D, baths[Flavour("c")] if baths else None)


class Custom(ModelSection):
    heading = '[model] of kind "custom"'

    kind: str = "custom"
    hamiltonian: str
    """The impurity Hamiltonian as operator text."""
    parameters: dict[str, Real] = Field(default_factory=dict)
    """Values of the names in the text. Their letter case matters."""
    core: FlavourName = None
    """A deep level that is filled in equilibrium."""

    @classmethod
    def _unknown(cls, written: str, value: Any) -> str:
        if isinstance(value, int | float):
            return f"unknown key {written}; values for the Hamiltonian belong in [model.parameters], and T in [nrg]"
        return super()._unknown(written, value)

    def named_values(self) -> dict[str, float]:
        return self.parameters

    def build(self, baths: Baths) -> Model:
        with about("hamiltonian,"):
            hamiltonian = parse_operator(self.hamiltonian, self.parameters)
        return Model(hamiltonian, baths, core=self.core)


class BathSection(Section):
    kind: str
    flavours: Annotated[tuple[FlavourName, ...], BeforeValidator(listed)] | None = None
    """The flavours that get this bath, such as ["up", ["dn", 1]]; by default all."""
    orbitals: Annotated[tuple[Annotated[int, whole(0, MAX_ORBITAL)], ...], BeforeValidator(listed)] | None = None
    """The orbitals or channels whose flavours get this bath, counted from 0; by default all."""
    conduction: bool = False
    """The flavour is the band's own orbital at the impurity, and gamma the shape of its density of states."""

    @abstractmethod
    def build(self, folder: Path) -> Bath: ...

    def select(self, available: list[Flavour]) -> list[Flavour]:
        """Those of a model's flavours that get this bath."""
        if self.flavours and self.orbitals:
            raise InputError("takes either flavours or orbitals, not both")
        missing = [f"flavour ({flavour})" for flavour in self.flavours or () if flavour not in available]
        missing += [f"orbital {a}" for a in self.orbitals or () if all(a != f.orbital for f in available)]
        if missing:
            raise InputError(f"names {missing[0]}, but baths fit only {', '.join(f'({f})' for f in available)}")
        return [f for f in available if f in (self.flavours or [f]) and f.orbital in (self.orbitals or [f.orbital])]


class ShapedBath(BathSection):
    gamma: NonNegative
    """Height of -Im Delta."""
    D: Positive = 1.0
    """Half-bandwidth."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"gamma": 1.0} | table if table.get("conduction") else table  # a band is normalized anyway


class FlatBath(ShapedBath):
    heading = "[bath]"

    kind: str = "flat"

    def build(self, folder: Path) -> Bath:
        return FlatBand(self.gamma, self.D)


class SemicircleBath(ShapedBath):
    kind: str = "semicircle"

    def build(self, folder: Path) -> Bath:
        return Semicircle(self.gamma, self.D)


class PowerLawBath(ShapedBath):
    heading = '[bath] of kind "power_law"'

    kind: str = "power_law"
    r: Real
    """Exponent of gamma |w/D|^r."""

    def build(self, folder: Path) -> Bath:
        return PowerLaw(self.gamma, self.r, self.D)


class LevelsBath(BathSection):
    heading = '[bath] of kind "levels"'

    kind: str = "levels"
    energies: Reals
    """Energies of the levels."""
    couplings: Reals
    """Hopping to each level."""

    def build(self, folder: Path) -> Bath:
        return Levels(self.energies, self.couplings)


class TableBath(BathSection):
    heading = '[bath] of kind "table"'

    kind: str = "table"
    file: str
    """A table of the hybridization, or a TRIQS archive."""
    format: Annotated[str, one_of(*get_args(Format))] = "auto"
    """"plain", "ljubljana" or "triqs"; "auto" reads HDF5 as TRIQS and text as plain."""
    quantity: Annotated[str, one_of(*get_args(Quantity))] | None = None
    """What the values are: "gamma", "im_delta" (-gamma) or "spectral" (gamma / pi)."""
    columns: Columns | None = None
    """The columns of frequency and value, by name or counted from 1."""
    decimal: str | None = None
    """The decimal mark, "." or ",", where the table leaves it open."""
    D: Positive | None = None
    """Ends the band at |w| = D."""
    dataset: str | None = None
    """The function within a TRIQS archive."""
    block: str | None = None
    """Its block."""
    orbital: Annotated[int, whole(0, MAX_ORBITAL)] | None = None
    """The orbital within that block."""

    def build(self, folder: Path) -> Bath:
        options = self.model_dump(exclude={"file", *BathSection.model_fields}, exclude_none=True)
        return read_bath(locate(self.file, folder), **options)


class Nrg(Section):
    heading = "[nrg]"

    T: NonNegative
    """Temperature."""
    accuracy: Annotated[str, one_of(*PRESETS)] = "normal"
    """Preset for all numerical settings."""
    Lambda: Annotated[float, real_that(lambda x: x > 1, "greater than 1")] | None = None
    """Discretization parameter."""
    nz: Annotated[int, whole(1, MAX_NZ)] | None = None
    """Number of shifted discretizations that are averaged."""
    keep: Annotated[int, whole(1, MAX_KEEP)] | None = None
    """Multiplets kept."""
    symmetry: Annotated[str, one_of(*SYMMETRY_CHOICES)] = "auto"
    """Limits the symmetries in use."""
    tolerance: Annotated[float, real_that(lambda x: 0 < x < 1, "between 0 and 1")] | None = None
    """Refine the settings until the estimated relative error is below this."""

    def options(self) -> dict[str, Any]:
        """The keywords of `Settings.choose`."""
        return self.model_dump(exclude={"T", "tolerance"})


def locate(name: str, folder: Path) -> Path:
    """A path as written in a run file, which may have come from Windows."""
    return folder / os.path.expanduser(name.strip().replace("\\", "/"))


AnyModel = Annotated[SerializeAsAny[ModelSection], BeforeValidator(by_kind(Anderson, Kanamori, Kondo, Mahan, Custom))]
AnyBath = Annotated[
    SerializeAsAny[BathSection], BeforeValidator(by_kind(FlatBath, SemicircleBath, PowerLawBath, LevelsBath, TableBath))
]
