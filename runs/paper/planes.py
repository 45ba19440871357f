"""Colour maps of a vertex over (nu, nu'), and the names that they share."""

import numpy as np
import second_order
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from results import Result

from nrgkit.plotting.style import DIVERGING, panels

SPINS = {"updn": r"\uparrow\!\downarrow", "upup": r"\uparrow\!\uparrow"}
LEGS = {"updn": ("up", "up", "dn", "dn"), "upup": ("up", "up", "up", "up")}
PARTS = {"Re": np.real, "Im": np.imag}
RETARDED = "1222"


def grid(rows: int, columns: int, title: str) -> tuple[Figure, np.ndarray]:
    figure, axes = panels(rows, columns, (4.1, 3.2))
    figure.suptitle(title)
    return figure, axes


def draw(
    axes: Axes, nu: np.ndarray, values: np.ndarray, title: str, unit: str = "D", decades: int = 0, limit: float = 0
) -> None:
    """values[nu, nu'] with zero in white and nothing clipped; logarithmic over so many `decades`, if any.

    Maps with the same `limit` have the same colours; by default it is the largest value.
    """
    norm, ticks = _colour_scale(limit or np.abs(values).max(), decades)
    image = axes.pcolormesh(nu, nu, values.T, norm=norm, cmap=DIVERGING, rasterized=True)
    axes.set(xlabel=rf"$\nu / {unit}$", ylabel=rf"$\nu' / {unit}$", title=title, aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5], symmetric=True))
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), ticks=ticks)
    bar.minorticks_off()
    if not decades:
        bar.formatter.set_scientific(False)  # an exponent would run into the title
    bar.ax.set_ylim(min(values.min(), 0), max(values.max(), 0))


def _colour_scale(limit: float, decades: int) -> tuple[Normalize, list[float] | None]:
    if not decades:
        return Normalize(-1.15 * limit, 1.15 * limit), None  # the darkest shades would hide the structure
    top = np.floor(np.log10(limit))
    powers = 10 ** np.arange(top, top - decades, -np.ceil(decades / 3))
    return SymLogNorm(10 ** (top - decades), vmin=-limit, vmax=limit), [*-powers, 0, *powers]


def mark_window(axes: Axes, half_width: float) -> None:
    x, y = half_width * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])
    axes.plot(x, y, color="black", linewidth=0.8)


def fermionic(n: np.ndarray, T: float) -> np.ndarray:
    return (2 * n + 1) * np.pi * T


def bare(U: float, component: str) -> float:
    return U * (component == "updn")


def stored_matsubara(result: Result, component: str) -> tuple[np.ndarray, np.ndarray]:
    """nu, and F[nu, nu'] at the first omega of the file. It is real at particle-hole symmetry."""
    return fermionic(result["vertex/matsubara/n"], result.T), result[f"vertex/matsubara/{component}"][0].real


def sampled_matsubara(result: Result, component: str, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The same at omega = 0 up to `reach`, from the stored PSFs at about 120 evenly spaced Matsubara frequencies."""
    half_step = int(reach / (2 * np.pi * result.T) / 120)
    positive = half_step + (2 * half_step + 1) * np.arange(round(reach / (2 * np.pi * result.T) / (2 * half_step + 1)))
    n = np.concatenate([-positive[::-1] - 1, positive])  # symmetric, so that both diagonals are hit
    return fermionic(n, result.T), result.solution.vertex(*LEGS[component]).matsubara(0, n[:, None], n).real


def keldysh_component(values: np.ndarray, k: str) -> np.ndarray:
    return values[(..., *(int(index) - 1 for index in k))]


def stored_keldysh(result: Result, component: str, k: str = RETARDED) -> tuple[np.ndarray, np.ndarray]:
    """nu, and (F - F0)[omega, nu, nu'] / U with the Keldysh indices `k`."""
    F = result[f"vertex/keldysh/{component}"] - second_order.bare(result.U, component)
    return result["vertex/keldysh/nu"], keldysh_component(F, k) / result.U
