"""A quantum dot between two leads, with a second dot at its side: the two-stage Kondo effect.

On cooling, the leads screen the first spin and the conductance rises. Then the second spin is screened, and it falls.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, GAMMA, HOPPING = 0.2, 0.03, 0.009
SPINS = ("up", "dn")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--points", default=13, type=int, help="temperatures of the conductance")
parser.add_argument("--output", default="double_dot.png")
arguments = parser.parse_args()

dots = sum(U * (nk.n("up", dot) - 0.5) * (nk.n("dn", dot) - 0.5) for dot in (0, 1))
tunnelling = sum(HOPPING * nk.c_dag(spin, 0) * nk.c(spin, 1) for spin in SPINS)
model = nk.Model(dots + tunnelling + tunnelling.dag(), {(spin, 0): nk.FlatBand(GAMMA, D=1.0) for spin in SPINS})

temperatures = np.geomspace(1e-7, 0.1, arguments.points)
solutions = (nk.solve(model, T, accuracy=arguments.accuracy) for T in temperatures)
coldest = next(solutions)
conductances = [coldest.conductance(), *(solution.conductance() for solution in solutions)]
thermodynamics = coldest.thermodynamics()
print(f"symmetry: {coldest.symmetry}")
print(f"conductance: at most {max(conductances):.3f} e^2/h, and {conductances[0]:.3f} e^2/h when coldest")

figure, (transport, entropy) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained", sharex=True)
transport.semilogx(temperatures, conductances, "o-")
transport.set(xlabel="$T / D$", ylabel="conductance in $e^2 / h$", ylim=(0, 2))
entropy.semilogx(thermodynamics.T, thermodynamics.entropy / np.log(2))
entropy.set(xlabel="$T / D$", ylabel=r"$S_\mathrm{imp} / \ln 2$")
figure.savefig(arguments.output, dpi=150)
