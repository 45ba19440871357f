"""Real frequencies with the default broadening, against references without broadening and against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit

import nrgkit as nk
from nrgkit.psf import nrg as nrg_psfs
from runs.paper import second_order
from runs.paper.hierarchy import DESIGN, HELD_OUT, SPIN, Reference
from tests import references
from tests.published import figures, holds

physics, quick = pytest.mark.physics, pytest.mark.quick
UPDN = "up", "up", "dn", "dn"
PAPER = nk.anderson(0.2, bath=nk.FlatBand(0.04))
TWO_POINT = "G", "Sigma", "chi"
# These errors are systematic and move little, so their bounds can be close.
CLOSE = 1.25
TWO_POINT_ERRORS = {
    ("design_0", "normal"): "| {0.16%}, {0.38%}, {0.23%} |",
    ("held_out_1", "normal"): "| {0.10%}, {0.49%}, {0.15%} |",
    ("held_out_2", "normal"): "| {0.16%}, {0.56%}, {0.30%} |",
    ("held_out_3", "normal"): "| {0.12%}, {0.59%}, {0.23%} |",
    ("held_out_4", "normal"): "| {0.14%}, {0.37%}, {0.17%} |",
    ("held_out_5", "normal"): "| {0.21%}, {0.51%}, {0.06%} |",
    ("held_out_6", "normal"): "| {0.06%}, {0.39%}, {0.33%} |",
    ("design_0", "high"): "| {0.17%}, {0.30%}, {0.23%} |",
    ("held_out_1", "high"): "| {0.09%}, {0.25%}, {0.15%} |",
    ("held_out_2", "high"): "| {0.10%}, {0.24%}, {0.29%} |",
    ("held_out_3", "high"): "| {0.08%}, {0.23%}, {0.22%} |",
    ("held_out_4", "high"): "| {0.13%}, {0.38%}, {0.16%} |",
    ("held_out_5", "high"): "| {0.23%}, {0.49%}, {0.06%} |",
    ("held_out_6", "high"): "| {0.03%}, {0.19%}, {0.35%} |",
}
VERTEX_ERRORS = {
    ("design_0", "normal"): "| {2.3%}, {10%} |",
    ("held_out_1", "normal"): "| {2.3%}, {8.7%} |",
    ("held_out_2", "normal"): "| {1.3%}, {9.2%} |",
    ("held_out_3", "normal"): "| {2.1%}, {9.6%} |",
    ("held_out_4", "normal"): "| {2.5%}, {8.0%} |",
    ("held_out_5", "normal"): "| {1.8%}, {10%} |",
    ("held_out_6", "normal"): "| {1.0%}, {4.6%} |",
    ("design_0", "high"): "| {2.2%}, {8.3%} |",
    ("held_out_1", "high"): "| {2.3%}, {7.3%} |",
    ("held_out_2", "high"): "| {1.5%}, {7.0%} |",  # a quarter of an hour
    ("held_out_3", "high"): "| {2.0%}, {8.2%} |",
    ("held_out_5", "high"): "| {2.1%}, {7.8%} |",
}


def cases(table, quick_names):
    return [
        pytest.param(name, accuracy, marks=[quick] if name in quick_names and accuracy == "normal" else [])
        for name, accuracy in table
    ]


def errors_of(reference, quantity, solution):
    return reference.errors(quantity, reference.found(quantity, solution))


def unforced_self_energy(solution, w):
    """The retarded Sigma of the first flavour before its imaginary part is given the causal sign."""
    sigma = solution.self_energy()
    solution.prepare(sigma, real=True)
    return sigma._blocks[0].retarded_in_continuum(sigma._keldysh(None), np.asarray(w))[:, 0, 0]


@physics
@pytest.mark.parametrize(("name", "accuracy"), cases(TWO_POINT_ERRORS, ["design_0", "held_out_2", "held_out_5"]))
def test_two_point_functions_equal_the_hierarchy(name, accuracy):
    reference = Reference(name)
    solution = nk.solve(reference.model, reference.T, accuracy=accuracy)
    errors = [errors_of(reference, quantity, solution) for quantity in TWO_POINT]
    holds(TWO_POINT_ERRORS[name, accuracy], *errors, factor=CLOSE)
    holds("are {0.2%} in G, {0.6%} in Sigma and {0.3%} in the spin susceptibility", *errors, factor=CLOSE)


@physics
@pytest.mark.parametrize(("name", "accuracy"), cases(VERTEX_ERRORS, ["design_0"]))
def test_the_keldysh_vertex_equals_the_hierarchy(name, accuracy):
    reference = Reference(name)
    errors = errors_of(reference, "F", nk.solve(reference.model, reference.T, accuracy=accuracy))
    both = errors[reference.is_thermal], errors
    holds(VERTEX_ERRORS[name, accuracy], *both, factor=CLOSE)
    holds("within {2.5%} where every leg is within 2.5 T, and within {10%} up to 17 T", *both, factor=CLOSE)


@physics
@pytest.mark.parametrize("name", DESIGN)
def test_a_draft_is_near_the_hierarchy(name):
    reference = Reference(name)
    solution = nk.solve(reference.model, reference.T, accuracy="draft")
    errors = [errors_of(reference, quantity, solution) for quantity in (*TWO_POINT, "F")]
    holds("up to {1.7%} in G, {3.6%} in Sigma, {4.7%} in chi and {46%} in the vertex", *errors, factor=CLOSE)
    holds("that gives errors of up to {46%}", errors[-1], factor=CLOSE)


@physics
def test_a_ridge_far_above_the_temperature():
    reference = Reference("cuts")
    found, expected = reference.found("F", nk.solve(reference.model, reference.T)), reference.expected("F")
    cuts = np.split(np.arange(len(found)), np.cumsum(reference.data["cuts"])[:-1])
    components = list(np.ndindex(2, 2, 2, 2))[:-1]  # the last vanishes
    errors = [references.error(found[cut, *k], expected[cut, *k]) for cut in cuts for k in components]
    holds("by up to {19%} of a component's largest value", errors, factor=CLOSE)


@physics
def test_the_estimates_cover_the_errors_on_the_held_out_references():
    ratios = []
    for reference in map(Reference, HELD_OUT):
        solution = nk.solve(reference.model, reference.T)
        for quantity in (*TWO_POINT, "F"):
            estimate = nk.estimate_error(solution, partial(reference.found, quantity))
            ratios.append(estimate / errors_of(reference, quantity, solution).max())
    ratios = np.reshape(ratios, (len(HELD_OUT), -1))
    holds("above twice the estimate for {1} of the 24 functions", np.sum(ratios < 0.5))
    least, most = figures("the median estimate is {1} to {2} times the error")
    medians = np.median(ratios, axis=0)
    assert least / CLOSE < medians.min() and medians.max() < most * CLOSE


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=physics)])
def test_the_estimate_of_a_vertex_covers_its_error_also_at_single_frequencies(accuracy):
    reference = Reference("held_out_1")
    solution = nk.solve(reference.model, reference.T, accuracy=accuracy)
    errors = reference.errors("F", reference.found("F", solution))
    assert errors.max() / 2 < nk.estimate_error(solution, lambda s: reference.found("F", s)) < 4 * errors.max()
    estimates = nk.estimate_error(solution, lambda s: reference.found("F", s), pointwise=True)
    assert estimates.shape == (len(errors), 2, 2, 2, 2)
    ratios = estimates.max((1, 2, 3, 4)) / errors
    assert np.mean(ratios > 0.5) > 0.8 and np.median(ratios) < 4


def test_matsubara_results_and_a_given_broadening_start_no_further_run(monkeypatch):
    solution = nk.solve(PAPER, 0.1)
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    solution.green().matsubara(0)
    solution.green().retarded(0.0, nk.LogGaussian(0.6, 0.1))
    with pytest.raises(NameError):
        solution.green().retarded(0.0)


def test_a_real_frequency_result_leaves_the_matsubara_axis_as_it_is():
    first, second = nk.solve(PAPER, 0.05), nk.solve(PAPER, 0.05)
    second.susceptibility(SPIN).retarded(0.1)
    assert first.susceptibility(SPIN).matsubara(1) == second.susceptibility(SPIN).matsubara(1)


@pytest.mark.parametrize("accuracy", ["draft", pytest.param("normal", marks=physics)])
def test_weak_coupling_gives_second_order_theory_in_every_keldysh_component(accuracy):
    U, gamma, T, nu = 1e-4, 0.1, 1e-3, np.linspace(-0.3, 0.3, 13)
    solution = nk.solve(nk.anderson(U, bath=nk.FlatBand(gamma)), T, accuracy=accuracy)
    points = [[[0]], [[0.05]]], nu[:, None], nu
    for component in ("updn", "upup"):
        found = solution.vertex(*references.legs(component)).keldysh(*points) - second_order.bare(U, component)
        error = references.error(found, second_order.correction(U, gamma, T, component, *points))
        holds("| second-order theory | `normal` | {1.6%} |", error, factor=CLOSE)


@physics
@pytest.mark.parametrize(("U", "eps"), [pytest.param(0.2, -0.1, marks=quick), (0.05, -0.025), (0.2, -0.04)])
def test_a_fermi_liquid_is_damped_as_its_level_flow_says(U, eps):
    T = 1e-4
    solution, w = nk.solve(nk.anderson(U, eps, bath=nk.FlatBand(0.04)), T), T * np.linspace(-5, 5, 41)
    liquid = solution.fermi_liquid()
    density = liquid.width / np.pi / (liquid.width**2 + liquid.level**2)
    expected = np.pi / 2 * liquid.interaction**2 * density**3 / liquid.Z * (w**2 + (np.pi * T) ** 2)
    error = -unforced_self_energy(solution, w).imag / expected - 1
    holds("the coefficient from the level flow | `normal` | {4%} |", error, factor=CLOSE)


@physics
def test_truncation_leaves_a_floor_in_the_damping():
    holds("it is {8e-8} at `normal`", nk.solve(PAPER, 1e-6).self_energy().retarded(0.0)[0, 0].imag)


GAPPED = nk.Tabulated([-2, -1.5, -1, 1, 1.5, 2], [0, 0.4, 0, 0, 0.4, 0])
CAUSAL = [
    (nk.anderson(0.5, -0.15, bath=nk.FlatBand(0.05)), 1e-3),
    (nk.anderson(0.2, -0.02, 0.02, nk.FlatBand(0.05)), 0.02),
    (nk.anderson(3, bath=GAPPED), 0.01),
    (nk.anderson(1, -0.3, bath=nk.PowerLaw(0.3, r=1)), 1e-3),
    (nk.anderson(4, bath=nk.Semicircle(0.1, 3)), 10),
]


@pytest.mark.parametrize(("model", "T"), CAUSAL)
def test_sigma_is_causal_before_its_sign_is_forced(model, T):
    solution, w = nk.solve(model, T, accuracy="draft"), 1e-3 * np.sinh(np.linspace(-10, 10, 1000))
    sigma = unforced_self_energy(solution, w)
    assert (sigma.imag < 1e-7 * np.abs(sigma)).all()
    chi = solution.susceptibility(SPIN).retarded(w).imag * np.sign(w)
    assert chi.min() > -1e-3 * chi.max()


def test_the_limiter_keeps_particle_hole_symmetry_and_the_gap_empty():
    solution, w = nk.solve(*CAUSAL[2], accuracy="draft"), np.geomspace(1e-3, 10, 50)
    above, below = (solution.self_energy().retarded(x)[:, 0, 0] - 1.5 for x in (w, -w))
    assert above == pytest.approx(-below.conj(), rel=1e-4)
    assert solution.green().spectral(w[w < 0.1]).max() < 1e-8


def test_an_insulator_has_a_conserved_moment_but_no_slow_pair():
    solution = nk.solve(*CAUSAL[2], accuracy="draft")
    pair, run = nk.c("up") * nk.c("dn"), solution.solver.real_axis["two_point"]
    solution.prepare(solution.susceptibility(pair), solution.susceptibility(SPIN), real=True)
    assert run.slow_modes([SPIN]).is_conserved
    assert (modes := run.slow_modes([pair])) is None or modes.pole.imag < -0.1


@pytest.mark.parametrize(("model", "T"), CAUSAL[:2])
def test_the_spectral_function_keeps_its_sum_rules(model, T):
    solution = nk.solve(model, T)
    inside = T * np.sinh(np.linspace(0, np.arcsinh(0.9 / T), 400))
    half = np.unique(np.concatenate([inside, 1 - np.geomspace(1e-7, 0.1, 100), 1 + np.geomspace(1e-7, 50, 200)]))
    omega = np.concatenate([-half[:0:-1], half])
    for A, spin in zip(np.einsum("waa->aw", solution.green().spectral(omega)), ("up", "dn")):
        assert np.trapezoid(A, omega) == pytest.approx(1, abs=1e-3)
        assert np.trapezoid(A * expit(-omega / T), omega) == pytest.approx(solution.expectation(nk.n(spin)), abs=2e-3)


@pytest.mark.parametrize(
    "bath",
    [
        nk.FlatBand(0.1),
        nk.FlatBand(0.042),
        nk.PowerLaw(0.1, r=0),
        nk.Tabulated([-1, 1], [0.1, 0.1]),
        nk.Tabulated([-2, -1, -1, 1, 1 + 1e-12, 2], [0, 0, 0.1, 0.1, 0, 0]),
    ],
)
def test_a_frequency_on_a_jump_of_the_bath_makes_no_spike(bath):
    green, omega = nk.solve(nk.anderson(0.3, bath=bath), 0.02, accuracy="draft").green(), np.linspace(-3, 3, 601)
    assert np.trapezoid(green.spectral(omega)[:, 0, 0], omega) == pytest.approx(1, abs=3e-3)
    beside = 1 + np.r_[-np.geomspace(1e-16, 1e-5, 200), np.geomspace(1e-16, 1e-5, 200)]
    assert green.spectral(beside).max() < 2 * green.spectral(0.99).max()


@pytest.mark.parametrize("accuracy", ["draft", "normal"])
@pytest.mark.parametrize("T", [10, 1000])
def test_a_hot_impurity_keeps_its_hubbard_peaks_with_the_widths_of_the_golden_rule(T, accuracy):
    """At infinite T, Sigma = U/2 + (U/2)^2 / (w - 3 Delta) for a wide band, so each peak has the width 2 gamma."""
    omega, bath = np.linspace(0, 4, 401), nk.Semicircle(0.1, 3)
    A = nk.solve(nk.anderson(4, bath=bath), T, accuracy=accuracy).green().spectral(omega)[:, 0, 0]
    assert omega[A.argmax()] == pytest.approx(2, abs=0.2)
    assert A.max() == pytest.approx(0.5 / (np.pi * -2 * bath.hybridization(2).imag), rel=0.2)
    assert A[0] < 0.05 * A.max()


@pytest.mark.parametrize("solve", [nk.solve, nk.solve_exact])
@pytest.mark.parametrize("T", [10, 1000])
def test_a_hot_finite_model_keeps_its_hubbard_peaks(solve, T):
    at_zero, at_peak = solve(nk.anderson(4, bath=nk.Levels([0.1], [0.1])), T).green().spectral([0, 2])[:, 0, 0]
    assert at_zero < 0.2 * at_peak


def test_a_spin_relaxes_at_the_rate_of_the_golden_rule_far_below_the_broadening():
    """Without interaction and at infinite T, an occupation decays at the rate 2 gamma."""
    gamma, T = 0.01, 0.2
    solution, w = nk.solve(nk.anderson(0, bath=nk.FlatBand(gamma, 5)), T), np.linspace(-0.1, 0.1, 21)
    chi = solution.susceptibility(SPIN)
    assert references.error(chi.retarded(w), chi.matsubara(0) * 2j * gamma / (w + 2j * gamma)) < 0.05


def test_a_conserved_quantity_does_not_respond():
    model = nk.Model(PAPER.hamiltonian + 0.01 * nk.spin("z"), PAPER.baths)
    solution, w = nk.solve(model, 0.05, accuracy="draft"), np.linspace(-0.2, 0.2, 401)
    chi = solution.susceptibility(nk.spin("z")).keldysh(w)
    assert np.abs(chi[:, 1, 0]).max() < 1e-3 * abs(solution.susceptibility(nk.spin("z")).matsubara(0))
    assert np.trapezoid(chi[:, 1, 1], w) / (4j * np.pi) == pytest.approx(1 / 4 / np.cosh(0.1) ** 2, rel=0.02)


@pytest.mark.parametrize("form", ["keldysh", "time_ordered"])
@pytest.mark.parametrize("operators", [(nk.n("dn"),), (nk.c("dn"), nk.c_dag("dn"))])
def test_the_delta_line_of_independent_spins_has_the_weight_of_their_product(operators, form):
    solution = nk.solve(nk.anderson(0, 0.05, bath=nk.FlatBand(0.2)), 0.02, accuracy="draft")
    nu, omega = 0.1, np.linspace(-0.1, 0.1, 101)
    whole = getattr(solution.correlator(nk.c("up"), nk.c_dag("up"), *operators), form)
    line = whole(nu + omega / 2, -nu + omega / 2, *[0.3 - omega / 2] * (len(operators) - 1))
    G = getattr(solution.green(), form)
    mean = solution.expectation(nk.n("dn")) * (np.array([0, 2**0.5]) if form == "keldysh" else 1)
    expected = -2j * np.pi * np.multiply.outer(G(nu)[0, 0], mean if len(operators) == 1 else G(0.3)[1, 1])
    assert references.error(np.trapezoid(line, omega, axis=0), expected) < 0.1
    assert np.abs(line[[0, -1]]).max() < 0.01 * np.abs(line).max()


@pytest.mark.parametrize("bath", [nk.FlatBand(0.04), nk.Levels([0.1], [0.1])])
def test_the_second_choice_of_widths_says_that_the_default_broadening_has_one_width(bath):
    G = nk.solve(nk.anderson(0.2, bath=bath), 0.1, accuracy="draft").correlator(nk.c("up"), nk.c_dag("up"), nk.n("dn"))
    with pytest.warns(nk.AccuracyWarning, match='choice="ii" has no effect'):
        G.time_ordered(0.1, 0.2, choice="ii")


@physics
def test_a_cold_vertex_meets_the_identities():
    solution, nu = nk.solve(PAPER, 1e-4), 0.01
    assert solution.ward_residual([nu / 2, -2 * nu], nu) < 0.06
    assert solution.schwinger_dyson_residual(nu) < 0.2


@physics
def test_the_residuals_of_a_cold_vertex_at_high_accuracy():
    solution = nk.solve(PAPER, 1e-4, accuracy="high")
    for nu, quote in [(0.001, "| 0.001 | {7.5%} | {5.1%} |"), (0.01, "| 0.01 | {3.9%} | {10%} |")]:
        holds(quote, solution.ward_residual([nu / 2, -2 * nu], nu), solution.schwinger_dyson_residual(nu))


@physics
def test_the_estimated_error_of_the_cold_vertex_in_the_gallery():
    solution, nu = nk.solve(PAPER, 1e-4), np.linspace(-0.2, 0.2, 121)
    omega = np.reshape([0.0, 0.02, 0.1, 0.5], (-1, 1, 1))  # as in runs/anderson_cold.toml

    def vertex(component, x):
        return x.vertex(*references.legs(component)).keldysh(omega, nu[:, None], nu)

    updn, upup = (nk.estimate_error(solution, partial(vertex, component)) for component in ("updn", "upup"))
    holds("is {47%} of the largest value for the up-down vertex and {55%} for up-up", updn, upup)
    holds("the estimated error reaches {55%}", [updn, upup])
