"""The Hubbard atom, solved exactly: one vertex in the Matsubara and in the Keldysh formalism."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import SymLogNorm

import nrgkit as nk

U, T = 1.0, 0.02

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "--accuracy", default="normal", choices=["draft", "normal", "high"], help="an atom is exact at each"
)
parser.add_argument("--output", default="hubbard_atom.png")
arguments = parser.parse_args()

vertex = nk.solve_exact(nk.anderson(U), T).vertex("up", "up", "dn", "dn")
n, nu = np.arange(-16, 16), np.linspace(-U, U, 200)
matsubara = vertex.matsubara(0, n[None, :], n[:, None])
retarded = 2 * vertex.keldysh(0, nu[None, :], nu[:, None], nk.Lorentzian(T))[..., 0, 1, 1, 1]
print(f"F / U at nu = nu' = pi T: {vertex.matsubara(0, 0, 0).real / U:.6g}")

panels = [
    (r"Matsubara $F_{\uparrow\downarrow} / U$", (2 * n + 1) * np.pi * T, matsubara.real),
    (r"$2\,\mathrm{Re}\,F^{1222}_{\uparrow\downarrow} / U$", nu, retarded.real),
    (r"$2\,\mathrm{Im}\,F^{1222}_{\uparrow\downarrow} / U$", nu, retarded.imag),
]
figure, row = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
for axes, (title, frequencies, F) in zip(row, panels):
    reach = np.abs(F).max() / U
    colours = SymLogNorm(1, vmin=-reach, vmax=reach)
    figure.colorbar(axes.pcolormesh(frequencies / U, frequencies / U, F / U, cmap="RdBu_r", norm=colours))
    axes.set(xlabel=r"$\nu / U$", ylabel=r"$\nu' / U$", title=title, aspect=1)
figure.savefig(arguments.output, dpi=150)
