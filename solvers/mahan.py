"""The x-ray edge of the Mahan model: the power laws of absorption and of the vertex, and inelastic scattering."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, GAMMA = 0.5, 0.2  # the attraction of the core hole and its half-width, in units of D

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--output", default="mahan.png")
arguments = parser.parse_args()

xray = nk.solve(nk.mahan(U), T=0, accuracy=arguments.accuracy).xray()
charge = xray.phase_shift / np.pi
alpha = 2 * charge - charge**2
print(f"phase shift {xray.phase_shift:.5f}, exact {np.arctan(np.pi * U / 2):.5f}; exponent {alpha:.4f}")

figure, (above, below, scattering) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
omega = np.geomspace(1e-7, 1, 85)
absorption = -xray.chi(omega).imag
above.loglog(omega, absorption, label=r"$-\mathrm{Im}\,\chi$")
above.loglog(omega[::4], -xray.vertex(omega[::4], 100, 300).imag / U**2, "o", label=r"$-\mathrm{Im}\,F / U^2$")
above.loglog(omega, 1.5 * absorption[0] * (omega / omega[0]) ** -alpha, "k:", label=r"$\omega^{-\alpha}$")
above.set(xlabel=r"$\omega / D$", title=r"above the threshold, $\nu, \nu' \gg D$")

for power in (-7, -4, -1):
    below.loglog(omega, -xray.vertex(-omega, -(10.0**power), 100).real / U, label=rf"$\nu = -10^{{{power}}} D$")
below.loglog(omega[10:70], 0.7 * omega[10:70] ** -charge, "k--", label=r"$|\omega|^{-\delta / \pi}$")
below.loglog(omega[:50], 0.6 * omega[:50] ** -alpha, "k:", label=r"$|\omega|^{-\alpha}$")
below.set(xlabel=r"$-\omega / D$", ylabel=r"$-\mathrm{Re}\,F / U$", title=r"below the threshold, $\nu' \gg D$")

loss = np.linspace(0.005, 1.5, 150)
for incident in (-0.2, 0.0, 0.3):
    scattering.plot(loss, xray.rixs(incident, loss, GAMMA), label=rf"$\omega_\mathrm{{in}} = {incident:g}\,D$")
scattering.set(xlabel="energy loss / $D$", ylabel="intensity", title="resonant inelastic scattering")

for axes in figure.axes:
    axes.legend()
figure.savefig(arguments.output, dpi=150)
