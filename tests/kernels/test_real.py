from functools import reduce
from itertools import permutations

import numpy as np
import pytest

import nrgkit as nk
from nrgkit import c, c_dag, n
from tests.kernels import direct
from tests.references import error

GAMMA = 0.07
WIDTH = nk.Lorentzian(GAMMA)
both_paths = pytest.mark.parametrize("on_grid", [False, True], ids=["paths", "grid"])


def random_case(kinds, names="abc"):
    rng = np.random.default_rng(len(kinds))
    operators = [direct.random_operator(rng, kind == "f", names) for kind in kinds]
    return direct.random_model(rng, names), operators, rng.normal(size=len(kinds) - 1)


@both_paths
@pytest.mark.parametrize(
    "kinds, T", [("ff", 0), ("bb", 0.3), ("fbf", 0), ("bbb", 0.3), ("ffff", 0.3), ("bffb", 0), ("fbfff", 0.3)]
)
def test_kernels_equal_direct_lehmann_sums(kinds, T, on_grid):
    model, operators, w = random_case(kinds, "ab" if len(kinds) > 4 - on_grid else "abc")
    correlator = direct.solve(model, T, on_grid).correlator(*operators)
    expected = direct.contour(model, T, operators, w, GAMMA)
    assert error(correlator.contour(*w, broadening=WIDTH), expected) < 1e-11
    rotation = reduce(np.kron, [np.array([[1, -1], [1, 1]]) / 2**0.5] * len(kinds))
    keldysh = correlator.keldysh(*w, broadening=WIDTH).ravel()
    assert error(keldysh, rotation @ expected.ravel()) < 1e-11
    assert keldysh[0] == 0
    for choice in ("i", "ii"):
        expected = direct.time_ordered(model, T, operators, w, GAMMA, choice)
        assert error(correlator.time_ordered(*w, broadening=WIDTH, choice=choice), expected) < 1e-11


def test_cyclic_relation_and_sum_rule_of_psfs():
    model, operators, _ = random_case("fbf")
    solution = nk.solve_exact(model, 0.4)
    spectra = direct.OnOneGrid(solution.solver.spectra)
    spectra.prepare(permutations(operators))
    (first,), (rotated,) = spectra.psf(tuple(operators), False), spectra.psf((*operators[1:], operators[0]), False)
    assert np.isclose(first.weights.sum(), solution.expectation(operators[0] * operators[1] * operators[2]))
    e1, e2 = np.meshgrid(*first.energies, indexing="ij")
    r1, r2 = np.meshgrid(*rotated.energies, indexing="ij")
    moment = (first.weights * np.exp(-e1 / 0.4) * np.exp(1j * (e2 - e1) - 2j * e1)).sum()
    assert np.isclose(moment, (rotated.weights * np.exp(1j * r1 + 2j * r2)).sum(), rtol=1e-11)


@pytest.mark.parametrize("kinds, power", [("ff", 1), ("bb", -1)])
def test_fluctuation_dissipation_at_each_peak(kinds, power):
    model, operators, _ = random_case(kinds, "ab")
    E = np.linalg.eigvalsh(model.space.matrix(model.hamiltonian))
    w = (E[:, None] - E)[~np.eye(4, dtype=bool)]
    G = nk.solve_exact(model, 0.3).correlator(*operators).keldysh(w, broadening=nk.Lorentzian(1e-8))
    assert error(G[:, 1, 1], np.tanh(w / 0.6) ** power * (G[:, 1, 0] - G[:, 0, 1])) < 1e-10


@pytest.mark.parametrize("kinds", ["ff", "bff", "ffff"])
def test_matsubara_continues_to_fully_retarded(kinds):
    """With gamma0 = pi T the complex frequencies of the retarded function are Matsubara frequencies."""
    model, operators, w = random_case(kinds)
    correlator = nk.solve_exact(model, 0.2).correlator(*operators)
    retarded = correlator.retarded(*0 * w, broadening=nk.Lorentzian(0.2 * np.pi))
    assert np.isclose(retarded, correlator.matsubara((len(kinds) - 1) // 2, *[-1] * (len(kinds) - 2)), rtol=1e-11)


@both_paths
def test_connected_parts(on_grid):
    hopping = (0.2 + 0.1j) * c_dag("a") * c("b")
    free = 0.3 * n("a") + hopping + hopping.dag()
    solution, w = (
        direct.solve(nk.Model(free + n("c") * (n("d") - 0.4) - 0.1 * n("d")), 0.2, on_grid),
        (0.1, -0.3, 0.7, 0.2),
    )
    for operators in [
        (c("a"), c_dag("b"), c("b"), c_dag("a")),  # Wick's theorem
        (c("a"), n("c"), c_dag("b")),  # independent subsystems
        (c("a"), c("c"), n("d"), c_dag("b"), c_dag("c")),
    ]:
        full, connected = (
            solution.correlator(*operators, connected=flag).keldysh(*w[: len(operators) - 1], broadening=WIDTH)
            for flag in (False, True)
        )
        assert np.abs(connected).max() < 1e-12 * np.abs(full).max()
