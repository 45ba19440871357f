from pathlib import Path

import h5py
import numpy as np
import pytest

import nrgkit as nk
from nrgkit.io.result_tree import read_tree, write_tree
from nrgkit.plotting.files import DRAWINGS
from nrgkit.plotting.style import styled
from nrgkit.workflow.runfile.reader import parse_run_file, read_run_file
from nrgkit.workflow.thermodynamics import describe_thermodynamics
from nrgkit.workflow.xray import describe_xray

MAHAN = '[model]\nkind = "mahan"\nU = 0.5\n'
ANDERSON = '[thermodynamics]\n[model]\nkind = "anderson"\nU = 0.2\n'
FLAT = '[bath]\nkind = "flat"\ngamma = 0.04\n'


@pytest.fixture
def results(tmp_path):
    """What a run file's text puts into the result file, and its summary. Its figures must draw."""

    def compute(text):
        run = parse_run_file(text)
        model = run.build_model()
        exact = run.is_exact(model)
        solution = nk.solve_exact(model, run.nrg.T) if exact else nk.solve(model, run.nrg.T, accuracy="draft")
        tree, rows = (describe_xray if run.xray else describe_thermodynamics)(run, solution)
        with h5py.File(tmp_path / "result.h5", "w") as file, styled():
            write_tree(file, tree)
            for name in {"xray", "thermodynamics"} & tree.keys():
                DRAWINGS[name](file[name]).savefig(tmp_path / f"{name}.png", dpi=30)
            return read_tree(file), dict(rows), solution

    return compute


def test_mahan_needs_only_U(results):
    tree, rows, _ = results(MAHAN)
    xray = tree["xray"]
    assert set(xray) == {"omega", "chi", "threshold", "phase_shift"}
    assert xray["omega"][0] == 1e-7 and (xray["chi"].imag[xray["omega"] < 1] < 0).all()
    assert float(rows["phase shift"]) == pytest.approx(np.arctan(np.pi / 4), rel=0.01)


@pytest.mark.filterwarnings("ignore:states were discarded")
def test_the_xray_functions_carry_an_estimate_of_their_error():
    run = parse_run_file(MAHAN + "[xray]\nomega = [1e-3]\n[xray.vertex]\nomega = [-0.1]\nnu = [-1]\nnu2 = [-2]\n")
    rough, better = (nk.solve(run.build_model(), 0.01, accuracy="draft", keep=keep) for keep in (8, 40))
    tree, rows = describe_xray(run, rough)
    for name, expected in {"chi": better.xray().chi(1e-3), "vertex/F": better.xray().vertex(-0.1, -1, -2)}.items():
        function = tree["xray"][name]
        error = abs(function.values.item() / expected - 1)
        assert error / 2 < function.attributes["error"] < 30 * error
        assert "estimated error" in dict(rows)[f"xray/{name}"]
    assert 0 < tree["xray"]["vertex/F"].error_map.item() < tree["xray"]["vertex/F"].error


def test_vertex_and_rixs_have_their_axes_in_order(results):
    tree, _, solution = results(
        MAHAN + '[bath]\nkind = "levels"\nenergies = [-0.5, 0.4]\ncouplings = [1, 1]\n'
        "[xray.vertex]\nomega = [0.1, 0.2]\nnu = [1, 2, 3]\nnu2 = 5\n"
        "[xray.rixs]\nincident = [0, 0.5]\nloss = {max = 1, points = 5}\nGamma = 0.1\n"
    )
    assert tree["xray"]["vertex"]["F"][1, 2, 0] == pytest.approx(solution.xray().vertex(0.2, 3, 5))
    assert tree["xray"]["rixs"]["intensity"][1, 4] == pytest.approx(solution.xray().rixs(0.5, 1, 0.1))


def test_one_orbital_gets_its_fermi_liquid_and_conductance(results):
    tree, rows, solution = results(ANDERSON + "B = 0.01\neps = -0.05\n" + FLAT + "[nrg]\nT = 1e-4\n")
    assert tree["thermodynamics"]["conductance"] == solution.conductance()
    assert tree["fermi_liquid"]["dn"]["Z"] == solution.fermi_liquid("dn").Z != tree["fermi_liquid"]["Z"]
    assert "Wilson ratio" in rows


def test_an_atom_has_its_exact_entropy(results):
    tree, _, _ = results(ANDERSON + "[nrg]\nT = 1e-3\n")
    x = 0.1 / tree["thermodynamics"]["T"]
    assert set(tree) == {"thermodynamics"}
    assert tree["thermodynamics"]["entropy"] == pytest.approx(np.log(2 + 2 * np.exp(-x)) + x / (1 + np.exp(x)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[xray]\nflavour = "up"', "can go to the flavours"),
        ("[xray.rixs]\nincident = 0\nloss = 1\nGamma = 0", "Gamma"),
        ("[xray.vertex]\nomega = 0\nnu = 1", "nu2"),
    ],
)
def test_bad_sections_are_refused_before_any_work(text, message):
    with pytest.raises(nk.InputError, match=message):
        parse_run_file(MAHAN + text)


@pytest.mark.parametrize("kind", ["mahan", "kondo", "kanamori"])
def test_example_run_files_are_valid(kind):
    assert read_run_file(Path(__file__).parents[2] / "runs" / f"{kind}.toml").model.kind == kind
