"""The command in processes of its own: ranks, kills, a full disk, and an installed copy."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.cli.commands import ATOM, IMPURITY, VERTEX, assert_same_results, command_line, launch, run, write

CHECKOUT = Path(__file__).parents[2]
SWEEP = IMPURITY.replace("U = 0.2", "U = [0.1, 0.2, 0.3]") + VERTEX
LONG = IMPURITY.replace("keep = 12\nnz = 1", "keep = 50\nnz = 2").replace("T = 0.05", "T = [3e-3, 1e-2]") + VERTEX
physics = pytest.mark.physics


def patched(code):
    """The command, after some lines of Python."""
    return "-c", f"{code}\nfrom nrgkit.cli import main\nmain()"


def failing_rank(module, function):
    return patched(
        f"import {module} as module\nfrom mpi4py import MPI\n"
        f"if MPI.COMM_WORLD.rank == 1: module.{function} = lambda *arguments: 1 / 0"
    )


@pytest.mark.parametrize(
    ("text", "ranks"),
    [
        pytest.param(IMPURITY + VERTEX, 2, id="vertex-2"),
        *(pytest.param(SWEEP, ranks, id=f"sweep-{ranks}", marks=physics) for ranks in (2, 5)),
        *(pytest.param(IMPURITY + VERTEX, ranks, id=f"vertex-{ranks}", marks=physics) for ranks in (1, 5)),
    ],
)
def test_ranks_give_the_same_numbers(text, ranks, tmp_path):
    serial = run(tmp_path, text)
    process = launch("run", tmp_path / "run.toml", "-o", tmp_path / "ranks.h5", "--no-figures", ranks=ranks)
    assert process.returncode == 0, process.stderr
    assert process.stderr.count("wrote") == 1
    assert_same_results(tmp_path / "ranks.h5", serial)


@pytest.mark.parametrize(
    ("module", "function"),
    [
        ("nrgkit.workflow.point", "describe_observables"),
        pytest.param("nrgkit.workflow.run", "read_run_file", marks=physics),
        pytest.param("nrgkit.psf.nrg", "solve_chain", marks=physics),
    ],
)
def test_the_failure_of_one_rank_gives_one_message(module, function, tmp_path):
    process = launch(
        "run", write(tmp_path, IMPURITY.replace("nz = 1", "nz = 2")), ranks=2, program=failing_rank(module, function)
    )
    assert process.returncode == 1
    assert process.stderr.count("ZeroDivisionError") == 1
    assert "Traceback" not in process.stderr


@physics
def test_the_failure_of_one_rank_in_a_sweep_loses_only_its_point(tmp_path):
    program = failing_rank("nrgkit.workflow.point", "describe_observables")
    process = launch("run", write(tmp_path, SWEEP), "--no-figures", ranks=5, program=program)
    assert (process.returncode, process.stderr.count("is done")) == (1, 2)
    assert (tmp_path / "run.h5").exists()


@physics
def test_bad_input_under_mpi_gives_one_message(tmp_path):
    process = launch("run", write(tmp_path, ATOM + "keep = 0"), ranks=3)
    assert (process.returncode, len(process.stderr.splitlines())) == (2, 1)


@physics
def test_a_run_killed_ten_times_equals_the_uninterrupted_one(tmp_path):
    start = time.monotonic()
    assert launch("run", write(tmp_path, LONG), "--no-figures").returncode == 0
    length = time.monotonic() - start
    arguments = "run", tmp_path / "run.toml", "-o", tmp_path / "killed.h5", "--no-figures"
    eager = patched("from nrgkit.parallel import summation\nsummation.SAVE_INTERVAL = summation.SAVE_SHARE = 0.2")
    rng, logs = random.Random(1), ""
    for kill in range(10):
        line = command_line(*arguments, program=eager)
        with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
            logs += process.stderr.readline()  # the work begins
            time.sleep(rng.uniform(0, length / 6))
            process.send_signal([signal.SIGKILL, signal.SIGTERM][kill % 2])
            logs += process.stderr.read()
    assert launch(*arguments, ranks=2).returncode == 0
    assert "continuing" in logs
    assert "Traceback" not in logs
    assert_same_results(tmp_path / "killed.h5", tmp_path / "run.h5")
    assert {path.name for path in tmp_path.iterdir()} == {"run.toml", "run.h5", "killed.h5"}


@physics
def test_a_full_disk_gives_one_message_and_the_run_continues(tmp_path):
    path = run(tmp_path, IMPURITY + VERTEX)
    earlier = Path(shutil.copy(path, tmp_path / "earlier.h5"))
    program = patched("import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))")
    process = launch(
        "run", write(tmp_path, IMPURITY + VERTEX + 'method = "estimator"'), "--no-figures", program=program
    )
    assert (process.returncode, path.read_bytes()) == (1, earlier.read_bytes())
    assert process.stderr.count("error:") == 1, process.stderr
    assert "Traceback" not in process.stderr
    assert_same_results(run(tmp_path, IMPURITY + VERTEX), earlier)


@physics
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_from_a_read_only_folder_on_ranks_that_compile_at_once(source, tmp_path):
    def pip(*arguments):
        subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), "--quiet", "--no-deps"], check=True)

    package = f"git+{CHECKOUT.as_uri()}"
    if source == "wheel":
        pip("wheel", CHECKOUT, "--wheel-dir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    elif not (CHECKOUT / ".git").exists():
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    pip("install", package, "--target", site, "--no-compile")
    for folder in [path for path in site.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # a file in its place bars even the superuser from writing a cache
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    program = patched(f"import nrgkit\nassert nrgkit.__file__.startswith({str(site)!r})")
    write(tmp_path, IMPURITY + VERTEX)
    for name, ranks in (("cold.h5", 4), ("warm.h5", 0)):
        process = launch("run", "run.toml", "-o", name, ranks=ranks, program=program, env=environment, cwd=tmp_path)
        assert process.returncode == 0, process.stderr
    assert list((tmp_path / "cache").rglob("*.nbi"))
    assert_same_results(tmp_path / "cold.h5", tmp_path / "warm.h5")


@physics
def test_ranks_refine_to_the_same_settings(tmp_path):
    text = IMPURITY + "tolerance = 0.01\n" + VERTEX
    serial = run(tmp_path, text)
    process = launch("run", tmp_path / "run.toml", "-o", tmp_path / "ranks.h5", "--no-figures", ranks=2)
    assert process.returncode == 0 and process.stderr.count("going on with") == 1, process.stderr
    assert_same_results(tmp_path / "ranks.h5", serial, 1e-8)
