"""`solve_hierarchy` as users meet it: its results, its files, the run file, and what it refuses."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.hierarchy import reduction
from nrgkit.parallel import Workers
from nrgkit.solution import convergence
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.workflow import estimates
from tests.cli.commands import IMPURITY, assert_same_results, launch, nrgkit, run, write

BATH, T = nk.FlatBand(0.04), 0.05
MODEL = nk.anderson(0.2, -0.06, B=0.02, bath=BATH)
SPIN, NU = (nk.n("up") - nk.n("dn")) / 2, np.array([-0.1, 0.0, 0.03])
STORED = Path(__file__).parents[1] / "data" / "format_3" / "result.h5"
RUN = IMPURITY.split("accuracy")[0] + 'solver = "hierarchy"\ntolerance = 0.05\n'
KELDYSH = (
    '[green]\nreal = true\n[vertex.keldysh]\nomega = [0.0]\nnu = { max = 0.2, points = 5 }\ncomponents = ["updn"]\n'
)


@pytest.fixture(scope="module")
def solution():
    return nk.solve_hierarchy(MODEL, T, tolerance=0.02)


def vertex(solution):
    return solution.vertex("up", "up", "dn", "dn").keldysh(0.0, NU[:, None], NU)


def test_the_matsubara_axis_agrees_with_nrg(solution):
    nrg, n = nk.solve(MODEL, T), np.arange(-3, 4)
    for result in (
        lambda s: s.expectation(nk.n("up") * nk.n("dn")),
        lambda s: s.green().matsubara(n),
        lambda s: s.susceptibility(SPIN).matsubara(n),
        lambda s: s.correlator(nk.n("up"), nk.n("dn")).matsubara(n),
        lambda s: s.three_point_vertex("up", "up", SPIN).matsubara(n[:, None], n),
    ):
        assert_allclose(result(solution), result(nrg), atol=3e-3 * np.abs(result(nrg)).max())


def test_the_vertex_is_in_equilibrium_and_has_an_estimate(solution):
    F = solution.vertex("up", "up", "dn", "dn")
    assert 1e-6 < F.equilibrium_residual(0.0, NU[:, None], NU) < solution.error <= 0.02
    assert solution.misfit < nk.estimate_error(solution, lambda s: s.self_energy().retarded(NU)) < 0.02
    assert_allclose(
        F.contour(0.01, 50.0, 80.0)[0, 0, 0, 0].imag, F.part("K1").contour(0.01, 50.0, 80.0)[0, 0, 0, 0].imag, rtol=0.01
    )


def test_a_saved_or_pickled_solution_gives_its_numbers_without_solving(solution, tmp_path, monkeypatch):
    F, density = vertex(solution), solution.expectation(nk.n("up"))
    nk.save(solution, tmp_path / "saved.h5")
    monkeypatch.delattr(reduction, "steady_state")
    for copy in (nk.load(tmp_path / "saved.h5"), pickle.loads(pickle.dumps(solution))):
        assert (copy.error, copy.settings, copy.expectation(nk.n("up"))) == (solution.error, solution.settings, density)
        assert_allclose(vertex(copy), F, rtol=1e-12)


def test_the_stored_file_of_version_3_gives_its_numbers_without_solving(monkeypatch):
    monkeypatch.delattr(reduction, "steady_state")
    stored = nk.load(STORED)
    with h5py.File(STORED) as file:
        assert_allclose(stored.green().retarded(file["green/real/omega"][()]), file["green/real/G"], atol=1e-9)
        omega, nu = (file[f"vertex/keldysh/{name}"][()] for name in ("omega", "nu"))
        F = stored.vertex("up", "up", "dn", "dn").keldysh(*np.ix_(omega, nu, nu))
        assert_allclose(F, file["vertex/keldysh/updn"], atol=1e-9)


def test_what_it_does_not_offer_is_named(solution):
    with pytest.warns(nk.AccuracyWarning, match="needs no broadening"):
        assert (solution.green().retarded(NU, nk.Lorentzian(0.1)) == solution.green().retarded(NU)).all()
    with pytest.warns(nk.AccuracyWarning, match="delta functions"):
        solution.correlator(nk.n("up"), nk.n("dn")).keldysh(0.0)
    with pytest.raises(nk.InputError, match="use NRG"):
        solution.vertex("up", "up", "dn", "dn").matsubara(0, 0, 0)
    with pytest.raises(nk.InputError, match="up to four operators"):
        solution.correlator(*[SPIN] * 5).keldysh(0.1, 0.2, 0.3, 0.4)


GAPPED = nk.Tabulated([-1, -0.5, -0.5, 0.5, 0.5, 1], [0.1, 0.1, 0, 0, 0.1, 0.1])
COMB = nk.Tabulated(w := np.linspace(-1, 1, 2001), 0.002 * (1 + np.cos(150 * w)))
PAIRING = 0.1 * nk.c("up") * nk.c("dn")


@pytest.mark.parametrize(
    ("model", "T", "cause"),
    [
        (MODEL, 0.0, "T > 0"),
        (MODEL, 1e-5, "out of reach at T"),
        (nk.anderson(0.2, bath=GAPPED), 0.02, "gap"),
        (nk.anderson(0.6, bath=COMB), 0.005, "fits this bath only"),
        (nk.anderson(0.2), T, "continuous bath"),
        (nk.kanamori(1.0, 0.1, bath=BATH), T, "one orbital"),
        (nk.Model(MODEL.hamiltonian + PAIRING + PAIRING.dag(), BATH), T, "pairing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_out_of_reach_is_refused_before_any_solving(model, T, cause, monkeypatch):
    monkeypatch.delattr(reduction, "steady_state")
    with pytest.raises(nk.InputError, match=f"{cause}.*use NRG"):
        nk.solve_hierarchy(model, T)


def test_a_depth_that_would_take_too_long_is_refused_before_it_is_tried(monkeypatch):
    monkeypatch.setattr(convergence, "MOST_STATES", 2500)
    with pytest.raises(nk.InputError, match=r"would need \d+ states.*use NRG"):
        nk.solve_hierarchy(MODEL, 0.004, tolerance=0.003)


def test_a_run_file_gives_results_estimates_figures_and_exports(tmp_path):
    path = run(tmp_path, RUN + KELDYSH)
    with h5py.File(path) as file:
        assert file["settings/solver"].asstr()[()] == "hierarchy"
        assert 0 < file["vertex/keldysh/updn"].attrs["error"] < 0.05
        assert file["report/error_maps/vertex/keldysh/updn"].shape == (1, 5, 5)
    assert len(nk.figures(path)) >= 2
    assert nrgkit("export", path, "--output", tmp_path).exit_code == 0
    assert "hierarchy" in repr(nk.forecast(tmp_path / "run.toml"))


@pytest.mark.parametrize(
    ("addition", "message"), [("keep = 100", "no meaning"), ("[vertex.matsubara]\nm = [0]\nn = 2", 'solver = "nrg"')]
)
def test_a_run_file_refuses_what_belongs_to_nrg(addition, message, tmp_path):
    with pytest.raises(nk.InputError, match=message):
        nk.run(write(tmp_path, RUN + addition))


@pytest.mark.parametrize(("T", "is_real", "is_named"), [(T, True, True), (T, False, False), (1e-5, True, False)])
def test_the_warning_of_nrg_names_the_hierarchy_where_it_applies(T, is_real, is_named):
    function = estimates.Function(np.ones(1), {"error": 0.3} | ({"broadening": ""} if is_real else {}), legs=4)
    with pytest.warns(nk.AccuracyWarning, match="above 10%") as caught:
        estimates.warn_of_large_errors({"F": function}, NrgSolver.of(MODEL, T, Workers()))
    assert ("hierarchy" in str(caught[0].message)) == is_named


@pytest.mark.physics
def test_a_checkpoint_spares_all_solving(tmp_path, monkeypatch):
    monkeypatch.setattr("nrgkit.parallel.steps.UNSAVED_SECONDS", 0)
    monkeypatch.setattr("nrgkit.parallel.steps.SHORTEST", 0)
    F = vertex(nk.solve_hierarchy(MODEL, T, 0.05, checkpoint=tmp_path))
    monkeypatch.delattr(reduction, "reduce_middle")
    monkeypatch.delattr(reduction.Reduction, "four")
    assert_allclose(vertex(nk.solve_hierarchy(MODEL, T, 0.05, checkpoint=tmp_path)), F, rtol=1e-9)


@pytest.mark.physics
@pytest.mark.parametrize("text", [RUN + KELDYSH, RUN.replace("U = 0.2", "U = [0.1, 0.2]")], ids=["one run", "sweep"])
def test_two_ranks_give_the_same_results(text, tmp_path):
    serial = run(tmp_path, text)
    outcome = launch("run", write(tmp_path, text, "ranks.toml"), "--no-figures", ranks=2)
    assert outcome.returncode == 0, outcome.stderr
    assert_same_results(tmp_path / "ranks.h5", serial, 1e-6)


@pytest.mark.physics
def test_a_run_file_solves_the_bath_of_a_dmft_loop_and_checks_it(tmp_path):
    text = '[model]\nkind = "anderson"\nU = 0.8\n[dmft]\n[nrg]\nT = 0.2\naccuracy = "draft"\n'
    text += 'solver = "hierarchy"\ntolerance = 0.05'
    result = nk.load(run(tmp_path, text))
    with h5py.File(tmp_path / "run.h5") as file:
        assert 1e-5 < file["dmft/self_consistency_residual"][()] < 0.03
    assert result.converged and result.solution.error < 0.05
    assert_allclose(result.Sigma[:, 0], result.self_energy().retarded(result.omega)[:, 0, 0], atol=1e-12)
