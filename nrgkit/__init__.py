"""Multipoint correlators and vertices of quantum impurity models by the numerical renormalization group.

Everything listed here is public and stays compatible; the modules behind it are internal.
"""

from importlib import import_module
from typing import Any

from nrgkit.version import __version__ as __version__

# Imported on first use, so that `nrgkit --help` and input errors do not wait for numba.
_PUBLIC = {
    "errors": ["AccuracyWarning", "InputError"],
    "bath": ["ConductionBand", "FlatBand", "Levels", "PowerLaw", "Semicircle", "Tabulated"],
    "model.operators": ["c", "c_dag", "n", "spin"],
    "model.model": ["Model"],
    "model.ready": ["anderson", "kanamori", "kondo", "mahan"],
    "kernels.broadening": ["LogGaussian", "Lorentzian"],
    "solution.exact": ["solve_exact"],
    "solution.nrg": ["solve"],
    "solution.uncertainty": ["estimate_error"],
    "lattice.lattices": ["Bethe", "TabulatedLattice"],
    "dmft.loop": ["solve_dmft"],
    "dmft.impurity": ["solve_impurity"],
    "bse.bethe_salpeter": ["bethe_salpeter"],
    "io.result": ["load", "save"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'nrgkit' has no attribute {name!r}")
    return getattr(import_module(f"nrgkit.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
