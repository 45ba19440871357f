"""The keys of a run file as tables, for `nrgkit keys` and the manual."""

import json
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from nrgkit.errors import InputError
from nrgkit.workflow.runfile import lattice, leads, physics, requests
from nrgkit.workflow.runfile.method import Dmft, Nrg
from nrgkit.workflow.runfile.section import Section
from nrgkit.workflow.runfile.susceptibility import Susceptibility
from nrgkit.workflow.runfile.system import BathSection, bath_kinds, model_kinds

RESULTS: tuple[type[Section], ...] = (
    *(requests.Green, requests.MatsubaraVertex, requests.KeldyshVertex, requests.Correlator),
    *(physics.Thermodynamics, leads.Conductance, physics.Xray, physics.XrayVertex, physics.Rixs),
    *(lattice.Spectral, lattice.FermiSurface, lattice.Transport, Susceptibility),
)


def key_tables(word: str = "") -> dict[str, list[tuple[str, str, str]]]:
    """Key, default and meaning, under each heading that holds this word."""
    models, baths = ([section() for section in kinds.values()] for kinds in (model_kinds(), bath_kinds(False)))
    sections: list[type[Section]] = [*models, BathSection, *baths, leads.LeadSection, Dmft, Nrg, *RESULTS]
    tables = {section.heading: _rows(section) for section in sections}
    if not (chosen := {heading: rows for heading, rows in tables.items() if word.lower() in heading.lower()}):
        raise InputError(f"no section or kind is called {word}; choose from {', '.join(tables)}")
    return chosen


def _rows(section: type[Section]) -> list[tuple[str, str, str]]:
    shared = BathSection.model_fields if issubclass(section, BathSection) else ["kind"]
    keys = {key: field for key, field in section.model_fields.items() if key not in shared or section is BathSection}
    return [
        (key, _default(field), _meaning(field))
        for key, field in sorted(keys.items(), key=lambda x: not x[1].is_required())
    ]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "-" if field.default is None or field.default_factory else json.dumps(field.default)


def _meaning(field: FieldInfo) -> str:
    meaning, words = field.description or "", [json.dumps(word) for word in _choices(field.annotation)]
    return meaning if all(word in meaning for word in words) else f"{meaning} One of {', '.join(words)}."


def _choices(annotation: Any) -> list[str]:
    members = get_args(annotation)
    return list(members) if get_origin(annotation) is Literal else [word for x in members for word in _choices(x)]
