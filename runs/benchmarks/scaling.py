"""How the cost of the Anderson model's vertex grows, and how well its largest products use the machine.

multiplets    against the kept multiplets, at the draft preset; the exponent is taken from the row before
temperature   against the length of the chain, at the normal preset with nz = 1
closing       the rate of the closing products, sorting into buckets included, beside that of a large dgemm
hardest       T = 1e-4, 300 multiplets, nz = 4: a Matsubara box and a Keldysh plane
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import log
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import isolated, main_run_broadening, options, prepared_vertex, solve, start, table, timed, vertex_error

from nrgkit.psf.closing import Buckets
from nrgkit.psf.grid import EnergyGrid
from nrgkit.solution.nrg import NrgSolution

LOWEST = np.array([-1, 0])  # the indices of -pi T and pi T


def multiplets(quick: bool) -> None:
    def rows() -> Iterator[list]:
        before = None
        for keep in (16, 32) if quick else (32, 64, 128, 256):
            seconds, error = timed(partial(vertex_error, accuracy="draft", keep=keep))
            yield [keep, seconds, log(seconds / before, 2) if before else "", error]
            before = seconds

    table(["multiplets", "CPU s", "exponent", "error"], rows())


def over_fermi_liquid(solution: NrgSolution) -> float:
    """The vertex at the lowest frequencies over its value from the level flow. It tends to one far below T_K."""
    vertex = prepared_vertex(solution).matsubara(0, LOWEST[:, None], LOWEST).real.mean()
    return float(vertex / solution.fermi_liquid().vertex)


def temperature(quick: bool) -> None:
    def job(T: float) -> NrgSolution:
        solution = solve(T=T, accuracy="draft" if quick else "normal", nz=1)
        prepared_vertex(solution)
        return solution

    def rows() -> Iterator[list]:
        for T in (1e-2, 1e-4) if quick else (1e-2, 1e-4, 1e-6, 1e-8):
            seconds, solution = timed(partial(job, T))
            sites = len(solution.flow()) - 1
            yield [T, sites, seconds, seconds / sites, over_fermi_liquid(solution)]

    table(["T", "sites", "CPU s", "CPU s per site", "F / Fermi liquid"], rows())


def closing(quick: bool) -> None:
    flops, times = [], []

    def clocked(method: Callable) -> Callable:
        def call(*arguments: Any) -> Any:
            seconds, value = timed(lambda: method(*arguments))
            times.append(seconds)
            return value

        return call

    original = Buckets.add

    def add(buckets: Buckets, grid: EnergyGrid, left: np.ndarray, right: np.ndarray, *rest: np.ndarray) -> None:
        # Each pair (row, column) adds the outer product of its two vectors to `order` nodes.
        _, rows, columns = rest
        flops.append(2 * grid.order * left.size * right.size / (len(rows) * len(columns)))
        original(buckets, grid, left, right, *rest)

    def row(accuracy: str) -> list:
        flops.clear()
        times.clear()
        with patch.multiple(Buckets, add=clocked(add), empty=clocked(Buckets.empty)):
            seconds, error = timed(lambda: vertex_error(accuracy=accuracy))
        matrix = np.random.default_rng(0).random((500 if quick else 2000,) * 2)
        dgemm = 2e-9 * len(matrix) ** 3 / min(timed(lambda: matrix @ matrix).seconds for _ in range(5))
        rate = 1e-9 * sum(flops) / sum(times)
        return [accuracy, 1e-9 * sum(flops), sum(times) / seconds, rate, dgemm, rate / dgemm, error]

    header = ["preset", "Gflop", "share of the run", "Gflop/s", "dgemm Gflop/s", "share of dgemm", "error"]
    table(header, map(row, ["draft"] if quick else ["draft", "normal"]))


def hardest_job(quick: bool) -> list:
    settings = {"accuracy": "draft", "nz": 1} if quick else {"keep": 300, "nz": 4}
    n, nu = np.arange(-4, 4) if quick else np.arange(-64, 64), np.linspace(-0.3, 0.3, 11 if quick else 201)
    diagonalization, solution = timed(lambda: solve(T=1e-4, **settings))
    psfs, vertex = timed(lambda: prepared_vertex(solution))
    box = timed(lambda: vertex.matsubara(np.arange(-4, 5)[:, None, None], n[:, None], n))
    plane = timed(lambda: vertex.keldysh(0, nu[:, None], nu, main_run_broadening(vertex)))
    times = [diagonalization + psfs, box.seconds, plane.seconds]
    residual = vertex.equilibrium_residual(0, nu[:, None], nu, values=plane.value)
    return [*times, sum(times), over_fermi_liquid(solution), residual]


def hardest(quick: bool) -> None:
    run, memory = isolated(hardest_job, quick)
    header = ["PSFs s", "Matsubara s", "Keldysh s", "CPU s", "F / Fermi liquid", "equilibrium residual", "peak GiB"]
    table(header, [[*run.value, memory]])


def main() -> None:
    parts = {part.__name__: part for part in (multiplets, temperature, closing, hardest)}
    parser = options(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="the parts to run")
    arguments = parser.parse_args()
    start()
    for name in arguments.only:
        parts[name](arguments.quick)


if __name__ == "__main__":
    main()
