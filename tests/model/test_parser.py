import re
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.errors import InputError
from nrgkit.model.operators import Flavour, Operator, Term, c, c_dag, n, spin
from nrgkit.model.parser import parse_operator
from tests.model.strategies import expressions

PARAMETERS = {"U": 2.0, "lambda": 0.25, "n": 3, "ϵ": -1.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('-U/2 * (n("up") + nk.n(\'down\'))  # levels\r\n  + U * n("up") \\\n * n("dn")', None),
        ('lambda * (1j * c_dag(("up", 1)) * c("dn", orbital=2)).dag()', -0.25j * c_dag("dn", 2) * c("up", 1)),
        ('1 - 2 - -n * n("f")**2 - 2**-1', 3 * n("f") - 1.5),
        ('-2**2 * np.sqrt(4) * cos(pi) * spin("y", S=3/2, site=1)', 8 * spin("y", 1.5, 1)),
        ('1.0D-3 * n("a+b#") \N{MINUS SIGN} .5 * ϵ', 1e-3 * n("a+b#") + 0.5),
    ],
)
def test_notation(text, expected):
    assert parse_operator(text, PARAMETERS) == (expected or 2 * n("up") * n("dn") - n("up") - n("dn"))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(expressions, st.complex_numbers(max_magnitude=1e200, allow_subnormal=False), st.text(min_size=1, max_size=4))
def test_repr_is_read_back_exactly(pair, factor, name):
    operator = factor * pair[0] + n(name, 7)
    assert parse_operator(repr(operator)) == operator


def test_repr_of_thousands_of_terms():
    pairs = list(combinations([Flavour(name, a) for a in range(6) for name in ("up", "dn")], 2))
    random = np.random.default_rng(0)
    operator = Operator({Term(a, b): complex(*random.normal(size=2)) for a in pairs for b in pairs})
    assert len(operator.terms) > 4000
    assert parse_operator(repr(operator)) == operator


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('n("up") +\n ϵ * u', "line 2, column 6: unknown parameter u; did you mean U?"),
        ('n("up")\nn("dn")', "line 2, column 1: *, + or - is missing"),
        ('n("up")\n(n("dn"))', "line 2, column 2: *, + or - is missing"),
        ('U (n("up"))', "* is missing after U"),
        ('cdag("up")', "did you mean c_dag?"),
        ("n(up)", 'column 3: write "up" in quotes'),
        ('n("up")^2', "column 8: unexpected '^': write powers with **"),
        ('0,5 * n("up")', "decimals with a point"),
        ('c("up") + h.c', ".dag()"),
        ('2 * (n("up")', "column 5: this bracket is never closed"),
        ('n("up") +', "a term is missing"),
        ("", "a term is missing"),
        ('n("up") * * 2', "line 1, column 11"),
        ('n("up", 0.5)', "an orbital must be a whole number"),
        ("n()", "n takes (spin, orbital)"),
        ('1 / n("up")', "cannot divide by an operator"),
        ('n("up") / 0', "division by zero"),
        ('exp(n("up"))', "an operator cannot be an argument"),
        ("9**9**9**9", "not a finite number"),
        ("1e999", "not a finite number"),
        ('n("up")**17', "from 0 to 16"),
        ('(spin("z")**16)**16', "more than 32 operators"),
        ('n("up").terms', "not operator notation"),
        ('"up"', "not operator notation"),
        ("[U]", "unexpected '['"),
        ("True", "True is not a number"),
        pytest.param("(" * 51 + "1" + ")" * 51, "nested more than 50", id="depth"),
        pytest.param("-" * 50_000 + "1", "nested too deeply", id="signs"),
        pytest.param("1*" * 50_000 + "1", "nested too deeply", id="factors"),
        pytest.param("1+" * 200_000 + "1", "words and signs", id="tokens"),
        pytest.param(" " * 1_000_001, "above the limit", id="length"),
        pytest.param("(" + "+".join(f'n("f", {i})' for i in range(700)) + ")**9", "limit of", id="terms"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_operator(text, PARAMETERS)


def test_text_is_never_executed(tmp_path):
    with pytest.raises(InputError, match="unknown function open"):
        parse_operator(f'open("{tmp_path.as_posix()}/made", "w")')
    assert not list(tmp_path.iterdir())


WORDS = ['n("up")', 'c("dn")', "n", "spin", "sqrt", '"z"', ".dag()", "U", "2", "1j", "**", "S=", *"+-*/(),.\n#'\\"]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join))
def test_any_text_is_refused_or_means_what_it_means_in_python(text):
    with suppress(InputError):
        operator = parse_operator(text, {"U": 2.0})
        in_python = eval(f"(\n{text}\n)", {"n": n, "c": c, "spin": spin, "sqrt": np.emath.sqrt, "U": 2.0})
        assert not operator - in_python
