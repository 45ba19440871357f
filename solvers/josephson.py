"""A quantum dot between two superconductors: Andreev levels, and the Josephson current across the 0-pi transition."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, BAND = 3.0, nk.FlatBand(gamma=0.45, D=50.0)  # in units of the gap

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--points", default=12, type=int, help="phase differences")
parser.add_argument("--output", default="josephson.png")
arguments = parser.parse_args()

figure, (levels, current, spectrum) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
phases, currents = np.pi * (np.arange(arguments.points) + 0.5) / arguments.points, []
for phase in phases:
    leads = [nk.Lead(BAND, gap=1.0, phase=phase), nk.Lead(BAND, gap=1.0)]
    solution = nk.solve(nk.anderson(U, bath=leads), T=0.0, accuracy=arguments.accuracy)
    states = solution.subgap_states()
    currents.append(solution.supercurrent(0))
    print(f"phase {phase:.3f}: spin {states.spins[0]:g}, current {currents[-1]:+.4f}")
    for energy, spin in zip(states.energies, states.spins):
        levels.plot(phase / np.pi, energy, "o" if spin else "s", color="C1" if spin else "C0")
levels.set(xlabel=r"$\varphi / \pi$", ylabel=r"$(E - E_0) / \Delta$", title="singlets (squares) and doublet (circles)")
current.plot(phases / np.pi, currents, "o-")
current.set(xlabel=r"$\varphi / \pi$", ylabel=r"$I$ in $2 e \Delta / \hbar$", title="Josephson current")

omega = np.linspace(-3, 3, 2401)
spectrum.semilogy(omega, solution.green().spectral(omega)[:, 0, 0].real.clip(1e-3))
spectrum.set(xlabel=r"$\omega / \Delta$", ylabel=r"$\Delta A$", title=rf"$\varphi = {phases[-1] / np.pi:.2f}\,\pi$")
figure.savefig(arguments.output, dpi=150)
