"""Cuts through the Keldysh vertex, beside a reference that has no discretization and no broadening."""

import numpy as np
from hierarchy import Reference
from matplotlib.figure import Figure
from planes import PARTS, SPINS, keldysh_component

import nrgkit as nk
from nrgkit.plotting.style import panels

NAMES = r"\omega", r"\nu", r"\nu'"
COMPONENTS = "1222", "1122", "1111"
POINTS = 161


def beside_reference() -> Figure:
    reference = Reference("cuts")
    solution, U, T = nk.solve(reference.model, reference.T), reference.parameters["U"], reference.T
    splits = np.cumsum(reference.data["cuts"])[:-1]
    cuts, exact = np.split(reference.points, splits, 1), np.split(reference.expected("F"), splits)
    lines = np.stack([np.linspace(cut[:, 0], cut[:, -1], POINTS).T for cut in cuts], 1)

    def vertex(solution) -> np.ndarray:
        return solution.vertex("up", "up", "dn", "dn").keldysh(*lines)

    found = vertex(solution)
    errors = nk.estimate_error(solution, vertex, pointwise=True) * np.abs(found).max()
    figure, rows = panels(len(COMPONENTS), len(cuts), (4.1, 2.8))
    figure.suptitle(
        rf"$F_{{{SPINS['updn']}}} / U$ at $U = 5\,\Delta = 20\,T$: NRG with its estimated error (lines, bands), "
        "and the hierarchical equations of motion (points)"
    )
    for i, (column, cut) in enumerate(zip(rows.T, cuts)):
        running = np.ptp(cut, axis=1).argmax()
        x = lines[running, i] / T
        for axes, k in zip(column, COMPONENTS):
            values, band, points = (keldysh_component(each[i], k) / U for each in (found, errors, exact))
            for name, part in PARTS.items():
                (line,) = axes.plot(x, part(values), label=name)
                axes.fill_between(x, part(values) - band, part(values) + band, color=line.get_color(), alpha=0.2, lw=0)
                axes.plot(cut[running] / T, part(points), "o", color=line.get_color(), markersize=3.5)
            axes.set(xlabel=rf"${NAMES[running]} / T$", ylabel=rf"$k = {k}$")
        column[0].set_title(", ".join(rf"${NAMES[j]} = {cut[j, 0] / T:g}\,T$" for j in range(3) if j != running))
    rows[0, 0].legend()
    return figure
