"""The one place that decodes the text files of users."""

import codecs
import io
import os
from pathlib import Path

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
    data = _read_bytes(Path(path))
    try:
        chunks = _decoded(data, _encoding(data), "strict")
    except UnicodeDecodeError:
        chunks = _decoded(data.removeprefix(codecs.BOM_UTF8), "cp1252", "replace")
    if any(character in chunk for chunk in chunks for character in _CONTROL_CHARACTERS):
        raise InputError(f"{path} is not a text file, or is damaged; save it as plain text")
    return chunks[:-1] + [last.removesuffix("\x1a") for last in chunks[-1:]]  # DOS programs end a file with Ctrl-Z


def _decoded(data: bytes, encoding: str, errors: str) -> list[str]:
    with io.TextIOWrapper(io.BytesIO(data), encoding, errors) as stream:
        return [chunk.replace("\ufeff", "") for chunk in iter(lambda: stream.read(CHUNK) + stream.readline(), "")]


def _read_bytes(path: Path) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path} is a directory, not a file")
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > MOST_BYTES else file.read(size or MOST_BYTES + 1)  # a pipe reports no size
    except FileNotFoundError as error:
        raise InputError(f"the file {path} does not exist") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    if max(size, len(data)) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB, the limit for a text file")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that every ASCII character has on one side.
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
