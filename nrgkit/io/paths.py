"""The names and places of what the commands write."""

import os
from collections.abc import Iterable
from pathlib import Path

from nrgkit.errors import InputError
from nrgkit.io.result import check_writable


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    check_writable(path)
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"the output would overwrite the input {path}: choose another with --output")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"no permission to write to {folder}")


def stem_of(result: Path, point: int | None = None) -> str:
    """How the names of a result's figures and exports begin. In "U0.2" the ".2" is no suffix."""
    stem = result.stem if result.suffix.lower() in (".h5", ".hdf5", ".hdf") else result.name
    return stem if point is None else f"{stem}_point{point}"
