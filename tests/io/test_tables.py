import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.bath import Tabulated
from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.interfaces.baths import read_bath, read_lattice
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.io import columns
from nrgkit.lattice.lattices import TabulatedLattice
from tests.io.samples import sample

pytestmark = pytest.mark.filterwarnings("error")
BATH = Tabulated([-1.5, 0, 2], [0.125, 0.5, 0.001])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.txt"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        "-1.5 .125\n\n0\t0.5 # peak\n  +2.  1.0D-3",
        "3\n2 1.*^-3\n0 5.0-001\n\u22121.5\u00a00.125\n",
        "2024 run at U = 2\nomega,gamma\n-1.5, 0.125,\n,,\n0,0.5,\n2,1e-3,\n",
        "beta= 10\n-1.5 0.125\n0 0.5\n\uff12 0.001",
        "sep=;\nOmega;Gamma\n-1,5;0,125\n0;0,5\n2;1,0E-03\n",
        "# Sample A\n-1,5 0,125\n0 0,5\n2 0,001\n",
        '"w","gamma"\n"-1,5","0,125"\n"0","0,5"\n"2","0,001"\n',
        "gamma (eV)\tomega (eV)\n0.125\t-1.5\n0.5\t\t0\n0.001\t2\n",
        "# w  Re Delta(w)  Im Delta(w)\n-1.5 0 -0.125\n0 0 -0.5\n2 0 -0.001\n",
        ",omega,-Im Delta,note\n0,-1.5,0.125,edge 1\n1,0,0.5\n2,2,0.001,\n",
        ";w;gamma\n;-1.5;0.125\n;0;0.5\n;2;0.001\n",
    ],
)
def test_tables_as_people_save_them(saved, text):
    assert read_bath(saved(text)) == BATH


@pytest.mark.parametrize(
    ("row", "cause"),
    [("0.5 oops", "'oops' is not a finite number"), ("0.5", "column 2 is missing"), ("1,5 2", "'1,5' is ambiguous")],
)
def test_a_fault_deep_in_a_long_table_is_named_with_its_line(saved, row, cause):
    lines = [f"{k}.25 1 # comment\n" for k in range(20_000)]  # each followed by an empty line
    lines[15_000] = row
    with pytest.raises(InputError, match=f"line 30001: {cause}"):
        read_bath(saved("\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "key", "value", "gamma"),
    [
        ("0 -1\n1 -2", "quantity", "im_delta", [1, 2]),
        ("w ImDelta\n0 1\n1 2", "quantity", "gamma", [1, 2]),
        ("w A(w)\n0 1\n1 2", "quantity", "spectral", [np.pi, 2 * np.pi]),
        ("0 5 1\n1 6 2", "columns", [1, 3], [1, 2]),
        ("w up dn\n0 5 1\n1 6 2", "columns", ["w", "DN"], [1, 2]),
        ("0;1,234\n1;2", "decimal", ",", [1.234, 2]),
        ("0;1,234\n1;2.5", "decimal", ".", [1234, 2.5]),
    ],
)
def test_an_ambiguous_table_names_the_key_that_settles_it(saved, text, key, value, gamma):
    with pytest.raises(InputError, match=key):
        read_bath(saved(text))
    assert read_bath(saved(text), **{key: value}) == Tabulated([0, 1], gamma)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("", {}, "no table"),
        ("0 1", {}, "two different"),
        ("0 l.5\n1 1\n2 1", {}, "line 1"),
        ("-0.5\n1 1\n2 1", {}, "line 1: column 2 is missing"),
        ("w,gamma\n(2),1\nn/a,1\n1,1\n2,1", {}, "line 2"),
        ("0;1\n#DIV/0!;1\n2;1", {}, "line 2"),
        ("w,ReDelta,ImDelta\n0,1,\n1,1,", {}, "column 3 is missing"),
        ("0 1\n1 nan", {}, "line 2"),
        ("0,1\n1,\n2,1", {}, "line 2"),
        ("0 1\n1 -1", {}, "change sign"),
        ("0 1\n1 1\n\n0 2\n1 2", {}, "lines 1 and 4"),
        ("iw_n ImDelta\n1 -1\n3 -1", {}, "real frequencies"),
        ("0 1\n1 1", {"columns": [0, 1]}, "from 1 to 2"),
        ("0 1\n1 1", {"block": "up"}, "does not apply"),
        ("0 1\n1 1", {"format": "csv"}, "format must"),
        ("0 1\n1 1", {"format": "triqs"}, "not a TRIQS"),
        ("0 1\n1 1", {"format": "ljubljana"}, "both signs"),
        ("2 1\n3 1", {"D": 1}, "outside the band"),
        ("0 1\n" * 11, {}, "limit"),
    ],
)
def test_bad_tables_are_refused(saved, monkeypatch, text, keys, cause):
    monkeypatch.setattr(columns, "MOST_ROWS", 10)
    with pytest.raises(InputError, match=cause):
        read_bath(saved(text), **keys)


@settings(derandomize=True, deadline=None)
@given(
    st.dictionaries(st.floats(-1e6, 1e6), st.floats(0, 1e6), min_size=2, max_size=6),
    st.sampled_from([(" ", "."), (",", "."), (", ", "."), ("\t", ","), (";", ","), ("  ", ",")]),
)
def test_numbers_survive_any_spelling(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "spelling.txt"
    path.write_text("\n".join(marks[0].join(f"{x:.17e}".replace(".", marks[1]) for x in row) for row in rows.items()))
    assert read_bath(path) == Tabulated(list(rows), list(rows.values()))


@pytest.mark.parametrize(
    ("name", "D", "theta"),
    [
        ("box", None, 0.04 + 1.16e-9),
        ("step", None, 0.355),
        ("smooth", None, 1.000000001371263),
        ("gap", 1.5, 0.745002505),
    ],
)
def test_ljubljana_samples_have_their_weights(name, D, theta):
    path = sample(f"Delta_{name}.dat")
    for format in ("auto", "ljubljana"):
        assert np.pi * read_bath(path, format=format, D=D).chain(2, 1, 1e-6).hoppings[0] ** 2 == pytest.approx(
            theta, rel=1e-12
        )
    assert np.pi * read_bath(path).weight == pytest.approx(theta, rel=2e-6)


def test_ljubljana_rules_apply_only_on_request(saved):
    path = saved("-0.5 1\n0 9\n0.5 2\n", "Delta.dat")
    assert np.pi * read_bath(path, format="ljubljana", D=2).weight == pytest.approx(6)
    with pytest.warns(AccuracyWarning, match="format"):
        assert read_bath(path) == read_bath(path, format="plain") == Tabulated([-0.5, 0, 0.5], [1, 9, 2])
    with pytest.warns(AccuracyWarning, match="bandrescale"):
        assert read_bath(saved("-3 1 7\n3 1 7"), format="ljubljana").bandwidth == 1


def test_density_of_states(saved):
    lattice = read_lattice(saved("E,DOS,integrated\n1,-1e-10,1\n0,1,0.5\n-1,0,0"))
    assert repr(lattice) == repr(TabulatedLattice([-1, 0, 1], [0, 1, 0]))  # with the checksum of its rows
    for text in ("0 0\n1 0", "0 1\n1 -1"):
        with pytest.raises(InputError, match="density of states"):
            read_lattice(saved(text))


def test_triqs_samples():
    path = sample("triqs_point_mesh.h5")
    with pytest.raises(InputError, match=r"dataset.*G_w"):
        read_bath(path)
    with pytest.raises(InputError, match="quantity"):
        read_bath(path, dataset="A_w")
    spectral = read_bath(path, dataset="A_w", quantity="spectral")
    with pytest.warns(AccuracyWarning, match="despite its name"):
        assert read_bath(path, dataset="G_w").weight == pytest.approx(spectral.weight, abs=1e-12)
    assert len(spectral.omega) == 146
    with pytest.raises(InputError, match="change sign"):  # a Pade fit that is not causal
        read_bath(sample("triqs_refreq_old.h5"), quantity="im_delta")
    with pytest.raises(InputError, match="real frequency"):
        read_bath(sample("triqs_G2_current.h5"))


@pytest.mark.parametrize("omega", [[-1, 0, 1], [-1, 0, 3]])
def test_choices_in_a_triqs_archive(tmp_path, omega):
    path, flavours = tmp_path / "a.h5", [("up", 0), ("dn", 0), ("up", 1), ("dn", 1)]
    delta = np.ones((3, 1, 1)) * np.diag([1, 1, 2, 3]) * -1j
    write_triqs(
        path,
        flavours=flavours,
        T=0,
        omega=omega,
        point_mesh="MeshReFreqPts",
        real={"Delta": delta, "G": delta + np.kron(np.ones((2, 2)), np.eye(2))},
    )
    assert read_bath(path, orbital=0) == Tabulated(omega, [1] * 3)
    assert read_bath(path, block="dn", orbital=1) == Tabulated(omega, [3] * 3)
    for keys, cause in [({}, "orbital"), ({"orbital": 1}, "block"), ({"dataset": "G_w"}, "mixes")]:
        with pytest.raises(InputError, match=cause):
            read_bath(path, **keys)
    with h5py.File(path, "a") as file:
        del file["Delta_w/dn/data"]
    with pytest.raises(InputError, match="damaged"):
        read_bath(path)
