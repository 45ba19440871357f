"""The sections [[lead]], and [conductance], which asks for the transport through them."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from nrgkit.bath.shifted import shifted
from nrgkit.errors import InputError
from nrgkit.io.matrices import read_matrices
from nrgkit.model.leads import AnyLead, Lead, TabulatedMatrix
from nrgkit.model.operators import SPINS, Flavour
from nrgkit.workflow.runfile.declared import declared_by
from nrgkit.workflow.runfile.requests import Broadening
from nrgkit.workflow.runfile.section import Section, about, shown
from nrgkit.workflow.runfile.system import AnyBath, TableBath, locate
from nrgkit.workflow.runfile.values import FlavourName, Whole, listed, real


def amplitude(value: Any) -> complex | float:
    """A real number, or text such as "0.5 - 0.2i"."""
    if not (isinstance(value, str) and value.strip(" )").endswith(("i", "j"))):
        return real(value)
    try:
        return complex(value.replace(" ", "").replace("*", "").replace("i", "j"))
    except ValueError:
        raise InputError(f'must hold numbers such as 0.5 or "0.5 - 0.2i", not {shown(value)}') from None


class LeadSection(declared_by(Lead, without=["bath", "couplings"])):  # type: ignore[misc]
    heading = "[[lead]]"

    bath: AnyBath | None = None
    """Its normal state, with the keys of a [bath], such as { kind = "flat", gamma = 0.1 }."""
    couplings: Annotated[tuple[Annotated[Any, BeforeValidator(amplitude)], ...], BeforeValidator(listed)] = (1.0,)
    """One for each orbital from 0 on. A complex one is text, such as "0.5 - 0.2i"."""
    matrix: str | None = None
    """In place of all the above, a table of the frequency and gamma_ab, row by row, each in one or two columns."""
    flavours: Annotated[tuple[FlavourName, ...], BeforeValidator(listed)] | None = None
    """The rows of that matrix. By default they are the orbitals, for both spins, or else all flavours."""
    nambu: bool = False
    """In that matrix, the rows of spin down stand for its creator."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.bath is None) == (self.matrix is None):
            raise InputError('needs either bath = { kind = "flat", .. } or matrix = "FILE"')
        foreign = ("couplings", "gap", "phase") if self.matrix else ("flavours", "nambu")
        for key in self.model_fields_set.intersection(foreign):
            raise InputError(f"{key} applies only with {'bath' if self.matrix else 'matrix'}")
        if self.bath and (self.bath.flavours or self.bath.orbitals or self.bath.conduction):
            raise InputError("bath takes neither flavours, orbitals nor conduction: the lead's couplings place it")
        return self

    def files(self) -> list[str]:
        return [self.matrix] if self.matrix else [self.bath.file] if isinstance(self.bath, TableBath) else []

    def build(self, available: list[Flavour], T: float, folder: Path) -> AnyLead:
        if self.bath is None:
            omega, gamma = read_matrices(locate(self.matrix or "", folder))
            with about(f"{self.matrix}:"):
                return self._table(omega, gamma, available)
        reading = self.bath.reading(folder)
        reading.check_temperature(T)
        if reading.is_weiss_field:
            raise InputError("takes a hybridization, not a Weiss field, which also holds the impurity's level")
        return Lead(shifted(reading.bath, reading.constant), self.couplings, self.gap, self.phase)

    def _table(self, omega: np.ndarray, gamma: np.ndarray, available: list[Flavour]) -> TabulatedMatrix:
        is_spinful = all(flavour.name in SPINS for flavour in available)
        if not (self.flavours or self.nambu) and is_spinful and 2 * gamma.shape[1] == len(available):
            gamma = np.kron(gamma, np.eye(2))
        return TabulatedMatrix(omega, gamma, self.flavours or available, self.nambu)


class Conductance(Section):
    heading = "[conductance]"

    leads: Annotated[tuple[Whole, ...], BeforeValidator(listed)] | None = None
    """The source and the drain, counted from 0; by default the two leads, or two equal halves of every bath."""
    broadening: Broadening | None = None
    """Of the spectral function; by default it follows from Lambda, nz and T."""
