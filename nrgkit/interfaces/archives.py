"""What the readers of other programs' archives share: which function is the bath, and which of its elements."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import h5py
import numpy as np

from nrgkit.errors import InputError, integer
from nrgkit.io.columns import MOST_ROWS
from nrgkit.parallel.hdf5 import read_hdf5

ONE_FUNCTION = "this reads one function: pass the array to fit_bath, or its gamma to TabulatedMatrix"
_NOISE = 1e-8
# For a name in lower case with "_" between its words. "cthyb" is no hybridization.
_MEANINGS = {
    "G0": r"(.*_|re|im)?(g_?0|weiss|script_?g).*",
    "Delta": r"(.*_)?(delta|hyb|bath|gamma).*|fiw.*",
    "other": r"(.*_|re|im)?(sigma|self|green|chi).*|"
    r"((re|im)_?)?([gafs]|gf|g_?(loc|imp|latt?)[a-z]*)(i?w|iom|omega)?(_.*)?",
}


@dataclass(frozen=True)
class Function:
    """blocks[name][frequency, a, b] at the frequencies `z`, which are real or imaginary."""

    name: str
    z: np.ndarray
    blocks: Mapping[str, np.ndarray]

    def element(self, block: str | None, orbital: int | None) -> np.ndarray:
        """One of the diagonal. A key may be None where the function leaves no choice."""
        if block is not None and block not in self.blocks:
            raise InputError(f"there is no block {block!r}; the blocks are: {', '.join(self.blocks) or 'none'}")
        curves = [self._diagonal(values, orbital) for name, values in self.blocks.items() if block in (None, name)]
        if not all(_agree(other, curves[0]) for other in curves):
            raise InputError(f"the blocks {', '.join(self.blocks)} differ; choose one with the key `block`")
        return curves[0]

    def _diagonal(self, matrix: np.ndarray, orbital: int | None) -> np.ndarray:
        if not np.isfinite(matrix).all():
            raise InputError(f"{self.name} holds values that are not finite")
        diagonal = np.einsum("waa->aw", matrix)
        if not _agree(matrix * np.eye(len(diagonal)), matrix):
            raise InputError(f"{self.name} mixes orbitals, but {ONE_FUNCTION}")
        if orbital is None and not _agree(diagonal, diagonal[0]):
            raise InputError(f"the {len(diagonal)} orbitals of {self.name} differ; choose one with the key `orbital`")
        return diagonal[integer("orbital", orbital or 0, 0, len(diagonal) - 1)]


def meaning(path: str) -> str | None:
    """ "Delta", "G0" or "other", by the last part of the path that tells."""
    for part in reversed(path.split("/")):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[^A-Za-z0-9]", "_", part).lower()
        if found := next((key for key, pattern in _MEANINGS.items() if re.fullmatch(pattern, words)), None):
            return found
    return None


def choose(is_real: Mapping[str, bool], any_name: bool) -> str:
    """The function that describes a bath: by a telling name before others, real before imaginary, Delta before G0."""
    ranks = {
        name: (meaning(name) == "other", meaning(name) is None, not real, meaning(name) == "G0")
        for name, real in is_real.items()
    }
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    names = ", ".join(list(is_real)[:20])
    if meaning(best[0]) == "other" and not any_name:
        raise InputError(f"by their names, none of its functions is Delta or G0; `dataset` insists on one of {names}")
    if len(best) > 1:
        raise InputError(f"there are several functions; set `dataset` to one of {names}")
    return best[0]


def check_size(data: h5py.Dataset, frequencies: int) -> None:
    if frequencies > MOST_ROWS or data.size > 100 * MOST_ROWS:
        raise InputError(f"{data.name} of shape {data.shape} is too large; the limit is {MOST_ROWS} frequencies")


def is_hdf5(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK) and bool(h5py.is_hdf5(path))


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[h5py.File]:
    """Whatever goes wrong inside the block is an InputError with the path."""
    if not is_hdf5(path):
        cause = "is not a TRIQS or w2dynamics archive" if os.path.exists(path) else "does not exist"
        raise InputError(f"{path} {cause}")
    try:
        with read_hdf5(path) as file:
            try:
                yield file
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a TRIQS or w2dynamics archive: {error}") from error


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.abs(one - other).max() <= _NOISE * np.abs(other).max())
