"""The Anderson-Holstein model: phonon sidebands, the softening of the phonon, and the retarded vertex."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, OMEGA0, GAMMA, T = 0.1, 0.2, 0.08, 0.02  # in units of D
COUPLINGS = {0.05: 4, 0.1: 6, 0.14: 8}  # g, and the levels that it needs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--points", type=int, default=len(COUPLINGS), help="how many of the couplings to take")
parser.add_argument("--without-vertex", action="store_true", help="which takes most of the time")
parser.add_argument("--output", default="holstein.png")
arguments = parser.parse_args()

figure, (electrons, phonons, exchange) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
omega = np.linspace(-0.6, 0.6, 601)
transfer = np.linspace(0, 2 * OMEGA0, 401)
solutions = {}
for g, levels in list(COUPLINGS.items())[: arguments.points]:
    b, model = nk.boson(levels), nk.holstein(U, g, OMEGA0, levels, bath=nk.FlatBand(GAMMA))
    solution = solutions[g] = nk.solve(model, T, accuracy=arguments.accuracy)
    pairs, quanta = solution.expectation(nk.n("up") * nk.n("dn")), solution.expectation(b.dag() * b)
    print(f"g = {g:g}: double occupancy {pairs:.4f}, phonons {quanta:.4f}")
    electrons.plot(omega, -GAMMA * solution.green().retarded(omega)[:, 0, 0].imag, label=f"$g = {g:g}\\,D$")
    phonons.plot(transfer, solution.susceptibility(b + b.dag()).retarded(transfer).imag / np.pi)
electrons.set(xlabel=r"$\omega / D$", ylabel=r"$\pi \Delta A$", title="electrons")
electrons.legend()
phonons.axvline(OMEGA0, color="k", linestyle=":")
phonons.set(xlabel=r"$\omega / D$", ylabel=r"$D\,\mathrm{Im}\,\chi_{xx} / \pi$", title=r"phonon, $x = b + b^\dagger$")

if not arguments.without_vertex:
    g = min(solutions)
    F = solutions[g].vertex("up", "up", "dn", "dn").keldysh(transfer, 0.0, 0.0)[:, 1, 1, 0, 1]
    exchange.plot(transfer, 2 * F.real / U, label="real part")
    exchange.plot(transfer, 2 * F.imag / U, label="imaginary part")
    exchange.axhline(1, color="k", linestyle=":")
    exchange.set(xlabel=r"$\omega / D$", ylabel=r"$2 F^{2212}_{\uparrow\downarrow} / U$")
    exchange.set_title(rf"vertex at $\nu = \nu' = 0$, $g = {g:g}\,D$")
    exchange.legend()
figure.savefig(arguments.output, dpi=150)
