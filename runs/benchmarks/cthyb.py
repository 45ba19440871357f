"""CPU time to an error of 1e-2 in the Matsubara vertex, for cthyb and nrgkit under one script. It needs TRIQS.

The vertex is F_updn of the Anderson model at omega = 0 and n, n' = -4..3, amputated from G2_iw_ph with the run's own G.
cthyb measures nothing else. Its time is extrapolated by the square-root law from independent runs, without warm-up.
"""

import time

import numpy as np
import triqs_cthyb
from harness import ANDERSON, U, error, options, solve, start, table
from triqs.gf import Flat, inverse, iOmega_n
from triqs.operators import n

import nrgkit.triqs

TARGET = 1e-2
BOX = np.arange(-4, 4)


def timed_vertex(Solver, T, **keywords):
    S = Solver(beta=1 / T, gf_struct=[("up", 1), ("down", 1)], n_iw=round(3 / T), n_tau=round(20 / T) + 1)
    S.G0_iw << inverse(iOmega_n + U / 2 - 2 * 0.04 / np.pi * Flat(1.0))
    box = {"measure_G2_n_bosonic": 1, "measure_G2_n_fermionic": len(BOX) // 2, "measure_G2_blocks": {("up", "down")}}
    before = time.process_time()
    S.solve(h_int=U * n("up", 0) * n("down", 0), measure_G2_iw_ph=True, **box, **keywords)
    seconds = time.process_time() - before
    up, down = (S.G_iw[spin].data[S.n_iw + BOX, 0, 0] for spin in ("up", "down"))
    connected = np.outer(up, down) / T - S.G2_iw_ph["up", "down"].data[0, :, :, 0, 0, 0, 0]
    return seconds, connected / np.outer(up, down) ** 2


def monte_carlo(T, exact, runs, seconds):
    """The mean time and error of one run. A cycle grows with the perturbation order, as the autocorrelation does."""
    keywords = {"length_cycle": round(0.3 / T), "n_warmup_cycles": 300, "random_name": "mt19937", "verbosity": 0}
    overhead, _ = timed_vertex(triqs_cthyb.Solver, T, n_cycles=10, **keywords)
    keywords |= {"n_cycles": 10**9, "max_time": seconds}
    results = [timed_vertex(triqs_cthyb.Solver, T, random_seed=1 + seed, **keywords) for seed in range(runs)]
    errors = [error(F, exact) for _, F in results]
    return np.mean([spent for spent, _ in results]) - overhead, np.sqrt(np.mean(np.square(errors)))


def main():
    quick = options(__doc__).parse_args().quick
    start()
    rows = []
    for T in [0.01] if quick else [0.01, 0.001]:
        reference = solve(ANDERSON, T, accuracy="normal" if quick else "high")
        exact = reference.vertex("up", "up", "dn", "dn").matsubara(0, BOX[:, None], BOX)
        for accuracy in ["draft"] if quick else ["draft", "normal"]:
            seconds, F = timed_vertex(nrgkit.triqs.Solver, T, accuracy=accuracy)
            found = error(F, exact)
            rows.append([T, f"nrgkit, {accuracy}", seconds, found, seconds if found <= TARGET else ""])
        seconds, found = monte_carlo(T, exact, *((1, 2) if quick else (5, 30)))
        rows.append([T, "cthyb", seconds, found, seconds * (found / TARGET) ** 2])
    print()
    table(["T", "solver", "CPU seconds", "error", "CPU seconds to 1e-2"], rows)


if __name__ == "__main__":
    main()
