"""The hysteresis of the Mott transition on the Bethe lattice. Each value of U starts from the solution at the last."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

LOWEST, HIGHEST = 2.2, 3.1

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--points", default=19, type=int, help="values of U in each direction")
parser.add_argument("--T", default=1e-4, type=float, help="the temperature, in units of D")
parser.add_argument("--output", default="hysteresis.png")
arguments = parser.parse_args()

figure, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
rising = np.linspace(LOWEST, HIGHEST, arguments.points)
for phase, values, marker in (("metal", rising, ">-"), ("insulator", rising[::-1], "<-")):
    result, double_occupancy, survives = phase, [], []
    for U in values:
        result = nk.solve_dmft(nk.anderson(U), arguments.T, start=result, accuracy=arguments.accuracy)
        double_occupancy.append(result.solution.expectation(nk.n("up") * nk.n("dn")))
        survives.append((result.history[-1].A0 > 0.1) == (phase == "metal"))
        print(f"U = {U:.3f}: double occupancy {double_occupancy[-1]:.5f}, A(0) = {result.history[-1].A0:.3g}")
    last = sum(survives) - 1
    print(f"the {phase} ends between U = {values[last]:.3f} and {values[last + 1]:.3f}")
    axes.plot(values, double_occupancy, marker, label=f"from the {phase}")

axes.set(xlabel="$U / D$", ylabel="double occupancy")
axes.legend()
figure.savefig(arguments.output, dpi=150)
