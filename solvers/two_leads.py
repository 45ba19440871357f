"""Two dots in the arms of an interferometer: the conductance oscillates with the flux through the ring.

The leads have different shapes and complex couplings, so that no basis makes the hybridization diagonal.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, LEVELS = 0.3, [-0.15, 0.05]  # one dot holds a spin, and the other is nearly empty

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="draft", choices=["draft", "normal", "high"])
parser.add_argument("--points", default=6, type=int, help="values of the flux")
parser.add_argument("--T", default=1e-5, type=float, help="far below the Kondo temperature, scattering is elastic")
parser.add_argument("--output", default="two_leads.png")
arguments = parser.parse_args()

fluxes, conductances = (np.arange(arguments.points) + 0.5) / arguments.points / 2, []
omega = np.linspace(-0.4, 0.4, 401)
figure, (transport, spectra) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for flux in fluxes:
    left = nk.Lead(nk.FlatBand(0.03), couplings=[1, 1])
    right = nk.Lead(nk.Semicircle(0.03, D=0.6), couplings=[1, np.exp(2j * np.pi * flux)])
    ring = nk.kanamori(U, J=0.0, Up=0.0, eps=LEVELS, bath=[left, right])
    solution = nk.solve(ring, arguments.T, accuracy=arguments.accuracy)
    conductances.append(solution.conductance())
    print(f"flux {flux:.3f} h/e: conductance {conductances[-1]:.4f} e^2/h")
    spectra.plot(omega, solution.green().spectral(omega)[:, 0, 0].real, label=f"{flux:.2f}")
transport.plot(fluxes, conductances, "o-")
transport.set(xlabel="flux in $h / e$", ylabel="conductance in $e^2 / h$", ylim=(0, 2))
spectra.set(xlabel=r"$\omega / D$", ylabel="$D\\,A$ of the first dot")
spectra.legend(title="flux")
figure.savefig(arguments.output, dpi=150)
