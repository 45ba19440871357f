"""From the user's frequency arguments to a list of points, and from a long list to chunks of bounded memory."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError
from nrgkit.kernels.legs import Share
from nrgkit.parallel import Workers

CHUNK_BYTES = 512 * 2**20  # working memory of one chunk
FEWEST_POINTS = 4096  # a smaller chunk would spend its time on fetching the PSFs
SHARES_BYTES = 128 * 2**20  # of a result times its shares; larger ones have enough chunks for the workers
LARGEST_INDEX = 2**48
Terms = Callable[[np.ndarray, Share], np.ndarray]
Borrower = Callable[[set[Share]], AbstractContextManager[None]]

# The four legs' frequencies from (omega, nu, nu').
CHANNELS = {
    "ph": np.array([[0, 1, 0], [-1, -1, 0], [1, 0, 1], [0, 0, -1]]),
    "pp": np.array([[0, 1, 0], [-1, 0, 1], [1, -1, 0], [0, 0, -1]]),
    "transverse": np.array([[0, 1, 0], [0, 0, -1], [1, 0, 1], [-1, -1, 0]]),
}


def one_of(name: str, value: object, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def real_points(arguments: Sequence[ArrayLike], count: int) -> np.ndarray:
    """The arguments broadcast together, as [argument, ...]."""
    points = _broadcast(arguments, count)
    if points.dtype.kind not in "iuf" or not np.isfinite(points).all():
        raise InputError("frequencies must be finite real numbers")
    return points.astype(float)


def matsubara_points(arguments: Sequence[ArrayLike], fermionic: Sequence[bool]) -> np.ndarray:
    """Matsubara indices broadcast together, as frequencies [argument, ...] in units of pi T."""
    points = _broadcast(arguments, len(fermionic))
    if points.dtype.kind not in "iuf" or not (np.abs(points) < LARGEST_INDEX).all() or (points % 1).any():
        raise InputError("Matsubara indices must be finite whole numbers: n for (2n + 1) pi T, m for 2m pi T")
    return 2 * points.astype(np.int64) + np.reshape(fermionic, (-1, *[1] * (points.ndim - 1)))


def in_chunks(
    function: Terms,
    w: np.ndarray,
    components: tuple[int, ...],
    bytes_per_point: int,
    workers: Workers | None,
    terms: int = 1,
    borrowed: Borrower | None = None,
) -> np.ndarray:
    """Evaluate `function(w[leg, point], share) -> [point, ..]` at w[leg, ...]; the result is [..., *components].

    The function is a sum of so many `terms`. Workers share these first, since each needs PSFs of its own. If
    these must be `borrowed` from other ranks, a worker takes one term at a time.
    """
    flat = w.reshape(len(w), -1)
    points = flat.shape[1]
    result = np.zeros((points, *components), complex)
    team = workers.size if workers else 1
    shares = terms if borrowed else max(1, min(team, terms, SHARES_BYTES // max(result.nbytes, 1)))
    team = max(team // shares, 1)
    count = max(-(-points * bytes_per_point // CHUNK_BYTES), min(team, points // FEWEST_POINTS))
    if count > team:
        count += -count % team
    # Points with the same first frequency have the most work in common.
    chunks = np.array_split(np.argsort(flat[0], kind="stable"), min(count, points)) if points else []
    pieces = list(product(chunks, [Share(first, shares) for first in range(shares)]))
    lock = threading.Lock()

    def add(piece: tuple[np.ndarray, Share]) -> None:
        values = function(flat[:, piece[0]], piece[1])
        with lock:
            result[piece[0]] += values.reshape(-1, *components)

    if not workers or len(pieces) < 2:
        for piece in pieces:
            add(piece)
        return result.reshape((*w.shape[1:], *components))
    ranks, length = workers.ranks, workers.size if borrowed else len(pieces)
    with workers.stage("frequencies", len(pieces) * bool(borrowed)) as stage:
        for some in (pieces[start : start + length] for start in range(0, len(pieces), length)):
            with borrowed({share for _, share in some[ranks.rank :: ranks.size]}) if borrowed else nullcontext():
                workers.map("frequencies", add, some)
            stage.advance(len(some))
    ranks.sum_in_place(result)
    return result.reshape((*w.shape[1:], *components))


def _broadcast(arguments: Sequence[ArrayLike], count: int) -> np.ndarray:
    if len(arguments) != count:
        raise InputError(f"expected {count} frequency argument(s), not {len(arguments)}; the last leg takes the rest")
    try:
        arrays = [np.asarray(argument) for argument in arguments]
    except ValueError as error:
        raise InputError("frequencies must be numbers or regular arrays of numbers") from error
    try:
        return np.array(np.broadcast_arrays(*arrays))
    except ValueError as error:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(f"frequency arrays of shapes {shapes} do not broadcast together") from error
