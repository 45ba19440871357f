"""The one place that decodes the text files of users."""

import codecs
import os

from nrgkit.errors import InputError

MOST_BYTES = 128 << 20


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, without byte-order marks and with plain newlines."""
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except FileNotFoundError as error:
        raise InputError(f"the file {path} does not exist") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES >> 20} MiB, the limit for a text file")
    try:
        text = data.decode(_encoding(data[:4096]))
    except UnicodeDecodeError:  # numbers and keys are ASCII in every code page, so a wrong guess only garbles comments
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if any(chr(code) in text for code in range(9)):
        raise InputError(f"{path} is not a text file, or is damaged; save it as plain text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte that every ASCII character has on one side.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
