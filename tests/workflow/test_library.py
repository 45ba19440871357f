"""All that the command does, from Python."""

import copy
import logging
import pickle
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.psf import nrg as nrg_psfs
from nrgkit.workflow.runfile.syntax import read_toml, write_toml
from tests.cli.commands import ATOM, IMPURITY, VERTEX, assert_same_results, launch, run, write

MODEL = nk.anderson(0.2, bath=nk.FlatBand(0.04))
ROUGH = {"accuracy": "draft", "keep": 12, "nz": 1}
UPDN = "up", "up", "dn", "dn"

pytestmark = pytest.mark.filterwarnings("ignore:states were discarded")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return nk.run(tomllib.loads(IMPURITY + VERTEX), tmp_path_factory.mktemp("library") / "dot.h5")


@pytest.fixture(scope="module")
def lattice():
    return nk.solve_dmft(nk.anderson(2.0), 0.2, nk.Bethe(1.5), tolerance=1e-2, accuracy="draft", keep=20, nz=1)


def test_a_dictionary_gives_the_file_of_the_command_and_returns_its_solution(result, tmp_path, monkeypatch):
    assert_same_results(result.file.path, run(tmp_path, IMPURITY + VERTEX))
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    with h5py.File(result.file.path) as file:
        assert result.vertex(*UPDN).matsubara(1, 0, -1) == pytest.approx(file["vertex/matsubara/updn"][1, 2, 1])
        assert tomllib.loads(file.attrs["run_file"]) == tomllib.loads(IMPURITY + VERTEX)


def test_a_run_file_gets_its_result_beside_it_and_speaks_only_through_the_log(tmp_path, caplog, capfd):
    with caplog.at_level(logging.INFO, "nrgkit"):
        assert nk.run(write(tmp_path, ATOM)).file.path == tmp_path / "run.h5"
    assert {path.name for path in tmp_path.iterdir()} == {"run.toml", "run.h5"}
    assert "wrote" in caplog.text and capfd.readouterr() == ("", "")


def test_a_sweep_of_arrays_and_operators_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    U, T = np.array([0.5, 2.0]), np.float64(0.3)
    source = {
        "model": {"kind": "anderson", "U": U, "eps": None},
        "nrg": {"T": T},
        "observables": {"pairs": nk.n("up") * nk.n("dn")},
    }
    sweep = pickle.loads(pickle.dumps(nk.run(source)))
    assert not list(tmp_path.iterdir())
    assert_allclose(sweep.values["pairs"], 1 / (2 + 2 * np.exp(U / 2 / T)))
    assert [point.model.hamiltonian for point in sweep] == [nk.anderson(x).hamiltonian for x in sweep.parameters["U"]]
    assert "U: 2 of 2 points done" in repr(sweep)
    with pytest.raises(nk.InputError, match="give run an output"):
        nk.save_figures(sweep[-1])


def test_an_operator_keeps_the_flavours_and_spins_whose_terms_vanish():
    H = 0.1 * nk.n("up") + 0 * nk.n("dn", 1) + 0 * nk.spin("z", 1)
    model = nk.run({"model": {"kind": "custom", "hamiltonian": H}, "nrg": {"T": 0.1}}).model
    assert (model.flavours, model.space.size) == (nk.Model(H).flavours, 12)


def test_a_result_does_not_read_the_file_of_a_later_run(tmp_path):
    first, second = (
        nk.run({"model": {"kind": "anderson", "U": U}, "nrg": {"T": 0.1}}, tmp_path / "sweep.h5")
        for U in ([1, 2], [5, 6])
    )
    for read in (lambda sweep: sweep[0], nk.export):
        with pytest.raises(nk.InputError, match="has been replaced"):
            read(first)
        read(second)


def test_ranks_refuse_different_runs_and_hold_their_results_apart(tmp_path):
    program = f"""
import nrgkit as nk, tomllib
from mpi4py import MPI
rank, source = MPI.COMM_WORLD.rank, tomllib.loads({ATOM!r})
try:
    nk.run(source | {{"nrg": {{"T": 1 + rank}}}})
except nk.InputError as error:
    print(error)
sweep = nk.run(source | {{"nrg": {{"T": [1, 2]}}}}, "sweep.h5")
if rank == 0:
    print("alone", sweep[1].T)
"""
    printed = launch(ranks=2, program=("-c", program), cwd=tmp_path).stdout
    assert printed.count("the ranks ask for different runs") == 2 and "alone 2.0" in printed


TEXT = st.text("aU_ 1,.=[]{}#'\"\\\n\N{GREEK CAPITAL LETTER DELTA}\N{MINUS SIGN}", max_size=6)
VALUES = st.recursive(
    st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.dictionaries(TEXT, VALUES, max_size=4))
def test_a_dictionary_survives_as_the_text_of_a_run_file(data):
    assert read_toml(write_toml(data)) == data


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (3, "path of a run file or a dictionary"),
        ({"model": {"kind": "anderson", "U": 1j}, "nrg": {"T": 1}}, "U must be a finite number"),
        ({"model": {"kind": "anderson", "U": 1}, "nrg": {"Temperature": 1}}, "did you mean T"),
        ({"model": {"kind": "anderson", "U": 1}, "nrg": {"T": 1, "solver": "exact", "nz": 2}}, "nz has no meaning"),
    ],
)
def test_bad_input_names_its_cause(source, cause):
    with pytest.raises(nk.InputError, match=cause):
        nk.run(source)


def test_a_run_that_misses_its_tolerance_warns():
    with pytest.warns(nk.AccuracyWarning, match="not converged: .* above the tolerance 1e-14"):
        nk.run(tomllib.loads(IMPURITY + "tolerance = 1e-14"))


def test_figures_and_exports_take_what_run_returned(result, tmp_path):
    assert {"green_matsubara", "vertex_matsubara"} <= set(nk.figures(result))
    table = np.genfromtxt(nk.export(result, tmp_path / "columns") / "green_matsubara_G.dat", names=True)
    assert_allclose(table["Im_G_up_up"], result.green().matsubara(range(64))[:, 0, 0].imag)
    atom = nk.run(tomllib.loads(ATOM), tmp_path / "atom.h5")
    assert [path.read_bytes()[:4] for path in nk.save_figures(atom, format="pdf")] == [b"%PDF"]
    with h5py.File(nk.export(atom, format="triqs")) as file:
        assert "G_iw" in file


def test_a_forecast_grows_with_the_work():
    small, large = (nk.forecast(tomllib.loads(IMPURITY.replace("12", keep) + VERTEX)) for keep in ("12", "120"))
    assert 0 < small.seconds < large.seconds and 0 < small.bytes < large.bytes
    assert re.search("^symmetry +SU.2. spin", repr(small), re.MULTILINE)


def test_refine_meets_its_tolerance_or_warns():
    def G(solution):
        return solution.green().matsubara(range(4))

    rough = nk.solve(MODEL, 0.05, **ROUGH)
    tolerance = nk.estimate_error(rough, G) / 2
    assert nk.refine(rough, G, 4 * tolerance) is rough
    assert nk.estimate_error(nk.refine(rough, G, tolerance), G) <= tolerance
    with pytest.warns(nk.AccuracyWarning, match="no refinement would reach"):
        assert nk.refine(rough, G, 1e-14) is rough


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_give_the_same_numbers_without_nrg(duplicate, result, lattice, monkeypatch):
    exact = nk.solve_exact(nk.anderson(1.0, -0.3), 0.1)
    absorption = nk.solve(nk.mahan(0.5), 0.05, **ROUGH).xray()
    cases = [
        (result, lambda x: x.vertex(*UPDN).matsubara(0, 1, 2)),
        (result.vertex(*UPDN).part("K1"), lambda x: x.matsubara(1, 1, 2)),
        (result.green(), lambda x: x.retarded([0.0, 0.1])),
        (result.thermodynamics(), lambda x: x.entropy),
        (exact, lambda x: x.vertex(*UPDN).keldysh(0.1, 0.2, 0.3)),
        (exact.susceptibility(nk.n("up")), lambda x: x.matsubara(0)),
        (absorption, lambda x: x.chi([0.1, 0.2])),
        (lattice, lambda x: np.r_[x.G[:, 0], x.mu, x.solution.green().matsubara(0).ravel()]),
    ]
    expected = [evaluate(original) for original, evaluate in cases]
    monkeypatch.delattr(nrg_psfs, "solve_chain")
    for (original, evaluate), values in zip(cases, expected):
        assert_allclose(evaluate(duplicate(original)), values, rtol=1e-12)


def test_a_solution_from_another_process_goes_on_computing():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        theirs = pool.submit(partial(nk.solve, **ROUGH), MODEL, 0.05).result()
    ours = nk.solve(MODEL, 0.05, **ROUGH)
    assert_allclose(*(x.vertex(*UPDN).matsubara(0, 0, [0, 1]) for x in (theirs, ours)), rtol=1e-9)


def test_a_dmft_result_is_saved_whole_and_starts_another_loop(lattice, tmp_path):
    chi = lattice.spin_susceptibility(n_max=4)
    nk.save(lattice, tmp_path / "lattice.h5")
    loaded = nk.load(tmp_path / "lattice.h5")
    for name in ("G", "Sigma", "omega", "mu", "density", "lattice_density", "converged"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(lattice, name))
    assert loaded.history == lattice.history and repr(loaded) == repr(lattice)
    assert loaded.spin_susceptibility(n_max=4) == pytest.approx(chi)
    assert nk.estimate_error(loaded, lambda impurity: impurity.green().matsubara(0)) > 0
    with pytest.raises(nk.InputError, match="only the impurity is solved again"):
        nk.estimate_error(loaded, lambda result: result.Sigma)
    options = {"tolerance": 1e-2, "accuracy": "draft", "keep": 20, "nz": 1, "start": tmp_path / "lattice.h5"}
    assert len(nk.solve_dmft(nk.anderson(2.0), 0.2, nk.Bethe(1.5), **options).history) == 1


def test_results_say_what_they_are(result):
    assert all(text in repr(result) for text in ("T = 0.05", "FlatBand", "12 multiplets"))
    magnetic = repr(result.spin_vertex("magnetic").part("K2", "ph"))
    assert 'K2 ph of F["up", "up", "up", "up"] - F["up", "up", "dn", "dn"] by estimator' in magnetic
    assert repr(result.correlator(nk.n("up"), nk.n("dn"))) != repr(result.susceptibility(nk.n("up"), nk.n("dn")))


def test_every_public_name_can_be_imported():
    assert {"Solution", "Vertex", "Operator", "Bath", "run"} <= set(nk.__all__)
    assert [getattr(nk, name).__name__ for name in nk.__all__] == nk.__all__


@pytest.mark.physics
def test_an_editor_sees_the_type_of_every_public_name(tmp_path):
    pytest.importorskip("mypy")
    program = write(tmp_path, "import nrgkit as nk\n" + "".join(f"reveal_type(nk.{x})\n" for x in nk.__all__), "use.py")
    line = [sys.executable, "-m", "mypy", "--follow-imports=silent", program]
    revealed = re.findall('Revealed type is "(.*)"', subprocess.run(line, capture_output=True, text=True).stdout)
    assert len(revealed) == len(nk.__all__) and "Any" not in revealed
