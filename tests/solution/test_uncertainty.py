import gc
import weakref
from itertools import pairwise

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver

N = np.arange(16)


def green(solution):
    return solution.green().matsubara(N)


def test_a_vertex_has_at_least_the_error_of_its_legs_and_later_estimates_do_not_inherit_it():
    solution = nk.solve(nk.anderson(0.8, bath=nk.FlatBand(0.1)), 0.1, accuracy="draft")
    of_green = nk.estimate_error(solution, green)
    # So far out the vertex is U in both runs.
    far = nk.estimate_error(solution, lambda s: s.vertex("up", "up", "dn", "dn").matsubara(10**7, 10**8, -(10**9)))
    assert of_green > 1e-5
    assert far == pytest.approx(of_green, rel=0.01)
    assert nk.estimate_error(solution, green) == of_green


@pytest.mark.parametrize(
    ("model", "T", "operators"),
    [
        (nk.mahan(0.5), 0.1, [nk.n("c")] * 3),
        (nk.mahan(0.5), 0, [nk.c("c"), nk.c_dag("c"), nk.n("c")]),
        (nk.kondo(0.5), 0.1, [nk.spin("x"), nk.spin("y"), nk.spin("z")]),
    ],
)
def test_three_point_functions_of_a_core_level_or_a_spin_have_an_estimate(model, T, operators):
    solution = nk.solve(model, T, accuracy="draft", keep=30)
    assert 1e-5 < nk.estimate_error(solution, lambda s: s.correlator(*operators).keldysh(0.3, 0.2)) < 1


def test_without_truncation_the_estimate_still_covers_the_grid():
    model = nk.anderson(0.9, -0.3, bath=nk.Levels([-0.37, 0.22], [0.19, 0.11]))
    solution, expected = nk.solve(model, 0.07), green(nk.solve_exact(model, 0.07))
    error = np.abs(green(solution) - expected).max() / np.abs(expected).max()
    assert error / 2 < nk.estimate_error(solution, green) < 1e-6


def test_an_exact_solution_has_no_error():
    assert nk.estimate_error(nk.solve_exact(nk.anderson(1), 0.1), green) == 0


def test_an_estimate_does_not_keep_its_solution_alive():
    solution = nk.solve(nk.anderson(0.8, bath=nk.FlatBand(0.1)), 0.1, accuracy="draft", nz=1)
    nk.estimate_error(solution, green)
    reference = weakref.ref(solution)
    del solution
    gc.collect()
    assert reference() is None


def test_refinements_are_the_presets_but_never_coarser_than_what_the_user_chose():
    def refinements(settings):
        return [solver.settings for solver in NrgSolver.with_settings(model, 0.1, settings, Workers()).finer()]

    model = nk.anderson(0.8, bath=nk.FlatBand(0.1))
    draft, normal, high = (Settings.choose(model, 0.1, accuracy=name) for name in ("draft", "normal", "high"))
    assert list(refinements(draft))[:2] == [normal, high]
    own = Settings.choose(model, 0.1, accuracy="draft", Lambda=2.5, nz=8, keep=150)
    ladder = [own, *refinements(own)]
    assert len(ladder) == 5
    for last, step in pairwise(ladder):
        assert step.Lambda == 2.5 and step.nz >= last.nz and step.spacing < last.spacing
        assert step.keep > last.keep if step.keep else step.states > 8 * own.keep
