"""Baths: hybridization functions, their logarithmic discretization, and Wilson chains."""

from nrgkit.bath.base import Bath, bath_from_record
from nrgkit.bath.chain import Chain, star_to_chain
from nrgkit.bath.conduction import ConductionBand
from nrgkit.bath.continuum import Continuum
from nrgkit.bath.fitted import FittedLevels, FittedTable
from nrgkit.bath.levels import Levels
from nrgkit.bath.shapes import FlatBand, PowerLaw, Semicircle
from nrgkit.bath.shifted import Shifted
from nrgkit.bath.sums import Scaled, Sum
from nrgkit.bath.tabulated import Tabulated

__all__ = [
    "Bath",
    "Chain",
    "ConductionBand",
    "Continuum",
    "FittedLevels",
    "FittedTable",
    "FlatBand",
    "Levels",
    "PowerLaw",
    "Scaled",
    "Semicircle",
    "Shifted",
    "Sum",
    "Tabulated",
    "bath_from_record",
    "star_to_chain",
]
