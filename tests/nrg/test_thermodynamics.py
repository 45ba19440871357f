import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrgkit as nk
from nrgkit.parallel import Workers
from nrgkit.solution.record import from_record, to_record
from tests.published import holds

LN2 = np.log(2)


def table(result):
    return np.array([result.entropy, result.specific_heat, result.T * result.susceptibility])


def ensemble(H, Sz, T):
    """S, C and T chi of two commuting matrices."""
    energies, vectors = np.linalg.eigh(H)
    x = (energies - energies[0])[:, None] / T
    p = np.exp(-x) / np.exp(-x).sum(0)
    spin, square = (np.diag(vectors.conj().T @ A @ vectors).real @ p for A in (Sz, Sz @ Sz))
    mean = (p * x).sum(0)
    return np.array([mean + np.log(np.exp(-x).sum(0)), (p * x**2).sum(0) - mean**2, square - spin**2])


def explicit(hamiltonian, T):
    model = nk.Model(hamiltonian)
    Sz = sum((0.5 if f.name == "up" else -0.5) * nk.n(f) for f in model.flavours)
    return ensemble(model.space.matrix(hamiltonian), model.space.matrix(Sz), T)


def resonant_level(bath, eps, T):
    """The same three for U = 0, from the phase shift of the continuum."""
    x, dx = np.linspace(-30, 30, 6000, retstep=True)
    w = T[:, None] * x
    phase, f = -np.angle(eps + bath.hybridization(w) - w) / np.pi, 1 / (1 + np.exp(x))
    kernels = np.array([2 * x, 2 * x * (x * (1 - 2 * f) - 2), (1 - 2 * f) / 2]) * f * (1 - f)
    return kernels @ phase.T * dx


@settings(derandomize=True, deadline=None, max_examples=8)
@given(
    U=st.floats(-1, 2),
    eps=st.sampled_from([None, -0.3]),
    B=st.sampled_from([0, 0.2]),
    level=st.floats(0.1, 1),
    symmetry=st.sampled_from(["auto", "abelian"]),
)
def test_finite_bath_equals_the_difference_of_two_exact_ensembles(U, eps, B, level, symmetry):
    T, spins, levels = np.geomspace(0.01, 10, 7), ("up", "dn"), {1: -level, 2: level}
    bath = sum(e * nk.n(s, k) for s in spins for k, e in levels.items())
    hopping = sum(0.3 * nk.c_dag(s) * nk.c(s, k) for s in spins for k in levels)
    model = nk.anderson(U, eps, B, nk.Levels(list(levels.values()), [0.3, 0.3]))
    expected = explicit(model.hamiltonian + bath + hopping + hopping.dag(), T) - explicit(bath, T)
    assert table(nk.solve(model, 0.01, symmetry=symmetry).thermodynamics(T)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("bath", [nk.FlatBand(1e-3, 1), nk.Tabulated([-1, 0, 0.7], [3e-4, 1e-3, 2e-3])])
def test_resonant_level_equals_the_continuum(bath):
    T = np.geomspace(1e-5, 0.02, 15)
    result = nk.solve(nk.anderson(0, 5e-4, bath=bath), 1e-5, accuracy="draft").thermodynamics(T)
    assert table(result) == pytest.approx(resonant_level(bath, 5e-4, T), abs=5e-3)


@pytest.fixture(scope="module")
def kondo():
    return nk.solve(nk.kondo(0.2), 1e-7, accuracy="draft")


def test_kondo_spin_is_screened(kondo):
    result = kondo.thermodynamics([1e-7, 0.1])
    assert result.entropy == pytest.approx([0, LN2], abs=0.02)


def test_kondo_temperature_gives_wilsons_number(kondo):
    """chi(0) = 0.4128 / (4 T_K)."""
    result = kondo.thermodynamics()
    assert 4 * result.kondo_temperature * result.susceptibility[0] == pytest.approx(0.4128, rel=0.02)


def test_specific_heat_is_the_slope_of_the_entropy(kondo):
    result = kondo.thermodynamics()
    assert np.gradient(result.entropy, np.log(result.T)) == pytest.approx(result.specific_heat, abs=5e-3)


def test_spin_one_keeps_a_half_and_has_no_kondo_temperature():
    result = nk.solve(nk.kondo(0.5, S=1), 1e-7, accuracy="draft").thermodynamics()
    assert result.entropy[0] == pytest.approx(LN2, abs=0.02)
    assert result.kondo_temperature is None


def test_temperatures_far_below_the_rounding_of_the_band_take_a_longer_chain():
    result = nk.solve(nk.kondo(-0.2), 0.01, keep=60, nz=2).thermodynamics([1e-20])
    assert table(result)[:, 0] == pytest.approx([LN2, 0, 0.25], abs=0.01)


def test_the_axis_of_the_field_does_not_matter():
    def solved(field):
        return nk.solve(
            nk.Model(nk.anderson(0.3).hamiltonian + 0.02 * field, nk.FlatBand(0.05)), 1e-3, accuracy="draft"
        )

    flip = nk.c_dag("up") * nk.c("dn")
    along, across = solved(nk.n("up") - nk.n("dn")), solved(flip + flip.dag())
    assert table(across.thermodynamics()) == pytest.approx(table(along.thermodynamics()), abs=1e-6)


def test_without_a_conserved_spin_only_the_susceptibility_is_refused():
    H = nk.spin("z", 1) ** 2 + 0.3 * nk.spin("x", 1)
    result = nk.solve(nk.Model(H), 0.01).thermodynamics([0.01, 1e3])
    assert result.entropy == pytest.approx([0, np.log(3)], abs=1e-6)
    with pytest.raises(nk.InputError, match="conserved component"):
        _ = result.susceptibility


def test_a_filled_core_level_adds_nothing():
    result = nk.solve(nk.mahan(0.5), 1e-4, accuracy="draft").thermodynamics()
    assert np.abs(result.entropy).max() < 1e-3


def test_a_restored_solution_gives_the_same(kondo):
    assert (table(from_record(to_record(kondo), Workers(None)).thermodynamics()) == table(kondo.thermodynamics())).all()


@pytest.mark.parametrize("temperatures", [[], [0.0], [-1.0], [np.nan], "cold"])
def test_bad_temperatures(kondo, temperatures):
    with pytest.raises(nk.InputError, match="temperatures"):
        kondo.thermodynamics(temperatures)


@pytest.mark.physics
@pytest.mark.quick
def test_resonant_level_at_the_normal_accuracy():
    bath, T = nk.FlatBand(1e-3), np.geomspace(1e-6, 0.02, 41)
    result = nk.solve(nk.anderson(0, 5e-4, bath=bath), 1e-6).thermodynamics(T)
    holds("| {9e-5}, {6e-4}, {2e-5} |", *(table(result) - resonant_level(bath, 5e-4, T)))


@pytest.mark.physics
@pytest.mark.parametrize(
    ("S", "channels", "residual", "quote"),
    [
        pytest.param(0.5, 1, 0, "| 0 | {2e-6} |", id="screened"),
        pytest.param(1, 1, LN2, "| ln 2 | {9e-4} |", id="underscreened"),
        pytest.param(0.5, 2, LN2 / 2, "| (ln 2) / 2 | {2e-4} |", id="overscreened"),
    ],
)
def test_residual_entropy(S, channels, residual, quote):
    holds(quote, nk.solve(nk.kondo(0.3, S, channels), 1e-9).thermodynamics().entropy[0] - residual)


@pytest.mark.physics
@pytest.mark.parametrize(
    ("quantity", "Lambda", "quote"),
    [
        pytest.param("entropy", None, "to 1e-7 | 2 | {0.008} |", id="entropy"),
        pytest.param("specific_heat", None, "from chi and C | 2 | {0.05} |", id="specific heat"),
        pytest.param("specific_heat", 3, "with `Lambda=3` | 2 | {0.01} |", id="specific heat, Lambda = 3"),
    ],
)
def test_wilson_ratio(quantity, Lambda, quote):
    """In a Fermi liquid S = C. The specific heat, a derivative, has more of the ripple of the discretization."""
    cold = nk.solve(nk.kondo(0.2), 1e-9, Lambda=Lambda).thermodynamics(np.geomspace(2.5e-8, 1e-7, 7))
    holds(quote, 4 * np.pi**2 / 3 * cold.susceptibility * cold.T / getattr(cold, quantity) - 2)
