"""Every example program runs at draft accuracy, prints finite numbers and draws its figure."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

SOLVERS = sorted((Path(__file__).parents[1] / "solvers").glob("*.py"))
SHORTER = {"hysteresis": ["--points", "2"]}


@pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")
@pytest.mark.parametrize("path", SOLVERS, ids=lambda path: path.stem)
def test_solver(path, tmp_path, monkeypatch, capsys):
    output = tmp_path / "figure.png"
    options = ["--accuracy", "draft", "--output", str(output), *SHORTER.get(path.stem, [])]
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
