"""A model from its sections: each flavour gets its bath, and the constant in that bath's file."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from nrgkit.bath import Bath, ConductionBand
from nrgkit.bath.shifted import shifted
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, FlavourLike
from nrgkit.model.rounding import without_rounding
from nrgkit.workflow.runfile.leads import LeadSection
from nrgkit.workflow.runfile.section import about
from nrgkit.workflow.runfile.system import BathSection, ModelSection


def assemble(model: ModelSection, sections: Sequence[BathSection], T: float, folder: Path) -> Model:
    with about("[model]"):
        bare = model.build(None)
    if not sections:
        return bare
    baths: dict[FlavourLike, Bath] = {}
    has_constant = False
    for section in sections:
        with about("[bath]"):
            reading = section.reading(folder)
            reading.check_temperature(T)
            has_constant |= bool(reading.constant)
            for flavour in section.select([flavour for flavour in bare.flavours if flavour != bare.core]):
                if flavour in baths:
                    raise InputError(f"flavour ({flavour}) has two baths: give each its own flavours or orbitals")
                shift = _weiss_shift(model, flavour, reading.constant) if reading.is_weiss_field else reading.constant
                baths[flavour] = ConductionBand(reading.bath) if section.conduction else shifted(reading.bath, shift)
    with about("[model]"):
        whole = model.build(baths)
    return without_rounding(whole) if has_constant else whole


def connect(model: ModelSection, sections: Sequence[LeadSection], T: float, folder: Path) -> Model:
    with about("[model]"):
        bare = model.build(None)
    with about("[[lead]]"):
        return model.build(
            [section.build([f for f in bare.flavours if f != bare.core], T, folder) for section in sections]
        )


def _weiss_shift(model: ModelSection, flavour: Flavour, level: float) -> float:
    """The level in G0 takes the place of the default `eps`, which only stands in for a level that nobody gave."""
    own = _level(model, flavour)
    has_default = dict(model).get("eps", 0) is None
    default = own - _level(model.model_copy(update={"eps": 0.0}), flavour) if has_default else 0.0
    if level and abs(own - default) > 1e-9 * abs(level):
        message = f"G0 holds the level {level:.6g} and [model] has {own - default:.6g}: their sum is used"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    if default and not level:
        message = f"G0 holds no level, so the default eps = {default:.6g} applies: set eps in [model] to confirm it"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return level - default if level else 0.0


def _level(model: ModelSection, flavour: Flavour) -> float:
    bare = model.build(None)
    index = bare.flavours.index(flavour)
    return float(bare.levels[index, index].real)
