import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.plotting.parts import error_percent
from nrgkit.solution.exact import ExactSolver
from nrgkit.workflow.finished import is_finished_point
from nrgkit.workflow.runfile.reader import parse_run_file
from tests.cli.commands import ATOM, IMPURITY, VERTEX, nrgkit, run, write

SWEEP = ATOM.replace("U = 1.0", "U = [0.5, 1.0, 2.0]") + VERTEX


@pytest.fixture
def solver(monkeypatch):
    """Notes each U that is solved, and fails for those in `broken`."""

    def solve(solver):
        solve.calls.append(U := max(map(abs, solver.model.interaction.terms.values())))
        if U in solve.broken:
            raise np.linalg.LinAlgError("no convergence")
        return solver.solution()

    solve.calls, solve.broken = [], []
    monkeypatch.setattr(ExactSolver, "solve", solve)
    return solve


def test_each_point_equals_its_own_run(tmp_path):
    outcome = nrgkit("run", write(tmp_path, SWEEP.replace("T = 0.1", "T = [0.1, 0.2]")))
    assert outcome.exit_code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"run.toml", "run.h5", "run_sweep.png"}
    alone = nk.solve_exact(nk.anderson(U=1.0, eps=-0.3), T=0.2)
    F = alone.vertex("up", "up", "dn", "dn").matsubara(0, 0, 0)
    with h5py.File(tmp_path / "run.h5") as file:
        assert (file["sweep/parameters/U"][3], file["sweep/parameters/T"][3]) == (1.0, 0.2)
        assert file["points/3/vertex/matsubara/updn"][0, 2, 2] == pytest.approx(F)
        assert file["sweep/values/F_updn"][3] == pytest.approx(F.real)
    assert f"{F.real:.6g}" in outcome.stderr
    assert nk.load(tmp_path / "run.h5", 3).model.hamiltonian == alone.model.hamiltonian
    with pytest.raises(nk.InputError, match="choose a point from 0 to 5"):
        nk.load(tmp_path / "run.h5")
    assert nrgkit("export", tmp_path / "run.h5").exit_code == 0
    table = np.genfromtxt(tmp_path / "run_columns/sweep.dat", names=True)
    assert table["F_updn"][3] == pytest.approx(F.real)


def test_the_estimates_and_error_maps_of_every_point_are_shown(tmp_path):
    path = run(tmp_path, IMPURITY.replace("U = 0.2", "U = [0.2, 0.3]") + VERTEX + 'components = ["updn"]')
    rows = dict(line.split(maxsplit=1) for line in nrgkit("info", path).stdout.splitlines() if "  " in line)
    with h5py.File(path) as file:
        for name in ("green/matsubara/Sigma", "vertex/matsubara/updn"):
            assert rows[name] == ", ".join(f"{file[f'points/{i}/{name}'].attrs['error']:.2g}" for i in range(2))
        assert error_percent(file["points/1/vertex/matsubara/updn"]).shape == (2, 4, 4)


def test_a_failed_point_loses_no_other_and_is_alone_repeated(tmp_path, solver):
    solver.broken = [1.0]
    path = run(tmp_path, SWEEP, status=1)
    assert "failed: LinAlgError: no convergence" in nrgkit("info", path).stdout
    assert nk.load(path, 2).T == 0.1
    with pytest.raises(nk.InputError, match="no convergence"):
        nk.load(path, 1)
    solver.broken, solver.calls = [], []
    with h5py.File(run(tmp_path, SWEEP)) as file:
        assert np.isfinite(file["sweep/values/density"]).all()
    assert solver.calls == [1.0]


def test_a_complete_result_is_kept_aside_until_no_point_fails(tmp_path, solver):
    complete = run(tmp_path, SWEEP).read_bytes()
    solver.broken = [1.0]
    other = SWEEP.replace("n = 2", "n = 1")
    for _ in range(2):
        run(tmp_path, other, status=1)
        assert (tmp_path / "run.h5.checkpoint/earlier.h5").read_bytes() == complete
    solver.broken = []
    run(tmp_path, other)
    assert not (tmp_path / "run.h5.checkpoint").exists()


def test_points_of_other_inputs_and_damaged_points_are_not_reused(tmp_path, solver):
    solver.broken = [1.0]
    run(tmp_path, SWEEP, status=1)
    solver.calls = []
    run(tmp_path, SWEEP.replace("n = 2", "n = 1"), status=1)
    assert solver.calls == [0.5, 1.0, 2.0]
    for piece in [tmp_path / "run.h5", *tmp_path.glob("run.h5.checkpoint/*.h5")]:
        piece.write_bytes(piece.read_bytes()[:-100])
    solver.broken, solver.calls = [], []
    run(tmp_path, SWEEP)
    assert solver.calls == [0.5, 1.0, 2.0]


def test_a_changed_table_changes_the_fingerprint(tmp_path):
    prints = set()
    for height in (0.1, 0.2, 0.1):
        write(tmp_path, f"-1 {height}\n1 {height}\n", "bath.dat")
        prints.add(parse_run_file(ATOM + '[bath]\nkind = "table"\nfile = "bath.dat"', tmp_path).fingerprint())
    assert len(prints) == 2


def test_if_all_points_fail_the_earlier_result_stays(tmp_path, solver):
    solver.broken = [0.5, 1.0, 2.0]
    earlier = write(tmp_path, "earlier", "run.h5")
    run(tmp_path, SWEEP, status=1)
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize(("green", "is_kept"), [("matsubara = 4", True), ("real = [0.1]", False)])
def test_a_finished_point_of_format_1_is_kept_unless_it_has_real_frequencies(tmp_path, green, is_kept):
    path = run(tmp_path, f"{ATOM}[green]\n{green}\n")
    assert is_finished_point(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 1
    assert is_finished_point(path) == is_kept


@pytest.mark.parametrize("text", [SWEEP, ATOM], ids=["sweep", "single run"])
def test_a_finished_job_that_is_submitted_again_computes_nothing(text, tmp_path, solver):
    finished = run(tmp_path, text).read_bytes()
    solver.calls = []
    assert run(tmp_path, text).read_bytes() == finished and solver.calls == []


def test_a_sweep_that_grows_computes_only_its_new_points(tmp_path, solver):
    run(tmp_path, ATOM + VERTEX)
    run(tmp_path, SWEEP)
    grown = nk.Sweep(run(tmp_path, SWEEP.replace("[0.5, 1.0, 2.0]", "[3.0, 2.0, 1.0]")))
    assert solver.calls == [1.0, 0.5, 2.0, 3.0]
    assert [point.model.hamiltonian for point in grown] == [nk.anderson(U, -0.3).hamiltonian for U in (3.0, 2.0, 1.0)]
    expected = [nk.solve_exact(point.model, 0.1).expectation(nk.n("up") * nk.n("dn")) for point in grown]
    np.testing.assert_allclose(grown.values["double_occupancy"], expected)


def test_an_earlier_output_is_verified_only_if_it_can_serve(tmp_path, monkeypatch):
    verified = []
    monkeypatch.setattr("nrgkit.workflow.finished.verify", verified.append)
    run(tmp_path, ATOM)
    for expected in (0, 1):
        run(tmp_path, ATOM.replace("U = 1.0", "U = 2.0"))
        assert len(verified) == expected


def test_the_results_of_another_release_are_computed_again(tmp_path, solver):
    with h5py.File(run(tmp_path, SWEEP), "r+") as file:
        file.attrs["nrgkit_version"] = "0.0.1"
    run(tmp_path, SWEEP)
    assert solver.calls == [0.5, 1.0, 2.0] * 2
