"""DMFT at the normal accuracy against independent results. `pytest -n 0 -s` prints the figures of docs/dmft.md."""

import numpy as np
import pytest

import nrgkit as nk
from tests.references import error, load, records, vertex_error

pytestmark = [pytest.mark.physics, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]
COLD = 1e-4
U_C1, U_C2 = 2.37, 2.91  # Lee, von Delft and Weichselbaum, Phys. Rev. Lett. 119, 236402 (2017)
SPIN = (nk.n("up") - nk.n("dn")) / 2


def holds(name, value, limit):
    print(f"\n{name}: {value:.2g}", end="")
    assert abs(value) < limit, name


@pytest.fixture(scope="module")
def phases():
    return {phase: nk.solve_dmft(nk.anderson(2.6), COLD, start=phase) for phase in ("metal", "insulator")}


def test_against_exact_diagonalization():
    reference, solution = load(name := "bethe_U2_T0.02"), nk.solve_dmft(nk.anderson(2), 0.02).solution
    (n,), G = records(reference["G"])
    holds("G", error(solution.green().matsubara(n)[:, 0, 0], G), 5e-3)
    holds("double occupancy", solution.expectation(nk.n("up") * nk.n("dn")) - reference["double_occupancy"], 5e-4)
    for component in ("updn", "upup"):
        holds(component, vertex_error(solution, name, component), 2e-2)


@pytest.mark.parametrize(("phase", "height", "limit"), [("metal", 2 / np.pi, 0.02 / np.pi), ("insulator", 0, 1e-3)])
def test_two_phases_coexist(phases, phase, height, limit):
    result = phases[phase]
    for name, A in (
        ("lattice", result.spectral[:, 0]),
        ("impurity", result.solution.green().spectral(result.omega)[:, 0, 0]),
    ):
        holds(f"{phase}, {name}, error of A(0)", np.interp(0, result.omega, A) - height, limit)
        holds(f"{phase}, {name}, error of the weight", np.trapezoid(A, result.omega) - 1, 2e-3)
    assert result.Sigma.imag.max() <= 0


@pytest.mark.parametrize(
    ("phase", "inside", "outside"), [("metal", 0.97 * U_C2, 1.03 * U_C2), ("insulator", 1.03 * U_C1, 0.97 * U_C1)]
)
def test_the_ends_of_the_coexistence(phases, phase, inside, outside):
    survivor = nk.solve_dmft(nk.anderson(inside), COLD, start=phases[phase])
    other = nk.solve_dmft(nk.anderson(outside), COLD, start=survivor)
    metal, insulator = (survivor, other) if phase == "metal" else (other, survivor)
    assert metal.history[-1].A0 > 0.6 and insulator.history[-1].A0 < 1e-3


def test_anderson_mixing_halves_the_iterations(phases):
    plain = nk.solve_dmft(nk.anderson(2.6), COLD, mixing=1.0)
    holds("iterations over those of plain iteration", len(phases["metal"].history) / len(plain.history), 0.5)
    assert error(plain.G, phases["metal"].G) < 1e-2


def test_doping():
    result = nk.solve_dmft(nk.anderson(3), 0.01, density=0.8)
    density = result.solution.expectation(nk.n("up") + nk.n("dn"))
    holds("density against the target", density - 0.8, 1e-3)
    holds("lattice against impurity", result.lattice_density - density, 3e-3)


def test_the_uniform_susceptibility_is_the_response_to_a_field():
    paramagnet, B = nk.solve_dmft(nk.anderson(2), 0.05), 2e-3
    response = -nk.solve_dmft(nk.anderson(2, B=B), 0.05, start=paramagnet).solution.expectation(SPIN) / B
    chi = paramagnet.spin_susceptibility()
    holds(f"uniform susceptibility {chi.uniform:.4f} against {response:.4f}", chi.uniform / response - 1, 0.05)

    # The lattice's equation with the irreducible vertex, and the bubble alone outside the box.
    magnetic = nk.bethe_salpeter(paramagnet.solution, "magnetic", n_max=64)
    T, U, bubble = 0.05, 2, magnetic.bubble / (1 + magnetic.bubble / 4)
    outside = 1 / (2 * np.pi**2 * T * 64)
    enhancement = 1 / (1 - U * outside)
    Gamma = magnetic.irreducible - U**2 * outside * enhancement
    inside = T * np.linalg.inv(np.diag(1 / bubble) + T * Gamma).sum().real
    holds("the same from Gamma", (enhancement**2 * inside + enhancement * outside) / 2 / response - 1, 0.05)


@pytest.mark.parametrize(("T", "ordered"), [(0.08, True), (0.11, False)])
def test_neel_order_sets_in_where_the_staggered_susceptibility_diverges(T, ordered):
    staggered = nk.solve_dmft(nk.anderson(2), T, accuracy="draft").spin_susceptibility().staggered
    moment = nk.solve_dmft(nk.anderson(2), T, antiferromagnet=True, accuracy="draft").solution.expectation(SPIN)
    assert (staggered < 0) == (abs(moment) > 0.01) == ordered


def test_two_orbitals_without_coupling_are_two_hubbard_models():
    models = [nk.kanamori(1, 0, count, Up=0) for count in (1, 2)]
    one, two = (nk.solve_dmft(model, 0.1, tolerance=1e-3, accuracy="draft") for model in models)
    double = [result.solution.expectation(nk.n("up") * nk.n("dn")) for result in (one, two)]
    holds("two orbitals against one", double[1] / double[0] - 1, 0.02)
