"""What several figures have in common: titles, axes and coloured planes."""

from typing import Any

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nrgkit.io.estimates import stored_error_map
from nrgkit.io.result_tree import read_tree
from nrgkit.plotting.style import DIVERGING, SEQUENTIAL

NOISE = 1e-4  # of the largest value: a part or a difference below this is not drawn
ERROR_LABEL = "error, % of max $|F|$"
PLANE = (3.7, 3.05)  # inches, with the colour bar
SYMBOLS = {"eps": r"\epsilon", "gamma": r"\gamma", "Lambda": r"\Lambda", "Up": "U'", "nz": "n_z"}
ARROWS = {"up": r"\uparrow", "dn": r"\downarrow"}


def run_of(group: h5py.Group) -> h5py.Group:
    """The file, or the point of a sweep, to which a group belongs."""
    while "settings" not in group and group.name != "/":
        group = group.parent
    return group


def error_percent(vertex: h5py.Dataset) -> np.ndarray | None:
    """The estimated error at each frequency, if the file has it, in percent of the largest value."""
    errors = stored_error_map(run_of(vertex.parent), vertex)
    return None if errors is None else 100 * errors[()]


def symbol(name: str) -> str:
    return f"${SYMBOLS.get(name, name)}$" if name in SYMBOLS or len(name) == 1 else name


def title(group: h5py.Group) -> str:
    run = run_of(group)
    kind, parameters = read_tree(run["model/kind"]), read_tree(run["model/parameters"])
    values = {name: value for name, value in list(parameters.items())[:7] if value} | {"T": run["settings/T"][()]}
    name = "DMFT" if "dmft" in run else f"{kind.capitalize()} model"
    text = ", ".join([name, *(f"{symbol(key)} = {value:.4g}" for key, value in values.items())])
    return text.replace(" -", " \N{MINUS SIGN}")


def flavour_labels(group: h5py.Group) -> list[str]:
    """With arrows for spins."""
    names = read_tree(run_of(group)["model/flavours"])
    return [
        rf"{name[2:]}$\!{ARROWS[name[:2]]}\!$" if name.rstrip("0123456789") in ARROWS else name.replace("$", "")
        for name in names
    ]


def visible_parts(values: np.ndarray) -> dict[str, np.ndarray]:
    """Re and Im, but for one that is only noise."""
    parts = {"Re": values.real, "Im": values.imag}
    kept = {name: part for name, part in parts.items() if np.abs(part).max() > NOISE * np.abs(values).max()}
    return kept or {"Re": values.real}


def curve(axes: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> list[Line2D]:
    """y against an x in any order, with markers if the points are few."""
    order = np.argsort(x)
    style.setdefault("marker", "o" if len(x) < 12 else "")
    return axes.plot(x[order], y[order], **style)


def is_logarithmic(x: np.ndarray) -> bool:
    """Whether most points of a grid would crowd together on a linear axis."""
    sizes = np.unique(np.abs(x[x != 0]))
    if len(sizes) < 3:
        return False
    steps = np.diff(np.unique(x))
    return bool(sizes.max() >= 10 * np.median(sizes) or steps.max() >= 10 * np.median(steps))


def frequency_axis(axes: Axes, which: str, x: np.ndarray) -> None:
    """Give the axis "x" or "y" the scale that suits the grid."""
    if not is_logarithmic(x):
        return
    set_scale = axes.set_xscale if which == "x" else axes.set_yscale
    if x.min() > 0:
        set_scale("log")
        return
    linear = np.abs(x[x != 0]).min()
    set_scale("symlog", linthresh=linear, linscale=0.3)
    decades = 10.0 ** np.arange(np.floor(np.log10(np.abs(x).max())), np.log10(linear) + 0.5, -1)
    ticks = decades[:: max(1, -(-len(decades) // 2))]  # more would collide around zero
    axes.set(**{f"{which}ticks": [tick for tick in (*-ticks, 0, *ticks) if x.min() <= tick <= x.max()]})


def distinct_flavours(G: np.ndarray) -> dict[int, list[int]]:
    """The sets of flavours on which G[flavour, frequency] agrees, each under its first member."""
    sets: dict[int, list[int]] = {}
    for a, values in enumerate(G):
        same = next((b for b in sets if np.abs(values - G[b]).max() <= NOISE * np.abs(values).max()), a)
        sets.setdefault(same, []).append(a)
    return sets


def plane(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, floor: float = 0.0) -> None:
    """values[x, y] on a diverging scale centred on zero, which reaches at least to `floor`."""
    limit = max(np.abs(values).max(), floor) or 1.0
    _coloured(axes, x, y, values, DIVERGING, -limit, limit)


def error_plane(axes: Axes, x: np.ndarray, y: np.ndarray, percent: np.ndarray) -> None:
    _coloured(axes, x, y, percent, SEQUENTIAL, 0, percent.max() or 1.0)


def _coloured(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, cmap: str, low: float, high: float) -> None:
    (x, rows), (y, columns) = (np.unique(axis, return_index=True) for axis in (x, y))
    mesh = axes.pcolormesh(
        _edges(x), _edges(y), values[np.ix_(rows, columns)].T, cmap=cmap, vmin=low, vmax=high, rasterized=True
    )
    frequency_axis(axes, "x", x)
    frequency_axis(axes, "y", y)
    axes.set_box_aspect(1)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1))).ax.tick_params(labelsize=10)


def spread(count: int, most: int) -> list[int]:
    """At most `most` of the positions 0..count-1, evenly spaced."""
    return sorted(set(np.rint(np.linspace(0, count - 1, min(count, most))).astype(int).tolist()))


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
