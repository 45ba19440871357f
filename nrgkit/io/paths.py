"""The names and places of what nrgkit writes."""

import os
from collections.abc import Iterable
from pathlib import Path

from nrgkit.errors import InputError


def check_writable(path: Path) -> None:
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {folder} does not exist")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: no permission to write to {folder}")


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    check_writable(path)
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"the output would overwrite the input {path}: choose another output")


def stem_of(result: Path, point: int | None = None) -> str:
    """How the names of a result's figures and exports begin. In "U0.2" the ".2" is no suffix."""
    stem = result.stem if result.suffix.lower() in (".h5", ".hdf5", ".hdf") else result.name
    return stem if point is None else f"{stem}_point{point}"
