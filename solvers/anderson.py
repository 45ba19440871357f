"""The symmetric Anderson model: its Kondo resonance, its quasiparticles and its Matsubara vertex."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, GAMMA, T = 0.2, 0.04, 0.01

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--output", default="anderson.png")
arguments = parser.parse_args()

solution = nk.solve(nk.anderson(U, bath=nk.FlatBand(GAMMA, D=1.0)), T, accuracy=arguments.accuracy)
liquid = solution.fermi_liquid()
print(f"double occupancy {solution.expectation(nk.n('up') * nk.n('dn')):.4f}")
print(f"ground state: Z = {liquid.Z:.4f}, F(0) / U = {liquid.vertex / U:.3f}, Wilson ratio {liquid.wilson_ratio:.3f}")

figure, (spectrum, *maps) = plt.subplots(1, 3, figsize=(12.5, 3.6), layout="constrained")
omega = np.linspace(-2 * U, 2 * U, 401)
spectrum.plot(omega, np.pi * GAMMA * solution.green().spectral(omega)[:, 0, 0])
spectrum.set(xlabel=r"$\omega / D$", ylabel=r"$\pi \gamma A(\omega)$", ylim=(0, 1))

n = np.arange(-12, 12)
nu = (2 * n + 1) * np.pi * T
for axes, spin, label in zip(maps, ("dn", "up"), (r"\uparrow\downarrow", r"\uparrow\uparrow")):
    F = solution.vertex("up", "up", spin, spin).matsubara(0, n[None, :], n[:, None]).real / U
    figure.colorbar(axes.pcolormesh(nu, nu, F))
    axes.set(xlabel=r"$\nu / D$", ylabel=r"$\nu' / D$", title=rf"$F_{{{label}}} / U$ at $\omega = 0$", aspect=1)
figure.savefig(arguments.output, dpi=150)
