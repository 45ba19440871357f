"""The kinds of value in a run file: numbers, ranges, frequency grids and flavours."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from nrgkit.errors import InputError
from nrgkit.model.operators import SPINS, Flavour, as_flavour
from nrgkit.units import BOLTZMANN
from nrgkit.workflow.runfile.section import Section, one_of, shown
from nrgkit.workflow.runfile.syntax import read_number

UNITS = {"eV": 1.0, "meV": 1e-3, "K": BOLTZMANN}
MAX_GRID_POINTS = 1_000_000
MAX_SWEEP_POINTS = 10_000
MAX_INDEX = 10**12  # of a Matsubara frequency
MAX_MAGNITUDE = 1e100  # products of a few such numbers are still finite


def real(value: Any) -> float:
    number = _with_unit(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) < float("inf"):
        raise InputError(f"must be a finite number, not {shown(value)}")
    if abs(number) > MAX_MAGNITUDE:
        raise InputError(f"must be a finite number of size up to {MAX_MAGNITUDE:g}, not {shown(value)}")
    return float(number)


def _with_unit(text: str) -> float | None:
    """Such as "290 K", which counts in eV."""
    found = re.fullmatch(rf"(.*?)\s*({'|'.join(UNITS)})?\s*", text, re.DOTALL)
    assert found
    number = read_number(found[1])
    return number and number * UNITS.get(found[2], 1.0)


def real_that(holds: Callable[[float], bool], demand: str) -> BeforeValidator:
    def read(value: Any) -> float:
        if not holds(number := real(value)):
            raise InputError(f"must be {demand}, not {number:.15g}")
        return number

    return BeforeValidator(read)


def whole(lowest: int, highest: int) -> BeforeValidator:
    return real_that(lambda x: x.is_integer() and lowest <= x <= highest, f"a whole number from {lowest} to {highest}")


def word_or_number(value: Any) -> str | float:
    return value if isinstance(value, str) and value[:1].isalpha() else real(value)


def listed(value: Any) -> Any:
    """One value stands for a list of one."""
    if value == []:
        raise InputError("must not be an empty list")
    return value if isinstance(value, list | tuple) else [value]


def flavour(value: Any) -> Flavour:
    name, *orbital = listed(value)
    if not isinstance(name, str) or len(orbital) > 1:
        raise InputError(f'must hold flavours such as "up" or ["up", 1], not {shown(value)}')
    name = name.lower() if name.lower() in (*SPINS, "down") else name
    return as_flavour((name, orbital[0] if orbital else 0))


def column(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"must hold names or numbers of columns, not {shown(value)}")
    return value


Real = Annotated[float, BeforeValidator(real)]
Positive = Annotated[float, real_that(lambda x: x > 0, "positive")]
Whole = Annotated[int, real_that(lambda x: x.is_integer() and abs(x) < 2**53, "a whole number")]
Reals = Annotated[tuple[Real, ...], BeforeValidator(listed)]
Index = Annotated[int, whole(-MAX_INDEX, MAX_INDEX)]
Points = Annotated[int, whole(2, MAX_GRID_POINTS)]
Scale = Annotated[str, one_of("linear", "log")]
Columns = tuple[Annotated[int | str, BeforeValidator(column)], ...]
FlavourName = Annotated[Any, BeforeValidator(flavour)]


class Range(Section):
    """The values of a sweep."""

    start: Real
    """First value."""
    stop: Real
    """Last value."""
    points: Annotated[int, whole(2, MAX_SWEEP_POINTS)]
    """Number of values."""
    scale: Scale = "linear"
    """"linear", or "log" for a constant ratio."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == "log" and np.sign(self.start) * np.sign(self.stop) <= 0:
            raise InputError('with scale = "log" needs start and stop of one sign, and neither zero')
        return self

    def values(self) -> list[float]:
        """Rounded, so that a range through 0.3 holds 0.3 and not its neighbour."""
        if self.scale == "log":
            return [float(f"{x:.14g}") for x in np.geomspace(self.start, self.stop, self.points)]
        digits = 13 - math.floor(math.log10(max(abs(self.start), abs(self.stop)) or 1))
        return [round(x, digits) + 0.0 for x in np.linspace(self.start, self.stop, self.points).tolist()]


class FrequencyRange(Section):
    """Real frequencies in ascending order."""

    max: Real
    """Largest frequency."""
    points: Points
    """Number of frequencies in all."""
    min: Real | None = None
    """Smallest frequency, by default -max. On a logarithmic grid, the smallest magnitude besides zero."""
    scale: Scale = "linear"
    """"linear", or "log" for both signs of a geometric series, with 0 between them if `points` is odd."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == "log" and (self.min is None or self.min <= 0 or self.points < 4):
            raise InputError('with scale = "log" needs a positive min, and at least 4 points')
        if self.max <= (0 if self.min is None else self.min):
            raise InputError("needs a max above its min, which is -max by default")
        return self

    def values(self, both_signs: bool = True) -> np.ndarray:
        if self.min is None:
            return self.max * (np.arange(1 - self.points, self.points, 2) / (self.points - 1))  # exactly symmetric
        if self.scale == "linear":
            return np.linspace(self.min, self.max, self.points)
        if not both_signs:
            return np.geomspace(self.min, self.max, self.points)
        side = np.geomspace(self.min, self.max, self.points // 2)
        return np.concatenate([-side[::-1], np.zeros(self.points % 2), side])


class IndexRange(Section):
    """Consecutive Matsubara indices."""

    max: Index
    """Last index."""
    min: Index = 0
    """First index."""


def frequencies(value: Any, both_signs: bool = True) -> Any:
    return (
        FrequencyRange.model_validate(value).values(both_signs).tolist() if isinstance(value, dict) else listed(value)
    )


def indices(value: Any) -> Any:
    if not isinstance(value, dict):
        return listed(value)
    span = IndexRange.model_validate(value)
    if not 0 <= span.max - span.min < MAX_GRID_POINTS:
        raise InputError(f"must span from 1 to {MAX_GRID_POINTS} indices, not {span.min} to {span.max}")
    return range(span.min, span.max + 1)


Frequencies = Annotated[tuple[Real, ...], BeforeValidator(lambda value: frequencies(value))]
OneSidedFrequencies = Annotated[tuple[Real, ...], BeforeValidator(lambda value: frequencies(value, False))]
Temperatures = Annotated[tuple[Positive, ...], BeforeValidator(lambda value: frequencies(value, False))]
Indices = Annotated[tuple[Index, ...], BeforeValidator(indices)]
