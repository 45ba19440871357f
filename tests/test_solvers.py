"""Every example program runs at draft accuracy, prints finite numbers and draws its figure.

The default tests take a warmer model or fewer points where a program offers that, and one z-shift in `solve`.
"""

import re
import runpy
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import nrgkit as nk
from tests.published import figures

FOLDER = Path(__file__).parents[1] / "solvers"
SOLVERS = sorted(path for path in FOLDER.glob("*.py") if path.stem != "hund_metal")  # which has a long test of its own
ONLY_WHOLE = ("hysteresis", "two_leads")  # too long for the default tests at any size
FEWER_POINTS = {
    "two_leads": ["--points", "2"],
    "hysteresis": ["--points", "2"],
    "resistivity": ["--T", "1"],
    "superconductor": ["--T", "0.08"],
}
SHORTER = {
    "dmft": ["--T", "0.01"],
    "double_dot": ["--points", "2"],
    "holstein": ["--points", "1", "--without-vertex"],
    "josephson": ["--points", "1"],
    "resistivity": ["--tolerance", "1"],
    "superconductor": ["--tolerance", "1"],
    "kondo": ["--T", "1e-4"],
}


CASES = [pytest.param(path, "short", id=f"{path.stem}-short") for path in SOLVERS if path.stem not in ONLY_WHOLE]
CASES += [pytest.param(path, "whole", id=f"{path.stem}-whole", marks=pytest.mark.physics) for path in SOLVERS]


@pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning", "ignore:the gammas of the leads")
@pytest.mark.parametrize(("path", "size"), CASES)
def test_solver(path, size, tmp_path, monkeypatch, capsys):
    output = tmp_path / "figure.png"
    options = ["--accuracy", "draft", "--output", str(output), *FEWER_POINTS.get(path.stem, [])]
    if size == "short":
        options += SHORTER.get(path.stem, [])
        monkeypatch.setattr(nk, "solve", partial(nk.solve, nz=1))
    monkeypatch.setattr(sys, "argv", [str(path), *options])
    plt.switch_backend("agg")
    figure = runpy.run_path(str(path), run_name="__main__")["figure"]
    plt.close(figure)

    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and not re.search(r"\b(nan|inf)\b", printed)
    data = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    data += [mesh.get_array() for axes in figure.axes for mesh in axes.collections if mesh.get_array() is not None]
    assert data and all(np.isfinite(values).all() for values in data)
    assert plt.imread(output).std() > 0


@pytest.mark.physics
@pytest.mark.filterwarnings("ignore:states were discarded")
def test_a_hund_metal_screens_its_orbitals_far_above_its_spin(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["hund_metal.py", "--output", str(tmp_path / "figure.png")])
    plt.switch_backend("agg")
    program = runpy.run_path(str(FOLDER / "hund_metal.py"), run_name="__main__")
    plt.close(program["figure"])
    peaks = list(map(float, re.findall(r"peaks at omega = (\S+)", capsys.readouterr().out)))
    assert program["result"].converged and program["result"].density == pytest.approx(2 / 3, abs=1e-3)
    assert peaks == pytest.approx(figures("peaks at {0.031} D, and that of the orbitals at {0.37} D"), rel=0.3)
