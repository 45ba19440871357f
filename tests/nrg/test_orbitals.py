"""What runs with several orbitals do differently: single precision, more states at first, and equal channels."""

import json
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.nrg import memory
from nrgkit.nrg.lapack import eigh
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg_solver import NrgSolver
from tests import references
from tests.model.test_orbital_symmetry import turned
from tests.published import holds

pytestmark = pytest.mark.filterwarnings("ignore:states were discarded")

BAND, T, N = nk.FlatBand(0.2), 0.1, np.arange(4)
DOPED = nk.kanamori(0.8, 0.15, eps=-0.6, bath=BAND)


def solved(model, **changes):
    settings = replace(Settings.choose(model, T, nz=1), **changes)
    return NrgSolver.with_settings(model, T, settings, Workers(threads=1)).solve()


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_the_eigensolver_keeps_single_precision_and_reads_the_lower_triangle(dtype):
    x = np.random.default_rng(0).normal(size=(60, 60, 2)) @ [1, 1j if dtype == np.complex64 else 0]
    energies, vectors = eigh(np.tril(matrix := (x + x.conj().T).astype(dtype)))
    assert vectors.dtype == dtype and energies.dtype == float
    assert vectors * energies @ vectors.conj().T == pytest.approx(matrix, abs=1e-4)


def test_single_precision_changes_far_less_than_truncation(tmp_path):
    single, double = (solved(DOPED, keep=60, single_precision=x) for x in (True, False))
    assert 1e-12 < references.error(single.green().matsubara(N), double.green().matsubara(N)) < 2e-5
    assert single.solver.fingerprint() != double.solver.fingerprint()
    nk.save(single, tmp_path / "result.h5")
    assert nk.load(tmp_path / "result.h5").settings == single.settings
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == 4


def test_only_warm_runs_on_continuous_baths_use_single_precision():
    assert Settings.choose(DOPED, T).single_precision
    assert not Settings.choose(DOPED, 0).single_precision
    assert not Settings.choose(nk.Model(DOPED.hamiltonian, nk.Levels([0.1], [0.2])), T).single_precision
    assert repr(Settings.choose(nk.anderson(0.2, bath=BAND), T)).endswith("symmetry='auto', offset=0.85)")


@pytest.mark.parametrize(
    "model", [turned(DOPED), nk.kanamori(0.8, 0.15, eps=-0.6, Up=0.3, bath=BAND)], ids=["U(1)", "Z2"]
)
def test_equal_channels_stay_equal_although_they_are_added_in_turn(model):
    def spread(solution):
        G = solution.green().matsubara(N)
        occupations = [solution.expectation(nk.n(flavour)).real for flavour in model.flavours]
        return max(np.abs(G - G[:, :1, :1] * np.eye(4)).max(), np.ptp(occupations))

    assert spread(solved(model, keep=30)) < 1e-12 < 1e-4 < spread(solved(model, keep=30, equal_channels=False))


def test_a_model_that_does_not_fit_is_refused_with_settings_that_do(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2**30)
    model = nk.kanamori(1.5, 0.25, 3, bath=nk.Semicircle(0.5))
    with pytest.raises(nk.InputError, match=r'what would fit is accuracy = "draft".* keep = \d+') as refusal:
        nk.solve(model, 1e-4, accuracy="high")
    keep = int(re.findall(r"keep = (\d+)", str(refusal.value))[0])
    NrgSolver.of(model, 1e-4, Workers(threads=1), accuracy="high", keep=keep)
    with pytest.raises(nk.InputError, match="would need"):
        NrgSolver.of(model, 1e-4, Workers(threads=1), accuracy="high", keep=2 * keep)


@pytest.mark.physics
def test_three_kanamori_orbitals_agree_with_monte_carlo():
    reference = json.loads((Path(__file__).parents[1] / "data/reference/kanamori_three.json").read_text())
    given, expected = reference["model"], np.array(reference["G"]) @ [1, 1j]
    model = nk.kanamori(given["U"], given["J"], 3, given["eps"], bath=nk.Semicircle(0.5))
    G = nk.solve(model, given["T"]).green().matsubara(np.arange(len(expected)))[:, ::2, ::2]
    holds("| three Kanamori orbitals, doped | {0.56%} |", error := references.error(G, expected))
    assert error < 6e-3


STORED = Path(__file__).parents[1] / "data"
UNEQUAL_REPULSIONS = nk.kanamori(0.8, 0.15, eps=-0.6, Up=0.3, bath=BAND)  # with no orbital U(1)


def vertex_between(solution, a, b):
    return solution.vertex(("up", a), ("up", a), ("dn", b), ("dn", b)).matsubara(1, N[:, None] - 2, N)


@pytest.mark.parametrize(("a", "b"), [(0, 0), pytest.param(0, 1, marks=pytest.mark.physics)])
def test_the_vertices_of_equal_channels_are_equal_and_share_their_psfs(a, b):
    solution = solved(UNEQUAL_REPULSIONS, keep=12, Lambda=30.0, spacing=1.0, order=4)
    spectra, F = solution.solver.spectra, vertex_between(solution, a, b)
    known = set(spectra.invariants.stored)
    assert references.error(vertex_between(solution, 1 - a, 1 - b), F) < 1e-10
    assert {key for key in spectra.invariants.stored if len(key) > 2} <= known
    spectra.averages_multipoint = False
    assert 1e-5 < references.error(vertex_between(solution, 1 - a, 1 - b), vertex_between(solution, a, b)) < 0.2


def test_a_four_point_function_that_is_odd_under_the_exchange_vanishes():
    first, second = (nk.n("up", a) + nk.n("dn", a) for a in (0, 1))
    solution, N = solved(UNEQUAL_REPULSIONS, keep=6, Lambda=30.0, spacing=1.0, order=4), first + second
    odd, even = (solution.correlator(x, N, N, N, connected=True).matsubara(1, 1, 1) for x in (first - second, N))
    assert abs(odd) < 1e-12 * abs(even)


@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_vertex_of_equal_channels_keeps_its_numbers_without_nrg(version, tmp_path, monkeypatch):
    """Each holds only the PSFs that its own release needed for the second orbital."""
    monkeypatch.delattr("nrgkit.psf.nrg.solve_chain")
    with h5py.File(path := STORED / f"format_{version}" / "equal_channels.h5") as file:
        assert file.attrs["format_version"] == version
        m, n, expected = (file[f"vertex/matsubara/{name}"][()] for name in ("m", "n", "up1_up1_dn1_dn1"))
    nk.save(nk.load(path), tmp_path / "again.h5")
    for solution in map(nk.load, (path, tmp_path / "again.h5")):
        F = solution.vertex(("up", 1), ("up", 1), ("dn", 1), ("dn", 1), "amputation").matsubara(*np.ix_(m, n, n))
        assert references.error(F, expected) < 1e-9


@pytest.mark.physics
@pytest.mark.parametrize(
    ("name", "quote"),
    [
        ("split2", "| two Kanamori orbitals, split by 0.2 D | {0.8%} | {0.6%} |"),
        ("split3", "| three Kanamori orbitals, one 0.3 D higher | {2.4%} | {1.1%} |"),
    ],
)
def test_orbitals_in_a_crystal_field_agree_with_monte_carlo(name, quote):
    reference = references.load("kanamori_split")[name]
    model = nk.kanamori(1.5, 0.25, len(reference["eps"]), reference["eps"], bath=nk.Semicircle(0.5))
    expected = np.array(reference["G"]) @ [1, 1j]
    found = (nk.solve(model, 0.02, accuracy=x).green().matsubara(range(len(expected))) for x in ("draft", "normal"))
    holds(quote, *(references.error(np.einsum("naa->na", G)[:, ::2], expected) for G in found))
