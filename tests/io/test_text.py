import os

import pytest

from nrgkit.errors import InputError
from nrgkit.io import text
from nrgkit.io.text import read_text

TEXT = "# größe\nU = 1\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_pipe_is_decoded_again_after_a_wrong_guess():
    source, sink = os.pipe()
    os.write(sink, TEXT.encode("cp1252"))
    os.close(sink)
    assert read_text(f"/dev/fd/{source}") == TEXT
    os.close(source)


def test_what_is_no_text_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 300)
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "long").write_text("1" * 301)
    for name, cause in {"binary": "not a text", "long": "limit", "absent": "does not exist", ".": "directory"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
