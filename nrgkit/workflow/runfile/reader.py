"""From the text of a run file, or a dictionary, to its checked points."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from nrgkit.errors import InputError
from nrgkit.io.text import read_text
from nrgkit.parallel.warnings import collected_warnings
from nrgkit.workflow.runfile.run_file import Point, RunFile
from nrgkit.workflow.runfile.section import Section, about, match
from nrgkit.workflow.runfile.sweeps import Sweep, find_sweeps
from nrgkit.workflow.runfile.syntax import read_toml, write_toml

Source = str | os.PathLike[str] | dict[str, Any]

SHARED_SECTIONS = ("green", "vertex", "correlators", "thermodynamics", "xray", "susceptibility")
MODELS_CHECKED = 200  # per swept key


def read_run_file(source: Source) -> RunFile:
    """Read and check a run file, or a dictionary of its shape; any fault raises one InputError."""
    if not isinstance(source, dict | str | os.PathLike):
        raise InputError(f"a run takes the path of a run file or a dictionary, not {type(source).__name__}")
    with collected_warnings():  # they come again when the model is built for the work
        if isinstance(source, dict):
            return parse_run_file(write_toml(source))
        text = read_text(source)
        with about(f"{source}:"):
            return parse_run_file(text, Path(source).absolute().parent)


def parse_run_file(text: str, folder: str | Path = ".") -> RunFile:
    """The same from text, whose paths are relative to `folder`."""
    data = read_toml(text)
    sweeps = find_sweeps(data)

    def read_point(choice: tuple[int, ...]) -> Point:
        for sweep, i in zip(sweeps, choice):
            sweep.table[sweep.key] = sweep.values[i]
        run = RunFile.read(data)
        for name in SHARED_SECTIONS:  # their grids can be long, so all points hold the same ones
            if key := match(name, data):
                data[key] = getattr(run, name)
        run.place(text, Path(folder).absolute())
        return Point(_swept_values(run, sweeps), run)

    points = {choice: read_point(choice) for choice in product(*(range(len(sweep.values)) for sweep in sweeps))}
    for choice in _sample([len(sweep.values) for sweep in sweeps]):
        try:
            points[choice].run.check_physics()
        except InputError as error:
            raise InputError(f"{error} (at {points[choice].label})" if any(choice) else str(error)) from None
    run = next(iter(points.values())).run.model_copy()
    run.place(text, Path(folder).absolute(), tuple(points.values()) if sweeps else ())
    return run


def _sample(lengths: list[int]) -> Iterator[tuple[int, ...]]:
    """The first point, and the values of each sweep in turn: building every model of a sweep could take minutes."""
    first = (0,) * len(lengths)
    yield first
    for axis, length in enumerate(lengths):
        for i in range(length - 1, 0, -math.ceil(length / MODELS_CHECKED)):
            yield (*first[:axis], i, *first[axis + 1 :])


def _swept_values(run: RunFile, sweeps: list[Sweep]) -> dict[str, Any]:
    """The validated values, named by their key, or by their whole place where keys coincide."""
    found = {}
    for sweep in sweeps:
        value: Any = run
        place = []
        for step in sweep.place:
            step = match(step, type(value).model_fields) or step if isinstance(value, Section) else step
            value = getattr(value, str(step)) if isinstance(value, Section) else value[step]
            place.append(str(step))
        found[tuple(place)] = value[0] if isinstance(value, tuple) and len(value) == 1 else value
    keys = [place[-1] for place in found]
    return {place[-1] if keys.count(place[-1]) == 1 else ".".join(place): value for place, value in found.items()}
