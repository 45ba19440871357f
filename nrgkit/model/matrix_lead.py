"""A hybridization matrix that was found from data, as a lead."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrgkit.bath import FittedTable, Tabulated, bath_from_record
from nrgkit.bath.fitted import BathFit
from nrgkit.bath.matrix import BathMatrix
from nrgkit.bath.matrix_bath import MatrixBath, Part
from nrgkit.bath.sources import Normal, Table
from nrgkit.errors import InputError
from nrgkit.model.operators import SPINS, Fermion, Flavour, FlavourLike, Operator, as_flavour, spinor, total

Piece = tuple[MatrixBath, tuple[Fermion, ...]]  # a matrix, and its rows
MatrixFit = BathFit | BathMatrix


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MatrixLead:
    """A matrix from `fit_bath` on the given flavours. `Model(H, fit)` makes one for all of its own.

        Delta_ab(z) = fit.constant[a, b] + fit.bath.hybridization(z)[a, b]

    Parameters
    ----------
    fit
        What `fit_bath` returned for a matrix, whose constant a `Model` adds to its levels; or only its `bath`.
    flavours
        Those of a and b. A matrix with half as many rows is over their orbitals, and serves both spins.
    nambu
        As in `TabulatedMatrix`.

    Examples
    --------
    >>> nu = (2 * np.arange(50) + 1) * np.pi * 0.1
    >>> dot = nk.anderson(U=1.0, bath=nk.Lead(nk.Levels([0.3], [0.5]), gap=0.2))
    >>> fit = nk.fit_bath(nu, dot.hybridization_matrix(1j * nu, nambu=True))
    >>> model = nk.Model(dot.hamiltonian, nk.MatrixLead(fit, ["up", "dn"], nambu=True))
    >>> print(model.hybridization_matrix(0.0, nambu=True)[0, 1].real.round(4))  # -V^2 gap / E^2
    -0.3846
    """

    matrix: MatrixBath
    constant: np.ndarray
    flavours: tuple[Flavour, ...]
    nambu: bool

    def __init__(self, fit: MatrixFit | MatrixBath, flavours: Sequence[FlavourLike], nambu: bool = False) -> None:
        bath = fit.bath if isinstance(fit, BathFit) else fit
        matrix = bath.whole if isinstance(bath, BathMatrix) else bath
        if not isinstance(matrix, MatrixBath):
            raise InputError(
                f"{bath!r} is no matrix from fit_bath: pass a single function as fit.bath, and add its constant to eps"
            )
        names = checked_flavours(flavours, nambu)
        constant = fit.constant if isinstance(fit, BathFit) else np.zeros((matrix.size,) * 2)
        if matrix.size != len(names):
            spins = _spins(names, matrix.size, nambu)
            matrix = MatrixBath(tuple(part for x in spins for part in matrix.transformed(x).parts), len(names))
            constant = sum(x.T @ constant @ x for x in spins)
        vars(self).update(matrix=matrix, constant=constant, flavours=names, nambu=bool(nambu))

    def __repr__(self) -> str:
        flavours = ", ".join(f"({flavour})" for flavour in self.flavours) + " in Nambu space" * self.nambu
        return f"MatrixLead(up to {self.matrix.bandwidth:g}, for {flavours})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MatrixLead) or (self.flavours, self.nambu) != (other.flavours, other.nambu):
            return False
        return np.array_equal(self.constant, other.constant) and self.matrix.resembles(other.matrix)

    def __hash__(self) -> int:
        return hash((self.flavours, self.nambu))

    @property
    def is_superconducting(self) -> bool:
        return self.nambu

    def without_constant(self) -> tuple[MatrixLead, Operator]:
        rows = [row.operator for row in spinor(self.flavours, self.nambu)]
        levels = total(x * rows[a].dag() * rows[b] for (a, b), x in np.ndenumerate(self.constant) if x)
        return MatrixLead(self.matrix, self.flavours, self.nambu), levels

    def pieces(self) -> list[Piece]:
        return [(self.matrix, spinor(self.flavours, self.nambu))] if self.matrix.parts else []

    def to_record(self) -> dict[str, Any]:
        """A model keeps its leads without their constants."""
        flavours = {str(i): flavour._asdict() for i, flavour in enumerate(self.flavours)}
        parts = {str(i): _part_record(part) for i, part in enumerate(self.matrix.parts)}
        return {"kind": "matrix", "parts": parts, "flavours": flavours, "nambu": int(self.nambu)}

    @staticmethod
    def from_record(record: dict[str, Any], flavours: Sequence[FlavourLike]) -> MatrixLead:
        entries = record.get("parts", {})
        parts = tuple(_part_from_record(entries[str(i)]) for i in range(len(entries)))
        return MatrixLead(MatrixBath(parts, len(flavours)), flavours, record["nambu"])


def checked_flavours(flavours: Sequence[FlavourLike], nambu: bool) -> tuple[Flavour, ...]:
    if isinstance(flavours, str) or not isinstance(flavours, Sequence) or not flavours:
        raise InputError(f'flavours must be a list such as [("up", 0), ("up", 1)], not {flavours!r}')
    names = tuple(as_flavour(tuple(x) if isinstance(x, list) else x) for x in flavours)
    for flavour in names:
        if names.count(flavour) > 1:
            raise InputError(f"the flavour ({flavour}) stands twice among those of the matrix")
        if nambu and not all(Flavour(name, flavour.orbital) in names and flavour.name in SPINS for name in SPINS):
            raise InputError(
                f"a matrix in Nambu space needs both spins of each orbital and no more, unlike ({flavour})"
            )
    return names


def _spins(flavours: tuple[Flavour, ...], size: int, nambu: bool) -> list[np.ndarray]:
    """For each spin, [orbital, flavour] is 1 where the flavour belongs to it."""
    orbitals = list(dict.fromkeys(flavour.orbital for flavour in flavours))
    if nambu or len(orbitals) != size or set(flavours) != {Flavour(spin, a) for spin in SPINS for a in orbitals}:
        raise InputError(
            f"a matrix with {size} rows does not fit the {len(flavours)} flavours: it needs a row for each, or outside "
            "Nambu space one for each orbital of both spins. MatrixLead(fit, flavours) chooses some of a model's"
        )
    return [np.array([[x == (spin, a) for x in flavours] for a in orbitals], float) for spin in SPINS]


def _part_record(part: Part) -> dict[str, Any]:
    source = part.source
    if not isinstance(source, Table):
        return {"couplings": part.couplings, "bath": source.bath.to_record()}
    table = {"omega": source.omega, "gamma": source.gamma, "is_fitted": int(source.bath.is_fitted)}
    return {"couplings": part.couplings} | table


def _part_from_record(record: dict[str, Any]) -> Part:
    if "bath" in record:
        return Part(Normal(bath_from_record(record["bath"])), record["couplings"])
    scalar = FittedTable if record["is_fitted"] else Tabulated
    return Part(Table(record["omega"], record["gamma"], scalar), record["couplings"])
