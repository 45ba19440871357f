"""The Anderson-Holstein model: the electrons, the phonon, and the vertex along the frequency that they exchange."""

import numpy as np
from matplotlib.figure import Figure
from results import Result

from nrgkit.plotting.style import GUIDE, panels


def holstein(result: Result) -> Figure:
    figure, ((electrons, phonon, vertex),) = panels(1, 3, (4.2, 3.4))
    g, omega0, gamma = (result[f"model/parameters/{name}"] for name in ("g", "omega0", "gamma"))
    figure.suptitle(rf"Anderson-Holstein model, $U = {result.U:g}\,D$, $g = {g:g}\,D$, $\omega_0 = {omega0:g}\,D$")

    electrons.plot(result["green/real/omega"], -gamma * result["green/real/G"][:, 0, 0].imag)
    electrons.set(ylabel=r"$\pi \Delta A$", title="electrons")

    phonon.plot(result["correlators/phonon/w1"], -result["correlators/phonon/values"][:, 1, 0].imag / np.pi)
    phonon.set(ylabel=r"$D\,\mathrm{Im}\,\chi_{xx} / \pi$", title=r"phonon, $x = b + b^\dagger$")

    omega, F = result["vertex/keldysh/omega"], 2 * result["vertex/keldysh/updn"][:, 0, 0, 1, 1, 0, 1] / result.U
    vertex.plot(omega, F.real, label="real part")
    vertex.plot(omega, F.imag, label="imaginary part")
    vertex.set(ylabel=r"$F^{2212}_{\uparrow\downarrow} / F_0$", title=r"vertex at $\nu = \nu' = 0$")
    vertex.legend()

    for panel in (electrons, phonon, vertex):
        panel.axvline(omega0, **GUIDE)
        panel.set(xlabel=r"$\omega / D$")
    return figure
