"""Time and peak memory of the vertex between two orbitals at "draft", at 3 x 16 x 16 Matsubara frequencies.

The models have U = 0.2 and J = 0.03, on flat baths with gamma = 0.04 at T = 0.01: two half-filled Kanamori orbitals,
and three orbitals of nk.hund with about two electrons.
"""

from functools import partial

import numpy as np
from harness import options, peak_memory, solve, start, table, timed

import nrgkit as nk

BAND = nk.FlatBand(0.04)
MODELS = {"kanamori": nk.kanamori(0.2, 0.03, bath=BAND), "hund": nk.hund(0.2, 0.03, eps=-0.27, bath=BAND)}
N = np.arange(-8, 8)


def vertex(solution: nk.Solution) -> np.ndarray:
    between = solution.vertex(("up", 0), ("up", 0), ("dn", 1), ("dn", 1), method="estimator")
    return between.matsubara(np.arange(3)[:, None, None], N[:, None], N)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--estimate", action="store_true", help="also make the coarser run of the error estimate")
    arguments = parser.parse_args()
    small = {"T": 0.3, "nz": 1, "keep": 10} if arguments.quick else {}
    start()
    diagonalization, solution = timed(partial(solve, MODELS[arguments.model], accuracy="draft", **small))
    seconds, memory = diagonalization + timed(partial(vertex, solution)).seconds, peak_memory()
    estimate = timed(partial(nk.estimate_error, solution, vertex)) if arguments.estimate else ("", "")
    table(
        ["model", "CPU s", "peak GiB", "estimate's CPU s", "estimate"], [[arguments.model, seconds, memory, *estimate]]
    )


if __name__ == "__main__":
    main()
