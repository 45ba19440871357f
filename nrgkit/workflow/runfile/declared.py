"""Sections whose keys are the arguments of a function of the library.

The function declares each option once: its signature gives type and default, its docstring the meaning, and its body
the checks. A section only converts what users write to those types.
"""

import inspect
import os
import re
from collections.abc import Callable, Collection, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, create_model

from nrgkit.errors import InputError
from nrgkit.workflow.runfile.section import Section, one_of
from nrgkit.workflow.runfile.values import Columns, Real, Reals, Whole, word_or_number

PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", re.MULTILINE | re.DOTALL)
ENTRY = re.compile(r"^(\w[\w, ]*?)(?: :.*)?\n((?: +.*\n?)+)", re.MULTILINE)

# By the members of an argument's type. Of a union, the first that stands here is what a run file can write.
CONVERSIONS: list[tuple[set[Any], Any]] = [
    ({Sequence[float]}, Reals),
    ({np.ndarray}, Reals),
    ({Sequence[int | str]}, Columns),
    ({str, float}, Annotated[str | float, BeforeValidator(word_or_number)]),
    ({float}, Real),
    ({int}, Whole),
    ({bool}, bool),
    ({str}, str),
    ({os.PathLike[str]}, str),
]


def declared_by(function: Callable[..., Any], base: type[Section] = Section, without: Collection[str] = ()) -> Any:
    """A subclass of `base` with a key for each argument of a function or class."""
    hints = get_type_hints(function.__init__ if isinstance(function, type) else function)  # type: ignore[misc]
    meanings, keys = meanings_in(inspect.getdoc(function) or ""), {}
    for name, argument in inspect.signature(function).parameters.items():
        if name not in without:
            default = ... if argument.default is argument.empty else argument.default
            keys[name] = _key_type(name, hints.get(name, float)), Field(default, description=meanings.get(name, ""))
    return create_model(function.__name__, __base__=base, __module__=base.__module__, **keys)  # type: ignore[call-overload]


def meanings_in(docstring: str) -> dict[str, str]:
    """The entries under "Parameters", by name."""
    entries = ENTRY.findall(found[1]) if (found := PARAMETERS.search(docstring)) else []
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def _key_type(name: str, hint: Any) -> Any:
    members = set(get_args(hint)) if get_origin(hint) in (Union, UnionType) else {hint}
    if words := [word for member in members if get_origin(member) is Literal for word in get_args(member)]:
        kind: Any = Annotated[Literal[tuple(words)], one_of(*words)]
    elif hint in (ArrayLike, ArrayLike | None):
        kind = Reals
    elif (kind := next((kind for needed, kind in CONVERSIONS if needed <= members), None)) is None:
        raise InputError(f"has the argument {name}, whose type {hint} no run file can write")
    if words and NoneType in members:  # an empty text leaves the choice open
        return Annotated[kind | None, BeforeValidator(lambda text: None if text == "" else text)]
    return kind | None if NoneType in members else kind
