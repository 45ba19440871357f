"""What stands above the rows of a table: titles, labels, and the names of the columns."""

import numpy as np
import pytest

from nrgkit.bath import Tabulated
from nrgkit.errors import AccuracyWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
W = np.linspace(-1, 1, 10)
GAMMA = 0.05 * (1.5 - W**2 + 0.3 * W)
BATH = Tabulated(W, GAMMA)


def rows(form="{} {}", w=W, values=GAMMA):
    return "".join(form.format(*row) + "\n" for row in zip(w, values))


@pytest.mark.parametrize(
    ("label", "form", "keys"),
    [
        ("0,1", "{},{}", {}),
        ("1\t2", "{}\t{}", {}),
        (",0", "{},{}", {}),
        (",0,1", "7,{},{}", {"columns": [2, 3]}),
        ("0,1,2", "{},7,{}", {"columns": [1, 3]}),
        ("10 2", "{} {}", {}),
        ("2 10", "{} {}", {}),
        ("10 2", "{},{}", {}),
        ("10 3", "{} 7 {}", {"columns": [1, 3]}),
    ],
)
def test_column_numbers_and_counts_are_no_data(read, label, form, keys):
    assert read(f"{label}\n{rows(form)}", **keys) == BATH


@pytest.mark.parametrize(
    "text",
    ["0 1\n0.5 0.2\n1 0.1", "0 1\n0.1 0.9\n0.2 0.7", "-1 0\n0.0 0.5\n0.5 0.1", "1 2\n0 1\n-1 1", "0 1\n1 0\n-1 0\n2 0"],
)
def test_a_true_first_row_of_integers_is_data(read, text):
    assert read(text) == Tabulated(*np.loadtxt(text.splitlines()).T)


@pytest.mark.parametrize(
    ("first", "rest"),
    [
        ("0 1", rows(w=W + 2)),
        ("10 2", rows(w=-W)),
        ("300 5", rows()),
        ("3 2", "1 0\n0 0.5\n-1 0"),
        ("0 1", "-1 0\n-0.5 0.5\n0.5 0.5\n1 0"),
    ],
)
def test_a_doubtful_first_row_is_kept_with_a_warning(read, first, rest):
    with pytest.warns(AccuracyWarning, match=f"line 1: '{first}' was read as a row.*#.*decimals"):
        bath = read(f"{first}\n{rest}")
    assert bath == read(f"{first}.0\n{rest}")


@pytest.mark.parametrize("form", ["{} {}", "{},{}", "{}\t{}"])
@pytest.mark.parametrize(
    "title",
    [
        "2026-12-23 18:00",
        "23.12.2026",
        "12/23/26 6:00 PM",
        "300 K",
        "10 points",
        "2D",
        "D = 1",
        "@version 5",
        "Sample A",
    ],
)
def test_titles_are_skipped(read, title, form):
    assert read(f"{title}\n{rows(form)}") == BATH


@pytest.mark.parametrize("line", ["-2 missing", "-2.5", "2 n/a", "2 oops", "1.2.3 0.5", "2026 12 23"])
def test_a_damaged_first_row_is_reported_with_advice_for_a_title(read, line):
    with pytest.raises(InputError, match=r"line 1: .*title, it needs a # in front"):
        read(f"{line}\n{rows()}")


def test_xmgrace_files_hold_one_curve(read):
    assert read(f'@ title "x"\n@type xy\n{rows()}&\n\n') == BATH
    with pytest.raises(InputError, match="line 11: & starts another curve"):
        read(f"{rows()}&\n{rows(w=W + 0.01)}&\n")


def test_stray_text_in_a_table_with_a_margin_is_named(read):
    with pytest.raises(InputError, match=r"line 3: column 2 is missing$"):
        read("! z\n,-1,0.005\nx\n,0,0.06\n")


@pytest.mark.parametrize(
    "header",
    [
        "# w A(w)\n# generated today",
        "# w A(w)" + "\n# U = 2" * 40,
        "Energy\tDOS\neV\t1/eV",
        "x DOS",
        "x A",
        "# E - Ef  DOS (states/eV)",
        "# nu A(nu)",
        "# w/D A(w)",
        ",DOS",
        "# columns: w A(w)",
        "# w Gamma/pi",
        "# w -1/pi*ImDelta",
        "# omega  -1/pi Im Delta(omega)",
    ],
)
def test_a_factor_pi_in_doubt_gives_a_warning_until_quantity_is_set(read, header):
    text = f"{header}\n{rows()}"
    with pytest.warns(AccuracyWarning, match="factor pi; set quantity"):
        assert read(text) == BATH
    assert read(text, quantity="gamma") == BATH
    assert read(text, quantity="spectral").weight == pytest.approx(np.pi * BATH.weight)


@pytest.mark.parametrize(
    "header",
    ["# a flat DOS\n# w gamma\n# generated today", "# rho_0 = 0.5", "# from dos.dat", "# tau 5\n# generated today"],
)
def test_other_remarks_raise_no_doubt(read, header):
    assert read(f"{header}\n{rows()}") == BATH


@pytest.mark.parametrize("keys", [{}, {"quantity": "im_delta"}])
@pytest.mark.parametrize(
    "header", ["# iw_n ImDelta\n# beta=100 U=2", "# columns: i omega_n  Im Delta", "n ImDelta(iw_n)", "tau G\n1/eV eV"]
)
def test_matsubara_data_are_refused(read, header, keys):
    with pytest.raises(InputError, match="real frequencies"):
        read(f"{header}\n{rows(w=W + 2, values=-GAMMA)}", **keys)


@pytest.mark.parametrize("header", ["# iw_n ImDelta\n# now continued", "# w ImDelta\n# sign flipped", "# no ReDelta"])
def test_a_header_that_may_be_stale_gives_a_warning(read, header):
    with pytest.warns(AccuracyWarning, match="quantity"):
        assert read(f"{header}\n{rows()}") == BATH


@pytest.mark.parametrize("header", ["# w ReDelta", "nu Re Delta(nu)\neV eV"])
def test_a_real_part_is_refused(read, header):
    with pytest.raises(InputError, match=r"real part.*columns"):
        read(f"{header}\n{rows()}")
    assert read(f"{header}\n{rows()}", quantity="gamma") == BATH


@pytest.mark.parametrize(
    ("header", "form", "keys"),
    [
        ("Energy\tRe Delta\tGamma\neV\teV\teV", "{}\t0\t{}", {}),
        ("w up dn\neV eV eV", "{} 7 {}", {"columns": ["w", "dn"]}),
        ("# 1:w 2:ReDelta 3:ImDelta", "{} 0 -{}", {}),
        ("Gamma,Energy\neV,eV", "{1},{0}", {}),
        (",Im Delta", "{},-{}", {}),
        ("# Energy scan\nx ImDelta", "{} -{}", {"columns": [1, 2]}),
    ],
)
def test_the_header_is_found_among_other_lines(read, header, form, keys):
    assert read(f"{header}\n{rows(form)}", **keys) == BATH


def test_the_nearest_header_decides_between_real_and_imaginary_axis(read):
    table = rows(w=W + 2)
    assert read(f"# iw_n ImDelta\n# nu gamma\n{table}") == Tabulated(W + 2, GAMMA)
    with pytest.raises(InputError, match="real frequencies"):
        read(f"# Energy scan\n# iw_n ImDelta\n# beta=100 U=2\n{table}")


def test_a_title_that_swaps_the_columns_gives_a_warning(read):
    text = "# hybridization energy\n0.5 0.0\n0.25 1.0"
    with pytest.warns(AccuracyWarning, match="set columns"):
        assert read(text) == read(text, columns=[2, 1]) == Tabulated([0, 1], [0.5, 0.25])


def test_a_title_with_versus_names_no_columns(read):
    with pytest.raises(InputError, match="without names"):
        read("# Gamma vs omega\n" + rows("{} 7 {}"))
