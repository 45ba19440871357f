"""Checkpoints and the finished points of a sweep are named after their keys, which must therefore keep their form."""

from typing import Any

# Keys that came after the first release, by section. They count only if they differ from this default.
LATER_KEYS: dict[tuple[str, ...], dict[str, Any]] = {
    (): {"lead": (), **dict.fromkeys(("conductance", "spectral", "fermi_surface", "transport", "susceptibility"))},
    ("dmft",): {
        **dict.fromkeys(("cell", "mesh", "spin", "sites", "double_counting")),
        **{"t": 1.0, "t2": 0.0, "t3": 0.0, "precision": 5e-4, "superconductor": False},
    },
    ("bath",): {"noise": None},
    ("nrg",): {"solver": "auto"},
    ("vertex", "matsubara"): {"nambu": False},
    ("vertex", "keldysh"): {"checks": False, "nambu": False},
}
BATH_KEYS = (
    *("kind", "flavours", "orbitals", "conduction", "gamma", "energies", "couplings"),
    *("file", "format", "quantity", "columns", "decimal", "D", "r", "dataset", "block", "orbital"),
)


def as_first_released(table: Any, place: tuple[str, ...] = ()) -> Any:
    if place == ("bath",) and isinstance(table, tuple):
        return tuple(as_first_released({key: x[key] for key in BATH_KEYS if key in x} | x, place) for x in table)
    if not isinstance(table, dict):
        return table
    later = LATER_KEYS.get(place, {})
    kept = {key: value for key, value in table.items() if key not in later or value != later[key]}
    return {key: as_first_released(value, (*place, key)) for key, value in kept.items()}
