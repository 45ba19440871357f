"""The share of a DMFT iteration that the lattice takes, and how its k-sum grows with the mesh.

The share is that of all but the impurity solver, so it includes the search for mu and the fit of the bath.
"""

import tracemalloc
from functools import partial
from itertools import islice

import numpy as np
from harness import options, start, table, timed

import nrgkit as nk
from nrgkit.dmft.checks import checked_problem
from nrgkit.dmft.iteration import lattice_step, measure
from nrgkit.dmft.loop import loop_settings
from nrgkit.dmft.start import first_weiss_field
from nrgkit.lattice.sites import cell_of
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers

T = 0.002  # Im Sigma is then about 1e-6 of the bandwidth
X, Y = np.zeros((2, 3, 3))
X[1, 0] = Y[2, 0] = 1.0
HOME = np.diag([0.0, -2, -2]) - X - X.T - Y - Y.T
THREE_BANDS = {(0, 0): HOME, (1, 0): X, (-1, 0): X.T, (0, 1): Y, (0, -1): Y.T}
CASES = {
    "square, t2 = -0.3": (nk.square(t2=-0.3), {"density": 0.8, "antiferromagnet": False}),
    "the same with Neel order": (nk.square(t2=-0.3), {"density": 0.9, "antiferromagnet": True}),
    "three bands, one of them correlated": (
        nk.TightBinding(THREE_BANDS),
        {"density": 1.6, "antiferromagnet": False, "sites": [0], "double_counting": "fll"},
    ),
}


def prepared(lattice, keywords):
    problem = checked_problem(nk.anderson(4), T, lattice, **keywords)
    return problem, first_weiss_field(problem, "metal")


def shares(accuracy):
    for name, (lattice, keywords) in CASES.items():
        setup = timed(partial(prepared, lattice, keywords))
        problem, weiss = setup.value
        (model,) = problem.impurities(weiss)
        settings = loop_settings(model, Settings.choose(model, T, accuracy=accuracy))
        solver = timed(partial(measure, problem, model, settings, Workers(threads=1)))
        rest = timed(partial(lattice_step, problem, weiss, [solver.value])).seconds
        yield name, setup.seconds, solver.seconds, rest, rest / (rest + solver.seconds)


def growth(meshes):
    """Of the three bands, at frequencies within them."""
    for mesh in meshes:
        cell = cell_of(nk.TightBinding(THREE_BANDS, mesh=mesh), nk.anderson(0).flavours, [0])
        zeta = cell.dressed(np.linspace(0.9, 1.9, 5) + 1e-6j, 0.0, np.full((5, 1, 1, 1), 0.1 - 1e-6j) * np.eye(2))
        tracemalloc.start()
        seconds = timed(partial(cell.green, zeta)).seconds
        yield mesh**2, seconds, tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()


def main():
    quick = options(__doc__).parse_args().quick
    start()
    heading = ["lattice", "CPU seconds, once", "impurity", "lattice step", "share"]
    table(heading, islice(shares("draft"), 1) if quick else shares("normal"))
    table(["k-points", "CPU seconds", "peak MiB"], growth([12, 38] if quick else [48, 152]))


if __name__ == "__main__":
    main()
