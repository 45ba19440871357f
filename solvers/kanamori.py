"""Two half-filled orbitals: Hund's coupling locks their spins, and narrows the Kondo resonance."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, GAMMA, T = 0.4, 0.08, 1e-4

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--output", default="kanamori.png")
arguments = parser.parse_args()

figure, (spectrum, entropy) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
omega = np.geomspace(T, 1, 200)
spin = [(nk.n("up", orbital) - nk.n("dn", orbital)) / 2 for orbital in (0, 1)]
for J in (0.0, 0.1):
    solution = nk.solve(nk.kanamori(U, J, bath=nk.FlatBand(GAMMA, D=1.0)), T, accuracy=arguments.accuracy)
    thermodynamics = solution.thermodynamics()
    alignment = 3 * solution.expectation(spin[0] * spin[1])
    print(f"J = {J}: <S_0 . S_1> = {alignment:.4f}, T_K = {thermodynamics.kondo_temperature:.3g}")
    spectrum.semilogx(omega, np.pi * GAMMA * solution.green().spectral(omega)[:, 0, 0], label=f"$J = {J:g}$")
    entropy.semilogx(thermodynamics.T, thermodynamics.entropy)

spectrum.set(xlabel=r"$\omega / D$", ylabel=r"$\pi \gamma A(\omega)$")
spectrum.legend()
entropy.set(xlabel="$T / D$", ylabel=r"$S_\mathrm{imp}$")
figure.savefig(arguments.output, dpi=150)
