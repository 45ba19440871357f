import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit import c, c_dag, n
from nrgkit.kernels.anomalous import general_kernel, shifted_term, static_factor
from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.legs import Legs
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.psf.container import Peaks
from tests.kernels import direct
from tests.references import anderson, error, pomerol_model, vertex_error

FIVE_BOSONS = pytest.param("bbbbb", marks=pytest.mark.physics)
both_paths = pytest.mark.parametrize("on_grid", [False, True], ids=["paths", "grid"])


def compare(model, T, operators, points, on_grid):
    values = direct.solve(model, T, on_grid).correlator(*operators).matsubara(*np.transpose(points))
    return error(values, [direct.imaginary_time_integral(model, T, operators, point) for point in points])


@both_paths
@pytest.mark.parametrize("kinds", ["ff", "bb", "ffb", "fbf", "bbb", "ffff", "fbfb", "bbbb", "fbfff", FIVE_BOSONS])
def test_mixed_operators_equal_the_imaginary_time_integral(kinds, on_grid):
    rng = np.random.default_rng(len(kinds))
    names = "ab" if len(kinds) > 4 - on_grid else "abc"
    operators = [direct.random_operator(rng, kind == "f", names) for kind in kinds]
    points = [*rng.integers(-1, 2, (5, len(kinds) - 1)), [0] * (len(kinds) - 1), [0, -1, 0, -1][: len(kinds) - 1]]
    assert compare(direct.random_model(rng, names), 0.3, operators, points, on_grid) < 1e-10


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    splitting=st.sampled_from([0, 1e-15, 1e-13, 1e-11, 1e-8, 1e-5, 1e-2]),
    T=st.sampled_from([0.003, 0.1, 5.0]),
    kinds=st.sampled_from(["bb", "ffb", "bbb", "ffff", "ffbb", "bbbb"]),
    on_grid=st.booleans(),
    seed=st.integers(0, 99),
)
def test_nearly_degenerate_levels(splitting, T, kinds, on_grid, seed):
    rng = np.random.default_rng(seed)
    operators = [direct.random_operator(rng, kind == "f", ("up", "dn")) for kind in kinds]
    points = [[0] * (len(kinds) - 1), [0, -1, 0][: len(kinds) - 1], [1, -2, 0][: len(kinds) - 1]]
    assert compare(anderson(1.0, -0.4, splitting), T, operators, points, on_grid) < 1e-9


@both_paths
def test_static_cumulants_are_derivatives_of_the_free_energy(on_grid):
    T, eps = 0.4, 0.3
    solution = direct.solve(nk.Model(eps * n("a")), T, on_grid)
    f = 1 / (1 + np.exp(eps / T))
    variance = f * (1 - f)
    cumulants = [
        variance,
        variance * (1 - 2 * f),
        variance * (1 - 6 * variance),
        variance * (1 - 2 * f) * (1 - 12 * variance),
    ]
    for count, cumulant in enumerate(cumulants[: 3 if on_grid else 4], 2):
        value = solution.correlator(*[n("a")] * count, connected=True).matsubara(*[0] * (count - 1))
        assert np.isclose(value, cumulant * (-1 / T) ** (count - 1), rtol=1e-10)


@both_paths
def test_free_fermions_have_no_connected_part(on_grid):
    hopping = (0.2 + 0.1j) * c_dag("a") * c("b")
    solution = direct.solve(nk.Model(0.3 * n("a") + hopping + hopping.dag()), 0.2, on_grid)
    operators, points = (c("a"), c_dag("b"), c("b"), c_dag("a")), np.indices((3, 3, 3)) - 1
    full = solution.correlator(*operators).matsubara(*points)
    assert np.abs(solution.correlator(*operators, connected=True).matsubara(*points)).max() < 1e-12 * np.abs(full).max()


@pytest.mark.parametrize("method", ["estimator", "amputation"])
def test_vertex_from_grids(method):
    assert vertex_error(direct.solve(*pomerol_model("atom_doped"), True), "atom_doped", "updn", method=method) < 1e-11


def test_anomalous_kernels_agree_and_stay_finite_on_a_wide_grid():
    T, rng = 1e-12, np.random.default_rng(0)
    nodes = 2 * T * np.sinh(2.0 * np.arange(-14, 15))
    grid = BinnedPSF((nodes,) * 3, rng.normal(size=(2, 29, 29, 29)) * (nodes > -100 * T)[:, None])
    sums = np.array([[1, 1, -3, 5], [0, 0, 0, 0], [1, 7, -3, 1]])
    first, last = (1 / (1j * np.pi * T * row[:, None] - nodes) for row in sums[::2])
    product = np.einsum("cijk,pi,j,pk->pc", grid.weights, first, static_factor(nodes, T), last, optimize=True)
    with np.errstate(over="raise", invalid="raise"):
        assert error(product + shifted_term(grid, 1, sums[::2], T), general_kernel(grid, sums, T)) < 1e-12
        assert np.abs(general_kernel(grid, np.zeros((3, 1), int), T)).max() < np.abs(grid.weights).sum() / T**3


class RandomGrids:
    """Operators are numbers, which seed their PSF. Zero is the vanishing operator."""

    def psf(self, operators, connected):
        rng = np.random.default_rng(operators)
        energies = tuple(np.linspace(-1, 2, size) for size in (4, 7, 5))
        return [Peaks(energies, rng.normal(size=(4, 7, 5, 2)) @ [1, 1j])]


@pytest.mark.parametrize("choices", [((1, 2), (3, 4), (5, 6), (7, 8)), ((1, 0, 2), (3,), (4, 5), (0, 6))])
def test_dressing_the_legs_early_equals_dressing_them_last(choices):
    legs, kernel = Legs(RandomGrids(), choices, (True,) * 4, (1,) * 4, True), Matsubara(0.2)
    omega, nu, nu2 = np.mgrid[0:4:2, -9:10:2, -9:10:2].reshape(3, -1)
    w = np.array([nu, -nu - omega, nu2 + omega, -nu2])
    vectors = [1 / (1j * w[leg, :, None] + leg - np.arange(size)) for leg, size in enumerate(legs.shape)]
    expected = np.einsum("pabcd,pa,pb,pc,pd->p", kernel.evaluate(legs, w).reshape(-1, *legs.shape), *vectors)
    assert error(kernel.dressed(legs, w, vectors), expected) < 1e-12
