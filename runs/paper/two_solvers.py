"""The Keldysh vertex by NRG and by the hierarchical equations of motion, side by side."""

import numpy as np
import second_order
from matplotlib.figure import Figure
from planes import LEGS, PARTS, SPINS, draw, grid, keldysh_component
from results import Result

import nrgkit as nk

COMPONENTS = ("Re", "1222"), ("Im", "1111")


def side_by_side(result: Result) -> Figure:
    nu, model = result["vertex/keldysh/nu"], result.solution.model
    nrg = nk.solve(model, result.T).vertex(*LEGS["updn"]).keldysh(0.0, nu[:, None], nu)
    both = (np.array([nrg, result["vertex/keldysh/updn"][0]]) - second_order.bare(result.U, "updn")) / result.U
    title = rf"$(F_{{{SPINS['updn']}}} - F_0) / U$ at $\omega = 0$ and $U = 5\,\Delta = 20\,T$"
    figure, rows = grid(len(COMPONENTS), 3, title)
    for row, (part, k) in zip(rows, COMPONENTS):
        values = PARTS[part](keldysh_component(both, k))
        for axes, name, plane in zip(row, ("NRG", "hierarchy"), values):
            draw(axes, nu, plane, rf"{name}: {part}, $k = {k}$", limit=np.abs(values).max())
        draw(row[2], nu, values[0] - values[1], "NRG less the hierarchy")
    return figure
