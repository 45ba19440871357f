"""All figures of a result, as objects or as files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import h5py
from matplotlib.figure import Figure

from nrgkit.errors import InputError
from nrgkit.io.paths import stem_of
from nrgkit.io.result import BULKY, PathLike, file_of, open_result, select_point, verify
from nrgkit.parallel import atomic_write
from nrgkit.parallel.files import make_folder
from nrgkit.parallel.progress import log
from nrgkit.plotting import correlators, dmft, flow, green, lattice, susceptibility, sweep, thermodynamics, vertex, xray
from nrgkit.plotting.style import styled

if TYPE_CHECKING:
    from nrgkit.io.sweep import Sweep
    from nrgkit.solution.base import Solution

Drawing = Callable[[h5py.Group], Figure | dict[str, Figure] | None]  # of several figures, each has its own name

DRAWINGS: dict[str, Drawing] = {
    "green/matsubara": green.matsubara,
    "green/real": green.real,
    "vertex/matsubara": vertex.matsubara,
    "vertex/keldysh": vertex.keldysh,
    "correlators": correlators.draw,
    "dmft": dmft.draw,
    "spectral": lattice.spectral,
    "fermi_surface": lattice.fermi_surface,
    "transport": lattice.transport,
    "susceptibility": susceptibility.draw,
    "xray": xray.draw,
    "thermodynamics": thermodynamics.draw,
    "flow": flow.draw,
    "sweep": sweep.draw,
}


class NothingToDraw(InputError):
    """The file holds no evaluated function, as after `save`."""


def figures(result: "Solution | Sweep | PathLike", point: int | None = None) -> dict[str, Figure]:
    """The figures of a result by name, such as "green_matsubara", to show in a notebook or to change.

    Parameters
    ----------
    result
        A result file, or what `run` or `load` returned for one.
    point
        Of a sweep; without it, a sweep gives its overview.

    Examples
    --------
    >>> result = nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1}}, "atom.h5")
    >>> list(nk.figures(result))
    ['green_matsubara']
    """
    with _drawn(*file_of(result, point)) as drawn:
        return dict(drawn)


def save_figures(
    result: "Solution | Sweep | PathLike",
    output: PathLike | None = None,
    point: int | None = None,
    *,
    format: Literal["png", "pdf"] = "png",
) -> list[Path]:
    """Write the `figures` of a result as RESULT_NAME.png, and return their paths.

    Parameters
    ----------
    result, point
        As in `figures`.
    output
        The folder; by default that of the result file.
    format
        Of the files.

    Examples
    --------
    >>> result = nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1}}, "atom.h5")
    >>> [path.name for path in nk.save_figures(result)]
    ['atom_green_matsubara.png']
    """
    if format not in ("png", "pdf"):
        raise InputError(f"format must be 'png' or 'pdf', not {format!r}")
    path, point = file_of(result, point)
    folder, written = Path(output or path.parent), []
    with _drawn(path, point) as drawn:
        make_folder(folder)
        for name, figure in drawn:
            written.append(folder / f"{stem_of(path, point)}_{name}.{format}")
            with atomic_write(written[-1]) as temporary:
                figure.savefig(temporary)
            log.info("wrote %s", written[-1])
    if not written:
        raise NothingToDraw(f"{path} holds nothing to draw: ask for results such as [green] in a run file")
    return written


@contextmanager
def _drawn(path: Path, point: int | None) -> Iterator[Iterator[tuple[str, Figure]]]:
    """Each figure is drawn when it is asked for, so that few are in memory at once."""
    with open_result(path) as file, styled():
        group = file if point is None else select_point(file, point)
        verify(group, skip=BULKY)
        yield (
            ("_".join(filter(None, [*place.split("/"), part])), figure)
            for place, draw in DRAWINGS.items()
            if place in group and (drawn := draw(group[place]))
            for part, figure in (drawn.items() if isinstance(drawn, dict) else [("", drawn)])
        )
