"""All figures of a result, as files."""

from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
from matplotlib.figure import Figure
from rich.console import Console

from nrgkit.cli.display import note
from nrgkit.parallel import atomic_write
from nrgkit.plotting import correlators, dmft, flow, green, physics, sweep, vertex
from nrgkit.plotting.style import styled

Drawing = Callable[[h5py.Group], Figure | dict[str, Figure] | None]  # of several figures, each has its own name

DRAWINGS: dict[str, Drawing] = {
    "green/matsubara": green.matsubara,
    "green/real": green.real,
    "vertex/matsubara": vertex.matsubara,
    "vertex/keldysh": vertex.keldysh,
    "correlators": correlators.draw,
    "dmft": dmft.draw,
    **physics.FIGURES,
    "flow": flow.draw,
    "sweep": sweep.draw,
}


def write_figures(result: h5py.Group, stem: Path, suffix: str, console: Console) -> int:
    """Write STEM_NAME.SUFFIX for each figure, and return their number."""
    count = 0
    with styled():
        for count, (name, figure) in enumerate(_figures(result), start=1):  # noqa: B007
            path = stem.with_name(f"{stem.name}_{name}{suffix}")
            with atomic_write(path) as temporary:
                figure.savefig(temporary)
            note(console, f"wrote {path}")
    return count


def _figures(result: h5py.Group) -> Iterator[tuple[str, Figure]]:
    for place, draw in DRAWINGS.items():
        if place in result and (drawn := draw(result[place])):
            for part, figure in drawn.items() if isinstance(drawn, dict) else [("", drawn)]:
                yield "_".join(filter(None, [*place.split("/"), part])), figure
