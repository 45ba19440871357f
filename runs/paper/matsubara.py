"""The Matsubara vertex of the Anderson model and of the atom, at omega = 0."""

import json

import numpy as np
import planes
from matplotlib.figure import Figure
from planes import SPINS
from results import RUNS, Result

from nrgkit.plotting.style import GUIDE, panels

REFERENCE = RUNS.parent / "tests" / "data" / "reference" / "anderson_flat_T0.01.json"
ANDERSON = r"Anderson model, $U = 5\Delta = 0.2\,D$"


def warm(result: Result) -> Figure:
    figure, rows = planes.grid(2, 2, ANDERSON + r", $T = 10^{-2} D$, $\omega = 0$")
    for (left, right), (component, spins) in zip(rows, SPINS.items()):
        nu, F = planes.stored_matsubara(result, component)
        planes.draw(left, nu, F / result.U, rf"$F_{{{spins}}} / U$")
        n, exact = _reference(component)
        shared = np.isin(result["vertex/matsubara/n"], n)
        difference = (F[np.ix_(shared, shared)] - exact) / result.U
        planes.draw(right, nu[shared], 1e3 * difference, rf"$10^3\,(F - F^\mathrm{{ED}})_{{{spins}}} / U$")
        planes.mark_window(left, nu[shared].max() + np.pi * result.T)
    return figure


def _reference(component: str) -> tuple[np.ndarray, np.ndarray]:
    """n, and F[n, n'] from exact diagonalization with a fitted bath."""
    records = sorted(record for record in json.loads(REFERENCE.read_text())["F"][component] if record[0] == 0)
    _, n, _, real, _ = np.transpose(records)
    n = np.unique(n)
    return n, real.reshape(len(n), len(n))


def cold(result: Result) -> Figure:
    figure, rows = planes.grid(2, 2, ANDERSON + r", $T = 10^{-4} D$, $\omega = 0$")
    for (left, right), (component, spins) in zip(rows, SPINS.items()):
        nu, F = planes.sampled_matsubara(result, component, reach=0.2)
        planes.draw(left, nu, F / result.U, rf"$F_{{{spins}}} / U$")
        nu, F = planes.stored_matsubara(result, component)
        planes.draw(right, nu, F / result.U, "the square, enlarged")
        planes.mark_window(left, nu.max())
    return figure


def temperature_sweep(sweep: Result, cold: Result) -> Figure:
    figure, ((axes,),) = panels(1, 1, (7.5, 4.2))
    points = [f"points/{point}" for point in range(len(sweep["sweep/status"]))]
    T = [sweep[f"{point}/settings/T"] for point in points]
    U, zero = sweep["points/0/model/parameters/U"], list(sweep["points/0/vertex/matsubara/n"]).index(0)
    for component, spins in SPINS.items():
        F = np.array([sweep[f"{point}/vertex/matsubara/{component}"][0].real for point in points]) / U
        for index, sign, marker in ((zero, "", "o"), (zero - 1, "-", "s")):
            axes.semilogx(T, F[:, zero, index], marker=marker, label=rf"${spins}$, $\nu' = {sign}\pi T$")
    liquid = cold["fermi_liquid/vertex"] / U
    axes.axhline(liquid, color="black", linewidth=1, linestyle="--", label=rf"$\tilde U / (Z^2 U) = {liquid:.3f}$")
    axes.axhline(1, **GUIDE, label="bare vertex")
    axes.set(xlabel="$T / D$", ylabel="$F / U$", title=ANDERSON + r", $\omega = 0$, $\nu = \pi T$")
    axes.legend()
    return figure


def atom(result: Result) -> Figure:
    figure, (row,) = planes.grid(1, 2, r"Hubbard atom, $T = U / 50$, $\omega = 0$")
    for axes, (component, spins) in zip(row, SPINS.items()):
        nu, F = planes.stored_matsubara(result, component)
        values = (F - planes.bare(result.U, component)) / result.U
        planes.draw(axes, nu / result.U, values, rf"$(F - F_0)_{{{spins}}} / U$", unit="U", decades=5)
    return figure
