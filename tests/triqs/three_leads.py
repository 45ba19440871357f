"""Two orbitals on three leads of different shapes, for cthyb. It uses nothing of nrgkit.

`python -m tests.triqs.three_leads FILE` writes what tests/data/reference/three_leads.json holds.
"""

import json
import sys
from pathlib import Path

import numpy as np
from triqs.gf import Gf, LegendreToMatsubara, MeshImFreq
from triqs.operators import c, c_dag
from triqs.operators.util.hamiltonians import h_int_kanamori
from triqs.operators.util.U_matrix import U_matrix_kanamori

SPINS = ["up", "down"]
BLOCKS = [(spin, 2) for spin in SPINS]
MODEL = {
    "beta": 10.0,
    "U": 1.5,
    "J": 0.25,
    "levels": [[-1.5, -0.1], [-0.1, -1.2]],
    "leads": [
        {"shape": "semicircle", "gamma": 0.4, "D": 1.0, "couplings": [1.0, 0.4]},
        {"shape": "flat", "gamma": 0.15, "D": 2.0, "couplings": [-0.3, 1.0]},
        {"shape": "triangle", "gamma": 0.4, "corners": [-0.2, 0.6, 1.4], "couplings": [0.5, 0.8]},
    ],
}
RUNS, SECONDS, FREQUENCIES = 16, 12, 12


def star(lead, nodes=2000):
    """Energies and weights of a quadrature of gamma / pi."""
    x = (np.arange(nodes) + 0.5) * 2 / nodes - 1
    if lead["shape"] == "triangle":
        lower, peak, upper = lead["corners"]
        width = (upper - lower) / 2
        energies = lower + width * (x + 1)
        shape = np.interp(energies, [lower, peak, upper], [0, 1, 0])
    else:
        width = lead["D"]
        energies = width * np.sin(np.pi * x / 2)
        shape = np.pi / 2 * np.cos(np.pi * x / 2) ** (2 if lead["shape"] == "semicircle" else 1)
    return energies, lead["gamma"] * shape * 2 * width / nodes / np.pi


def hybridization(kernel):
    """[point, a, b] for kernel(energies)[point, level]."""
    stars = [(np.outer(lead["couplings"], lead["couplings"]), *star(lead)) for lead in MODEL["leads"]]
    return sum(np.multiply.outer(kernel(energies) @ weights, matrix) for matrix, energies, weights in stars)


def hamiltonian():
    """The keywords of `solve`."""
    levels = np.ndenumerate(MODEL["levels"])
    h_loc0 = sum(float(x) * c_dag(spin, a) * c(spin, b) for (a, b), x in levels for spin in SPINS)
    h_int = h_int_kanamori(SPINS, 2, *U_matrix_kanamori(2, MODEL["U"], MODEL["J"]), MODEL["J"], off_diag=True)
    return {"h_int": h_int, "h_loc0": h_loc0}


def monte_carlo(seed):
    """G[n, a, b] as the mean over spins and transposition, and the sign."""
    from triqs_cthyb import Solver

    beta = MODEL["beta"]
    S = Solver(beta=beta, gf_struct=BLOCKS, n_iw=200, n_tau=2001, n_l=24, delta_interface=True)
    tau = np.linspace(0, beta, 2001)[:, None]
    for _, block in S.Delta_tau:
        block.data[:] = hybridization(lambda e: -np.exp(-tau * e) / (1 + np.exp(-beta * e)))
    cycles = {"n_cycles": 10**9, "max_time": SECONDS, "length_cycle": 10, "n_warmup_cycles": 1000}
    S.solve(**hamiltonian(), **cycles, random_name="mt19937", random_seed=seed, measure_G_l=True, verbosity=0)
    G = Gf(mesh=MeshImFreq(beta, "Fermion", FREQUENCIES), target_shape=[2, 2])
    G << LegendreToMatsubara((S.G_l["up"] + S.G_l["down"]) / 2)
    return (G.data + G.data.transpose(0, 2, 1))[FREQUENCIES:] / 2, S.average_sign


def main():
    G, signs = map(np.array, zip(*map(monte_carlo, range(1, RUNS + 1))))
    parts = np.stack([G.real, G.imag], -1)
    record = {
        "source": f"TRIQS/cthyb 3.3.0, run by tests/triqs/three_leads.py: {RUNS} runs of {SECONDS} s with G_l.",
        "layout": "A Kanamori interaction with U' = U - 2J. G and its standard error are [n, orbital, orbital, re/im].",
        "model": MODEL,
        "sign": round(float(signs.real.mean()), 3),
        "G": parts.mean(0).round(6).tolist(),
        "error": (parts.std(0, ddof=1) / np.sqrt(RUNS)).round(6).tolist(),
    }
    Path(sys.argv[1]).write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    main()
