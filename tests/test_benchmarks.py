"""Runs of the benchmarks that need no outside program. Their times are never judged."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nrgkit.psf.cost import PRICES
from tests.published import figures, holds

FOLDER = Path(__file__).parents[1] / "runs" / "benchmarks"

SHORT_RUN = """
model = { kind = "kondo", J = 0.3 }
nrg = { T = 0.01, accuracy = "draft" }
thermodynamics = {}
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read their peak memory from /proc")


def tables(name, arguments=("--quick",), timeout=900):
    """Each Markdown table of a run, as its filled cells by heading."""
    command = [sys.executable, FOLDER / f"{name}.py", *arguments]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=timeout).stdout
    found = []
    for text in filter(lambda text: text.startswith("|"), output.split("\n\n")):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        found.append({heading: list(filter(None, cells)) for heading, *cells in zip(header, *rows, strict=True)})
    return found


def numbers(table, heading):
    return [float(cell) for cell in table[heading]]


def test_kernels():
    (table,) = tables("kernels")
    box, larger_box, *planes = numbers(table, "error")
    assert box == larger_box < 1e-2
    assert len(planes) == 2 and max(planes) < 0.05
    assert 0.01 < numbers(table, "peak GiB")[0] < 2


@pytest.mark.physics
def test_real_axis():
    errors, estimates = tables("real_axis")
    assert errors["reference"] == ["design_0"]
    assert float(errors["Sigma"][0].split()[0]) < 2 and numbers(errors, "F, thermal")[0] < 30
    assert all(0.3 < ratio < 8 for ratio in numbers(estimates, "median of estimate over error"))


@pytest.mark.physics
def test_identities():
    (table,) = tables("identities")
    assert 1 < numbers(table, "Ward")[0] < 50 and 1 < numbers(table, "Schwinger-Dyson")[0] < 50


@pytest.mark.physics
def test_error_bars():
    runs = [tables("error_bars", ["--seed", seed], timeout=None)[0] for seed in ("8", "9")]
    rows = [row for run in runs for row in zip(run["preset"], run["G: error / estimate"], run["Sigma"], run["F"])]

    def errors_and_estimates(preset):
        """Each as [function, model]."""
        return np.array([[cell.split(" / ") for cell in row[1:]] for row in rows if row[0] == preset], float).T

    for preset, misses, ratios, medians in [
        ("draft", "| {2} | {1} | {2} |", "| {4.1} | {3.3} | {1.9} |", "| {4e-4} | {6e-4} | {3e-3} |"),
        ("normal", "| {0} | {0} | {0} |", "| {4.3} | {4.3} | {3.3} |", "| {7e-5} | {8e-5} | {3e-4} |"),
    ]:
        errors, estimates = errors_and_estimates(preset)
        holds(misses, *np.sum(errors > 2 * estimates, axis=1))
        holds(medians, *np.median(errors, axis=1))
        assert np.median(estimates / errors, axis=1) == pytest.approx(figures(ratios), rel=0.5)
        holds("an error of up to {4} estimates", errors / estimates)
        (covered,) = figures("under twice the estimate for {38} or more")
        assert np.sum(errors > 2 * estimates, axis=1).max() <= 2 * (40 - covered)
    holds("up to {4e-3} in the vertex at `normal`", errors_and_estimates("normal")[0][-1])


@pytest.mark.physics
def test_scaling():
    multiplets, temperature, closing, hardest = tables("scaling")
    fewer, more = numbers(multiplets, "error")
    assert more < min(fewer, 1e-2)
    warm, cold = numbers(temperature, "sites")
    assert cold - warm == pytest.approx(6.6, abs=1)  # two decades at Lambda = 4
    assert numbers(temperature, "F / Fermi liquid")[-1] == pytest.approx(1, abs=0.1)
    assert numbers(closing, "Gflop")[0] > 0.1 and numbers(closing, "error")[0] < 1e-2
    assert numbers(hardest, "F / Fermi liquid") == pytest.approx([1], abs=0.1)
    assert numbers(hardest, "peak GiB")[0] < 4


@pytest.mark.physics
def test_ranks():
    pytest.importorskip("mpi4py")
    measured, model, memory = tables("ranks")
    assert numbers(model, "ranks") == [2, 4]
    assert max(x for table in (measured, model, memory) for x in numbers(table, "difference")) < 1e-5


@pytest.mark.physics
def test_prices():
    prices, _ = tables("prices")
    assert prices["kind"] == list(PRICES)
    assert min(numbers(prices, "new price")) > 0


@pytest.mark.physics
def test_forecast(tmp_path):
    (file := tmp_path / "kondo.toml").write_text(SHORT_RUN)
    (table,) = tables("forecast", [file])
    assert table["run file"] == ["kondo"]
    assert numbers(table, "memory: forecast / real") == pytest.approx([1.25], abs=0.75)


def test_tables():
    (table,) = tables("tables")
    coarse, fine = numbers(table, "error of the weight")
    assert fine < coarse < 2e-3


@pytest.mark.physics
def test_orbitals():
    (table,) = tables("orbitals", ["--cases", "kanamori2"])
    holds("| two Kanamori orbitals, half filled | {0.19%} |", numbers(table, "error"))


@pytest.mark.physics
def test_releases():
    (table,) = tables("releases", [FOLDER.parents[1], "--quick", "--cases", "half", "doped", "two-orbitals"])
    assert table["earlier error"] == table["error"]  # this checkout stands in for the earlier one
    assert 0 < max(numbers(table, "error")) < 0.5


def exit_status(name, arguments, monkeypatch):
    """Of a benchmark that ends while it reads its arguments."""
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    with pytest.raises(SystemExit) as end:
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    return end.value.code


@pytest.mark.parametrize(
    "name",
    ["dmft_mixing", "error_bars", "hierarchy", "orbital_vertices", "identities", "ranks", "real_axis", "scaling"],
)
def test_the_long_benchmarks_find_all_that_they_import(name, monkeypatch):
    assert exit_status(name, ["--help"], monkeypatch) == 0


@pytest.mark.parametrize("name", ["baseline", "ljubljana", "ljubljana_orbitals", "releases"])
def test_benchmarks_of_outside_programs_ask_for_their_paths(name, monkeypatch, capsys):
    assert exit_status(name, ["--quick"], monkeypatch) == 2
    assert "required" in capsys.readouterr().err


@pytest.mark.physics
def test_k_integration():
    shares, growth = tables("k_integration")
    coarse, fine = numbers(growth, "peak MiB")
    assert 0 < numbers(shares, "share")[0] < 1 and coarse < fine < 11 * coarse
