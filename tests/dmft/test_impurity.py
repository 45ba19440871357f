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


@pytest.mark.filterwarnings("ignore:Re Delta has the constant")
@pytest.mark.parametrize("nambu", [False, True])
def test_a_matrix_that_no_basis_makes_diagonal(nambu):
    other, constant = nk.Tabulated([-1, 0.5, 2], [0, 0.6, 0]).hybridization(W), np.array([[0.1, 0.2j], [-0.2j, 0]])
    Delta = np.multiply.outer(DELTA, [[1, 0.2], [0.2, 0.5]]) + np.multiply.outer(other, [[1, 1j], [-1j, 1]]) + constant
    term = 0.15 * nk.c_dag("up") * (nk.c_dag if nambu else nk.c)("dn")
    model = nk.Model(term + term.dag())
    _, G, solution = nk.solve_impurity(model, 0.2, W, Delta, nambu=nambu, nz=1, **ROUGH)
    levels = np.array([[0, 0.15], [0.15, 0]])
    assert_allclose(solution.model.level_matrix(nambu), levels + constant, atol=1e-4)
    assert error(G, np.linalg.inv(W[:, None, None] * np.eye(2) - levels - Delta)) < 1e-2


def test_what_would_leave_a_loop_open_is_refused():
    hop, pair = nk.c_dag("up") * nk.c("dn"), nk.c("up") * nk.c("dn")
    matrix = np.multiply.outer(DELTA, np.eye(2))
    for term, delta, nambu, cause in [
        (hop, DELTA, False, "mixes the flavours"),
        (pair, matrix, False, "nambu=True"),
        (pair + hop, matrix, True, "conserves S_z"),
        (hop, matrix + np.multiply.outer(DELTA * W, 1 - np.eye(2)), False, "negative"),
    ]:
        with pytest.raises(nk.InputError, match=cause):
            nk.solve_impurity(nk.Model(term + term.dag()), 0.1, W, delta, nambu=nambu)
