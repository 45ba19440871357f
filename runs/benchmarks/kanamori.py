"""Time and peak memory for two Kanamori orbitals on flat baths: U = 0.2, J = 0.03, gamma = 0.04, T = 0.01.

The orbitals are equal, but their chains are interleaved and so truncated differently. What this leaves of their
symmetry is the check: G and Sigma of one against the other, and the vertex between them against its transpose.
"""

from typing import Any

import numpy as np
from harness import error, isolated, options, solve, start, table

import nrgkit as nk

MODEL = nk.kanamori(0.2, 0.03, bath=nk.FlatBand(0.04))


def one_particle(**settings: Any) -> tuple[str, float]:
    solution = solve(MODEL, **settings)
    a, b = (MODEL.flavours.index(("up", orbital)) for orbital in (0, 1))
    matrices = [result.matsubara(np.arange(200)) for result in (solution.green(), solution.self_energy())]
    return "G and Sigma", max(error(matrix[:, a, a], matrix[:, b, b]) for matrix in matrices)


def vertex(**settings: Any) -> tuple[str, float]:
    between, n = solve(MODEL, **settings).vertex(("up", 0), ("up", 0), ("dn", 1), ("dn", 1)), np.arange(-8, 8)
    values = between.matsubara(np.arange(3)[:, None, None], n[:, None], n)
    return f"vertex, by {between.method}", error(values, values.swapaxes(1, 2))


def main() -> None:
    small = {"T": 0.3, "nz": 1, "keep": 20} if options(__doc__).parse_args().quick else {}
    start()

    def row(job: Any, accuracy: str) -> list:
        (seconds, (name, asymmetry)), memory = isolated(job, accuracy=accuracy, **small)
        return [name, accuracy, seconds, memory, asymmetry]

    table(["job", "preset", "CPU s", "peak GiB", "asymmetry"], map(row, [one_particle, vertex], ["normal", "draft"]))


if __name__ == "__main__":
    main()
