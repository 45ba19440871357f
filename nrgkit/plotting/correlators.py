"""The correlators that a run file names: a line for two operators, and else the plane of the last two frequencies."""

import h5py
import numpy as np
from matplotlib.figure import Figure

from nrgkit.plotting.parts import PLANE, curve, frequency_axis, plane, title, visible_parts
from nrgkit.plotting.style import GUIDE, panels


def draw(group: h5py.Group) -> dict[str, Figure]:
    return {name: _draw_one(name, correlator) for name, correlator in group.items()}


def _draw_one(name: str, group: h5py.Group) -> Figure:
    dataset, formalism = group["values"], group["values"].attrs["formalism"]
    grids = [group[f"w{i}"][()] for i in range(1, len(dataset.attrs["operators"]))]
    labels = [("$n_{}$" if formalism == "matsubara" else r"$\omega_{}$").format(i + 1) for i in range(len(grids))]
    # The fully retarded component of the Keldysh basis, and the all-forward one of the contour basis.
    indices = {"keldysh": (1, *[0] * len(grids)), "contour": (0,) * (len(grids) + 1)}.get(formalism, ())
    fixed = [int(np.abs(grid).argmin()) for grid in grids[:-2]]
    parts = visible_parts(dataset[*fixed, ..., *indices])
    function = "$G^{" + "".join(map(str, np.add(indices, 1))) + "}$" if formalism == "keldysh" else "$G$"
    if len(grids) == 1:
        figure, ((panel,),) = panels(1, 1, (5.6, 3.8))
        panel.axhline(0, **GUIDE)
        for part, values in parts.items():
            curve(panel, grids[0], values, label=part, marker="o" if formalism == "matsubara" else "")
        frequency_axis(panel, "x", grids[0])
        panel.set(xlabel=labels[0], ylabel=function, title=name)
        panel.legend()
    else:
        figure, (axes,) = panels(1, len(parts), (1.3 * PLANE[0], 1.3 * PLANE[1]))
        where = [f"{label} = {grid[i]:g}" for label, grid, i in zip(labels, grids, fixed)]
        for panel, (part, values) in zip(axes, parts.items()):
            plane(panel, grids[-2], grids[-1], values)
            panel.set(xlabel=labels[-2], ylabel=labels[-1], title=", ".join([f"{name}: {part} {function}", *where]))
    figure.suptitle(title(group), wrap=True)
    return figure
