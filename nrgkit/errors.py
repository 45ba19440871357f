"""What nrgkit raises and warns with, and the checks on numbers and on subclasses that every entry point shares."""

import math
from collections.abc import Mapping
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

# An imaginary part is rounding if it is below this share of the real part, or below the rounding of a number near 1.
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-12, 1e-15


class InputError(ValueError):
    """The input cannot be solved as given. The message names the cause; the command exits with status 2.

    Examples
    --------
    >>> nk.FlatBand(gamma=-1)
    Traceback (most recent call last):
    nrgkit.errors.InputError: gamma must not be negative, but is -1
    """


class AccuracyWarning(UserWarning):
    """A result was computed but is doubtful. The message says what to change.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", nk.AccuracyWarning)  # stop at the first doubtful result
    """


def plain(value: Any) -> Any:
    """The Python number that a NumPy scalar or a 0-d array holds. Anything else is returned as it is."""
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.ndim == 0 else value


def is_nearly_real(values: Any) -> bool:
    """Whether the imaginary parts are only rounding."""
    rounding = max(_RELATIVE_ROUNDING * np.abs(np.real(values)).max(initial=0), _ABSOLUTE_ROUNDING)
    return bool(np.abs(np.imag(values)).max(initial=0) <= rounding)


def finite(name: str, value: object) -> float:
    number = plain(value)
    if isinstance(number, Complex) and not isinstance(number, Real) and is_nearly_real(number):
        number = number.real
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise InputError(f"{name} must be a finite real number, not {plain(value)!r}")
    return float(number)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {number:g}")
    return number


def integer(name: str, value: object, lowest: int, highest: int) -> int:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, Integral) or not lowest <= int(number) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {number!r}")
    return int(number)


def require_complete(cls: type, label: str | None = None) -> None:
    """Refuse a subclass that lacks a method, or the attribute `label` under which files know it."""
    missing = sorted(getattr(cls, "__abstractmethods__", ()))
    if label and label not in vars(cls):
        missing.append(f'a {label} of its own ({label} = "...")')
    if missing:
        raise InputError(f"the class {cls.__name__} is incomplete: it must define {', '.join(missing)}")


def unused_label(cls: type, label: str, known: Mapping[str, type]) -> str:
    """The class's attribute `label`, if no other class has it. A class may be defined again, as in a notebook."""
    value = vars(cls)[label]
    if not isinstance(value, str) or not value:
        raise InputError(f"the {label} of {cls.__name__} must be a word, not {value!r}")
    owner = known.get(value, cls)
    if (owner.__module__, owner.__name__) != (cls.__module__, cls.__name__):
        raise InputError(f"the {label} {value!r} is taken by {owner.__name__}: give {cls.__name__} another")
    return value
