import numpy as np
import pytest

import nrgkit as nk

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
        (nk.mahan(0.5), 0, [nk.n("c")] * 3),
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
