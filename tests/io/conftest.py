import pytest

from nrgkit.interfaces.baths import read_bath


@pytest.fixture
def read(tmp_path):
    """The bath in a table with this text."""

    def read(text, **keys):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return read_bath(tmp_path / "table.txt", **keys)

    return read
