"""Time, peak memory and error estimate of a three-orbital vertex at "draft".

The model is nk.hund with U = 0.2, J = 0.03 and about two electrons, on flat baths with gamma = 0.04 at T = 0.01. The
vertex is that between two orbitals, at 3 x 16 x 16 Matsubara frequencies.
"""

from functools import partial

import numpy as np
from harness import options, peak_memory, solve, start, table, timed

import nrgkit as nk

MODEL = nk.hund(0.2, 0.03, eps=-0.27, bath=nk.FlatBand(0.04))
N = np.arange(-8, 8)


def vertex(solution: nk.Solution) -> np.ndarray:
    between = solution.vertex(("up", 0), ("up", 0), ("dn", 1), ("dn", 1), method="estimator")
    return between.matsubara(np.arange(3)[:, None, None], N[:, None], N)


def main() -> None:
    small = {"T": 0.3, "nz": 1, "keep": 10} if options(__doc__).parse_args().quick else {}
    start()
    diagonalization, solution = timed(partial(solve, MODEL, accuracy="draft", **small))
    seconds, memory = diagonalization + timed(partial(vertex, solution)).seconds, peak_memory()
    estimate = timed(partial(nk.estimate_error, solution, vertex))
    table(["CPU s", "peak GiB", "estimate", "its CPU s"], [[seconds, memory, estimate.value, estimate.seconds]])


if __name__ == "__main__":
    main()
