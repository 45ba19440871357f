"""What is known about a run before any work: whether it can be done, and what it will cost."""

from functools import partial

import numpy as np
from rich.console import Console

from nrgkit.cli import dmft
from nrgkit.cli.requests import requests_of
from nrgkit.cli.status import collected_warnings
from nrgkit.errors import InputError
from nrgkit.io.run_file import Point, RunFile
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import pose
from nrgkit.solution.resolution import natural_broadening

POINTS_PLANNED = 16  # of a sweep; they stand for all


def settings_text(settings: Settings) -> str:
    kept = f"{settings.keep} multiplets" if settings.keep else f"{settings.states} states"
    return f"NRG, {settings.accuracy}: Lambda = {settings.Lambda:g}, nz = {settings.nz}, {kept} kept"


def check_feasible(run: RunFile, workers: Workers) -> None:
    with collected_warnings():
        workers.map("checking", _plan_point, _sample(run))


def print_plan(run: RunFile, workers: Workers, console: Console) -> None:
    check_feasible(run, workers)


def _sample(run: RunFile) -> list[Point]:
    points = run.points()
    return [points[i] for i in np.unique(np.linspace(0, len(points) - 1, POINTS_PLANNED).round().astype(int))]


def _plan_point(point: Point) -> None:
    try:
        _plan(point.run)
    except InputError as error:
        raise InputError(f"{error} (at {point.label})" if point.values else str(error)) from None


def _plan(run: RunFile) -> None:
    if run.dmft:
        dmft.check(run)
    model, T = run.model_with_baths(), run.nrg.T
    problem = pose(model, T, Settings.choose(model, T, **run.nrg.options()))
    blank = Solution(model, NrgSpectra(problem, T, Workers(threads=1)), partial(natural_broadening, problem))
    requests_of(run, blank)
