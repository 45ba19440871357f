"""The counts behind the schedule and the forecast. Times are judged only by runs/benchmarks/forecast.py."""

import tomllib

import pytest

import nrgkit as nk
from nrgkit.parallel import Workers
from nrgkit.psf.cost import PRICES, price
from nrgkit.solution import cost
from nrgkit.solution.nrg_solver import NrgSolver
from tests.cli.commands import ATOM, IMPURITY, VERTEX

MODEL = nk.anderson(0.3, -0.1, bath=nk.FlatBand(0.04))


def vertex_run(workers, **settings):
    solver = NrgSolver.of(MODEL, 1e-3, workers, accuracy="draft", nz=1, **settings).solve().solver
    return solver.spectra, solver.solution().vertex("up", "up", "dn", "dn").products()


@pytest.fixture(autouse=True)
def steady_machine(monkeypatch):
    monkeypatch.setattr(cost, "multiplications_per_second", lambda: 2e10)


def test_the_forecast_counts_what_the_tasks_are_priced_at(monkeypatch):
    run, products = vertex_run(Workers(threads=1))
    counts, tasks = cost.nrg_run(run, products, 1)[0], []
    monkeypatch.setattr(run.workers, "accumulate", lambda label, given, *_: tasks.extend(given))
    run.prepare(products)
    before = cost.nrg_run(run, [(x, x.dag()) for each in products for x in each], 1)[0]
    traces = price(counts) - price(before) - PRICES["cubes"] * counts["cubes"]
    set_up = {task.batch: task.set_up for task in tasks}
    priced = sum(task.cost for task in tasks) + sum(set_up.values())
    assert 0.8 < priced / traces <= 1  # the first shells have no tasks


def test_a_smaller_pilot_gives_about_the_counts_of_the_whole_run(monkeypatch):
    run, products = vertex_run(Workers(threads=1), keep=200)
    whole, held = cost.nrg_run(run, products, 1)
    monkeypatch.setattr(cost, "PILOT_BYTES", cost.shell_bytes(run.problem) / 9)
    scaled, scaled_held = cost.nrg_run(run, products, 1)
    assert scaled != whole
    for ratio in (price(scaled) / price(whole), scaled["eigenvectors"] / whole["eigenvectors"], scaled_held / held):
        assert 0.5 < ratio < 2


def test_the_checks_count_only_where_they_apply():
    def seconds(text, checks):
        source = tomllib.loads(text) | {"vertex": {"keldysh": {"nu": [-0.1, 0.0, 0.1], "checks": checks}}}
        return nk.forecast(source).seconds

    assert seconds(IMPURITY, True) > 1.5 * seconds(IMPURITY, False)
    assert seconds(ATOM, True) == seconds(ATOM, False)


def test_an_exact_vertex_costs_more_with_a_bath():
    atom = tomllib.loads(ATOM + VERTEX)
    molecule = atom | {"bath": {"kind": "levels", "energies": [-0.3, 0.4], "couplings": [0.1, 0.2]}}
    assert "exact" in repr(larger := nk.forecast(molecule))
    assert larger.seconds > nk.forecast(atom).seconds
