"""The operators of a correlator, and their PSFs in each order.

    G = sum over orders p of sign(p) K(w_p) * S[O_p]

A leg may offer several alternative operators. All their combinations, the columns, meet the same kernel in one pass.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, permutations, product
from math import factorial, prod
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from nrgkit.kernels.binned import BinnedPSF
from nrgkit.kernels.broadening import blocks
from nrgkit.kernels.lehmann import Path, PeakList, list_peaks
from nrgkit.psf.container import Spectra, Stacked

Order = tuple[int, ...]
Part = BinnedPSF | Path | PeakList
Columns = slice | np.ndarray


class Share(NamedTuple):
    """Every `step`-th term of a sum."""

    first: int
    step: int


WHOLE = Share(0, 1)


@runtime_checkable
class Lehmann(Protocol):
    """Spectra that are exact, and can hand over their PSFs as products of matrices."""

    def paths(self, choices: tuple[tuple[Any, ...], ...]) -> Iterable[tuple[tuple[np.ndarray, ...], ...]]:
        """The fields of each `Path`."""


@dataclass(frozen=True)
class Legs:
    """`choices[i]` are the alternatives of leg i, and `widths[i]` is its multiple of the broadening.

    With a `share` of the orders, the kernels of binned PSFs give just those terms of the sum.
    """

    spectra: Spectra[Any]
    choices: tuple[tuple[Any, ...], ...]
    fermionic: tuple[bool, ...]
    widths: tuple[int, ...]
    connected: bool
    share: Share = WHOLE

    def __len__(self) -> int:
        return len(self.choices)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.choices))

    def products(self) -> list[tuple[Any, ...]]:
        """What to announce to the solver. A vanishing operator, which is falsy, has no PSF."""
        columns = (column for column in product(*self.choices) if all(column))
        return [x for column in columns for x in islice(permutations(column), self.share.first, None, self.share.step)]

    def orders(self) -> Iterator[tuple[Order, int]]:
        orders = islice(permutations(range(len(self))), self.share.first, None, self.share.step)
        return ((order, sign(order, self.fermionic)) for order in orders)

    def select(self, legs: Sequence[int]) -> Legs:
        """The full correlator of some legs, in the given order."""
        choices, fermionic, widths = zip(*((self.choices[i], self.fermionic[i], self.widths[i]) for i in legs))
        return Legs(self.spectra, choices, fermionic, widths, False)

    def means(self, leg: int) -> np.ndarray:
        return np.array([self.spectra.expectation(operator) if operator else 0 for operator in self.choices[leg]])

    def factorizations(self) -> Iterator[tuple[list[Order], int]]:
        """The products of full correlators that turn this one into its cumulant, with their coefficients."""
        for groups in partitions(tuple(range(len(self)))):
            if len(groups) > 1 and not any(sum(self.fermionic[i] for i in group) % 2 for group in groups):
                count = len(groups) - 1
                yield groups, (-1) ** count * factorial(count) * sign(sum(groups, ()), self.fermionic)

    def columns(self, order: Order) -> np.ndarray:
        """Where the columns belong if they were laid out with the legs in this order."""
        return np.arange(prod(self.shape)).reshape(self.shape).transpose(order).ravel()

    def parts(self, order: Order) -> Iterator[tuple[Part, Columns]]:
        """The PSFs in this order as a sum of parts, each with the columns that it holds."""
        if not isinstance(self.spectra, Lehmann):
            yield from self._grids(order)
            return
        ordered, columns = self.select(order), self.columns(order)
        if len(self) > 2:
            yield from ((path, columns) for path in ordered.paths())
        elif peaks := list_peaks(ordered.paths()):
            yield peaks, columns
        if self.connected:
            for groups, coefficient in ordered.factorizations():
                where = columns[ordered.columns(sum(groups, ()))]
                yield from ((peaks, where) for peaks in ordered.disconnected(groups, coefficient))

    def _grids(self, order: Order) -> Iterator[tuple[BinnedPSF, Columns]]:
        if len(self) == 4 and self.connected and isinstance(self.spectra, Stacked):
            products = {i: tuple(x[leg] for leg in order) for i, x in enumerate(product(*self.choices)) if all(x)}
            nodes, allowed, cubes = self.spectra.connected_psfs(list(products.values()))
            if allowed:
                present = slice(None) if len(allowed) == prod(self.shape) else np.array(list(products))[allowed]
                yield BinnedPSF((nodes,) * 3, cubes), present
            return
        groups: dict[tuple[bytes, ...], tuple[tuple[np.ndarray, ...], dict[int, np.ndarray]]] = {}
        for column, operators in enumerate(product(*self.choices)):
            for peaks in self.spectra.psf(tuple(operators[i] for i in order), self.connected) if all(operators) else ():
                _, weights = groups.setdefault(tuple(e.tobytes() for e in peaks.energies), (peaks.energies, {}))
                weights[column] = weights[column] + peaks.weights if column in weights else peaks.weights
        while groups:
            _, (energies, weights) = groups.popitem()
            columns = slice(None) if len(weights) == prod(self.shape) else np.array(list(weights))
            yield BinnedPSF(energies, np.stack([weights.pop(column) for column in list(weights)])), columns

    def paths(self) -> Iterator[Path]:
        assert isinstance(self.spectra, Lehmann)
        return (Path(*fields) for fields in self.spectra.paths(self.choices))

    def disconnected(self, groups: list[Order], coefficient: int) -> Iterator[PeakList]:
        """The product of the groups' PSFs: on each axis their energies add up."""
        factors = []
        for group in groups:
            if len(group) == 1:
                peaks: PeakList | None = PeakList(np.zeros((0, 1)), self.means(group[0])[None])
            else:
                peaks = list_peaks(self.select(group).paths())
            if peaks is None or not peaks.weights.any():
                return
            passed = np.searchsorted(group, np.arange(len(self) - 1), "right")
            factors.append(PeakList(np.pad(peaks.energies, ((1, 1), (0, 0)))[passed], peaks.weights))
        counts = [len(peaks.weights) for peaks in factors]
        for some in blocks(np.arange(prod(counts)), prod(self.shape)):
            energies, weights = np.zeros((len(self) - 1, len(some))), np.full((len(some), 1), float(coefficient))
            for factor, picks in zip(factors, np.unravel_index(some, counts)):
                energies += factor.energies[:, picks]
                weights = (weights[:, :, None] * factor.weights[picks, None]).reshape(len(some), -1)
            yield PeakList(energies, weights)


def sign(order: Order, fermionic: Sequence[bool]) -> int:
    """Minus one for each exchange of two fermionic legs."""
    return (-1) ** sum(a > b for a, b in combinations([i for i in order if fermionic[i]], 2))


def partitions(items: Order) -> Iterator[list[Order]]:
    """All ways to divide the items into groups, which keep their order."""
    if not items:
        yield []
        return
    for groups in partitions(items[1:]):
        yield [items[:1], *groups]
        for i, group in enumerate(groups):
            yield [items[:1] + group, *groups[:i], *groups[i + 1 :]]
