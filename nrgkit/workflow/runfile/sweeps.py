"""Lists and ranges in place of single values. They are found before validation, which sees one point at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from nrgkit.errors import InputError
from nrgkit.workflow.runfile.section import lookup, match, shown
from nrgkit.workflow.runfile.values import MAX_SWEEP_POINTS, Range

SWEPT_SECTIONS = ("model", "bath", "dmft", "nrg")
NEVER_SWEPT = {
    "model": ["kind", "hamiltonian", "core"],
    "bath": ["kind", "flavours", "orbitals", "columns"],
    "dmft": ["columns"],
}
_WHOLE_KEYS = ("orbitals", "channels", "orbital", "max_iterations", "n_max", "nz", "keep")


@dataclass(frozen=True)
class Sweep:
    """`place` leads from a RunFile to the value, up to letter case; `table[key]` is where the raw data hold it."""

    place: tuple[str | int, ...]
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


def _tables(data: dict[str, Any]) -> Iterator[tuple[tuple[str | int, ...], dict[str, Any]]]:
    for name in SWEPT_SECTIONS:
        found = lookup(data, name)
        for i, table in enumerate(found if isinstance(found, list) else [found]):
            if isinstance(table, dict):
                yield ((name, i) if name == "bath" else (name,)), table
    if isinstance(parameters := lookup(lookup(data, "model"), "parameters"), dict):
        yield ("model", "parameters"), parameters


def _alternatives(place: tuple[str | int, ...], table: dict[str, Any], key: str, value: Any) -> list | None:
    is_parameter = "parameters" in place
    if not is_parameter and match(key, NEVER_SWEPT.get(str(place[0]), ())):
        return None
    if isinstance(value, dict):
        # Any other table is [model.parameters] or a misplaced section, on which validation has more to say.
        is_range = is_parameter or any(match(word, ["start", "stop", "points"]) for word in value)
        if not is_range or match(key, ["parameters"]):
            return None
        values = Range.read(value, *place, key).values()
        if not is_parameter and match(key, _WHOLE_KEYS):
            return list(dict.fromkeys(map(round, values)))  # neighbours can round to the same number
        return values
    if not isinstance(value, list):
        return None
    if not is_parameter and _takes_list(table, key) and not any(isinstance(entry, list) for entry in value):
        return None
    return value


def _takes_list(table: dict[str, Any], key: str) -> bool:
    """Whether a flat list is one value of this key, so that only a list of lists sweeps it."""
    if match(key, ["eps"]) and match(lookup(table, "kind"), ["kanamori"]):
        return lookup(table, "orbitals") != 1
    if match(key, ["J"]) and match(lookup(table, "kind"), ["kondo"]):
        return lookup(table, "channels", 1) != 1
    return match(key, ["energies", "couplings"]) is not None
