"""Baths that couple to several flavours at once: leads, and tables of a hybridization matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bath import Bath, Shifted, bath_from_record
from nrgkit.bath.base import finite_array
from nrgkit.bath.matrix_bath import MatrixBath, Part
from nrgkit.bath.sources import Superconductor, Table
from nrgkit.bath.sums import as_matrix
from nrgkit.bath.tabulated import ascending, semidefinite_gamma
from nrgkit.errors import InputError, finite, non_negative
from nrgkit.model.matrix_lead import MatrixLead, Piece, checked_flavours
from nrgkit.model.operators import SPINS, Flavour, FlavourLike, Operator, c, spinor, total

LARGEST_GAP = 1e4  # in bandwidths


@dataclass(frozen=True, init=False)
class Lead:
    """A reservoir of electrons that couples to the orbital sum_a couplings[a] c(s, a), for both spins s.

        Delta_ab(z) = conj(couplings[a]) couplings[b] Delta(z)

    With a gap it is a superconductor: each of its levels f gains -gap (exp(i phase) f+_up f+_dn + h.c.).

    Parameters
    ----------
    bath
        Its normal state, which may be `Levels`.
    couplings
        Real or complex, one for each orbital from 0 on.
    gap
        The size of its order parameter.
    phase
        The phase of that.

    Examples
    --------
    >>> dots = nk.kanamori(U=0.2, J=0.0, Up=0.0, bath=nk.Lead(nk.FlatBand(0.04), couplings=[1, 0.5]))
    >>> -dots.hybridization_matrix(0.0)[::2, ::2].imag.round(6)
    array([[0.04, 0.02],
           [0.02, 0.01]])
    """

    bath: Bath
    couplings: tuple[complex, ...]
    gap: float
    phase: float

    def __init__(self, bath: Bath, couplings: ArrayLike = (1.0,), gap: float = 0.0, phase: float = 0.0) -> None:
        if not isinstance(bath, Bath) or bath.holds_flavour:
            raise InputError(f"a lead is made of a bath such as FlatBand or Levels, not {bath!r}")
        values = np.atleast_1d(finite_array("the couplings of a lead", couplings, complex))
        if values.ndim != 1 or not values.size:
            raise InputError(f"a lead takes a list with one coupling for each orbital, not the shape {values.shape}")
        values = values if values.imag.any() else values.real
        vars(self).update(
            bath=bath, couplings=tuple(values.tolist()), gap=non_negative("gap", gap), phase=finite("phase", phase)
        )
        if not bath.is_discrete and self.gap > LARGEST_GAP * bath.bandwidth:
            raise InputError(
                f"a gap above {LARGEST_GAP:g} bandwidths leaves no band to resolve: for the atomic limit, put the "
                "pairing on the dot; for a wide band, raise D"
            )

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        return tuple(Flavour(name, orbital) for orbital in range(len(self.couplings)) for name in SPINS)

    @property
    def is_superconducting(self) -> bool:
        return self.gap > 0

    def without_constant(self) -> tuple[Lead, Operator]:
        """The constant in a Delta from a file belongs to the impurity, as the second result."""
        if not isinstance(self.bath, Shifted):
            return self, total([])
        orbitals = [total(x * c(name, a) for a, x in enumerate(self.couplings)) for name in SPINS]
        return replace(self, bath=self.bath.bath), self.bath.constant * total(d.dag() * d for d in orbitals)

    def pieces(self) -> list[Piece]:
        normal, couplings = as_matrix(self.bath), np.array([self.couplings])
        if not self.gap:
            return [(normal.transformed(couplings), spinor(self.flavours[spin::2])) for spin in range(2)]
        parts = (Part(Superconductor(x.source.bath, self.gap), x.couplings * np.eye(2)) for x in normal.parts)
        couplings = couplings * np.exp(-0.5j * self.phase)  # the gauge in which the lead itself is real
        both = np.kron(couplings, np.diag([1, 0])) - np.kron(couplings.conj(), np.diag([0, 1]))
        return [(MatrixBath(tuple(parts), 2).transformed(both), spinor(self.flavours, nambu=True))]

    def to_record(self) -> dict[str, Any]:
        return vars(self) | {"kind": "lead", "bath": self.bath.to_record(), "couplings": np.array(self.couplings)}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TabulatedMatrix:
    """A hybridization matrix from a table. Each element is linear between the rows, and zero outside.

        Delta_ab(z) = (1/pi) int dw gamma_ab(w) / (z - w)

    Parameters
    ----------
    omega
        Frequencies in any order. A repeated one is a jump.
    gamma
        As [omega, a, b]: Hermitian, and without a negative eigenvalue.
    flavours
        Those of a and b, such as ("up", 1).
    nambu
        The rows of spin down stand for its creator, so that the elements between the spins are anomalous.

    Examples
    --------
    >>> gamma = [[[0.1, 0.0], [0.0, 0.0]], [[0.1, 0.1j], [-0.1j, 0.1]]]
    >>> model = nk.Model(nk.n("a") * nk.n("b"), [nk.TabulatedMatrix([-1, 1], gamma, ["a", "b"])])
    >>> model.hybridization_matrix([1j, 2j]).shape
    (2, 2, 2)
    """

    omega: np.ndarray
    gamma: np.ndarray
    flavours: tuple[Flavour, ...]
    nambu: bool
    kind: ClassVar[str] = "table"

    def __init__(
        self, omega: ArrayLike, gamma: ArrayLike, flavours: Sequence[FlavourLike], nambu: bool = False
    ) -> None:
        w, values = finite_array("omega", omega), finite_array("gamma", gamma, complex)
        names = checked_flavours(flavours, nambu)
        if w.ndim != 1 or values.shape != (len(w), len(names), len(names)):
            raise InputError(
                f"gamma has the shape {values.shape}, which does not fit {w.size} frequencies and {len(names)} "
                "flavours: it must be [omega, a, b], with a row and a column for each flavour"
            )
        if len(w) < 2 or w.min() == w.max():
            raise InputError("a table needs at least two different values of omega")
        order = ascending(w)
        w, values = w[order], semidefinite_gamma(w, values)[order]
        for array in (w, values):
            array.setflags(write=False)
        vars(self).update(omega=w, gamma=values, flavours=names, nambu=bool(nambu))

    def __repr__(self) -> str:
        flavours = ", ".join(f"({flavour})" for flavour in self.flavours) + " in Nambu space" * self.nambu
        return f"TabulatedMatrix({len(self.omega)} rows from {self.omega[0]:g} to {self.omega[-1]:g}, for {flavours})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TabulatedMatrix) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def is_superconducting(self) -> bool:
        return self.nambu

    def without_constant(self) -> tuple[TabulatedMatrix, Operator]:
        return self, total([])

    def pieces(self) -> list[Piece]:
        matrix = MatrixBath.of(Table(self.omega, self.gamma), len(self.flavours))
        return [(matrix, spinor(self.flavours, self.nambu))] if self.gamma.any() else []

    def to_record(self) -> dict[str, Any]:
        flavours = {str(i): flavour._asdict() for i, flavour in enumerate(self.flavours)}
        return vars(self) | {"kind": self.kind, "flavours": flavours, "nambu": int(self.nambu)}

    def _key(self) -> tuple[object, ...]:
        return self.kind, self.flavours, self.nambu, (self.omega + 0.0).tobytes(), (self.gamma + 0.0).tobytes()


AnyLead = Lead | TabulatedMatrix | MatrixLead


def lead_from_record(record: dict[str, Any]) -> AnyLead:
    """The inverse of `to_record`."""
    if record["kind"] == "lead":
        return Lead(bath_from_record(record["bath"]), record["couplings"], record["gap"], record["phase"])
    entries = [record["flavours"][str(i)] for i in range(len(record["flavours"]))]
    flavours = [(x["name"], int(x["orbital"])) for x in entries]
    if record["kind"] == "matrix":
        return MatrixLead.from_record(record, flavours)
    return TabulatedMatrix(record["omega"], record["gamma"], flavours, record["nambu"])
