"""A spin that is screened, underscreened and overscreened: entropy and moment against temperature."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import nrgkit as nk

J = 0.3
MODELS = {
    "spin 1/2": nk.kondo(J),
    "spin 1": nk.kondo(J, S=1),
    "spin 1/2, two channels": nk.kondo(J, channels=2),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--accuracy", default="normal", choices=["draft", "normal", "high"])
parser.add_argument("--T", default=1e-8, type=float, help="the lowest temperature, in units of D")
parser.add_argument("--output", default="kondo.png")
arguments = parser.parse_args()

figure, (entropy, moment) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for name, model in MODELS.items():
    result = nk.solve(model, arguments.T, accuracy=arguments.accuracy).thermodynamics()
    screening = f"T_K = {result.kondo_temperature:.3g}" if result.kondo_temperature else "a moment remains"
    print(f"{name}: residual entropy {result.entropy[0] / np.log(2):.3f} ln 2, {screening}")
    entropy.semilogx(result.T, result.entropy, label=name)
    moment.semilogx(result.T, result.T * result.susceptibility, label=name)

entropy.set_yticks(np.log([1, 2**0.5, 2, 3]), ["0", r"$\frac{1}{2} \ln 2$", r"$\ln 2$", r"$\ln 3$"])
entropy.grid(axis="y", linestyle=":")
entropy.set(xlabel="$T / D$", ylabel=r"$S_\mathrm{imp}$")
moment.set(xlabel="$T / D$", ylabel=r"$T \chi_\mathrm{imp}$")
moment.legend()
figure.savefig(arguments.output, dpi=150)
