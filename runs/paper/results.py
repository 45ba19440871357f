"""The result files behind the figures: each comes from `nrgkit run` on a run file, unless it is up to date."""

import json
import re
import resource
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py

import nrgkit as nk

RUNS = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Result:
    path: Path

    def __getitem__(self, dataset: str) -> Any:
        with h5py.File(self.path) as file:
            return file[dataset][()]

    @cached_property
    def solution(self) -> Any:
        """For frequencies that the file does not hold."""
        return nk.load(self.path)

    @property
    def run(self) -> dict[str, Any]:
        with h5py.File(self.path) as file:
            return tomllib.loads(file.attrs["run_file"])

    @property
    def U(self) -> float:
        return float(self["model/parameters/U"])

    @property
    def T(self) -> float:
        return float(self["settings/T"])

    @property
    def cpu_seconds(self) -> float:
        return json.loads(_receipt(self.path).read_text())["cpu_seconds"]


def computed(name: str, folder: Path, accuracy: str | None) -> Result:
    """The result of runs/NAME.toml, at `accuracy` if that is given."""
    text = (RUNS / f"{name}.toml").read_text()
    if accuracy:
        text = re.sub(r"(?m)^accuracy *=.*\n", "", text).replace("[nrg]\n", f'[nrg]\naccuracy = "{accuracy}"\n')
    path = folder / f"{name}.h5"
    inputs = {"nrgkit_version": nk.__version__, "run_file": text}
    if not (path.exists() and _receipt(path).exists() and json.loads(_receipt(path).read_text())["inputs"] == inputs):
        _receipt(path).unlink(missing_ok=True)
        path.with_suffix(".toml").write_text(text)
        seconds = _run(path.with_suffix(".toml"))
        _receipt(path).write_text(json.dumps({"cpu_seconds": round(seconds, 1), "inputs": inputs}, indent=2))
    return Result(path)


def _receipt(path: Path) -> Path:
    """Written only after a run has succeeded."""
    return path.with_suffix(".json")


def _run(run_file: Path) -> float:
    """The CPU seconds that the command took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "nrgkit", "run", str(run_file), "--no-figures"], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
