"""Wannier90's files: SEED_hr.dat, and beside it SEED_wsvec.dat, the cell and the centres of the orbitals.

SEED_hr.dat has a comment, the number of bands, the number of vectors R, their degeneracies, and then lines
`R1 R2 R3 m n Re Im`. H(R) is the value over the degeneracy of R. SEED_wsvec.dat shares each element equally among
the vectors R + T that it lists, which are the shortest ways between the two orbitals.
"""

import codecs
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import scipy

from nrgkit.errors import InputError
from nrgkit.parallel.progress import log

Vector = tuple[int, ...]
Line = tuple[int, list[str]]  # its number, and its words

SUFFIX = "_hr.dat"
LAST_DIGIT = 2e-6  # Wannier90 writes six decimals
BOHR = scipy.constants.value("Bohr radius") / scipy.constants.angstrom


@dataclass(frozen=True, eq=False)
class Wannier:
    """`cell` and `centres` are Cartesian, in angstrom."""

    hoppings: dict[Vector, np.ndarray]
    cell: np.ndarray | None
    centres: np.ndarray | None
    has_spinors: bool


def files_of(path: str | os.PathLike[str]) -> dict[str, Path]:
    """Those that exist, by their ending. The hoppings are listed in any case."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path of a Wannier90 file must be text, not {path!r}")
    main = Path(path)
    if not main.is_file() and Path(f"{main}{SUFFIX}").is_file():
        main = Path(f"{main}{SUFFIX}")
    seed = main.name[: -len(SUFFIX)] if main.name.lower().endswith(SUFFIX) else main.stem
    beside = {ending: main.parent / (seed + ending) for ending in ("_wsvec.dat", ".win", ".wout", "_centres.xyz")}
    return {SUFFIX: main} | {ending: file for ending, file in beside.items() if file.is_file() and file != main}


def is_wannier90(path: Path) -> bool:
    """By its name, or by the two counts with which it begins."""
    if (main := files_of(path)[SUFFIX]).name.lower().endswith(SUFFIX):
        return True
    counts = [words for _, words in islice(_lines(main), 3)] if main.is_file() else []
    return [len(words) for words in counts[:2]] == [1, 1] and all(_is_whole(x) for words in counts for x in words)


def read_wannier90(path: str | os.PathLike[str], precision: float) -> Wannier:
    files = files_of(path)
    hoppings, places = _read_hoppings(files[SUFFIX])
    if "_wsvec.dat" in files:
        hoppings, places = _shared(hoppings, places, files["_wsvec.dat"])
    _check_hermitian(files[SUFFIX], hoppings, places, max(precision, LAST_DIGIT))
    settings = re.sub(r"[!#].*", "", _text(files[".win"])).lower() if ".win" in files else ""
    cell = _cell_in_input(files[".win"], settings) if settings else None
    if cell is None and ".wout" in files:
        cell = _cell_in_output(files[".wout"])
    bands = len(next(iter(hoppings.values())))
    centres = _read_centres(files["_centres.xyz"], bands) if "_centres.xyz" in files else None
    log.info("read %d bands from %s", bands, ", ".join(file.name for file in files.values()))
    return Wannier(hoppings, cell, centres, bool(re.search(r"^\s*spinors[\s=:]+\.?t", settings, re.MULTILINE)))


def _read_hoppings(path: Path) -> tuple[dict[Vector, np.ndarray], dict[Vector, np.ndarray]]:
    """H(R), and the number of the line that holds each element."""
    lines = _lines(path)
    bands, count = (_next(path, lines, f"the number of {what}", 1)[1][0] for what in ("bands", "vectors"))
    if min(bands, count) < 1:
        raise InputError(f"{path}: the numbers of bands and vectors must be positive, not {bands} and {count}")
    degeneracies: list[int] = []
    while len(degeneracies) < count:
        number, values = _next(path, lines, f"{count - len(degeneracies)} more degeneracies")
        degeneracies += values
        if min(values) < 1 or len(degeneracies) > count:
            raise InputError(f"{path}, line {number}: there must be {count} positive degeneracies, one for each vector")
    rows = list(lines)
    if len(rows) < count * bands**2:
        raise InputError(
            f"{path} is truncated: it ends at line {rows[-1][0] if rows else number}, after {len(rows)} of the "
            f"{count * bands**2} elements of {count} vectors and {bands} bands"
        )
    hoppings: dict[Vector, np.ndarray] = defaultdict(lambda: np.zeros((bands, bands), complex))
    places: dict[Vector, np.ndarray] = defaultdict(lambda: np.zeros((bands, bands), int))
    for number, words in rows:
        *R, m, n, real, imaginary = _numbers(path, (number, words), "R1 R2 R3 m n Re Im", whole=5, real=2)
        if not (1 <= m <= bands and 1 <= n <= bands):
            raise InputError(f"{path}, line {number}: the bands run from 1 to {bands}, but here are {m} and {n}")
        if earlier := places[tuple(R)][m - 1, n - 1]:
            raise InputError(f"{path}, line {number}: this element is already in line {earlier}")
        if len(places) > count:
            raise InputError(f"{path}, line {number}: this is one vector more than the {count} of the header")
        hoppings[tuple(R)][m - 1, n - 1], places[tuple(R)][m - 1, n - 1] = complex(real, imaginary), number
    return {R: H / degeneracy for (R, H), degeneracy in zip(hoppings.items(), degeneracies)}, dict(places)


def _shared(
    hoppings: dict[Vector, np.ndarray], places: dict[Vector, np.ndarray], path: Path
) -> tuple[dict[Vector, np.ndarray], dict[Vector, np.ndarray]]:
    lines, bands = _lines(path), len(next(iter(hoppings.values())))
    shared: dict[Vector, np.ndarray] = defaultdict(lambda: np.zeros((bands, bands), complex))
    origins: dict[Vector, np.ndarray] = defaultdict(lambda: np.zeros((bands, bands), int))
    waiting = {(*R, m + 1, n + 1) for R in hoppings for m, n in np.ndindex(bands, bands)}
    while waiting:
        number, element = _next(path, lines, "R1 R2 R3 m n", 5)
        if tuple(element) not in waiting:
            raise InputError(f"{path}, line {number}: this element is repeated, or the hoppings are from another run")
        waiting.remove(tuple(element))
        R, where = tuple(element[:3]), (element[3] - 1, element[4] - 1)
        number, (count,) = _next(path, lines, "the number of shifts", 1)
        if count < 1:
            raise InputError(f"{path}, line {number}: an element needs at least one shift")
        for _ in range(count):
            target = tuple(x + shift for x, shift in zip(R, _next(path, lines, "a shift T1 T2 T3", 3)[1]))
            shared[target][where] += hoppings[R][where] / count
            origins[target][where] = places[R][where]
    return dict(shared), dict(origins)


def _check_hermitian(
    path: Path, hoppings: dict[Vector, np.ndarray], places: dict[Vector, np.ndarray], tolerance: float
) -> None:
    for R, H in hoppings.items():
        opposite = tuple(-x for x in R)
        excess = np.abs(H - hoppings.get(opposite, 0 * H).conj().T) * (places[R] > 0)
        if excess.max() > tolerance:
            m, n = np.unravel_index(excess.argmax(), excess.shape)
            partner = places[opposite][n, m] if opposite in places else 0
            cause = f"differs by {excess.max():.3g} from the conjugate of line {partner}"
            raise InputError(
                f"{path}, line {places[R][m, n]}: H is not Hermitian, since this element "
                + (cause if partner else f"has no partner at R = {opposite}")
            )


def _cell_in_input(path: Path, settings: str) -> np.ndarray | None:
    if not (block := re.search(r"begin[\s:=]*unit_cell_cart(.*?)end[\s:=]*unit_cell_cart", settings, re.DOTALL)):
        return None
    words = block[1].replace(",", " ").split()
    unit = words.pop(0) if words and words[0].startswith(("bohr", "ang")) else "ang"
    line = settings.count("\n", 0, block.start()) + 1, words
    return np.reshape(_numbers(path, line, "three lattice vectors", real=9), (3, 3)) * (BOHR if unit == "bohr" else 1)


def _cell_in_output(path: Path) -> np.ndarray | None:
    text = _text(path)
    if not (block := re.search(r"Lattice Vectors \((\w+)\)\s+a_1(.*)\s+a_2(.*)\s+a_3(.*)", text)):
        return None
    line = text.count("\n", 0, block.start()) + 1, " ".join(block.groups()[1:]).split()
    vectors = np.reshape(_numbers(path, line, "three lattice vectors", real=9), (3, 3))
    return vectors * (BOHR if block[1].lower() == "bohr" else 1)


def _read_centres(path: Path, bands: int) -> np.ndarray:
    lines = [(number, words[1:]) for number, words in _lines(path) if words[0] == "X"]
    if len(lines) != bands:
        raise InputError(f"{path} has {len(lines)} centres, but there are {bands} bands: it is from another run")
    return np.array([_numbers(path, line, "x y z", real=3) for line in lines])


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if is_wide else "utf-8-sig", errors="replace").replace("\N{MINUS SIGN}", "-")


def _lines(path: Path) -> Iterator[Line]:
    """Without comments. The first line is one, whatever it holds, unless the file starts with its counts."""
    lines = [
        (number, words)
        for number, text in enumerate(_text(path).splitlines(), 1)
        if (words := re.sub(r"[!#].*", "", text).strip("\x1a").split())
    ]
    start = next((i for i, (_, words) in enumerate(lines) if all(map(_is_whole, words))), 0)
    if start == 0 and len(lines) > 3 and lines[0][0] == 1 and all(len(words) == 1 for _, words in lines[:3]):
        start = int(len(lines[3][1]) != 7)  # a number as the comment; else the third line is a single degeneracy
    return iter(lines[start:])


def _is_whole(word: str) -> bool:
    return bool(re.fullmatch(r"[+-]?\d+", word))


def _next(path: Path, lines: Iterator[Line], what: str, count: int | None = None) -> tuple[int, list[int]]:
    """The next line, which holds whole numbers."""
    if (line := next(lines, None)) is None:
        raise InputError(f"{path} is truncated: it ends where {what} should follow")
    return line[0], _numbers(path, line, what, whole=count or len(line[1]))


def _numbers(path: Path, line: Line, what: str, whole: int = 0, real: int = 0) -> list:
    number, words = line
    if len(words) < whole + real:  # Fortran leaves no space before a negative number that fills its field
        words = re.sub(r"(?<=\d)-", " -", " ".join(words)).split()
    try:
        values = [*map(int, words[:whole]), *(float(word.lower().replace("d", "e")) for word in words[whole:])]
    except ValueError:
        values = []
    if len(values) != whole + real or not all(map(math.isfinite, values[whole:])):
        raise InputError(f"{path}, line {number}: expected {what}, but found {' '.join(words)[:80]!r}")
    return values
