"""Quantum dots on leads: between two superconductors, and in an interferometer."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from results import Result

from nrgkit.plotting.style import GUIDE, panels


def josephson(result: Result) -> Figure:
    figure, ((spectra, current),) = panels(1, 2, (4.8, 3.6))
    figure.suptitle(r"A dot between two superconductors, $U = 3\,\Delta$, $T = 0$")
    phases, omega = result["sweep/parameters/phase"] / np.pi, result["points/0/green/real/omega"]
    A = np.array([-result[f"points/{i}/green/real/G"][:, 0, 0].imag / np.pi for i in range(len(phases))])
    mesh = spectra.pcolormesh(phases, omega, A.T.clip(0.01), norm=LogNorm(), cmap="Blues", rasterized=True)
    figure.colorbar(mesh, label=r"$\Delta\, A$")
    spectra.set(xlabel=r"$\varphi / \pi$", ylabel=r"$\omega / \Delta$", ylim=(-1.5, 1.5))

    values, spins = result["sweep/values/supercurrent_0"], result["sweep/values/ground_spin"]
    for spin, name in (0, "singlet"), (0.5, "doublet"):
        current.plot(phases[spins == spin], values[spins == spin], "o-", label=name)
    current.axhline(0, **GUIDE)
    current.set(xlabel=r"$\varphi / \pi$", ylabel=r"$I$ in $2 e \Delta / \hbar$")
    current.legend(title="ground state")
    return figure


def two_leads(result: Result) -> Figure:
    figure, ((diagonal, between),) = panels(1, 2, (4.4, 3.4))
    figure.suptitle(rf"Two dots in an interferometer, $U = {result.U:g}\,D$, $T = {result.T:g}\,D$")
    omega, G = result["green/real/omega"], result["green/real/G"]
    A = (G.conj().mT - G) / (2j * np.pi)
    diagonal.plot(omega, A[:, 0, 0].real, label="first dot")
    diagonal.plot(omega, A[:, 2, 2].real, label="second dot")
    between.plot(omega, A[:, 0, 2].real, label="real part")
    between.plot(omega, A[:, 0, 2].imag, label="imaginary part")
    for panel, name in (diagonal, "aa"), (between, "01"):
        panel.set(xlabel=r"$\omega / D$", ylabel=rf"$D\,A_{{{name}}}$", xlim=(-0.4, 0.4))
        panel.legend()
    return figure
