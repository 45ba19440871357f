"""The manual's code runs, its links lead somewhere, and its lists are those of the code."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import nrgkit as nk
from docs.tools import api_tiers, key_tables
from nrgkit.workflow.runfile import reference
from nrgkit.workflow.runfile.declared import meanings_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLIC = [(name, members) for tier in api_tiers.tiers().values() for name, members in tier.items()]


def python_blocks(page):
    if page.parent.name == "tutorials":  # `mkdocs build` runs those
        return []
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if python_blocks(page)], ids=lambda page: page.name)
def test_the_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)(?:#[^)]*)?\)", re.sub(r"`[^`]*`", "", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tables_of_keys_are_those_of_the_code():
    text = key_tables.PAGE.read_text(encoding="utf-8")
    is_fresh = key_tables.with_present_keys(text) == text
    assert is_fresh, "they are stale: run `python docs/tools/key_tables.py`"
    assert text.count("| default | meaning |") == len(reference.key_tables()), "name each section in a <!-- keys: -->"


def test_the_reference_lists_every_public_name():
    assert {name for name, _ in PUBLIC if "." not in name} == set(nk.__all__), "see docs/reference/api.md"


@pytest.mark.parametrize("name, members", PUBLIC, ids=[name for name, _ in PUBLIC])
def test_a_public_name_has_an_example_and_explains_its_parameters(name, members):
    assert "." in name or ">>> " in getattr(nk, name).__doc__
    for path in (name, *(f"{name}.{member}" for member in members)):
        member = attrgetter(path)(nk)
        assert member.__doc__, path
        if inspect.isfunction(member) or inspect.ismethod(member):
            explained = meanings_in(inspect.getdoc(member).replace("*", ""))
            assert set(inspect.signature(member).parameters) - {"self"} == set(explained), path
