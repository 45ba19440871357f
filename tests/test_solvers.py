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

SOLVERS = sorted((Path(__file__).parents[1] / "solvers").glob("*.py"))
FEWER_POINTS = {"hysteresis": ["--points", "2"], "resistivity": ["--T", "1"], "superconductor": ["--T", "0.08"]}
SHORTER = {
    "dmft": ["--T", "0.01"],
    "double_dot": ["--points", "2"],
    "holstein": ["--points", "1", "--without-vertex"],
    "hysteresis": ["--T", "0.01"],
    "josephson": ["--points", "1"],
    "resistivity": ["--tolerance", "1"],
    "superconductor": ["--tolerance", "1"],
    "kondo": ["--T", "1e-4"],
}


@pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")
@pytest.mark.parametrize("size", ["short", pytest.param("whole", marks=pytest.mark.physics)])
@pytest.mark.parametrize("path", SOLVERS, ids=lambda path: path.stem)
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
