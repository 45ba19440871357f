"""The sections that say what is solved: [model] and [bath]. Each `kind` is a function or class of the library."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, SerializeAsAny

from nrgkit.bath import Bath, ConductionBand, FittedLevels, FittedTable, Scaled, Shifted, Sum, Tabulated
from nrgkit.bath.base import KINDS
from nrgkit.errors import InputError
from nrgkit.interfaces.bath_file import BathFile
from nrgkit.interfaces.baths import read_bath
from nrgkit.interfaces.reading import Reading
from nrgkit.model import ready
from nrgkit.model.bath_blocks import Row
from nrgkit.model.leads import AnyLead
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, FlavourLike
from nrgkit.model.parser import parse_operator
from nrgkit.workflow.runfile.declared import declared_by
from nrgkit.workflow.runfile.section import Section, about, by_kind
from nrgkit.workflow.runfile.values import FlavourName, Real, Whole, listed

Baths = Mapping[FlavourLike, Bath] | list[AnyLead] | None

READY_MODELS = (ready.anderson, ready.holstein, ready.hund, ready.kanamori, ready.kondo, ready.mahan)
WITHOUT_SECTION = (Tabulated, FittedTable, FittedLevels, Shifted, ConductionBand, Scaled, Sum, Row)  # keys make them


class ModelSection(Section):
    function: ClassVar[Callable[..., Model]]

    kind: str

    def build(self, baths: Baths) -> Model:
        """A list of one value stands for that value in all orbitals or channels."""
        arguments = {key: value[0] if isinstance(value, tuple) and len(value) == 1 else value for key, value in self}
        del arguments["kind"]
        bath = baths[Flavour("c")] if isinstance(baths, Mapping) and self.kind == "mahan" else baths
        return type(self).function(**arguments, bath=bath)

    def named_values(self) -> dict[str, float]:
        """The parameters that operator text may use."""
        return {key: value for key, value in self if isinstance(value, int | float)}


class Custom(ModelSection):
    heading = '[model] of kind "custom"'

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
    heading = "[bath]"
    function: ClassVar[Callable[..., Bath]]

    kind: str
    """The shape of the bath."""
    flavours: Annotated[tuple[FlavourName, ...], BeforeValidator(listed)] | None = None
    """The flavours that get this bath, such as ["up", ["dn", 1]]; by default all."""
    orbitals: Annotated[tuple[Whole, ...], BeforeValidator(listed)] | None = None
    """The orbitals or channels whose flavours get this bath, counted from 0; by default all."""
    conduction: bool = False
    """The flavour is the band's own orbital at the impurity, and gamma the shape of its density of states."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        is_normalized = table.get("conduction") and "gamma" in cls.model_fields
        return {"gamma": 1.0} | table if is_normalized else table

    def arguments(self) -> dict[str, Any]:
        return {key: value for key, value in self if key not in BathSection.model_fields}

    def reading(self, folder: Path) -> Reading:
        return Reading("", type(self).function(**self.arguments()))

    def select(self, available: list[Flavour]) -> list[Flavour]:
        """Those of a model's flavours that get this bath."""
        if self.flavours and self.orbitals:
            raise InputError("takes either flavours or orbitals, not both")
        missing = [f"flavour ({flavour})" for flavour in self.flavours or () if flavour not in available]
        missing += [f"orbital {a}" for a in self.orbitals or () if all(a != f.orbital for f in available)]
        if missing:
            raise InputError(f"names {missing[0]}, but baths fit only {', '.join(f'({f})' for f in available)}")
        return [f for f in available if f in (self.flavours or [f]) and f.orbital in (self.orbitals or [f.orbital])]


class TableBath(declared_by(read_bath, BathSection, without=["path"])):  # type: ignore[misc]
    heading = '[bath] of kind "table"'

    file: str
    """A table of the hybridization, or an archive of TRIQS or w2dynamics."""

    def reading(self, folder: Path) -> Reading:
        arguments = self.arguments()
        reading = BathFile(locate(arguments.pop("file"), folder), **arguments).read()
        return replace(reading, constant=0.0, is_weiss_field=False) if self.conduction else reading


def model_kinds() -> dict[str, Callable[[], type[Section]]]:
    kinds = {model.__name__: _maker(model.__name__, model, ModelSection) for model in READY_MODELS}
    return kinds | {"custom": lambda: Custom}


def bath_kinds(foreign: bool = True) -> dict[str, Callable[[], type[Section]]]:
    """With `foreign`, also those of the subclasses of `Bath` that the user's program has defined."""
    shapes = {kind: bath for kind, bath in KINDS.items() if bath not in WITHOUT_SECTION}
    shapes = {kind: bath for kind, bath in shapes.items() if foreign or bath.__module__.startswith("nrgkit.")}
    return {kind: _maker(kind, bath, BathSection) for kind, bath in shapes.items()} | {"table": lambda: TableBath}


@cache
def _maker(kind: str, function: Callable[..., Any], base: type[Section]) -> Callable[[], type[Section]]:
    @cache
    def section() -> type[Section]:
        with about(f'kind "{kind}"'):
            made = declared_by(function, base, without=["bath"])
        made.function, made.heading = function, f'[{"bath" if base is BathSection else "model"}] of kind "{kind}"'
        return made

    return section


def locate(name: str, folder: Path) -> Path:
    """A path as written in a run file, which may have come from Windows."""
    return folder / os.path.expanduser(name.strip().replace("\\", "/"))


AnyModel = Annotated[SerializeAsAny[ModelSection], BeforeValidator(by_kind(model_kinds))]
AnyBath = Annotated[SerializeAsAny[BathSection], BeforeValidator(by_kind(bath_kinds))]
