"""The partial spectral function, and what a solver offers to the kernels.

S[O1..Ol](e1, .., e_(l-1)) = sum rho_1 (O1)_12 (O2)_23 .. (Ol)_l1  prod_i delta(e_i - (E_(i+1) - E_1))
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, runtime_checkable

import numpy as np

Op = TypeVar("Op", contravariant=True)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Peaks on a product grid: `weights[i, j, ..]` stands at `(energies[0][i], energies[1][j], ..)`."""

    energies: tuple[np.ndarray, ...]
    weights: np.ndarray


PSF = list[Peaks]  # a sum; empty where symmetry forbids the operator product


class Spectra(Protocol, Generic[Op]):
    """A solved model, seen through its PSFs."""

    @property
    def T(self) -> float: ...

    def expectation(self, operator: Op) -> complex: ...

    def prepare(self, products: Iterable[tuple[Op, ...]]) -> None:
        """Announce the PSFs that will be asked for, so that they share their work."""

    def psf(self, operators: tuple[Op, ...], connected: bool) -> PSF:
        """The PSF of two or more operators in this order."""


@runtime_checkable
class Averaged(Protocol):
    """Spectra that are a mean over z-shifts."""

    def shifts(self) -> Sequence[Any]:
        """For each, an object whose `psf` gives its own connected two-point PSFs."""


@runtime_checkable
class Stacked(Protocol):
    """Spectra that give several four-point PSFs sooner than one after the other."""

    def connected_psfs(self, products: Sequence[tuple[Any, ...]]) -> tuple[np.ndarray, list[int], np.ndarray]:
        """The nodes of each axis, which of the products symmetry allows, and their weights [product, i, j, k]."""


@runtime_checkable
class Spread(Protocol):
    """Spectra whose four-point PSFs may each lie on one rank only."""

    @property
    def is_spread(self) -> bool: ...

    def borrowed(self, products: Iterable[tuple[Any, ...]]) -> AbstractContextManager[None]:
        """During the block, this rank's threads can read these PSFs. All ranks call it, each for its own."""


@dataclass(frozen=True, eq=False)
class Combinations:
    """A leg whose frequency at point p is `w[index[p]]`.

    At w[i] it stands for the combinations `rows[i, row, operator, Keldysh index]` of its operators.
    """

    operators: tuple[Any, ...]
    w: np.ndarray
    index: np.ndarray
    rows: np.ndarray


@runtime_checkable
class Direct(Protocol):
    """Spectra that are continuous, and give correlators with no PSF and no broadening in between."""

    def connected(self, legs: Sequence[Combinations], time_reversed: bool = False) -> np.ndarray:
        """The cumulant [point, row of leg 1, .., row of leg l], or that of the complex conjugate Hamiltonian.

        A fully retarded component may have complex frequencies, with the latest leg's above the real axis.
        """
