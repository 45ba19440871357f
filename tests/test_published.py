"""The manual prints the figures that the tests hold."""

import ast
from pathlib import Path

import pytest

from tests.published import FIGURE, ROOT, holds, pages_with


def quotes():
    for path in (ROOT / "tests").rglob("test_*.py"):
        if path != Path(__file__) and "tests.published" in (source := path.read_text()):
            constants = (node.value for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Constant))
            yield from (text for text in constants if isinstance(text, str) and FIGURE.search(text))


def test_each_figure_that_a_test_holds_stands_on_one_page():
    """This includes the long tests, so the manual cannot drift away between their runs."""
    pages = {quote: pages_with(quote) for quote in quotes()}
    assert pages
    assert [quote for quote, found in pages.items() if len(found) != 1] == []


def test_a_figure_fails_if_it_is_outgrown_or_no_longer_printed(monkeypatch):
    monkeypatch.setattr("tests.published._manual", lambda: {"page": "errors of 1.5e-4 and 12.5%."})
    holds("errors of {1.5e-4} and {12.5%}", -2.9e-4, [0.1, 0.24])
    for error in (0.26, [0.1, -0.26], float("nan")):
        with pytest.raises(AssertionError, match="measured"):
            holds("and {12.5%}", error)
    for quote in ("errors of {2e-4}", "errors of {1.5}", "and {12}", "and {12.5}", "{5%}"):
        with pytest.raises(AssertionError, match="does not say"):
            holds(quote, 0)
