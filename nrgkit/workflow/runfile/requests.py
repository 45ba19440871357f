"""The sections that ask for results."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from nrgkit.errors import InputError
from nrgkit.kernels.broadening import LogGaussian, Lorentzian
from nrgkit.solution.base import METHODS
from nrgkit.workflow.runfile.section import Section, lookup, match, one_of, shown
from nrgkit.workflow.runfile.values import (
    MAX_GRID_POINTS,
    MAX_INDEX,
    FlavourName,
    Frequencies,
    Indices,
    Positive,
    frequencies,
    indices,
    listed,
    real,
    whole,
)

MAX_BOX = 2**27  # complex numbers in one array of results: 2 GiB
SPIN_COMPONENTS = {a + b: [a, a, b, b] for a in ("up", "dn") for b in ("up", "dn")}


def check_box(*shape: int) -> None:
    if math.prod(shape) > MAX_BOX:
        box = " x ".join(map(str, shape))
        raise InputError(f"asks for {box} values, above the limit of {MAX_BOX}: use fewer frequencies")


class Broadening(Section):
    kind: Annotated[str, one_of("log_gaussian", "lorentzian")] = "log_gaussian"
    """"lorentzian" needs gamma0, and "log_gaussian" sigma and gamma. By default it follows from those keys."""
    gamma0: Positive | None = None
    """Imaginary part of the frequencies."""
    sigma: Positive | None = None
    """Logarithmic width."""
    gamma: Positive | None = None
    """Linear width, which acts at low frequencies."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        return {"kind": "lorentzian"} | table if "gamma0" in table else table

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = ["gamma0"] if self.kind == "lorentzian" else ["sigma", "gamma"]
        if list(self.model_dump(exclude={"kind"}, exclude_none=True)) != needed:
            raise InputError(f'of kind "{self.kind}" takes exactly {" and ".join(needed)}')
        return self

    def build(self) -> Lorentzian | LogGaussian:
        widths = self.model_dump(exclude={"kind"}, exclude_none=True)
        return (Lorentzian if self.kind == "lorentzian" else LogGaussian)(**widths)


def built(section: Broadening | None) -> Lorentzian | LogGaussian | None:
    return section.build() if section else None


def _switch_or_grid(value: Any) -> Any:
    if not isinstance(value, bool | dict | list | tuple):
        raise InputError(f"must be true, false, a list or a grid such as {{max = 1, points = 201}}, not {shown(value)}")
    return value if isinstance(value, bool) else tuple(map(real, frequencies(value)))


class Green(Section):
    heading = "[green]"

    matsubara: Annotated[int, whole(0, MAX_GRID_POINTS)] = 0
    """Number of Matsubara frequencies, from n = 0. If neither this nor `real` is given, it is 64."""
    real: Annotated[bool | tuple[float, ...], BeforeValidator(_switch_or_grid)] = False
    """Real frequencies: true for an automatic grid, or a grid."""
    broadening: Broadening | None = None
    """For real frequencies; by default it follows from Lambda, nz and T."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        return table if table.get("real") else {"matsubara": 64} | table


def _component(value: Any) -> Any:
    legs = SPIN_COMPONENTS.get(match(value, SPIN_COMPONENTS) or "", value)
    if not isinstance(legs, list | tuple) or len(legs) != 4:
        raise InputError(f'must be a list of entries such as "updn" or ["up", "dn", "dn", "up"], not of {shown(value)}')
    return legs


Component = Annotated[tuple[FlavourName, ...], BeforeValidator(_component)]


class VertexRequest(Section):
    method: Annotated[str, one_of(*METHODS)] | None = None
    """The symmetric "estimator", or plain "amputation" of the legs; by default the solver chooses."""
    components: Annotated[tuple[Component, ...], BeforeValidator(listed)] | None = None
    """Each is "updn", "upup" or the flavours of the four legs; by default those that symmetry does not fix."""
    nambu: bool = False
    """A leg of spin down stands for its adjoint, which gives the anomalous components."""


class MatsubaraVertex(VertexRequest):
    heading = "[vertex.matsubara]"

    m: Indices = (0,)
    """Indices of the transfer frequency."""
    n: Annotated[int, whole(1, MAX_BOX)] = 8
    """Both fermionic indices run from -n to n - 1."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.m), 2 * self.n, 2 * self.n

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_box(*self.shape)
        return self


class KeldyshVertex(VertexRequest):
    heading = "[vertex.keldysh]"

    omega: Frequencies = (0.0,)
    """Transfer frequencies."""
    nu: Frequencies
    """Both fermionic frequencies."""
    broadening: Broadening | None = None
    """By default it follows from Lambda, nz and T."""
    checks: bool = False
    """Test the Ward identity and the Schwinger-Dyson equation at a few of the frequencies."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.omega), len(self.nu), len(self.nu), 16

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_box(*self.shape)
        return self


class Vertex(Section):
    heading = "[vertex]"

    matsubara: MatsubaraVertex | None = None
    keldysh: KeldyshVertex | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.matsubara and not self.keldysh:
            raise InputError("asks for nothing: write [vertex.matsubara] or [vertex.keldysh]")
        return self


class Correlator(Section):
    heading = "[correlators.NAME]"
    MAX_OPERATORS: ClassVar[int] = 8

    operators: tuple[str, ...]
    """The l operators, as text."""
    formalism: Annotated[str, one_of("matsubara", "keldysh", "contour", "time_ordered")] = "matsubara"
    """"matsubara", "keldysh", "contour" or "time_ordered"."""
    frequencies: tuple[Frequencies, ...]
    """l - 1 axes, of indices for "matsubara" and of frequencies otherwise. The result covers their product."""
    connected: bool = False
    """Subtract the disconnected parts."""
    broadening: Broadening | None = None
    """For real frequencies; by default it follows from Lambda, nz and T."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "frequencies" not in table:
            return table
        axes = table["frequencies"]
        if not isinstance(axes, list | tuple) or not any(isinstance(axis, list | tuple | dict) for axis in axes):
            axes = [axes]  # the one axis of a two-point function needs no outer brackets
        if len(axes) >= cls.MAX_OPERATORS:
            raise InputError(f"frequencies has {len(axes)} axes, above the limit of {cls.MAX_OPERATORS - 1}")
        if match(table.get("formalism", "matsubara"), ["matsubara"]):
            if any(lookup(axis, "points") for axis in axes):
                raise InputError("frequencies are Matsubara indices, such as {min = 0, max = 63}; or set formalism")
            axes = [list(indices(axis)) for axis in axes]
        return table | {"frequencies": axes}

    @model_validator(mode="after")
    def _check(self) -> Self:
        points = len(self.operators)
        if points != len(self.frequencies) + 1:
            raise InputError(
                f"needs at least two operators, and one axis of frequencies fewer; "
                f"it has {points} operators and {len(self.frequencies)} axes"
            )
        are_indices = all(x.is_integer() and abs(x) <= MAX_INDEX for axis in self.frequencies for x in axis)
        if self.formalism == "matsubara" and (self.broadening or not are_indices):
            raise InputError("takes whole Matsubara indices and no broadening; for real frequencies set formalism")
        check_box(*map(len, self.frequencies), *[2**points] * (self.formalism in ("keldysh", "contour")))
        return self

    def axes(self) -> list[list]:
        """`frequencies`, as integers where they are indices."""
        return [list(map(int, axis) if self.formalism == "matsubara" else axis) for axis in self.frequencies]
