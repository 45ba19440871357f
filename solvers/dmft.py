"""The Hubbard model on the Bethe lattice at U = 2.6 D, where a metal and a Mott insulator coexist.

Converges both, and draws their spectral functions and self-energies.
"""

import argparse

import matplotlib.pyplot as plt

import nrgkit as nk

U = 2.6

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--T", default=1e-4, type=float, help="the temperature, in units of D")
parser.add_argument("--output", default="dmft.png")
arguments = parser.parse_args()
T = arguments.T

figure, (spectrum, damping) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for phase in ("metal", "insulator"):
    result = nk.solve_dmft(nk.anderson(U), T, nk.Bethe(D=1.0), start=phase, accuracy=arguments.accuracy)
    double_occupancy = result.solution.expectation(nk.n("up") * nk.n("dn"))
    print(f"{phase}: {len(result.history)} iterations, double occupancy {double_occupancy:.4f}")
    spectrum.plot(result.omega, result.spectral[:, 0], label=phase)
    damping.loglog(result.omega[result.omega > 0], -result.Sigma[result.omega > 0, 0].imag)

spectrum.set(xlabel=r"$\omega / D$", ylabel=r"$A(\omega) D$", xlim=(-3.5, 3.5), ylim=(0, None))
spectrum.legend()
damping.set(xlabel=r"$\omega / D$", ylabel=r"$-\mathrm{Im}\,\Sigma / D$", xlim=(T, 5), ylim=(1e-5, 1e4))
figure.savefig(arguments.output, dpi=150)
