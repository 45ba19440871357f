"""The hierarchical equations of motion: their speed, their errors, and how cold a Bethe lattice they reach.

planes   planes of 101 x 101 frequencies with all 16 components of F_updn, for the reference design_0, from the model on
models   ten models, against NRG on the Matsubara axis, against exact relations, and against a far lower tolerance
nrg      NRG's errors and estimates at real frequencies on those models, against that lower tolerance
bethe    the Hubbard model at U = 2 on the bath of NRG's loop

Errors are in percent of the largest value.
"""

import sys
import time
import warnings
from functools import cache
from pathlib import Path

import harness
import numpy as np

import nrgkit as nk

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
from runs.paper.hierarchy import SPIN, Reference

W = np.linspace(-2, 2, 801)
SKEWED = nk.Tabulated(W, 0.08 * np.exp(-(((W - 0.15) / 0.4) ** 2)))
PEAKED = nk.Tabulated(W, 0.03 * np.exp(-((W / 0.7) ** 2)) + 0.06 * np.exp(-(((W + 0.1) / 0.08) ** 2)))
MODELS = {
    "half filled": (nk.anderson(0.2, bath=nk.FlatBand(0.04)), 0.02),
    "strong": (nk.anderson(0.5, bath=nk.Semicircle(0.06, 2.0)), 0.04),
    "cold": (nk.anderson(0.15, bath=nk.FlatBand(0.05)), 0.004),
    "attractive": (nk.anderson(-0.2, 0.08, bath=nk.Semicircle(0.05)), 0.02),
    "mixed valence": (nk.anderson(0.3, 0.0, bath=nk.Semicircle(0.06, 1.5)), 0.02),
    "field": (nk.anderson(0.2, -0.07, B=0.03, bath=nk.FlatBand(0.04)), 0.015),
    "magnetic bath": (
        nk.Model(nk.anderson(0.2).hamiltonian, {"up": nk.FlatBand(0.06), "dn": nk.Semicircle(0.03)}),
        0.02,
    ),
    "skewed bath": (nk.anderson(0.25, -0.1, bath=SKEWED), 0.025),
    "peaked bath": (nk.anderson(0.2, -0.12, bath=PEAKED), 0.03),
    "hot": (nk.anderson(2.0, -0.7, bath=nk.Semicircle(0.3, 6.0)), 0.5),
}
REFERENCE_TOLERANCE = 0.002
INDICES = np.arange(8)
# (m, n, n') at which one leg's frequency has another sign than the rest: each of the four, with either sign
CONTINUED = np.transpose(
    [(-1, 1, 0), (1, -2, -1), (-1, -1, 0), (1, 0, -1), (2, -1, 1), (-1, 0, -1), (1, -1, -2), (-1, 0, 1)]
)


def vertex(solution: nk.Solution) -> nk.Vertex:
    return solution.vertex("up", "up", "dn", "dn")


def real_functions(model: nk.Model, T: float) -> dict:
    """The vertex has the points of the stored references, which are none of those that the solver tests itself on."""
    w = 2 * model.energy_scale * np.sinh(np.linspace(-3, 3, 41)) / np.sinh(3)
    points = min(T, model.energy_scale / 10) * Reference("design_0").points / Reference("design_0").T
    return {
        "G": lambda s: s.green().retarded(w),
        "Sigma": lambda s: s.self_energy().retarded(w),
        "chi": lambda s: s.susceptibility(SPIN).retarded(w),
        "F": lambda s: vertex(s).keldysh(*points),
    }


@cache
def reference_values(name: str) -> dict[str, np.ndarray]:
    reference = nk.solve_hierarchy(*MODELS[name], REFERENCE_TOLERANCE)
    return {key: function(reference) for key, function in real_functions(*MODELS[name]).items()}


def errors_and_estimates(name: str, solution: nk.Solution, keys: list[str]) -> list[str]:
    functions, expected = real_functions(*MODELS[name]), reference_values(name)
    pairs = (
        (harness.error(functions[x](solution), expected[x]), nk.estimate_error(solution, functions[x])) for x in keys
    )
    return [f"{100 * error:.2g} / {100 * estimate:.2g}" for error, estimate in pairs]


def planes(count: int, points: int) -> list:
    reference, start, nu = Reference("design_0"), time.process_time(), np.linspace(-0.3, 0.3, points)
    solution, seconds = nk.solve_hierarchy(reference.model, reference.T), []
    for omega in np.linspace(0, 0.1, count):
        vertex(solution).keldysh(omega, nu[:, None], nu)
        seconds.append(time.process_time() - start)
    errors = [100 * float(reference.errors(x, reference.found(x, solution)).max()) for x in ("G", "chi", "F")]
    return [seconds[0], seconds[-1], seconds[-1] / seconds[0], harness.peak_memory(), *errors]


def model_row(name: str) -> list:
    model, T = MODELS[name]
    seconds, solution = harness.timed(lambda: nk.solve_hierarchy(model, T))
    seconds += harness.timed(lambda: solution.prepare(vertex(solution))).seconds
    nrg, nu = harness.solve(model, T), T * np.array([-11, -0.7, 0.7, 2.1, 7.5])
    on_matsubara = (
        lambda s: s.green().matsubara(INDICES),
        lambda s: s.susceptibility(SPIN).matsubara(INDICES),
        lambda s: vertex(s).matsubara(*CONTINUED),
    )
    checks = [harness.error(function(solution), function(nrg)) for function in on_matsubara]
    checks.append(vertex(solution).equilibrium_residual(*np.ix_([0, 1.3 * T, 6 * T], nu, nu)))
    checks += [solution.ward_residual([T, 4 * T], [0.3 * T, -3 * T]), solution.schwinger_dyson_residual(T)]
    estimates = errors_and_estimates(name, solution, ["G", "Sigma", "chi", "F"])
    return [name, *(f"{100 * x:.2g}" for x in checks), *estimates, 100 * solution.error, seconds]


def nrg_row(name: str, has_vertex: bool) -> list:
    keys = ["G", "Sigma", "chi", "F"][: 3 + has_vertex]
    return [name, *errors_and_estimates(name, harness.solve(*MODELS[name]), keys), *[""] * (not has_vertex)]


def bethe_row(T: float, tolerance: float, has_vertex: bool) -> list:
    loop, start = nk.solve_dmft(nk.anderson(2.0), T, accuracy="draft"), time.process_time()
    solution, nu = nk.solve_hierarchy(loop.model, T, tolerance), np.linspace(-2, 2, 41)
    solved = time.process_time() - start
    equilibrium = vertex(solution).equilibrium_residual(0.0, nu[:, None], nu) if has_vertex else np.nan
    seconds, matsubara = time.process_time() - start, [s.green().matsubara(INDICES) for s in (solution, loop)]
    checks = solution.error, loop.self_consistency_residual(solution), harness.error(*matsubara), equilibrium
    size = solution.solver.problem.size(solution.settings)
    return [T, solution.settings, size, *(100 * x for x in checks), solved, seconds, harness.peak_memory()]


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("parts", nargs="*", default=["planes"], help="planes, models, nrg or bethe")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS, metavar="NAME")
    parser.add_argument("--vertices", type=int, default=len(MODELS), help="of so many rows of nrg and bethe")
    parser.add_argument("--T", nargs="+", type=float, default=[0.1], help="of bethe")
    parser.add_argument("--tolerance", type=float, default=0.02, help="of bethe")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"planes", "models", "nrg", "bethe"}:
        parser.error(f"there is no part {unknown.pop()}")
    warnings.simplefilter("always", nk.AccuracyWarning)
    harness.start()
    nk.solve_hierarchy(*MODELS["hot"], tolerance=0.5)  # compiles or loads its loops
    names, real = arguments.models[:1] if arguments.quick else arguments.models, ["G", "Sigma", "chi", "F"]
    if "planes" in arguments.parts:
        header = ["seconds for one plane", "for ten", "ratio", "peak GiB", "error of G", "of chi", "of F"]
        harness.table(header, [harness.isolated(planes, 10, 11 if arguments.quick else 101)[0].value])
    if "models" in arguments.parts:
        checks = ["Matsubara G", "Matsubara chi", "continued F", "equilibrium", "Ward", "Schwinger-Dyson"]
        header = ["model", *checks, *(f"{x}: error / estimate" for x in real), "stored estimate", "seconds"]
        harness.table(header, map(model_row, names))
    if "nrg" in arguments.parts:
        rows = (nrg_row(name, i < arguments.vertices) for i, name in enumerate(names))
        harness.table(["model", *(f"{x}: error / estimate" for x in real)], rows)
    if "bethe" in arguments.parts:
        checks = ["estimate", "self-consistency", "Matsubara G", "equilibrium"]
        header = ["T", "truncation", "states", *checks, "seconds to solve", "with the vertex", "peak GiB"]
        harness.table(
            header, (bethe_row(T, arguments.tolerance, i < arguments.vertices) for i, T in enumerate(arguments.T))
        )


if __name__ == "__main__":
    main()
