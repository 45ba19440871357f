"""Ties the figures of the manual to the tests that measure them.

A test quotes the manual, with each figure in braces. It fails if the manual no longer says so, or if the measured error
has outgrown the figure. `pytest -n 0 -s` prints what was measured, and `test_published.py` checks all quotes quickly.
"""

import re
from functools import cache
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
FIGURE = re.compile(r"\{(\d[\d.]*(?:e-\d+)?)(%?)\}")


@cache
def _manual():
    """The text of each page, without its line breaks."""
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    return {page: " ".join(page.read_text().split()) for page in pages}


def pages_with(quote):
    words = re.escape(FIGURE.sub(r"\1\2", quote))
    whole_numbers = rf"(?<![\d.]){words}(?!\.?\d|e-|%)"
    return [page for page, text in _manual().items() if re.search(whole_numbers, text)]


def figures(quote):
    """The numbers in braces, once the quote has been found in the manual."""
    assert pages_with(quote), f"the manual does not say: {quote}"
    return [float(number) / (100 if percent else 1) for number, percent in FIGURE.findall(quote)]


def holds(quote, *errors, factor=2):
    """Each error, or the largest of an array, is at most `factor` times its figure in the quote."""
    measured = [float(np.abs(error).max()) for error in errors]
    report = f"{quote}  measured: " + ", ".join(f"{error:.3g}" for error in measured)
    print(f"\n{report}", end="")
    for error, figure in zip(measured, figures(quote), strict=True):
        assert error <= factor * figure, report
