import hashlib
import subprocess
import warnings

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.nrg import memory
from nrgkit.parallel import exclusive_lock
from nrgkit.psf import nrg as nrg_psfs
from nrgkit.solution.exact import ExactSolver
from nrgkit.workflow import point
from tests.cli.commands import ATOM, IMPURITY, VERTEX, command_line, launch, nrgkit, run, write

EVERYTHING = f"""{IMPURITY}{VERTEX}
[green]
matsubara = 8
real = true
[vertex.keldysh]
omega = [0.05]
nu = {{ max = 0.3, points = 3 }}
[observables]
moment = '(n("up") - n("dn"))**2'
[correlators.spin]
operators = ['n("up") - n("dn")', 'n("up") - n("dn")']
frequencies = [{{ max = 3 }}]
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    outcome = nrgkit("run", write(folder, EVERYTHING))
    assert outcome.exit_code == 0, outcome.stderr
    return folder, outcome


def test_the_file_has_the_documented_layout_and_the_numbers_of_the_library(finished):
    model = nk.anderson(U=0.2, bath=nk.FlatBand(0.04, 1.0))
    solution = nk.solve(model, T=0.05, accuracy="draft", keep=12, nz=1)
    with h5py.File(finished[0] / "run.h5") as file:
        assert dict(file.attrs) == {
            "format": "nrgkit",
            "format_version": 3,
            "nrgkit_version": nk.__version__,
            "run_file": EVERYTHING,
            "run_file_sha256": hashlib.sha256(EVERYTHING.encode()).hexdigest(),
        }
        n, nu, omega = (file[name][()] for name in ("vertex/matsubara/n", "vertex/keldysh/nu", "green/real/omega"))
        assert (n.tolist(), list(file["vertex/matsubara"])) == ([-2, -1, 0, 1], ["m", "n", "updn", "upup"])
        updn, upup = solution.vertex("up", "up", "dn", "dn"), solution.vertex("up", "up", "up", "up")
        spin = nk.n("up") - nk.n("dn")
        expected = {
            "observables/density": 1,
            "observables/double_occupancy": solution.expectation(nk.n("up") * nk.n("dn")),
            "observables/moment": solution.expectation(spin * spin),
            "green/matsubara/G": solution.green().matsubara(range(8)),
            "green/real/Sigma": solution.self_energy().retarded(omega),
            "vertex/matsubara/updn": updn.matsubara(*np.ix_([0, 1], n, n)),
            "vertex/keldysh/upup": upup.keldysh(*np.ix_([0.05], nu, nu)),
            "correlators/spin/values": solution.correlator(spin, spin).matsubara(range(4)),
        }
        for name, values in expected.items():
            assert file[name].shape == np.shape(values)
            assert_allclose(file[name][()], values, atol=1e-9, err_msg=name)
        assert np.trapezoid(-file["green/real/G"][:, 0, 0].imag / np.pi, omega) == pytest.approx(1, abs=1e-3)
        attributes = file["vertex/keldysh/updn"].attrs
        assert attributes["bare"] == pytest.approx(0.2)
        assert attributes["equilibrium_residual"] == pytest.approx(updn.equilibrium_residual(*np.ix_([0.05], nu, nu)))
        assert attributes["broadening_sensitivity"] > 0
        assert all(0 < file[name].attrs["error"] < 1 for name in expected if not name.startswith("observables"))


def test_a_run_leaves_its_result_and_figures_and_speaks_on_standard_error(finished):
    folder, outcome = finished
    figures = "green_matsubara green_real vertex_matsubara vertex_keldysh_updn vertex_keldysh_upup correlators_spin"
    names = {path.name for path in folder.iterdir()} - {"run_flow.png", "run_thermodynamics.png"}
    assert names == {"run.toml", "run.h5", *(f"run_{name}.png" for name in figures.split())}
    assert outcome.stdout == ""
    assert "SU(2) spin x SU(2) charge" in outcome.stderr
    assert "\x1b" not in outcome.stderr
    assert "\r" not in outcome.stderr


def test_info_and_plot_need_only_the_result_file(finished, tmp_path):
    path = finished[0] / "run.h5"
    shown = nrgkit("info", path).stdout
    assert "estimated error" in shown and "/report/error_maps/vertex/keldysh/updn" in shown
    assert "equilibrium" not in shown
    assert nrgkit("plot", run(tmp_path, ATOM), "--output", tmp_path / "figures", "--pdf").exit_code == 0
    assert (tmp_path / "figures/run_green_matsubara.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["vertex/matsubara/updn", "vertex/keldysh/upup"])
def test_a_vertex_has_an_error_map_that_is_exported(name, finished, tmp_path):
    path = finished[0] / "run.h5"
    assert nrgkit("export", path, "--output", tmp_path).exit_code == 0
    table = np.genfromtxt(tmp_path / f"error_map_{name.replace('/', '_')}.dat", names=True)
    with h5py.File(path) as file:
        vertex, errors = file[name], file[f"report/error_maps/{name}"][()]
        assert errors.shape == vertex.shape[:3]
        assert errors.min() < errors.max() < vertex.attrs["error"]  # which adds the change of G
    assert_allclose(table["error"], errors.ravel())


def test_an_atom_has_its_closed_form(tmp_path):
    with h5py.File(run(tmp_path, ATOM + "[green]\nmatsubara = 4\nreal = true")) as file:
        weights = np.exp(-np.array([0, -0.3, -0.3, 0.4]) / 0.1)
        filling = weights[2:].sum() / weights.sum()
        z = 1j * np.pi * 0.1 * (2 * np.arange(4) + 1)
        assert file["observables/density"][()] == pytest.approx(2 * filling)
        assert_allclose(file["green/matsubara/G"][:, 1, 1], (1 - filling) / (z + 0.3) + filling / (z - 0.7))
        assert np.diff(file["green/real/omega"]).max() < 0.05  # resolves peaks of width T


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (IMPURITY.replace("T = 0.05", "T = -1"), "T must not be negative"),
        (IMPURITY.replace("gamma", "gama"), "did you mean gamma"),
        (IMPURITY.replace("U = 0.2", "U = 0.2\nB = 0.1") + 'symmetry = "spin"', "breaks it"),
        (IMPURITY.replace("keep = 12", "keep = 1000000").replace("0.05", "1e-9"), "GiB"),
        (IMPURITY + "[correlators.x]\noperators = " + str(['n("up")'] * 5) + "\nfrequencies = " + str([[0]] * 4), "4"),
        (
            IMPURITY.replace('"anderson"\nU = 0.2', """"custom"\nhamiltonian = 'c("up")*c("dn")'"""),
            "not Hermitian",
        ),
    ],
    ids=["temperature", "misspelt", "symmetry", "memory", "five points", "Hermitian"],
)
def test_bad_input_gives_one_message_before_any_work(text, cause, tmp_path, monkeypatch):
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    monkeypatch.setattr(memory, "machine_memory", lambda: 2**34)
    earlier = write(tmp_path, "earlier", "run.h5")
    outcome = nrgkit("run", write(tmp_path, text))
    (message,) = outcome.stderr.splitlines()
    assert (outcome.exit_code, earlier.read_text()) == (2, "earlier")
    assert cause in message
    assert {path.name for path in tmp_path.iterdir()} == {"run.toml", "run.h5"}


@pytest.mark.parametrize(
    ("output", "cause"), [("absent/a.h5", "does not exist"), (".", "a folder"), ("run.toml", "overwrite the input")]
)
def test_a_bad_output_is_refused(output, cause, tmp_path):
    outcome = nrgkit("run", write(tmp_path, ATOM), "--output", tmp_path / output)
    assert (outcome.exit_code, (tmp_path / "run.toml").read_text()) == (2, ATOM)
    assert cause in outcome.stderr


def test_a_second_job_on_one_output_is_refused(tmp_path):
    with exclusive_lock(tmp_path / "run.h5"):
        outcome = nrgkit("run", write(tmp_path, ATOM))
    assert (outcome.exit_code, (tmp_path / "run.h5").exists()) == (2, False)
    assert "another job" in outcome.stderr


def test_a_failure_while_writing_keeps_the_earlier_result(tmp_path, monkeypatch):
    earlier = run(tmp_path, ATOM).read_bytes()
    monkeypatch.setattr(point, "write_solution", lambda *_: 1 / 0)
    outcome = nrgkit("run", write(tmp_path, ATOM + VERTEX))
    assert (outcome.exit_code, (tmp_path / "run.h5").read_bytes()) == (1, earlier)
    assert outcome.stderr.count("ZeroDivisionError") == 1
    assert "Traceback" not in outcome.stderr


def test_a_warning_is_shown_once_and_stored(tmp_path, monkeypatch):
    def doubtful(solver):
        for _ in range(3):
            warnings.warn("raise [nrg] keep", nk.AccuracyWarning, stacklevel=1)
        return solver.solution()

    monkeypatch.setattr(ExactSolver, "solve", doubtful)
    assert nrgkit("run", write(tmp_path, ATOM), "--no-figures").stderr.count("warning: raise [nrg] keep") == 1
    assert "warning: raise [nrg] keep" in nrgkit("info", tmp_path / "run.h5").stdout


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["run", "run.toml"], 2), (["info", "run.toml"], 2)]
)
def test_help_and_input_errors_load_neither_numba_nor_matplotlib(arguments, status, tmp_path):
    write(tmp_path, IMPURITY + "[green]\nmatsubara = -1")
    process = launch(*arguments, program=("-X", "importtime", "-m", "nrgkit"), cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert process.returncode == status
    assert "typer" in imported
    assert not imported & {"numba", "matplotlib", "scipy.linalg", "scipy.sparse"}


def test_a_dry_run_describes_the_work_and_writes_nothing(tmp_path):
    outcome = nrgkit("run", write(tmp_path, EVERYTHING), "--dry-run")
    rows = dict(line.split(maxsplit=1) for line in outcome.stderr.splitlines())
    sites = len(nk.solve(nk.anderson(U=0.2, bath=nk.FlatBand(0.04, 1.0)), T=0.05, accuracy="draft", nz=1).flow())
    assert (outcome.exit_code, [path.name for path in tmp_path.iterdir()]) == (0, ["run.toml"])
    assert rows["symmetry"] == "SU(2) spin x SU(2) charge"
    assert rows["chain"].startswith(f"{sites} sites")
    assert {"time", "memory", "vertex/keldysh/updn"} <= set(rows)


@pytest.mark.parametrize(
    "loop, groups", [("", 2), ("density = 0.8", 1), ("antiferromagnet = true", 0)], ids=["symmetric", "doped", "Neel"]
)
def test_a_dry_run_shows_the_symmetry_that_the_dmft_loop_will_have(tmp_path, loop, groups):
    text = f'[model]\nkind = "anderson"\nU = 2\n[dmft]\n{loop}\n[nrg]\nT = 0.1\naccuracy = "draft"'
    symmetry = nrgkit("run", write(tmp_path, text), "--dry-run").stderr.splitlines()[0]
    assert symmetry.startswith("symmetry") and symmetry.count("SU(2)") == groups


def test_scattering_that_cannot_fit_in_memory_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("nrgkit.nrg.memory.machine_memory", lambda: 2e7)
    absorption = '[model]\nkind = "mahan"\nU = 0.5\n[nrg]\naccuracy = "high"\nkeep = 20\n'
    assert nrgkit("run", write(tmp_path, absorption), "--dry-run").exit_code == 0
    scattering = absorption + "[xray.rixs]\nincident = [0.0]\nloss = [0.1]\nGamma = 0.2"
    outcome = nrgkit("run", write(tmp_path, scattering))
    assert outcome.exit_code == 2 and "four-point PSFs" in outcome.stderr and "starting" not in outcome.stderr


def test_the_ranks_of_a_node_share_its_memory(tmp_path):
    small_machine = "from nrgkit.nrg import memory; memory.machine_memory = lambda: 1e8; import nrgkit.__main__"
    path = write(tmp_path, ATOM + "[vertex.matsubara]\nm = [0]\nn = 500\ncomponents = ['updn']")
    one, three = (launch("run", path, "--dry-run", ranks=ranks, program=("-c", small_machine)) for ranks in (1, 3))
    assert (one.returncode, three.returncode) == (0, 2)
    assert "3 ranks on one node" in three.stderr


@pytest.mark.parametrize("option", ["--dry-run", "--no-figures"])
def test_what_was_read_from_a_table_is_shown(option, tmp_path):
    write(tmp_path, "-1 0.1\n0 0.1\n2 0.1\n", "bath.dat")
    text = IMPURITY.replace('"flat"\ngamma = 0.04', '"table"\nfile = "bath.dat"')
    shown = nrgkit("run", write(tmp_path, text), option).stderr
    assert f"3 rows from -1 to 2; total weight {0.3 / np.pi:.6g}" in shown


def test_a_reader_that_leaves_early_causes_no_message(finished):
    line = command_line("info", finished[0] / "run.h5")
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
