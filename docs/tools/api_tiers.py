"""Reads docs/reference/api.md, the list of what is public."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "reference" / "api.md"
ROW = re.compile(r"^\| (`.*?) \|.*?\|(.*)\|$", re.MULTILINE)
NAME = re.compile(r"`([\w.]+)`")


def tiers() -> dict[str, dict[str, list[str]]]:
    """Under each heading, the names below `nrgkit` with their members."""
    sections = (section.split("\n", 1) for section in PAGE.read_text().split("\n## ")[1:])
    return {heading: _entries(table) for heading, table in sections}


def _entries(table: str) -> dict[str, list[str]]:
    """The members in a row are those of its last name."""
    entries: dict[str, list[str]] = {}
    for names, members in ROW.findall(table):
        *others, last = NAME.findall(names)
        entries |= {name: [] for name in others} | {last: NAME.findall(members)}
    return entries
