"""The functions of `compiled`, on first use. Work without NRG, and the checks on input, need not wait for numba."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    globals()[name] = getattr(import_module("nrgkit.psf.compiled"), name)
    return globals()[name]
