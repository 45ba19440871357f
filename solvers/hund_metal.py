"""A Hund metal: three orbitals with two electrons on the Bethe lattice, after Stadler et al., PRL 115, 136401.

The orbital degrees of freedom are screened at a far higher energy than the spin. The program converges the DMFT loop,
and draws the spectral function and the two local susceptibilities, whose peaks mark these scales.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

U, J, DENSITY = 2.25, 0.5, 2 / 3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="draft", choices=["draft", "normal", "high"])
parser.add_argument("--T", default=1e-4, type=float, help="the temperature, in units of D")
parser.add_argument("--checkpoint", help="a folder from which an interrupted run continues")
parser.add_argument("--output", default="hund_metal.png")
arguments = parser.parse_args()
T = arguments.T

model = nk.hund(U, J, eps=-1.5 * (U - J))  # the middle of the atom's plateau with two electrons
options = {"accuracy": arguments.accuracy, "tolerance": 3e-3, "checkpoint": arguments.checkpoint}
result = nk.solve_dmft(model, T, nk.Bethe(D=1.0), density=DENSITY, callback=print, **options)
print(f"{result.solution.symmetry}: {len(result.history)} iterations")

spin = sum(nk.n("up", a) - nk.n("dn", a) for a in range(3)) / 2
orbital = sum(nk.n(s, 0) - nk.n(s, 1) for s in ("up", "dn")) / 2
omega = np.geomspace(T, 10, 200)

figure, (spectrum, response) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
spectrum.plot(result.omega, result.spectral[:, 0])
spectrum.set(xlabel=r"$\omega / D$", ylabel=r"$A(\omega) D$", xlim=(-3, 4.5), ylim=(0, None))
for name, operator in (("spin", spin), ("orbital", orbital)):
    absorption = result.solution.susceptibility(operator).retarded(omega).imag
    print(f"the {name} susceptibility peaks at omega = {omega[absorption.argmax()]:.2g}")
    response.loglog(omega, absorption, label=name)
response.set(xlabel=r"$\omega / D$", ylabel=r"$\mathrm{Im}\,\chi(\omega) D$", xlim=(T, 10), ylim=(1e-3, None))
response.legend()
figure.savefig(arguments.output, dpi=150)
