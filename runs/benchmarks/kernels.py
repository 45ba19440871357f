"""A Matsubara box and a plane of all 16 Keldysh components beside the PSFs, and ten times their frequencies.

The box is checked against the reference at the frequencies that they share, the plane by its equilibrium residual.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import error, isolated, options, prepared_vertex, reference, solve, start, table, timed

from nrgkit.solution.vertex import Vertex


def box(vertex: Vertex, side: int, times: int) -> tuple[str, float, float]:
    m, n = np.arange(9 * times) - 9 * times // 2, np.arange(side) - side // 2
    seconds, values = timed(lambda: vertex.matsubara(m[:, None, None], n[:, None], n))
    indices, expected = reference()
    where = indices - [[m[0]], [n[0]], [n[0]]]
    shared = ((where >= 0) & (values.shape > where.T).T).all(0)
    return f"Matsubara {side} x {side} x {len(m)}", seconds, error(values[*where[:, shared]], expected[shared])


def plane(vertex: Vertex, side: int, times: int) -> tuple[str, float, float]:
    nu = np.linspace(-0.3, 0.3, side)
    w = np.linspace(0, 0.05, times)[:, None, None], nu[:, None], nu
    seconds, values = timed(lambda: vertex.keldysh(*w))
    return f"Keldysh {side} x {side} x {times}", seconds, vertex.equilibrium_residual(*w, values=values)


def measure(accuracy: str, quick: bool) -> list[list]:
    solved = timed(lambda: solve(accuracy=accuracy))
    solution, psfs = solved.value, timed(lambda: prepared_vertex(solved.value))
    psfs = psfs._replace(seconds=solved.seconds + psfs.seconds)
    rows = [["diagonalization and PSFs", psfs.seconds, 1.0, "", ""]]
    real = timed(lambda: solution.prepare(psfs.value, real=True)).seconds
    rows.append(["the same for real frequencies", real, real / psfs.seconds, "", ""])
    for job in partial(box, psfs.value, 16 if quick else 128), partial(plane, psfs.value, 11 if quick else 201):
        once, tenfold = job(1), job(10)
        rows += [[name, x, x / psfs.seconds, x / once[1], check] for name, x, check in (once, tenfold)]
    return rows


def main() -> None:
    quick = options(__doc__).parse_args().quick
    start()

    def rows() -> Iterator[list]:
        for accuracy in ["draft"] if quick else ["draft", "normal"]:
            run, memory = isolated(measure, accuracy, quick)
            yield from ([accuracy, *row, ""] for row in run.value)
            yield [accuracy, "all of these", run.seconds, "", "", "", memory]

    table(["preset", "job", "CPU s", "over PSFs", "over the smaller", "error", "peak GiB"], rows())


if __name__ == "__main__":
    main()
