"""Rewrites the tables of keys in docs/reference/run-file.md from the code that declares them."""

import re
from pathlib import Path

from nrgkit.workflow.runfile.reference import key_tables

PAGE = Path(__file__).parents[1] / "reference" / "run-file.md"
# A block holds the tables of the sections that it names, as in <!-- keys: model bath -->.
BLOCK = re.compile(r"(<!-- keys: ([\w ]+) -->\n).*?(<!-- end of keys -->)", re.DOTALL)


def with_present_keys(text: str) -> str:
    def block(found: re.Match[str]) -> str:
        tables = [table for word in found[2].split() for table in key_tables(f"[{word}").items()]
        return found[1] + "\n" + "".join(_markdown(*table) for table in tables) + found[3]

    return BLOCK.sub(block, text)


def _markdown(heading: str, rows: list[tuple[str, str, str]]) -> str:
    lines = [(f"`{heading}`".replace("] of kind ", "]`, `kind = "), "default", "meaning"), ("---",) * 3]
    for key, default, meaning in rows:
        lines.append((f"`{key}`", default if default in ("required", "-") else f"`{default}`", meaning))
    return "".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(with_present_keys(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
