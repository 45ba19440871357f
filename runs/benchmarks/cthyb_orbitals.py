"""G and Sigma of Kanamori orbitals beside cthyb, and the time that it needs for the same error. It needs TRIQS.

Errors are the largest below nu = D / 2, relative to the largest G and to the largest Sigma without its Hartree term.
Those of nrgkit are against the mean of independent Monte Carlo runs, and so include the noise of that mean. cthyb
measures Legendre coefficients, and averages over equal flavours. Its time is extrapolated by the square-root law.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import error, options, solve, start, table, timed
from scipy.special import spherical_jn
from triqs.gf import Fourier, SemiCircular
from triqs.operators import n
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs_cthyb import Solver

import nrgkit as nk

U, J, BATH, HIGHEST = 1.5, 0.25, nk.Semicircle(0.5), 0.5
CASES = {  # the levels, and T
    "kanamori3": ([-1.4] * 3, 0.02),
    "cold3": ([-1.4] * 3, 0.002),
    "split2": ([-1.0, -0.8], 0.02),
    "split3": ([-1.5, -1.5, -1.2], 0.02),
}
SPINS = "up", "down"
WARM_UP = 3000  # cycles; after 300, G can still be off by half


def indices(T: float) -> np.ndarray:
    return np.arange(round(HIGHEST / (2 * np.pi * T)))


def monte_carlo(levels: list[float], T: float, seconds: int, seed: int) -> np.ndarray:
    """G[n, orbital]. A cycle grows with the perturbation order, as the autocorrelation does."""
    count, n_iw, orders = len(levels), round(20 / T), np.arange(round(6 / T**0.5))
    blocks = [(f"{spin}_{a}", 1) for spin in SPINS for a in range(count)]
    solver = Solver(1 / T, blocks, n_iw, n_tau=6 * n_iw + 1, n_l=len(orders), delta_interface=True)
    for name, G in solver.G_iw.copy():
        G << BATH.gamma / 2 * SemiCircular(1.0)
        solver.Delta_tau[name] << Fourier(G)
    solver.solve(
        h_int=h_int_kanamori(SPINS, count, *U_matrix_kanamori(count, U, J)[:2], J, off_diag=False),
        h_loc0=sum(eps * n(f"{spin}_{a}", 0) for spin in SPINS for a, eps in enumerate(levels)),
        **{"n_cycles": 10**9, "max_time": seconds, "n_warmup_cycles": WARM_UP, "length_cycle": round(1 / T)},
        **{"measure_G_l": True, "measure_G_tau": False, "move_double": False, "random_seed": seed, "verbosity": 0},
    )
    # Boehnke et al., PRB 84, 075145. TRIQS would take minutes, for all the frequencies that it holds.
    m = indices(T)[:, None]
    transform = (-1) ** m * 1j ** (orders + 1) * np.sqrt(2 * orders + 1) * spherical_jn(orders, (m + 0.5) * np.pi)
    values = np.array([[transform @ solver.G_l[f"{spin}_{a}"].data[:, 0, 0] for a in range(count)] for spin in SPINS])
    return np.array([values[:, np.equal(levels, eps)].mean((0, 1)) for eps in levels]).T


def nrg(levels: list[float], T: float, **settings: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """G and Sigma as [n, orbital], and the Hartree term."""
    model = nk.kanamori(U, J, len(levels), levels, bath=BATH)
    solution, up = solve(model, T, **settings), [i for i, flavour in enumerate(model.flavours) if flavour.name == "up"]
    G, Sigma = solution.green().matsubara(indices(T)), solution.self_energy().matsubara([*indices(T), 10**9])
    return G[:, up, up], Sigma[:-1, up, up], Sigma[-1, up, up].real


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--presets", nargs="+", default=["draft", "normal"])
    parser.add_argument("--runs", type=int, default=6, help="of cthyb")
    parser.add_argument("--seconds", type=int, default=60, help="of each")
    arguments = parser.parse_args()
    runs, seconds, small = (2, 2, {"nz": 1, "keep": 60}) if arguments.quick else (arguments.runs, arguments.seconds, {})
    start()

    def rows() -> Iterator[list]:
        for name in arguments.cases:
            (levels, T), before = CASES[name], time.process_time()
            G = np.array([monte_carlo(levels, T, seconds, 1000 * seed + 17) for seed in range(runs)])
            spent, z = time.process_time() - before, 1j * np.pi * T * (2 * indices(T)[:, None] + 1)
            Sigma = z - levels - BATH.retarded(z) - 1 / G
            for preset in arguments.presets:
                own, (g, sigma, hartree) = timed(partial(nrg, levels, T, accuracy=preset, **small))
                row = [name, preset, own]
                for values, samples in ((g, G), (sigma - hartree, Sigma - hartree)):
                    mean = samples.mean(0)
                    noise = (np.mean([error(x, mean) ** 2 for x in samples]) / (runs - 1)) ** 0.5
                    row += [error(values, mean), noise]
                yield [*row, spent, spent * (row[-1] / row[-2]) ** 2]

    header = ["model", "preset", "CPU s", "error of G", "noise of G", "error of Sigma", "noise of Sigma"]
    table([*header, "cthyb's CPU s", "for the same error of Sigma"], list(rows()))


if __name__ == "__main__":
    main()
