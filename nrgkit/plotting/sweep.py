"""The overview of a sweep: each quantity against the parameter with the most values."""

import h5py
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from nrgkit.io.result_tree import read_tree
from nrgkit.io.sweep import telling_values
from nrgkit.plotting.parts import symbol
from nrgkit.plotting.style import COLOURS, panels

MOST_LEGEND_ENTRIES = 12
CONSTANT = 1e-7  # relative spread below which a quantity gets no panel
LABELS = {
    "F_updn": r"$F_{\uparrow\downarrow}$ at $\nu = \nu' = \pi T$",
    "F_upup": r"$F_{\uparrow\uparrow}$ at $\nu = -\nu' = \pi T$",
    "Im_Sigma_0": r"Im $\Sigma(i\pi T)$",
}


def draw(group: h5py.Group) -> Figure | None:
    parameters, values = read_tree(group["parameters"]), read_tree(group["values"])
    if not (names := telling_values(values)):
        return None
    names = [name for name in names if _varies(values[name])] or names
    along = max(reversed(parameters), key=lambda name: (parameters[name].dtype != object, len(set(parameters[name]))))
    x = parameters.pop(along)
    curves: dict[str, list[int]] = {}
    for i in range(len(x)) if x.dtype == object else np.argsort(x).tolist():
        label = ", ".join(f"{symbol(name)} = {_short(column[i])}" for name, column in parameters.items())
        curves.setdefault(label, []).append(i)
    colours = COLOURS if len(curves) <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 0.95, len(curves)))
    columns = 2 if len(names) == 4 else min(3, len(names))
    figure, axes = panels(-(-len(names) // columns), columns)
    for panel, name in zip(axes.flat, names):
        for colour, (label, points) in zip(colours, curves.items()):
            panel.plot(x[points], values[name][points], "o-", color=colour, label=label)
        panel.set(xlabel=symbol(along), ylabel=LABELS.get(name, symbol(name).replace("_", " ")))
        if x.dtype != object and x.min() > 0 and x.max() >= 30 * x.min():
            panel.set_xscale("log")
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    if parameters:
        lines = axes[0, 0].lines[:: -(-len(curves) // MOST_LEGEND_ENTRIES)]
        figure.legend(handles=lines, loc="outside upper center", ncols=2 * columns if len(parameters) < 2 else columns)
    return figure


def _varies(values: np.ndarray) -> bool:
    return np.nanmax(values) - np.nanmin(values) > CONSTANT * max(np.nanmax(np.abs(values)), CONSTANT)


def _short(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"
