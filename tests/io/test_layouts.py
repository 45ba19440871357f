"""Transposed tables, arrays in brackets, complex values and stray commas."""

import numpy as np
import pytest

from nrgkit.bath import Tabulated
from nrgkit.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
W, GAMMA = np.linspace(-1, 1, 17), np.arange(17) % 5 / 8
REAL, COMPLEX = np.c_[W, GAMMA], np.c_[W, W / 2 - 1j * GAMMA]


def along(values, separator=" "):
    return separator.join(map(str, values)) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        *(along(W, mark) + along(GAMMA, mark) for mark in " ,;\t"),
        f"Run 3\nomega (eV),{along(W, ',')}gamma (eV),{along(GAMMA, ',')}",
        f"-Im Delta;{along(GAMMA, ';')}w;{along(W, ';')}".replace(".", ","),
        f"w: {along(W)}Re Delta: {along(W)}Im Delta: {along(-GAMMA)}",
        f",{along(range(17), ',')}w,{along(W, ',')}gamma,{along(GAMMA, ',')}",
        f"w = {W.tolist()}\ngamma = {GAMMA.tolist()}",
        *(spell(array) for spell in (str, repr) for array in (REAL, REAL.T, COMPLEX, COMPLEX.T)),
        str(COMPLEX.tolist()),
        str(list(zip(W, GAMMA))),
        "".join(f" {w} {value}\n" for w, value in COMPLEX.tolist()).replace("(1+", "(1.0+").replace(" 0j", " (0+0j)"),
    ],
)
def test_other_layouts_give_the_same_bath(read, text):
    assert read(text) == Tabulated(W, GAMMA)


@pytest.mark.parametrize(
    "text",
    [
        "{{-1, 1/8}, {0, 0.5}, {2., 1.*^-3}}",
        '(* version 14.0 *)\ndata = {{"w", "gamma"},\n {-1.`, 0.12\\\n5`20.}, {0``19.5,\n 0.5}, {2, 1.`15.9*^-3}};\n',
        "{{-1, -0.125*I}, {0, 0.3 - 0.5 I}, {2, -1.*^-2 - 1.*^-3*I}}",
        "{-1, 0.125}\n{0, 0.5}\n{2, 0.001}",
        "A = [-1 0.125; 0 0.5; 2 ...\n 1e-3];",
        "A = [\n-1, 0.125;\n0, 0.5;\n2, 0.001\n];",
        "ComplexF64[-1.0 + 0.0im 1.0 - 0.125im; 0.0 + 0.0im 1.0 - 0.5im; 2.0 + 0.0im 0.0 - 0.001im]",
        "-1 0.125,\n0 0.5,\n2 0.001,",
        "-1 0.125\n0.0, 0.5 ,\n2 0.001;",
        "-1. 0.125,\n0. 0.5,\n2. 0.001,",
        "-1 0,125,\n0 0,5\n2 0,001",
    ],
)
def test_brackets_and_stray_commas(read, text):
    assert read(text) == Tabulated([-1, 0, 2], [0.125, 0.5, 0.001])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (str(np.ones((2000, 2))), "'...' stands between the rows"),
        ("{{0, 1}, <<95>>, {2, 1}}", "between the rows"),
        ("{{0, 1},\n{1, Indeterminate}, {2, 1}}", "line 2: 'Indeterminate'"),
        ("{{0.1 I, -I}, {0.3 I, -0.5 I}}", "real frequencies"),
        ("w gamma\n0 1-1j\n1 1-2j", "values are complex"),
        ("0 -1\n1 -2i\n2 -1", "line 2: '-2i' is not a finite number$"),
        ("-1 0 0.1\n1 0 0.1", "3 columns.*name in front"),
        (along(W) * 3, "name in front"),
        (f"w {along(W)}gamma {along(GAMMA[1:])}", "line 2: 16 values, but line 1 has 17"),
        (f"w {along(W)}gamma {along(GAMMA[1:]).strip()} oops", "line 2: 'oops'"),
        ("0 1.000,5\n1 0.25", "'0.25' is not a finite number beside others with the decimal mark ','$"),
    ],
)
def test_what_is_incomplete_or_ambiguous_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_numbered_columns_of_a_wide_table_stay_columns(read):
    with pytest.warns(AccuracyWarning, match="along a row"):
        assert read("0 1 2 3 4\n1 3 0 0 0", columns=[1, 2]) == Tabulated([0, 1], [1, 3])
