"""The Ward identity and the Schwinger-Dyson equation for cold Keldysh vertices, which have no reference.

Residuals are in percent of the largest term at that nu. Ward is taken at omega = nu / 2 and -2 nu. Seconds are those of
the PSFs for real frequencies.
"""

from collections.abc import Iterator

import harness
import numpy as np

import nrgkit as nk

T = 1e-4
FREQUENCIES = {"anderson": [1e-3, 0.01, 0.1], "dmft": [0.003, 0.03, 0.3]}  # below, near and above the coherence scale


def rows(name: str, accuracy: str, frequencies: list[float]) -> Iterator[list]:
    if name == "anderson":
        solution = harness.solve(T=T, accuracy=accuracy)
    else:
        solution = nk.solve_dmft(nk.anderson(2.6), T, accuracy=accuracy).solution
    seconds = harness.timed(lambda: solution.prepare(solution.vertex("up", "up", "dn", "dn"), real=True)).seconds
    for nu in frequencies:
        ward, dyson = solution.ward_residual(nu * np.array([0.5, -2]), nu), solution.schwinger_dyson_residual(nu)
        yield [name, accuracy, nu, 100 * ward, 100 * dyson, seconds, harness.peak_memory()]


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("--only", nargs="+", choices=FREQUENCIES, default=FREQUENCIES)
    parser.add_argument("--accuracy", default="high", choices=["draft", "normal", "high"])
    arguments = parser.parse_args()
    harness.start()
    jobs = [(name, arguments.accuracy, FREQUENCIES[name]) for name in arguments.only]
    harness.table(
        ["model", "preset", "nu", "Ward", "Schwinger-Dyson", "seconds", "peak GiB"],
        (row for job in ([("anderson", "draft", [0.01])] if arguments.quick else jobs) for row in rows(*job)),
    )


if __name__ == "__main__":
    main()
