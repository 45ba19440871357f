"""What nrgkit raises and warns with, and the checks on numbers that every entry point shares."""

import math
from numbers import Integral, Real


class InputError(ValueError):
    """The input cannot be solved as given. The message names the cause; the command exits with status 2."""


class AccuracyWarning(UserWarning):
    """A result was computed but is doubtful. The message says what to change."""


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {number:g}")
    return number


def integer(name: str, value: object, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")
    return int(value)
