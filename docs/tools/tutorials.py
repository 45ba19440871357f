"""Runs the code of a tutorial. As a program, it renews the pictures of all tutorials, or of those that it is given.

A tutorial saves a figure as NAME.png, and shows it as pictures/NAME.png. The committed copy serves the plain file.
"""

import io
import re
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from nrgkit import AccuracyWarning

FOLDER = Path(__file__).resolve().parents[1] / "tutorials"
BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"\]\(pictures/([\w-]+\.png)\)")
LARGEST_SIZE, COLOURS = (1100, 1100), 128


def tutorials() -> list[Path]:
    """All but those that need TRIQS."""
    return [page for page in sorted(FOLDER.glob("*.md")) if "from triqs" not in page.read_text()]


def executed(page: Path) -> tuple[str, dict[str, bytes]]:
    """The page with what each block prints below it, and the pictures that it shows."""
    text, namespace = page.read_text(), {"__name__": "tutorial"}

    def with_output(block: re.Match[str]) -> str:
        lines_above = "\n" * text.count("\n", 0, block.start(1))  # a traceback then points into the page
        with redirect_stdout(io.StringIO()) as output:
            exec(compile(lines_above + block[1], page, "exec"), namespace)
        return block[0] + (f'\n```text title="output"\n{output.getvalue()}```\n' if output.getvalue() else "")

    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        result = BLOCK.sub(with_output, text), {name: _small(name) for name in PICTURE.findall(text)}
    plt.close("all")
    return result


def _small(name: str) -> bytes:
    with Image.open(name) as image:
        image.thumbnail(LARGEST_SIZE, Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(
            png := io.BytesIO(), "png", optimize=True
        )
    return png.getvalue()


if __name__ == "__main__":
    for page in list(map(Path, sys.argv[1:])) or tutorials():
        for name, png in executed(page)[1].items():
            (FOLDER / "pictures" / name).write_bytes(png)
