"""A DMFT loop of one's own, with nrgkit as the impurity solver: the Hubbard model on the hypercubic lattice."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import wofz

import nrgkit as nk

U, T, MIXING, TOLERANCE = 2.0, 0.01, 0.8, 2e-3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--output", default="own_dmft_loop.png")
arguments = parser.parse_args()

omega = T * np.sinh(np.linspace(-7.5, 7.5, 500))  # any mesh will do; this one is dense near zero
Sigma = np.full(len(omega), U / 2, complex)
Delta = None
for iteration in range(1, 41):
    zeta = omega + U / 2 - Sigma
    G_lattice = -1j * np.sqrt(np.pi) * wofz(zeta)  # for the density of states exp(-e^2) / sqrt(pi)
    wanted = zeta - 1 / G_lattice
    Delta = wanted if Delta is None else MIXING * wanted + (1 - MIXING) * Delta

    Sigma, G, solution = nk.solve_impurity(nk.anderson(U), T, omega, Delta, accuracy=arguments.accuracy)

    mismatch = np.abs(G - G_lattice).max() / np.abs(G).max()
    print(f"iteration {iteration}: impurity and lattice differ by {mismatch:.1e}")
    if mismatch < TOLERANCE:
        break
else:
    raise SystemExit("the loop has not converged")
print(f"double occupancy {solution.expectation(nk.n('up') * nk.n('dn')):.4f}")

figure, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
axes.plot(omega, -G.imag / np.pi)
axes.set(xlabel=r"$\omega$", ylabel=r"$A(\omega)$", xlim=(-5, 5), ylim=(0, None))
figure.savefig(arguments.output, dpi=150)
