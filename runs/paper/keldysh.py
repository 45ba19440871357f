"""The Keldysh vertex of the atom, and of the Anderson model at weak and at strong coupling."""

from itertools import product

import numpy as np
import planes
import second_order
from matplotlib.figure import Figure
from matsubara import ANDERSON
from planes import LEGS, PARTS, RETARDED, SPINS
from results import Result

COLUMNS = list(product(SPINS, PARTS))
ATOM_PANELS = [  # the other components are related to these, and 1122 and 1111 are imaginary
    [("Re", "1222"), ("Re", "2111"), ("Re", "2112"), ("Im", "1122")],
    [("Im", "1222"), ("Im", "2111"), ("Im", "2112"), ("Im", "1111")],
]
KONDO_TEMPERATURE = 5e-3


def atom(result: Result) -> Figure:
    figure, rows = planes.grid(4, 4, r"Hubbard atom, $(F - F_0) / U$ at $T = \gamma_0 = U / 50$, $\omega = 0$")
    for row, (component, entries) in zip(rows, product(SPINS, ATOM_PANELS)):
        for axes, (part, k) in zip(row, entries):
            nu, F = planes.stored_keldysh(result, component, k)
            values, title = PARTS[part](F[0]), rf"{part}, ${SPINS[component]}$, $k = {k}$"
            if np.abs(values).max() < 1e-6:  # rounding noise; the other panels reach 1e3 and more
                axes.text(0.5, 0.5, f"{title}\nvanishes", ha="center", va="center")
                axes.set_axis_off()
            else:
                planes.draw(axes, nu / result.U, values, title, unit="U", decades=5)
    return figure


def weak(result: Result) -> Figure:
    title = r"Anderson model, $U = \Delta / 2 = 0.05\,D$, $T = 10^{-3} D$: $(F - F_0)^{1222} / U$ at $\omega = 0$"
    figure, rows = planes.grid(3, 4, title)
    gamma = result.run["bath"]["gamma"]
    for column, (component, part) in zip(rows.T, COLUMNS):
        nu, F = planes.stored_keldysh(result, component)
        theory = second_order.correction(result.U, gamma, result.T, component, 0, nu[:, None], nu) / result.U
        found, expected = PARTS[part](F[0]), PARTS[part](planes.keldysh_component(theory, RETARDED))
        maps = {"NRG": found, "second order": expected, "difference": found - expected}
        common = np.abs([found, expected]).max()
        for axes, (name, values), limit in zip(column, maps.items(), (common, common, 0)):
            planes.draw(axes, nu, values, rf"{part}, ${SPINS[component]}$: {name}", limit=limit)
    return figure


def strong(result: Result) -> Figure:
    figure, (transfers, wide, narrow) = planes.grid(3, 4, ANDERSON + r", $T = 10^{-4} D$, $k = 1222$")
    nu, F = planes.stored_keldysh(result, "updn")
    for axes, omega, values in zip(transfers, result["vertex/keldysh/omega"][::-1], F[::-1]):
        planes.draw(axes, nu, values.real, rf"Re $(F - F_0)_{{{SPINS['updn']}}} / U$, $\omega / D = {omega:g}$")
    window = np.linspace(-KONDO_TEMPERATURE, KONDO_TEMPERATURE, 41)
    residue = {component: _beyond_fermi_liquid(result, component, window) for component in SPINS}
    for above, below, (component, part) in zip(wide, narrow, COLUMNS):
        spins = SPINS[component]
        nu, F = planes.stored_keldysh(result, component)
        planes.draw(above, nu, PARTS[part](F[0]), rf"{part} $(F - F_0)_{{{spins}}} / U$, $\omega = 0$")
        planes.mark_window(above, KONDO_TEMPERATURE)
        title = rf"{part} $(F - \tilde U / 2Z^2)_{{{spins}}} / U$, $\omega = 0$"
        planes.draw(below, window / KONDO_TEMPERATURE, PARTS[part](residue[component]), title, unit="T_K")
    return figure


def _beyond_fermi_liquid(result: Result, component: str, nu: np.ndarray) -> np.ndarray:
    F = planes.keldysh_component(result.solution.vertex(*LEGS[component]).keldysh(0, nu[:, None], nu), RETARDED)
    return (F - planes.bare(result["fermi_liquid/vertex"], component) / 2) / result.U
