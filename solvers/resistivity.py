"""The doped Hubbard model on the square lattice, from a bad metal down to a Fermi liquid.

Draws the resistivity, which ends as T^2, and the optical conductivity, whose Drude peak narrows.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, DENSITY, LATTICE = 8.0, 0.8, nk.square(t=1.0)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--T", default=[1, 0.3, 0.1, 0.03, 0.01, 0.003], nargs="+", type=float, help="in units of t")
parser.add_argument("--tolerance", default=1e-3, type=float, help="of the loop")
parser.add_argument("--output", default="resistivity.png")
arguments = parser.parse_args()

figure, (direct, optical) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
options = {"density": DENSITY, "accuracy": arguments.accuracy, "tolerance": arguments.tolerance}
resistivities, result = [], "metal"
for T in arguments.T:
    result = nk.solve_dmft(nk.anderson(U), T, LATTICE, start=result, **options)
    resistivities.append(result.resistivity())
    print(f"T = {T:g}: resistivity {resistivities[-1]:.4g} hbar/e^2, Z = {result.Z[0, 0]:.3f}")
    omega = np.geomspace(T / 30, 15, 40)
    optical.loglog(omega, result.conductivity(omega), label=f"$T$ = {T:g}")

temperatures = np.array(arguments.T)
direct.loglog(temperatures, resistivities, "o-")
direct.loglog(temperatures, resistivities[-1] * (temperatures / temperatures[-1]) ** 2, "k:", label="$T^2$")
direct.set(xlabel="$T / t$", ylabel=r"$\rho \, e^2 / \hbar$")
direct.legend()
optical.set(xlabel=r"$\omega / t$", ylabel=r"Re $\sigma \, \hbar / e^2$")
optical.legend()
figure.savefig(arguments.output, dpi=150)
