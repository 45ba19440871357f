"""The s-wave state of the attractive Hubbard model on the Bethe lattice.

Warms it until the pairs break, and draws the pair amplitude and the spectral function with its gap.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, DENSITY = -2.0, 0.75

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--T", default=[0.03, 0.06, 0.08, 0.12], nargs="+", type=float, help="in units of D")
parser.add_argument("--tolerance", default=1e-3, type=float, help="of the loop")
parser.add_argument("--output", default="superconductor.png")
arguments = parser.parse_args()

figure, (order, spectrum) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
options = {"density": DENSITY, "accuracy": arguments.accuracy, "tolerance": arguments.tolerance}
amplitudes, result = [], "metal"
for T in arguments.T:
    result = nk.solve_dmft(nk.anderson(U), T, superconductor=True, start=result, **options)
    amplitudes.append(np.abs(result.expectation(nk.c("dn") * nk.c("up"))))
    print(f"T = {T:g}: pair amplitude {amplitudes[-1]:.4f} after {len(result.history)} iterations")
    spectrum.plot(result.omega, result.spectral[:, 0], label=f"$T$ = {T:g}")

order.plot(arguments.T, amplitudes, "o-")
order.set(xlabel="$T / D$", ylabel=r"$\langle c_\downarrow c_\uparrow \rangle$", xlim=(0, None), ylim=(0, 0.5))
spectrum.set(xlabel=r"$\omega / D$", ylabel=r"$A(\omega) D$", xlim=(-3, 3), ylim=(0, None))
spectrum.legend()
figure.savefig(arguments.output, dpi=150)
