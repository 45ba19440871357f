"""The figures of a lattice: A(k, omega) along a path, the Fermi surface, and the optical conductivity."""

import h5py
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from nrgkit.io.result_tree import read_tree
from nrgkit.plotting.parts import title
from nrgkit.plotting.style import COLOURS, GUIDE, panels

INTENSITY = "magma_r"
SATURATED = 99.7  # the percentile from which all has one colour, since a cold quasiparticle peak has no useful height


def spectral(group: h5py.Group) -> Figure:
    data = read_tree(group)
    figure, ((axes,),) = panels(1, 1, (7.0, 4.4))
    omega, order = np.unique(data["omega"], return_index=True)
    A = data["A"][:, order]
    image = axes.pcolormesh(data["distance"], omega, A.T, cmap=INTENSITY, norm=_norm(A), rasterized=True)
    figure.colorbar(image, label=r"$A(k, \omega)$", extend="max")
    for tick in data["ticks"][1:-1]:
        axes.axvline(tick, **GUIDE)
    axes.axhline(0, **GUIDE)
    axes.set_xticks(data["ticks"], [label.replace("$", "") for label in data["labels"]])
    axes.set(ylabel=r"$\omega$", title=title(group))
    return figure


def fermi_surface(group: h5py.Group) -> Figure:
    data = read_tree(group)
    figure, ((axes,),) = panels(1, 1, (5.2, 4.2))
    k, A = data["mesh"], data["A"]
    image = axes.pcolormesh(k, k, A.T, cmap=INTENSITY, norm=_norm(A), rasterized=True)
    figure.colorbar(image, label="$A(k, 0)$", extend="max")
    axes.plot(*data["k"].T[:2], ".", color=COLOURS[5], markersize=1)
    axes.set(xlabel="$k_1$", ylabel="$k_2$", aspect="equal")
    figure.suptitle(title(group))
    return figure


def transport(group: h5py.Group) -> Figure | None:
    data = read_tree(group)
    if "omega" not in data:
        return None
    figure, ((axes,),) = panels(1, 1, (5.6, 3.8))
    order, sigma = data["omega"].argsort(), data["conductivity"]
    axes.plot(data["omega"][order], sigma[order])
    if 0 < 100 * np.median(sigma) < sigma.max():  # the Drude peak would hide all else
        axes.set(yscale="log", ylim=(np.median(sigma) / 100, None))
    unit = ", SI" if data["units"] == "SI" else ""
    axes.set(xlabel=r"$\omega$", ylabel=rf"Re $\sigma(\omega)${unit}", title=title(group))
    return figure


def _norm(A: np.ndarray) -> PowerNorm:
    return PowerNorm(0.5, 0, np.percentile(A, SATURATED) or None)
