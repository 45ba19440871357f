"""Scripts of cthyb's users, cthyb itself, and tprf."""

import re
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("triqs_cthyb")

import triqs_cthyb
from triqs.gf import SemiCircular, inverse, iOmega_n
from triqs.operators import n

from nrgkit.triqs import Solver
from tests.published import holds
from tests.references import error, load, records
from tests.test_benchmarks import numbers, tables

pytestmark = [pytest.mark.triqs, pytest.mark.filterwarnings("error::nrgkit.errors.AccuracyWarning")]

SPINS = [("up", 1), ("down", 1)]
DOUBLE = n("up", 0) * n("down", 0)
CHANNELS = ("G2_iw", "G2_iw_pp", "G2_iw_ph")


@pytest.fixture(scope="module")
def tutorial():
    page, names = (Path(__file__).parents[2] / "docs/tutorials/triqs.md").read_text(), {}
    for block in re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        exec(compile(block, "triqs.md", "exec"), names)
    return names


def test_the_tutorial_gives_published_monte_carlo_results(tutorial):
    G = tutorial["S"].G_iw["up"].data[200:204, 0, 0]
    # Monte Carlo DMFT from the data of github.com/jaemolihm/fdDGAsolver.jl, at U = 2 and T = 0.2
    published = -1j * np.array([0.4951339, 0.3216424, 0.2406095, 0.1906604])
    holds("published Monte Carlo results within {2e-5}", error(G, published))


@pytest.mark.physics
def test_the_lattice_susceptibility_of_the_tutorial_is_the_response_to_a_field(tutorial):
    S, field = Solver(5.0, SPINS, n_iw=200), {"up": 0.01, "down": -0.01}
    S.Sigma_iw << tutorial["S"].Sigma_iw
    for _ in range(5):
        for spin, Sigma in S.Sigma_iw:
            G = tutorial["lattice_dyson_g_w"](1.0 + field[spin], tutorial["e_k"], Sigma)
            S.G0_iw[spin] << inverse(inverse(G) + Sigma)
        S.solve(h_int=2 * DOUBLE, accuracy="draft")
    holds("is {1.5%} below the response", tutorial["uniform"] / (S.expv["SZd"] / 0.01) - 1)


@pytest.mark.physics
def test_a_bethe_lattice_script_for_cthyb():
    S, reference = Solver(beta=50, gf_struct=SPINS), load("bethe_U2_T0.02")
    S.G_iw << SemiCircular(1)
    for _ in range(12):
        g = (S.G_iw["up"] + S.G_iw["down"]) / 2
        for _, g0 in S.G0_iw:
            g0 << inverse(iOmega_n + 1.0 - 0.25 * g)
        S.solve(h_int=2.0 * DOUBLE, n_cycles=100_000, length_cycle=200, n_warmup_cycles=10_000, perform_tail_fit=True)
    (indices,), G = records(reference["G"])
    deviation = error(S.G_iw["up"].data[1025 + indices, 0, 0], G)
    holds("G within {1.2e-3} of exact diagonalization", deviation, factor=1.6)
    assert S.expv["n_d_ud"] == pytest.approx(reference["double_occupancy"], abs=4e-4)
    assert S.solution.symmetry == "SU(2) spin x SU(2) charge"


def doped_in_a_field(kind, beta, bath, order, **keywords):
    """G and all two-particle functions, by name."""
    S = kind(beta=beta, gf_struct=SPINS, n_iw=200, n_tau=4001)
    for (_, g0), level in zip(S.G0_iw, (-0.75, -0.45)):
        g0 << inverse(iOmega_n - level - bath)
    box = {"measure_G2_n_bosonic": 2, "measure_G2_n_fermionic": 2, "measure_G2_block_order": f"block_order::{order}"}
    S.solve(h_int=2 * DOUBLE, verbosity=0, **box, **{f"measure_{name}": True for name in CHANNELS}, **keywords)
    found = {name: np.array([getattr(S, name)[a, b].data for a, _ in SPINS for b, _ in SPINS]) for name in CHANNELS}
    return found | {"G": np.array([block.data[200:208] for _, block in S.G_iw])}


def deviations(beta, bath, order, runs, n_cycles):
    """For each function: its typical and its largest deviation in standard errors, and its largest relative one."""
    ours = doped_in_a_field(Solver, beta, bath, order)
    # With cthyb's default generator, runs with neighbouring seeds are not independent.
    keywords = {"n_cycles": n_cycles, "length_cycle": 20, "n_warmup_cycles": 200, "random_name": "mt19937"}
    theirs = [doped_in_a_field(triqs_cthyb.Solver, beta, bath, order, random_seed=k, **keywords) for k in range(runs)]
    found = []
    for name, values in ours.items():
        samples = np.array([run[name] for run in theirs])
        bars = samples.std(0, ddof=1) / np.sqrt(runs)
        pulls = np.abs(samples.mean(0) - values)[bars > 0] / bars[bars > 0]
        found.append([np.sqrt(np.mean(pulls**2)), pulls.max(), error(samples.mean(0), values)])
    return np.transpose(found)


@pytest.mark.parametrize("order", ["AABB", "ABBA"])
def test_the_conventions_are_those_of_cthyb(order):
    typical, largest, relative = deviations(3.0, 0.8 * inverse(iOmega_n - 0.3), order, 10, 2000).max(1)
    assert typical < 1.6 and largest < 5 and relative < 0.05


@pytest.mark.physics
def test_cthyb_agrees_within_its_error_bars():
    typical, largest, relative = deviations(10.0, 0.25 * SemiCircular(1), "AABB", 16, 60_000)
    holds("by {0.9} standard errors on average and {2.0} at most, or {0.4%}", typical, largest, relative)


@pytest.mark.physics
def test_the_benchmark_beside_cthyb_runs():
    (table,) = tables("cthyb")
    ours, theirs = numbers(table, "error")
    assert ours < 1e-2 < theirs
