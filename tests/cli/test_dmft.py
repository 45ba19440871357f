"""DMFT through the command."""

import signal
from dataclasses import replace

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.io.estimates import stored_errors
from nrgkit.solution import nrg_solver
from nrgkit.workflow import dmft
from tests.cli.commands import ATOM, assert_same_results, launch, nrgkit, run, write

DMFT = """
[model]
kind = "anderson"
U = 2.0
[nrg]
T = 0.1
accuracy = "draft"
keep = 30
[green]
matsubara = 4
[dmft]
"""
KILLED_IN_ITERATION_3 = """
import os, signal
from nrgkit.cli import main
from nrgkit.dmft import loop
advanced = loop._advanced
loop._advanced = lambda *a: os.kill(os.getpid(), signal.SIGKILL) if len(a[1].history) == 2 else advanced(*a)
main()
"""


def test_a_run_shows_its_table_and_keeps_its_history(tmp_path):
    outcome = nrgkit("run", write(tmp_path, DMFT + "density = 0.9"), "--debug")
    assert outcome.exit_code == 0 and "distance" in outcome.stderr
    assert list(tmp_path.glob("*dmft*.png"))
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["observables/density"][()] == pytest.approx(0.9, abs=1e-3)
        assert file["dmft/history/change"][-1] < 1e-4 < file["dmft/history/change"][0]
        assert file["dmft/G"].shape == file["dmft/gamma"].shape == (len(file["dmft/omega"]), 2)


def test_the_lattice_functions_and_the_channels_carry_estimates_near_their_errors(tmp_path):
    text = DMFT.replace("T = 0.1", "T = 0.2") + "susceptibility = true\nn_max = 8"
    outcome = nrgkit("run", write(tmp_path, text), "--no-figures")
    better = nk.solve(nk.load(tmp_path / "run.h5").model, 0.2, accuracy="draft", nz=3)
    expected = {
        "dmft/channels/density/irreducible": nk.bethe_salpeter(better, "density", 0, 8).irreducible,
        "dmft/channels/magnetic/susceptibility": nk.bethe_salpeter(better, "magnetic", 0, 8).susceptibility,
    }
    with h5py.File(tmp_path / "run.h5") as file:
        expected["dmft/Sigma"] = np.einsum("waa->wa", better.self_energy().retarded(file["dmft/omega"][()]))
        for path, values in expected.items():
            error = np.abs(file[path] - values).max() / np.abs(values).max()
            assert error / 2 < file[path].attrs["error"] < 20 * error
            assert path in outcome.stderr
        assert 1e-3 < file["dmft/G"].attrs["error"] < 1


def test_no_convergence_leaves_a_state_to_go_on_from(tmp_path):
    outcome = nrgkit("run", write(tmp_path, DMFT + "max_iterations = 3", "first.toml"), "--no-figures")
    assert outcome.exit_code == 3 and "Raise max_iterations" in " ".join(outcome.stderr.split())
    with h5py.File(run(tmp_path, DMFT + 'start = "first.h5"')) as file, h5py.File(tmp_path / "first.h5") as first:
        assert file["dmft/converged"][()] and not first["dmft/converged"][()]
        assert file["dmft/history/change"][0] == pytest.approx(first["dmft/history/change"][-1])


@pytest.fixture
def refined(monkeypatch):
    """A run that misses its tolerance by the lattice's estimates, unless it goes on to the one finer setting."""
    monkeypatch.setattr(nrg_solver, "finer_settings", lambda problem: [replace(problem.settings, keep=31)])
    monkeypatch.setattr(
        "nrgkit.workflow.estimates.estimate",
        lambda solver, values, *more: 0.05 if solver.settings.keep == 30 and values.ndim == 2 else 0.001,
    )
    return DMFT.replace("keep = 30", "keep = 30\nnz = 1\ntolerance = 0.01") + "tolerance = 1e-3\n"


def test_a_tolerance_continues_the_loop_at_finer_settings_and_survives_a_restart(refined, tmp_path, monkeypatch):
    converge, steps = dmft.iterate, []

    def interrupted(*arguments):
        result, own = converge(*arguments)
        steps.append(result.history)
        if len(steps) == 2:
            raise KeyboardInterrupt
        return result, own

    monkeypatch.setattr(dmft, "iterate", interrupted)
    run(tmp_path, refined, status=1)
    assert len(list(tmp_path.glob("run.h5.checkpoint/**/dmft.h5"))) == 2
    outcome = nrgkit("run", tmp_path / "run.toml", "--no-figures")
    assert outcome.exit_code == 0 and f"continues at iteration {len(steps[0])}" in outcome.stderr
    assert steps[1][0].change < steps[0][0].change / 10  # it starts from the converged bath
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["settings/keep"][()] == 31 and file["dmft/converged"][()]
        assert file["dmft/history/change"][()] == pytest.approx([step.change for step in steps[1]])
        assert stored_errors(file)["dmft/Sigma"] == 0.001


@pytest.mark.parametrize(("failing", "cause"), [(30, "only after DMFT has converged"), (31, "at the next settings")])
def test_a_loop_that_does_not_converge_ends_the_refinement(failing, cause, refined, tmp_path, monkeypatch):
    def iterate(*arguments, converge=dmft.iterate):
        result, own = converge(*arguments)
        return nk.DmftResult(result.solution, replace(result.loop, converged=result.settings.keep != failing)), own

    monkeypatch.setattr(dmft, "iterate", iterate)
    path = run(tmp_path, refined.replace("1e-3", "0.1"), status=3)
    assert cause in nrgkit("info", path).stdout
    assert nk.load(path).settings.keep == 30


def test_refusals(tmp_path):
    run(tmp_path, ATOM)
    for text, cause in [
        (DMFT + 'start = "run.h5"', "no single DMFT solution"),
        (DMFT + "density = 0", "between 0 and 2"),
        (DMFT + '[bath]\nkind = "flat"\ngamma = 0.1', "exclude each other"),
        (DMFT + "susceptibility = true\nantiferromagnet = true", "no antiferromagnet"),
        (DMFT.replace("U = 2.0", "U = 2.0\nB = 0.1") + "susceptibility = true", "no field"),
    ]:
        outcome = nrgkit("run", write(tmp_path, text, "bad.toml"))
        assert outcome.exit_code == 2 and cause in " ".join(outcome.stderr.split())


def test_a_tabulated_lattice(tmp_path):
    write(tmp_path, "-1 0.5\n1 0.5\n", "dos.dat")
    with h5py.File(run(tmp_path, DMFT.replace("U = 2.0", "U = 0") + 'lattice = "dos.dat"')) as file:
        assert file["dmft/history/A0"][-1] == pytest.approx(0.5)


def test_susceptibilities_without_interaction(tmp_path):
    text = DMFT.replace("U = 2.0", "U = 0").replace("T = 0.1", "T = 0.02") + "susceptibility = true\nn_max = 32"
    with h5py.File(run(tmp_path, text)) as file:
        assert file["dmft/spin_susceptibility/uniform"][()] == pytest.approx(1 / 3.14159, rel=0.05)  # rho(0) / 2
        assert abs(file["dmft/channels/singlet/irreducible"][()]).max() < 1e-10


def test_a_killed_run_continues_to_the_same_solution(tmp_path):
    whole, arguments = run(tmp_path, DMFT), ("run", tmp_path / "run.toml", "-o", tmp_path / "other.h5", "--no-figures")
    assert launch(*arguments, program=("-c", KILLED_IN_ITERATION_3)).returncode == -signal.SIGKILL
    assert "continues at iteration 3" in nrgkit(*arguments).stderr
    assert_same_results(tmp_path / "other.h5", whole)


@pytest.mark.physics
@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_ranks_give_the_same_solution(ranks, tmp_path):
    serial = run(tmp_path, DMFT + "density = 0.9")
    process = launch("run", tmp_path / "run.toml", "-o", tmp_path / "ranks.h5", "--no-figures", ranks=ranks)
    assert process.returncode == 0 and process.stderr.count("distance") == 1
    assert_same_results(tmp_path / "ranks.h5", serial, 1e-8)
