"""Files written by other programs. Their licence keeps them out of the repository."""

from pathlib import Path

import pytest


def sample(name):
    path = Path(__file__).parents[3] / "shared" / "formats" / name
    if not path.exists():
        pytest.skip(f"{name} is not beside the checkout")
    return path
