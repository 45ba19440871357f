"""Do the error estimates hold? NRG against exact diagonalization, for varied Anderson models.

The answer for each model is the exact solution with a few levels fitted to Delta(i nu). Its G comes from Dyson's
equation with the true bath, so that the fit enters through Sigma alone.
"""

import shelve
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import harness
import numpy as np
from scipy.optimize import least_squares

import nrgkit as nk
from nrgkit.bath import Bath
from nrgkit.solution.base import Solution

N = np.arange(16)
POINTS = np.array([(0, 0, 0), (0, -1, 0), (1, 0, -1)]).T  # (m, n, n'); each costs the exact solver seconds


def models(count: int, seed: int) -> Iterator[tuple[str, float, float, float, Bath, float]]:
    """(label, U, eps, B, bath, T): every third is at half filling, and every fifth in a field."""
    rng = np.random.default_rng(seed)
    for i, shape in enumerate(islice(cycle(["flat", "semicircle", "power law", "sloped"]), count)):
        gamma, U, T = rng.uniform(0.03, 0.2), rng.uniform(0.2, 1.2), 10 ** rng.uniform(-1.5, -1)
        bath = {
            "flat": nk.FlatBand(gamma),
            "semicircle": nk.Semicircle(gamma),
            "power law": nk.PowerLaw(gamma, rng.uniform(0.2, 0.8)),
            "sloped": nk.Tabulated([-1, -0.2, 0.7], gamma * rng.uniform(0.3, 1.3, 3)),
        }[shape]
        eps, B = -U * (rng.uniform(0.1, 0.5) if i % 3 else 0.5), T * (i % 5 == 4)
        yield f"{shape}, U = {U:.2f}, eps = {eps:.2f}, B = {B:.2f}, T = {T:.3f}", U, eps, B, bath, T


def fitted(bath: Bath, T: float, count: int) -> tuple[nk.Levels, float]:
    """The levels, and the largest relative error of their Delta."""
    z = 1j * np.pi * T * (2 * np.unique(np.geomspace(1, 400, 60).astype(int)) - 1)
    target = bath.hybridization(z)

    def misfit(x: np.ndarray) -> np.ndarray:
        return ((x[count:] ** 2 / (z[:, None] - x[:count])).sum(1) / target - 1).view(float)

    start = np.concatenate([0.6 * np.linspace(-1, 1, count) ** 3, np.full(count, (bath.weight / count) ** 0.5)])
    best = least_squares(misfit, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return nk.Levels(best.x[:count], best.x[count:]), float(np.abs(best.fun).max())


def sigma(solution: Solution) -> np.ndarray:
    return solution.self_energy().matsubara(N)[:, 0, 0]


def green(model: nk.Model, solution: Solution) -> np.ndarray:
    z = 1j * np.pi * solution.T * (2 * N + 1)
    return 1 / (z - model.levels[0, 0] - model.hybridization(z)[:, 0] - sigma(solution))


def vertex(solution: Solution, method: str | None = None) -> np.ndarray:
    return solution.vertex("up", "up", "dn", "dn", method).matsubara(*POINTS)


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("--accuracy", nargs="+", default=["draft", "normal"])
    parser.add_argument("--models", type=int, default=20)
    parser.add_argument("--seed", type=int, default=9, help="the estimate was designed on the models of seeds 7 and 8")
    parser.add_argument("--answers", metavar="FILE", help="keep the exact answers here, for the next run")
    arguments = parser.parse_args()
    known = shelve.open(arguments.answers) if arguments.answers else {}  # noqa: SIM115 (open until the program ends)
    ratios: dict[tuple[str, str], list[float]] = {}

    def rows() -> Iterator[list]:
        for label, U, eps, B, bath, T in models(1 if arguments.quick else arguments.models, arguments.seed):
            model, (levels, misfit) = nk.anderson(U, eps, B, bath), fitted(bath, T, 3 if arguments.quick else 5)
            if (key := f"{label}, {misfit:.0e}") not in known:
                exact = nk.solve_exact(nk.anderson(U, eps, B, levels), T)
                known[key] = {"G": green(model, exact), "Sigma": sigma(exact), "F": vertex(exact, "amputation")}
            for accuracy in ["draft"] if arguments.quick else arguments.accuracy:
                solution, cells = nk.solve(model, T, accuracy=accuracy), []
                for name, result in {"G": partial(green, model), "Sigma": sigma, "F": vertex}.items():
                    error, bar = harness.error(result(solution), known[key][name]), nk.estimate_error(solution, result)
                    ratios.setdefault((accuracy, name), []).append(bar / error)
                    cells.append(f"{error:.1e} / {bar:.1e}")
                yield [label, f"{misfit:.0e}", accuracy, *cells]

    harness.table(["model", "misfit of Delta", "preset", "G: error / estimate", "Sigma", "F"], rows())
    harness.table(
        ["preset", "function", "share with error < 2 estimates", "median of estimate / error"],
        ([*key, float(np.mean(np.array(x) > 0.5)), float(np.median(x))] for key, x in ratios.items()),
    )


if __name__ == "__main__":
    main()
