import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image

from nrgkit.workflow.runfile.reader import read_run_file

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "runs"


def paper(*arguments):
    return subprocess.run([sys.executable, RUNS / "paper", *arguments], capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize("path", sorted(RUNS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_run_file_is_valid(path):
    assert list(read_run_file(path).points())


def test_the_atom_is_computed_once_and_drawn(tmp_path):
    common = ("--output", tmp_path, "--accuracy", "draft")
    first = paper(*common, "--only", "atom_matsubara", "--gallery", tmp_path / "small")
    assert first.returncode == 0, first.stderr
    assert read_run_file(tmp_path / "atom.toml").nrg.accuracy == "draft"
    with h5py.File(tmp_path / "atom.h5") as file:
        U, T, nu = 1.0, 0.02, (2 * file["vertex/matsubara/n"][()] + 1) * np.pi * 0.02
        weight = 1 + (U / 2 / nu) ** 2
        exact = (U / 2) ** 2 / T * (np.eye(len(nu)) - 1) * np.outer(weight, weight)
        assert file["vertex/matsubara/upup"][0] == pytest.approx(exact, abs=1e-9 * np.abs(exact).max())
    for folder in (tmp_path, tmp_path / "small"):
        red, _, blue = np.asarray(Image.open(folder / "atom_matsubara.png").convert("RGB"), int).T
        assert (red > blue + 40).any() and (blue > red + 40).any()

    written = (tmp_path / "atom.h5").stat().st_mtime_ns
    assert paper(*common, "--only", "atom_matsubara").returncode == 0
    assert (tmp_path / "atom.h5").stat().st_mtime_ns == written


def test_the_gallery_shows_every_figure():
    names = re.search(r"choose from (.*)\)", paper("--only", "nothing").stderr)[1]
    shown = re.findall(r"\(gallery/(\w+)\.png\)", (ROOT / "docs" / "gallery.md").read_text())
    pictures = [path.stem for path in (ROOT / "docs" / "gallery").glob("*.png")]
    assert set(re.findall(r"\w+", names)) == set(shown) == set(pictures)
