import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.bath import ConductionBand, FlatBand, Levels, PowerLaw, Semicircle
from nrgkit.errors import InputError
from nrgkit.kernels.broadening import LogGaussian, Lorentzian
from nrgkit.model.operators import Flavour, n
from nrgkit.model.ready import anderson, kanamori, kondo
from nrgkit.workflow.runfile.reader import parse_run_file, read_run_file

MANUAL = (Path(__file__).parents[2] / "docs/reference/run-file.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
ANDERSON = EXAMPLES[0]


def run_file(model='kind = "anderson"\nU = 0.2', rest="", nrg="T = 0.01"):
    return parse_run_file(f"[model]\n{model}\n[nrg]\n{nrg}\n{rest}")


def test_the_anderson_example():
    run = parse_run_file(ANDERSON)
    model = run.build_model()
    assert model.hamiltonian == anderson(0.2).hamiltonian
    assert model.baths == dict.fromkeys(model.flavours, FlatBand(0.04, 1))
    assert (run.nrg.T, run.green.matsubara, run.green.real, run.vertex.matsubara.m) == (0.01, 64, True, (0, 1, 4))
    np.testing.assert_allclose(run.vertex.keldysh.nu, np.linspace(-0.3, 0.3, 101), atol=1e-15)
    assert run.vertex.keldysh.nu[50] == 0
    assert run.text == ANDERSON
    assert not run.is_atom
    assert [(point.label, point.run) for point in run.points()] == [("", run)]


def test_the_manual_has_working_examples():
    assert [len(parse_run_file(example).points()) for example in EXAMPLES] == [1, 1, 1, 1, 14]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.upper().encode(),
        lambda text: text.lower().encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# N\xe9el\n" + text).encode("cp1252"),
        lambda text: text.replace("0.01", "1.0D-2").replace("0.2", ".2").replace("0.04", "4.e-2").encode("utf-8-sig"),
        lambda text: text.replace("= 0.", "= 0,").encode(),
        lambda text: text.replace("0.04", '"4,0d-2"').replace("n = 8", "n = 8.").replace("true", ".TRUE.").encode(),
        lambda text: text.replace(" = ", "\t=\N{NO-BREAK SPACE}").replace("[0, 1, 4]", "[0,1,4]").encode(),
    ],
)
def test_files_as_people_save_them(change, tmp_path):
    (tmp_path / "run.toml").write_bytes(change(ANDERSON))
    assert read_run_file(tmp_path / "run.toml").model_dump() == parse_run_file(ANDERSON).model_dump()


def test_text_and_parameter_names_are_left_as_written():
    model = """kind = "custom"\nhamiltonian = 'u * n("= 1,5") + U * n(".5")'\nPARAMETERS = {u = 1, U = 2}"""
    run = run_file(model, """[observables]\nE = 'U * n(".5")'""")
    assert run.is_atom
    assert run.build_model().hamiltonian == n("= 1,5") + 2 * n(".5")
    assert run.operator(run.observables["E"]) == 2 * n(".5")


def test_each_flavour_gets_its_bath_and_paths_start_at_the_run_file(tmp_path):
    (tmp_path / "delta.csv").write_text("-1,7,0.1\n1,7,0.1\n")
    (tmp_path / "run.toml").write_text("""
        model = {kind = "kanamori", u = 2, j = 0.3, UP = 1, orbitals = 3, eps = [-1, -2, -3]}
        nrg.T = 0.1
        bath = [
            {kind = "table", file = "delta.csv", columns = [1, 3], orbitals = 0},
            {kind = "Power-Law", gamma = 0.1, r = 0.5, flavours = [["down", 1]]},
            {kind = "levels", energies = [-1, 1], couplings = [0.1, 0.2], flavours = [["up", 2]]},
        ]""")
    model = read_run_file(tmp_path / "run.toml").build_model()
    assert model.hamiltonian == kanamori(2, 0.3, 3, [-1, -2, -3], Up=1).hamiltonian
    up, dn, *others = model.baths.items()
    assert up[1].weight == dn[1].weight == pytest.approx(0.2 / np.pi)
    assert others == [(Flavour("dn", 1), PowerLaw(0.1, 0.5)), (Flavour("up", 2), Levels([-1, 1], [0.1, 0.2]))]


def test_band_models_need_no_bath():
    run = parse_run_file('[model]\nkind = "mahan"\nU = 0.5')
    assert (run.nrg.T, run.is_atom, run.build_model().core) == (0, False, Flavour("p"))
    assert run.xray
    run = run_file('kind = "kondo"\nJ = [0.2, 0.3]\nchannels = 2', '[bath]\nkind = "semicircle"\nD = 2')
    assert run.build_model().hamiltonian == kondo([0.2, 0.3], channels=2).hamiltonian
    assert set(run.build_model().baths.values()) == {ConductionBand(Semicircle(1, 2))}


def test_dmft(tmp_path):
    run = run_file(rest='[dmft]\nlattice = "Bethe"\nstart = ["METAL", "insulator"]\nmixing = 0.5')
    assert [(p.run.dmft.lattice, p.label) for p in run.points()] == [
        ("bethe", "start = metal"),
        ("bethe", "start = insulator"),
    ]
    (tmp_path / "dos.dat").write_text("-1 0\n0 1\n1 0\n")
    run = run_file(rest=f"[dmft]\nlattice = '{tmp_path / 'dos.dat'}'")
    assert not run.is_atom and not run.build_model().baths


def test_requests():
    run = run_file(
        rest="""
        [vertex.keldysh]
        nu = {min = 0.01, max = 1, points = 7, scale = "log"}
        broadening = {gamma0 = 0.1}
        components = ["updn", ["up", "dn", "dn", ["up", 0]]]
        [green]
        real = {min = 0, max = 1, points = 3}
        broadening = {sigma = 0.3, gamma = 0.1}
        [thermodynamics]
        temperatures = {min = 1e-3, max = 1, points = 4, scale = "log"}
        [correlators.three]
        operators = ['c("up")', 'c_dag("up")', 'n("dn")']
        frequencies = [{min = -1, max = 1}, [4]]"""
    )
    np.testing.assert_allclose(run.vertex.keldysh.nu, [-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    np.testing.assert_allclose(run.thermodynamics.temperatures, [1e-3, 1e-2, 0.1, 1])
    assert (run.green.matsubara, run.green.real) == (0, (0, 0.5, 1))
    assert run.vertex.keldysh.broadening.build() == Lorentzian(0.1)
    assert run.green.broadening.build() == LogGaussian(0.3, 0.1)
    up, dn = Flavour("up"), Flavour("dn")
    assert run.vertex.keldysh.components == ((up, up, dn, dn), (up, dn, dn, up))
    assert repr(run.correlators["three"].axes()) == "[[-1, 0, 1], [4]]"


def test_sweeps_give_the_product():
    run = run_file(
        'kind = "anderson"\nu = {start = -0.1, stop = 0.3, points = 5}',
        "[vertex.matsubara]\nm = [0, 1]",
        'T = {start = 1e-3, stop = 0.1, points = 3, scale = "log"}\nkeep = [100, 200]',
    )
    expected = [(U, T, keep) for U in (-0.1, 0, 0.1, 0.2, 0.3) for T in (1e-3, 0.01, 0.1) for keep in (100, 200)]
    assert [(p.run.model.U, p.run.nrg.T, p.run.nrg.keep) for p in run.points()] == expected
    last = run.points()[-1]
    assert last.label == "U = 0.3, T = 0.1, keep = 200"
    assert last.run.build_model().hamiltonian == anderson(0.3).hamiltonian
    assert last.run.vertex.matsubara.m == (0, 1)
    with pytest.raises(InputError, match="points"):
        run.build_model()


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ('Keep = {start = 50, stop = 400, points = 3, scale = "log"}', [50, 141, 400]),
        ('nz = {start = 4, stop = 1, points = 6, scale = "log"}', [4, 3, 2, 1]),
        ("[dmft]\nmax_iterations = {start = 10, stop = 20, points = 4}", [10, 13, 17, 20]),
        ("[dmft]\nsusceptibility = true\nn_max = {start = 10, stop = 20, points = 4}", [10, 13, 17, 20]),
        ("Lambda = {start = 2, stop = 3, points = 3}", [2, 2.5, 3]),
    ],
)
def test_a_range_of_whole_numbers_is_rounded(line, values):
    assert [value for point in run_file(rest=line).points() for value in point.values.values()] == values


def test_a_parameter_is_not_rounded_for_its_name():
    model = 'kind = "custom"\nhamiltonian = \'nz * n("up")\'\nparameters.nz = {start = 0, stop = 1, points = 3}'
    assert [point.values["nz"] for point in run_file(model).points()] == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("model", "rest", "labels"),
    [
        ('kind = "kondo"\nJ = [0.2, 0.3]', "", ["J = 0.2", "J = 0.3"]),
        ('kind = "kanamori"\nU = 1\nJ = 0\neps = [1, 2]', "", [""]),
        ('kind = "kanamori"\nU = 1\nJ = 0\neps = [[1, 2], [3]]', "", ["eps = [1, 2]", "eps = 3"]),
        (
            """kind = "custom"\nhamiltonian = 'gamma * n("f")'\nparameters.gamma = [1, 2]""",
            '[bath]\nkind = "flat"\ngamma = [0.5]',
            [f"bath.0.gamma = 0.5, model.parameters.gamma = {value}" for value in (1, 2)],
        ),
    ],
)
def test_which_lists_are_sweeps(model, rest, labels):
    assert [point.label for point in run_file(model, rest).points()] == labels


BATH = '[bath]\nkind = "flat"\ngamma = 0.04'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma", "gama", "[bath] unknown key gama; did you mean gamma?"),
        ("T = 0.01", "beta = 100", "[nrg] unknown key beta; did you mean T?"),
        ("T = 0.01", "T = 0.01\nlamda = 2", "did you mean Lambda?"),
        ("U = 0.2", "U = 0.2\nT = 1", "[model] unknown key T; T belongs in [nrg]"),
        ("U = 0.2", "U = 0.2\nJ = 1", 'J belongs in [model] of kind "hund" or'),
        ("U = 0.2", "U = 0.2\nlamda = 1", "did you mean Lambda in [nrg]?"),
        ("[green]", "[gren]", "unknown section [gren]; did you mean green?"),
        ("vertex.keldysh", "vertex.keldish", "did you mean keldysh?"),
        ("vertex.keldysh", "keldysh", "keldysh belongs in [vertex]"),
        ("anderson", "andersen", 'did you mean "anderson"?'),
        ('kind = "flat"', 'type = "flat"', "[bath] kind is missing (is type meant to be kind?)"),
        ("points = 101", "pionts = 101", "[vertex.keldysh] nu unknown key pionts; did you mean points?"),
        ("U = 0.2", "", "[model] U is missing"),
        ("[nrg]\nT = 0.01", "", "[nrg] T is missing"),
        ("U = 0.2", "U = 0.2\nu = 0.3", "U is given twice"),
        ("U = 0.2", "U = nan", "[model] U must be a finite number, not nan"),
        ("U = 0.2", "U = true", "U must be a finite number, not true"),
        ("U = 0.2", "U = 1,200", "write 1.200 or 1200"),
        ("U = 0.2", "U = [0,1, 0,2]", "ambiguous"),
        ("U = 0.2", "U = 1/5", "line 3: cannot read `U = 1/5`: a value is one plain number"),
        ('"flat"', "flat", "put text in quotes"),
        ("0.04", "-0.04", "[bath] gamma must not be negative, but is -0.04"),
        ("T = 0.01", "T = [0.01, -1]", "[nrg] T must not be negative, but is -1"),
        ("T = 0.01", "T = 0", "[green] matsubara needs Matsubara frequencies"),
        ("T = 0.01", "T = 1\nLambda = 1", "[nrg] Lambda must be greater than 1"),
        ("T = 0.01", "T = 1\nLambda = [2, 1e9]", "(at Lambda = 1000000000)"),
        ("T = 0.01", "T = 1\nkeep = 1e12", "[nrg] keep must be a whole number from 1"),
        ("T = 0.01", "T = []", "distinct values"),
        ("T = 0.01", "T = {start = 1, stop = 2, points = 1000000000}", "from 2 to 10000, not"),
        ("T = 0.01", "T = [1, 2]\nLambda = {start = 2, stop = 3, points = 5001}", "above the limit of 10000"),
        ("T = 0.01", "T = 1\nkeep = [100, 141.4]", "keep must be a whole number"),
        ("T = 0.01", 'T = {start = 0, stop = 2, points = 3, scale = "log"}', "neither zero"),
        ("T = 0.01", "T = {min = 1, max = 2, points = 3}", "did you mean start?"),
        ("n = 8", "n = 100000", "[vertex.matsubara] asks for 3 x 200000 x 200000 values"),
        ("n = 8", 'components = [["up", "up", "f", "f"]]', 'the model has no flavour ("f")'),
        ("points = 101", "points = 1e10", "nu.points must be a whole number"),
        ("points = 101", "points = 5000", "above the limit"),
        ("[0.0]", "[inf]", "omega must be a finite number"),
        ("[0.0]", "0\nbroadening = {sigma = 0.3}", "takes exactly sigma and gamma"),
        ("[green]", "[dmft]\n[green]", "[bath] and [dmft] exclude each other"),
        (BATH, "[dmft]\ndensity = 2", "[dmft] density must be between 0 and 2"),
        (BATH, '[dmft]\nstart = "metall"', 'must be "metal", "insulator" or a file'),
        (BATH, '[bath]\nkind = "table"\nfile = "missing.dat"', "missing.dat does not exist"),
        (BATH, BATH + "\norbitals = 1", "[bath] names orbital 1"),
        (BATH, (BATH.replace("[bath]", "[[bath]]") + "\n") * 2, "has two baths"),
        ("[green]", "[xray]\n[green]", "needs a core level"),
        ("[green]", "[observables]\nm = 'n(\"up\") +'\n[green]", "[observables] m: line 1, column 10"),
        ("[green]", "[correlators.a]\noperators = ['1', 'c(\"up\")']\nfrequencies = 0\n[green]", "odd number"),
        ("[green]", "[correlators.a]\noperators = ['1', '1']\nfrequencies = [0.5]\n[green]", "whole Matsubara"),
        ('"anderson"\nU = 0.2', "'custom'\nhamiltonian = '1j * n(\"up\")'", "not Hermitian"),
        ('"anderson"', "'custom'\nhamiltonian = 'U * n(\"up\")'", "belong in [model.parameters]"),
    ],
)
def test_refusals_name_the_key_and_the_fix(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_run_file(ANDERSON.replace(old, new))


def test_a_demanded_symmetry_is_checked():
    with pytest.raises(InputError, match="spin"):
        run_file('kind = "anderson"\nU = 1\nB = [0, 0.1]', BATH, 'T = 1\nsymmetry = "spin"')


ODD_VALUES = ["[]", "{}", "[[]]", "[{}]", '""', '"x"', "-1", "0", "0.5", "1e308", "true", "[1, 'a']", "2020-01-01"]
ODD_VALUES += ["[[1, 2], [3]]", "{max = 1}", "{kind = 1}", "[true, false]", "9" * 400, '"\\u0000"']


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.sampled_from(EXAMPLES), st.data())
def test_no_value_escapes_as_another_error(example, data):
    lines = example.splitlines()
    i = data.draw(st.sampled_from([i for i, line in enumerate(lines) if " = " in line]))
    lines[i] = f"{lines[i].split(' = ')[0]} = {data.draw(st.sampled_from(ODD_VALUES))}"
    with suppress(InputError):
        for point in parse_run_file("\n".join(lines)).points():
            assert point.run.build_model().space.size > 1


def test_reading_loads_no_heavy_library():
    program = (
        "import sys; from nrgkit.workflow.runfile.reader import parse_run_file; parse_run_file(sys.argv[1]);"
        "assert not {'numba', 'matplotlib', 'mpi4py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, ANDERSON], check=True)
