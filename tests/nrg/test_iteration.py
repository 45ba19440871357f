import numpy as np
import pytest

import nrgkit as nk
from tests import references

MODEL = nk.anderson(0.2, bath=nk.FlatBand(0.04))


@pytest.mark.parametrize("symmetry", ["auto", "spin", "abelian"])
def test_levels_equal_those_of_nrg_ljubljana(symmetry):
    flow = nk.solve(MODEL, 1e-5, Lambda=4, nz=1, keep=400, symmetry=symmetry).flow()
    for N in (0, 1, 2, 3, 4):
        levels = references.load("anderson_flow")["iterations"][str(N)]["levels"]
        expected = np.repeat([x["E"] for x in levels], [x["mult"] for x in levels])
        found = np.repeat(flow[N].energies, flow[N].degeneracies)[: len(expected)]
        assert found == pytest.approx(expected, abs=1e-8)


def test_quantum_numbers_equal_those_of_nrg_ljubljana_after_truncation():
    iteration = nk.solve(MODEL, 1e-5, Lambda=4, nz=1, keep=400, symmetry="spin").flow()[10]
    levels = references.load("anderson_flow")["iterations"]["10"]["levels"]
    found = [(charge - 12, twice_S + 1) for _, twice_S, charge in iteration.quantum_numbers[: len(levels)]]
    assert sorted(found) == sorted((x["Q"], x["mult"]) for x in levels)
    assert iteration.energies[: len(levels)] == pytest.approx([x["E"] for x in levels], abs=1e-9)


def test_the_cut_never_splits_a_multiplet_of_an_unused_symmetry():
    for iteration in nk.solve(MODEL, 1e-3, nz=1, keep=101, symmetry="abelian").flow()[3:-1]:
        assert 101 <= iteration.kept <= 125
        assert iteration.energies[iteration.kept] - iteration.energies[iteration.kept - 1] > 1e-4 * iteration.scale


@pytest.mark.parametrize("case", ["A_T1e-4", "A_T1e-2", "B", "D"])
def test_two_point_functions_equal_those_of_nrg_ljubljana(case):
    reference = references.load("anderson_two_point")["models"][case]
    values, n = reference["values"], reference["matsubara_n"]
    solution = nk.solve(*references.flat_band_model(reference["parameters"]))
    results = {"G": solution.green().matsubara(n), "Sigma": solution.self_energy().matsubara(n)}
    for name, result in results.items():
        for i, spin in enumerate(("up", "dn")):
            expected = values.get(name) or values[f"{name}_{spin}"]
            assert references.error(result[:, i, i], np.add(expected["re"], 1j * np.array(expected["im"]))) < 3e-3
    up, dn = nk.n("up"), nk.n("dn")
    for name, operator in {"n": up + dn, "n_up_n_dn": up * dn, "Sz": (up - dn) / 2}.items():
        assert solution.expectation(operator) == pytest.approx(values.get(name, 0), rel=3e-3, abs=1e-12)


def test_the_fixed_point_holds_at_very_low_temperature():
    G = nk.solve(MODEL, 1e-12, accuracy="draft").green().matsubara(0)
    assert G[0, 0] == pytest.approx(-1j / 0.04, rel=1e-4)


def test_a_bath_without_weight_leaves_the_atom():
    model = nk.anderson(1.0, -0.3, 0.1, nk.FlatBand(0.0))
    expected = nk.solve_exact(nk.anderson(1.0, -0.3, 0.1), 0.1).green().matsubara(range(5))
    for solution in (nk.solve(model, 0.1), nk.solve_exact(model, 0.1)):
        assert references.error(solution.green().matsubara(range(5)), expected) < 1e-6


def test_a_model_beyond_any_machine_is_refused_with_an_estimate():
    with pytest.raises(nk.InputError, match=r"GiB.*fewer flavours"):
        nk.solve(nk.kanamori(2.0, 0.3, orbitals=5, bath=nk.FlatBand(0.1)), 0.01)


def test_a_low_cut_is_reported():
    with pytest.warns(nk.AccuracyWarning, match="raise keep"):
        nk.solve(MODEL, 0.01, keep=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"T": -1}, "T must not be negative"),
        ({"T": float("nan")}, "T must be a finite"),
        ({"Lambda": 1}, "Lambda must be greater than 1"),
        ({"nz": 0}, "nz must be a whole number"),
        ({"keep": 2.5}, "keep must be a whole number"),
        ({"keep": 900_000}, "GiB.*lower keep"),
        ({"accuracy": "best"}, "accuracy must be one of"),
        ({"symmetry": "su2"}, "symmetry must be one of"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.solve(MODEL, **{"T": 1e-6} | options)


def test_a_block_on_which_the_fast_eigensolver_fails_is_solved_by_another(monkeypatch):
    def pairs():
        solution = nk.solve(nk.anderson(0.2, -0.05, bath=nk.FlatBand(0.04)), 0.05, accuracy="draft", nz=1)
        return solution.expectation(nk.n("up") * nk.n("dn"))

    def failing(matrix, eigh=np.linalg.eigh):
        if len(matrix) > 16:
            raise np.linalg.LinAlgError
        return eigh(matrix)

    expected = pairs()
    monkeypatch.setattr(np.linalg, "eigh", failing)
    assert pairs() == pytest.approx(expected, rel=1e-10)
