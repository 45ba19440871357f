from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import nrgkit as nk
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.symmetries import detect
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import Settings
from tests import references

LEVEL, SPLIT = nk.Levels([0.2], [0.3]), [-1, -1, -0.8]
T, N = 0.3, np.arange(-2, 2)


def turned(model, seed=1):
    """In a random complex basis of orbitals."""
    count = len(model.flavours) // 2
    x = np.random.default_rng(seed).normal(size=(count, count, 2)) @ [1, 1j]
    basis = OrbitalBasis.of(model.flavours, np.kron(expm(x - x.conj().T), np.eye(2)))
    return nk.Model(basis.rewritten(model.hamiltonian), model.baths)


CASES = [
    (nk.kanamori(1, 0.2, bath=LEVEL), "SU(2) U(1) U(1)"),
    (nk.kanamori(1, 0.2, 3, bath=LEVEL), "SO(3) SU(2) U(1)"),
    (nk.kanamori(1, 0.2, 3, SPLIT, bath=LEVEL), "SU(2) U(1) U(1)"),
    (nk.kanamori(1, 0.2, 3, B=0.1, bath=LEVEL), "SO(3) U(1) U(1)"),
    (nk.hund(1, 0.2, 2, bath=LEVEL), "SU(2) SU(2) U(1)"),
    (nk.hund(1, 0.2, bath=LEVEL), "SU(2) SU(3) U(1)"),
    (nk.hund(1, 0.2, eps=SPLIT, bath=LEVEL), "SU(2) SU(2) U(1) U(1)"),
    (nk.kanamori(1, 0, bath=LEVEL), "SU(4) U(1)"),
    (nk.kanamori(1, 0, 3, bath=LEVEL), "SU(6) U(1)"),
    (nk.kanamori(1, 0, 3, SPLIT, bath=LEVEL), "SU(2) SU(4) U(1) U(1)"),
]


@pytest.mark.parametrize(("model", "factors"), CASES)
def test_the_same_group_is_found_in_any_basis_and_leaves_a_real_problem(model, factors):
    for each in (model, turned(model)):
        problem = Problem(each, T, Settings.choose(each, T), symmetry := detect(each))
        assert " ".join(sorted(x.factor.name for x in symmetry.generators[1:])) == factors
        assert problem.dtype == float and problem.impurity.is_complete
        matrix = each.space.matrix(each.hamiltonian)
        blocks = problem.impurity.reduce_scalar(matrix).items()
        levels = np.concatenate([np.repeat(np.linalg.eigvalsh(x), symmetry.group.dim(q)) for q, x in blocks])
        assert np.sort(levels) == pytest.approx(np.linalg.eigvalsh(matrix), abs=1e-12)


def test_orbitals_turn_only_where_their_baths_and_the_interaction_allow():
    other = nk.Levels([0.2], [0.31])
    assert "SU(2) orbital" in str(detect(nk.hund(1, 0.2, bath=[LEVEL, other, LEVEL])))
    assert "orbital" not in str(detect(nk.hund(1, 0.2, 2, bath=[LEVEL, other])))
    assert "orbital" not in str(detect(nk.kanamori(1, 0.2, Up=0.6 + 1e-9, bath=LEVEL)))
    assert "orbital" not in str(detect(nk.hund(1, 0.2, bath=LEVEL), "spin"))


@pytest.mark.parametrize("model", [turned(CASES[0][0]), CASES[4][0], CASES[7][0]], ids=["U(1)", "SU(2)", "SU(4)"])
def test_results_are_the_exact_ones_also_after_saving(model, tmp_path):
    nk.save(nk.solve(model, T), tmp_path / "result.h5")
    solution, exact = nk.load(tmp_path / "result.h5"), nk.solve_exact(model, T)
    hop = nk.c_dag("up", 0) * nk.c("up", 1)
    assert solution.symmetry == str(detect(model))
    assert solution.expectation(hop * hop.dag()) == pytest.approx(exact.expectation(hop * hop.dag()), abs=1e-13)
    assert references.error(solution.green().matsubara(N), exact.green().matsubara(N)) < 1e-7
    assert references.error(*(x.susceptibility(hop + hop.dag()).matsubara(N) for x in (solution, exact))) < 1e-7
    plain = nk.solve(model, T, symmetry="spin").thermodynamics([T])
    assert solution.thermodynamics([T]).susceptibility == pytest.approx(plain.susceptibility, rel=1e-10)


def test_the_hund_model_has_its_atomic_levels():
    U, J, eps = 2.0, 0.5, -1.3
    model = nk.hund(U, J, eps=eps)
    expected = {eps * n + U / 2 * n * (n - 1) - J * S * (S + 1) for n in range(7) for S in _spins(n)}
    levels = np.linalg.eigvalsh(model.space.matrix(model.hamiltonian))
    assert np.unique(levels.round(9)) == pytest.approx(sorted(expected))
    assert nk.solve_exact(nk.hund(U, J), T).expectation(nk.n("up", 2)) == pytest.approx(0.5)


def _spins(electrons):
    return np.arange(min(electrons, 6 - electrons) / 2, -0.1, -1)


def test_a_stored_solution_with_a_basis_and_an_su4_computes_more():
    solution = nk.load(Path(__file__).parents[1] / "data/format_4/orbitals.h5")
    assert "SU(4)" in solution.symmetry and solution.solver.problem.symmetry.basis
    assert (
        references.error(solution.green().matsubara(N), nk.solve_exact(solution.model, T).green().matsubara(N)) < 1e-6
    )
