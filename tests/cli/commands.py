"""Run files and ways to call the command, for its tests."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from nrgkit.cli.app import app
from nrgkit.io.result_tree import datasets_in

MPIEXEC = Path(sys.executable).with_name("mpiexec")

IMPURITY = """
[model]
kind = "anderson"
U = 0.2
[bath]
kind = "flat"
gamma = 0.04
[nrg]
T = 0.05
accuracy = "draft"
keep = 12
nz = 1
"""
ATOM = """
[model]
kind = "anderson"
U = 1.0
eps = -0.3
[nrg]
T = 0.1
"""
VERTEX = """
[vertex.matsubara]
m = [0, 1]
n = 2
"""


def write(folder, text, name="run.toml"):
    path = folder / name
    path.write_text(text)
    return path


def nrgkit(*arguments):
    """In this process. The outcome has exit_code, stdout and stderr."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run(folder, text, status=0):
    """The result file of a run without figures."""
    outcome = nrgkit("run", write(folder, text), "--no-figures", "--debug")
    assert outcome.exit_code == status, outcome.stderr
    return folder / "run.h5"


def command_line(*arguments, ranks=0, program=("-m", "nrgkit")):
    if ranks and not MPIEXEC.exists():
        pytest.skip("no mpiexec beside the interpreter")
    return list(map(str, [*([MPIEXEC, "-n", ranks] if ranks else []), sys.executable, *program, *arguments]))


def launch(*arguments, ranks=0, program=("-m", "nrgkit"), **options):
    line = command_line(*arguments, ranks=ranks, program=program)
    return subprocess.run(line, capture_output=True, text=True, timeout=600, **options)


def results(path):
    """All numbers that were asked for, by their path."""
    with h5py.File(path) as file:
        wanted = {"green", "vertex", "observables", "correlators"}
        return {each.name: each[()] for each in datasets_in(file) if wanted & set(each.name.split("/"))}


def assert_same_results(path, other, tolerance=1e-10):
    ours, theirs = results(path), results(other)
    assert ours.keys() == theirs.keys()
    assert ours
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=tolerance * np.abs(values).max(), err_msg=name)
