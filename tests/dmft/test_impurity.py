import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from tests.references import error

ROUGH = {"accuracy": "draft", "keep": 40}
W = np.linspace(-4, 4, 801)
DELTA = nk.Semicircle(0.5, 3).hybridization(W)


def test_any_order_of_the_mesh_and_noise_give_the_solution_of_the_bath():
    random = np.random.default_rng(0)
    order, noise = random.permutation(len(W)), 1e-10j * random.normal(size=len(W))
    Sigma, G, solution = nk.solve_impurity(nk.anderson(1), 0.05, W[order], (DELTA + noise)[order], **ROUGH)
    direct = nk.solve(nk.anderson(1, bath=nk.Semicircle(0.5, 3)), 0.05, **ROUGH)
    assert solution.symmetry == direct.symmetry
    assert error(G, direct.green().retarded(W[order])[:, 0, 0]) < 1e-2
    assert error(1 / ((W + 0.5 - DELTA)[order] - Sigma), G) < 1e-2


def test_each_flavour_has_its_own_hybridization():
    deltas = np.stack([DELTA, DELTA / 2], 1)
    Sigma, G, _ = nk.solve_impurity(nk.anderson(0, eps=0.2), 0.05, W, deltas, **ROUGH)
    assert_allclose(Sigma, np.zeros((len(W), 2)))
    assert error(G, 1 / (W[:, None] - 0.2 - deltas)) < 1e-2


def test_a_hard_gap_gives_finite_numbers_at_the_pole_of_sigma():
    gapped = -1j * np.sqrt((1 - (np.abs(W) - 2) ** 2).clip(0)) / 4
    Sigma, G, _ = nk.solve_impurity(nk.anderson(4), 1e-4, W, gapped, **ROUGH)
    assert np.isfinite([Sigma, G]).all() and Sigma.imag.max() <= 0 and abs(G[400]) < 1e-3


@pytest.mark.parametrize(
    ("delta", "cause"),
    [
        (DELTA[1:], "shape"),
        (DELTA.conj(), "must not be negative"),
        (-DELTA.imag, "is real"),
        (DELTA * np.nan, "finite"),
    ],
)
def test_bad_input(delta, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.solve_impurity(nk.anderson(1), 0.05, W, delta)


def test_a_constant_in_the_real_part_is_added_to_the_level():
    deltas = np.stack([DELTA + 0.3, DELTA - 0.1], 1)
    with pytest.warns(nk.AccuracyWarning, match="constant 0.3, -0.1, which is added to the level"):
        _, G, solution = nk.solve_impurity(nk.anderson(0, eps=0.2), 0.05, W, deltas, **ROUGH)
    assert_allclose(solution.model.levels, np.diag([0.5, 0.1]), atol=1e-9)
    assert error(G, 1 / (W[:, None] - 0.2 - deltas)) < 1e-2
