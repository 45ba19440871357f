"""Lists and ranges in place of single values. They are found before validation, which sees one point at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from nrgkit.errors import InputError
from nrgkit.workflow.runfile.leads import LeadSection
from nrgkit.workflow.runfile.method import Dmft, Nrg
from nrgkit.workflow.runfile.section import Section, lookup, match, shown
from nrgkit.workflow.runfile.system import bath_kinds, model_kinds
from nrgkit.workflow.runfile.values import MAX_SWEEP_POINTS, Range

Place = tuple[str | int, ...]

SWEPT_SECTIONS = ("model", "bath", "lead", "dmft", "nrg")
PLAIN_SECTIONS: dict[str, type[Section]] = {"lead": LeadSection, "dmft": Dmft, "nrg": Nrg}  # they have no kinds
NEVER_SWEPT = {
    "model": ["kind", "hamiltonian", "core"],
    "bath": ["kind", "flavours", "orbitals", "columns"],
    "lead": ["flavours", "kind", "columns"],
    "dmft": ["columns", "cell", "sites"],
}


@dataclass(frozen=True)
class Sweep:
    """`place` leads from a RunFile to the value, up to letter case; `table[key]` is where the raw data hold it."""

    place: Place
    table: dict[str, Any]
    key: str
    values: list


def find_sweeps(data: dict[str, Any]) -> list[Sweep]:
    """The sweeps in the order in which they are written, section by section."""
    sweeps, count = [], 1
    for place, table in _tables(data):
        for key, value in table.items():
            if (values := _alternatives(place, table, key, value)) is not None:
                if not values or len(set(map(repr, values))) < len(values):
                    raise InputError(f"[{place[0]}] {key} must sweep over distinct values, not {shown(values)}")
                sweeps.append(Sweep((*place, key), table, key, values))
                if (count := count * len(values)) > MAX_SWEEP_POINTS:
                    keys = ", ".join(sweep.key for sweep in sweeps)
                    raise InputError(f"the sweep over {keys} has {count} points, above the limit of {MAX_SWEEP_POINTS}")
    return sweeps


def _tables(data: dict[str, Any]) -> Iterator[tuple[Place, dict[str, Any]]]:
    for name in SWEPT_SECTIONS:
        found = lookup(data, name)
        for i, table in enumerate(found if isinstance(found, list) else [found]):
            if isinstance(table, dict):
                yield ((name, i) if name in ("bath", "lead") else (name,)), table
            if name == "lead" and isinstance(bath := lookup(table, "bath"), dict):
                yield (name, i, "bath"), bath
    if isinstance(parameters := lookup(lookup(data, "model"), "parameters"), dict):
        yield ("model", "parameters"), parameters


def _alternatives(place: Place, table: dict[str, Any], key: str, value: Any) -> list | None:
    is_parameter = "parameters" in place
    if not is_parameter and match(key, NEVER_SWEPT.get(str(place[0]), ())):
        return None
    if isinstance(value, dict):
        # Any other table is [model.parameters] or a misplaced section, on which validation has more to say.
        is_range = is_parameter or any(match(word, ["start", "stop", "points"]) for word in value)
        if not is_range or match(key, ["parameters"]):
            return None
        values = Range.read(value, *place, key).values()
        if not is_parameter and int in _types(place, table, key):
            return list(dict.fromkeys(map(round, values)))  # neighbours can round to the same number
        return values
    if not isinstance(value, list):
        return None
    if not is_parameter and _takes_list(place, table, key) and not any(isinstance(entry, list) for entry in value):
        return None
    return value


def _takes_list(place: Place, table: dict[str, Any], key: str) -> bool:
    """Whether a flat list is one value of this key, so that only a list of lists sweeps it."""
    if match(key, ["eps"]) and match(lookup(table, "kind"), ["hund", "kanamori"]):
        return lookup(table, "orbitals") != 1
    if match(key, ["J"]) and match(lookup(table, "kind"), ["kondo"]):
        return lookup(table, "channels", 1) != 1
    return tuple in _types(place, table, key)


def _types(place: Place, table: dict[str, Any], key: str) -> set[Any]:
    """Those that a key takes; none if it is unknown."""
    if kinds := {"model": model_kinds, "bath": bath_kinds}.get("bath" if "bath" in place else str(place[0])):
        kind = match(lookup(table, "kind"), kinds())
        fields = kinds()[kind]().model_fields if kind else {}
    else:
        fields = PLAIN_SECTIONS[str(place[0])].model_fields
    return _members(fields[name].annotation) if (name := match(key, fields)) else set()


def _members(annotation: Any) -> set[Any]:
    origin = get_origin(annotation)
    if origin in (Annotated, Union, UnionType):
        return set().union(*map(_members, get_args(annotation)[: 1 if origin is Annotated else None]))
    return {origin or annotation}
