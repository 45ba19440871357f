"""The examples in the docstrings give what they show."""

import doctest
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import nrgkit as nk
from nrgkit.bath.base import KINDS
from nrgkit.solution.solver import solvers

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [path.relative_to(ROOT) for path in sorted(ROOT.glob("nrgkit/**/*.py")) if ">>> " in path.read_text()]


@pytest.mark.filterwarnings("error::nrgkit.AccuracyWarning")
@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=str)
def test_examples(path, tmp_path_factory, monkeypatch):
    if "from triqs" in (ROOT / path).read_text():
        pytest.importorskip("triqs.gf")
    module = import_module(".".join(path.with_suffix("").parts))
    runner = doctest.DocTestRunner()
    for docstring in doctest.DocTestFinder().find(module, globs={"nk": nk, "np": np}):
        if docstring.examples:
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            with patch.dict(KINDS), patch.dict(solvers()):  # an example's subclass must not reach other tests
                runner.run(docstring)
    assert runner.tries and not runner.failures
