"""The one place that decodes the text files of users."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from nrgkit.errors import InputError

MOST_BYTES = 128 << 20
CHUNK = 1 << 15  # characters, which stay in the cache while they are worked on

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_CHARACTERS = [chr(code) for code in range(9)]


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, without byte-order marks and with plain newlines."""
    return "".join(read_chunks(path))


def read_chunks(path: str | os.PathLike[str]) -> list[str]:
    """That text in pieces of whole lines.

    A file that is not Unicode is read as Windows-1252. Numbers and keys are ASCII in every legacy code page, so a
    wrong guess only garbles comments.
    """
    with _opened(Path(path)) as file:
        start = file.read(4096)
        try:
            chunks = _decoded(file, 0, _encoding(start), "strict")
        except UnicodeDecodeError:
            chunks = _decoded(file, len(start) - len(start.removeprefix(codecs.BOM_UTF8)), "cp1252", "replace")
    if any(character in chunk for chunk in chunks for character in _CONTROL_CHARACTERS):
        raise InputError(f"{path} is not a text file, or is damaged; save it as plain text")
    return chunks[:-1] + [last.removesuffix("\x1a") for last in chunks[-1:]]  # DOS programs end a file with Ctrl-Z


def _decoded(file: BinaryIO, offset: int, encoding: str, errors: str) -> list[str]:
    file.seek(offset)
    stream = io.TextIOWrapper(file, encoding, errors)
    try:
        return [chunk.replace("\ufeff", "") for chunk in iter(lambda: stream.read(CHUNK) + stream.readline(), "")]
    finally:
        stream.detach()  # leaves the file open for another try


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """A file within the limit on size, which can be read more than once."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a directory, not a file")
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size if file.seekable() else 0
            piped = b"" if size else file.read(MOST_BYTES + 1)  # pipes and devices have no size
            if max(size, len(piped)) <= MOST_BYTES:
                yield file if size else io.BytesIO(piped)
                return
    except FileNotFoundError as error:
        raise InputError(f"the file {path} does not exist") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB, the limit for a text file")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that every ASCII character has on one side.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
