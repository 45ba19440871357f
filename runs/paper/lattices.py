"""What DMFT gives on a lattice: the doped square lattice, and an s-wave superconductor."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from results import Result

from nrgkit.plotting.lattice import INTENSITY
from nrgkit.plotting.style import COLOURS, GUIDE, panels


def square_lattice(result: Result) -> Figure:
    figure, ((bands, surface, optical),) = panels(1, 3, (4.2, 3.6))
    figure.suptitle(rf"Square lattice, $U = {result.U:g}\,t$, $t' = -0.3\,t$, density 0.85, $T = {result.T:g}\,t$")
    _intensity(bands, result["spectral/distance"], result["spectral/omega"], result["spectral/A"])
    bands.set_xticks(result["spectral/ticks"], result["spectral/labels"])
    bands.set(ylabel=r"$\omega / t$", title=r"$A(k, \omega)$")

    k = 2 * result["fermi_surface/mesh"]
    _intensity(surface, k, k, result["fermi_surface/A"])
    surface.plot(*2 * result["fermi_surface/k"].T, ".", color=COLOURS[5], markersize=1)
    surface.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", title="$A(k, 0)$", aspect="equal")

    optical.semilogy(result["transport/omega"], result["transport/conductivity"])
    optical.set(xlabel=r"$\omega / t$", ylabel=r"Re $\sigma \, \hbar / e^2$", title="optical conductivity")
    return figure


def superconductor(result: Result) -> Figure:
    figure, ((local, bands),) = panels(1, 2, (4.6, 3.6))
    figure.suptitle(rf"Bethe lattice, $U = {result.U:g}\,D$, density 0.75, $T = {result.T:g}\,D$")
    A = -result["dmft/cell/G"][:, 0, 0].imag / np.pi
    local.plot(result["dmft/omega"], A[:, 0], label="normal")
    local.plot(result["dmft/omega"], A[:, 1], label="anomalous")
    local.axhline(0, **GUIDE)
    local.set(xlabel=r"$\omega / D$", ylabel=r"$A(\omega) D$", xlim=(-2, 2))
    local.legend()

    _intensity(bands, result["spectral/k"], result["spectral/omega"], result["spectral/A"])
    bands.set(xlabel=r"$\epsilon_k / D$", ylabel=r"$\omega / D$", title=r"$A(k, \omega)$")
    return figure


def _intensity(axes: Axes, x: np.ndarray, y: np.ndarray, A: np.ndarray) -> None:
    axes.pcolormesh(x, y, A.T, cmap=INTENSITY, norm=PowerNorm(0.5, 0, np.percentile(A, 99.5)), rasterized=True)
