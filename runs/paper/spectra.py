"""Curves over one real frequency: the power laws of the Mahan model, and the spectral functions."""

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from results import Result

from nrgkit.plotting import susceptibility
from nrgkit.plotting.style import GUIDE, panels

WIDE = (5.6, 4.0)


def mahan(result: Result) -> Figure:
    figure, ((above, below),) = panels(1, 2, WIDE)
    U, charge = result.U, np.arctan(np.pi * result.U / 2) / np.pi  # the exact phase shift over pi
    alpha = 2 * charge - charge**2
    omega, nu, (nu2,), F = (result[f"xray/vertex/{name}"] for name in ("omega", "nu", "nu2", "F"))
    figure.suptitle(rf"Mahan model, $U = {U:g}\,D$, $T = 0$, $\nu' = {nu2:g}\,D$")
    curves, positive = dict(zip(nu, -F[:, :, 0].T / U)), omega > 0

    large = [each for each in nu if abs(each) > 1]
    for each, marker in zip(large, "ox"):
        x, y = omega[positive][::2], curves[each][positive][::2].imag
        above.loglog(x, y, marker, fillstyle="none", markersize=6, label=rf"$\nu = {each:g}\,D$")
    x, absorption = result["xray/omega"], -U * result["xray/chi"].imag
    above.loglog(x[x <= 1], absorption[x <= 1], linewidth=1.2, label=r"$-U\,\mathrm{Im}\,\chi$, two-point")
    _power_law(above, x, absorption, (1e-6, 1e-2), alpha, "--", rf"$\omega^{{-\alpha}}$, $\alpha = {alpha:.3f}$")
    above.set(xlabel=r"$\omega / D$", ylabel=r"$-\mathrm{Im}\,F / U$", title="above the threshold")

    x, small = -omega[~positive], [each for each in nu if abs(each) < 1]
    for each in small:
        below.loglog(x, curves[each][~positive].real, label=rf"$\nu = -10^{{{np.log10(-each):.0f}}} D$")
    lowest, highest = (curves[each][~positive].real for each in (small[0], small[-1]))
    _power_law(below, x, highest, (1e-7, 1e-5), alpha, "--", r"$|\omega|^{-\alpha}$")
    label = rf"$|\omega|^{{-\delta / \pi}}$, $\delta / \pi = {charge:.3f}$"
    _power_law(below, x, lowest, (1e-4, 1e-1), charge, ":", label)
    below.set(xlabel=r"$-\omega / D$", ylabel=r"$-\mathrm{Re}\,F / U$", title="below the threshold")
    above.legend()
    below.legend()
    return figure


def _power_law(
    axes: Axes, x: np.ndarray, y: np.ndarray, ends: tuple[float, float], exponent: float, style: str, label: str
) -> None:
    """A line with the exact slope, a little above the curve."""
    height = 1.35 * y[np.abs(np.log(x / ends[0])).argmin()]
    line = height * (np.array(ends) / ends[0]) ** -exponent
    axes.loglog(ends, line, color="black", linestyle=style, linewidth=1.2, label=label)


def spectral_functions(anderson: Result, metal: Result, insulator: Result) -> Figure:
    figure, ((left, right),) = panels(1, 2, WIDE)
    left.plot(*_spectral_function(anderson))
    left.axhline(1 / (np.pi * anderson.run["bath"]["gamma"]), **GUIDE, label=r"Friedel sum rule, $1 / \pi \Delta$")
    left.set(xlim=(-0.4, 0.4), title=r"Anderson model, $U = 5\Delta = 0.2\,D$, $T = 10^{-4} D$")
    right.plot(*_spectral_function(metal), label="metal")
    right.plot(*_spectral_function(insulator), label="insulator")
    right.axhline(2 / np.pi, **GUIDE, label=r"$2 / \pi D$")
    right.set(xlim=(-3.5, 3.5), title=r"Bethe lattice, $U = 2.6\,D$, $T = 10^{-4} D$")
    for axes in (left, right):
        axes.set(xlabel=r"$\omega / D$", ylabel=r"$A(\omega)\,D$", ylim=(0, None))
        axes.legend(loc="upper right", bbox_to_anchor=(1, 0.94))
    return figure


def _spectral_function(result: Result) -> tuple[np.ndarray, np.ndarray]:
    return result["green/real/omega"], -result["green/real/G"][:, 0, 0].imag / np.pi


def paramagnon(result: Result) -> Figure:
    with h5py.File(result.path) as file:
        return susceptibility.draw(file["susceptibility"])["spin"]
