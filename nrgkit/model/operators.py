"""Polynomials in the fermion, spin and boson operators of an impurity.

Fermion operators are kept in normal order, so equal operators compare equal and commutators simplify by themselves.
The factors of a spin or of a mode stay in the order given. A mode has a highest level, on which [b, b+] is not 1, so
only then is every product that of the matrices which are diagonalized.
"""

from __future__ import annotations

import cmath
import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from numbers import Complex
from typing import Any, NamedTuple

import numpy as np

from nrgkit.errors import InputError, integer, plain, positive

SPINS = ("up", "dn")
MAX_ORBITAL = 999
MAX_LEVELS = 1024  # of a mode: with one orbital, they fill the largest impurity
ROUNDING = 1e-14  # a sum this much smaller than its terms is a cancellation


class Flavour(NamedTuple):
    name: str
    orbital: int = 0

    def order(self) -> tuple[int, int, str]:
        """Sorts flavours as (up, 0), (dn, 0), spinless ones of orbital 0, (up, 1), ..."""
        return self.orbital, SPINS.index(self.name) if self.name in SPINS else len(SPINS), self.name

    def __str__(self) -> str:
        return json.dumps(self.name, ensure_ascii=False) + (f", {self.orbital}" if self.orbital else "")


FlavourLike = str | tuple[str, int]


class Fermion(NamedTuple):
    """The creator or the annihilator of a flavour: a row of a matrix in Nambu space."""

    creates: bool
    flavour: Flavour

    @property
    def operator(self) -> Operator:
        return c_dag(self.flavour) if self.creates else c(self.flavour)

    def dag(self) -> Fermion:
        return Fermion(not self.creates, self.flavour)


def spinor(flavours: Iterable[Flavour], nambu: bool = False) -> tuple[Fermion, ...]:
    """Their annihilators. In Nambu space, spin down has its creator instead."""
    return tuple(Fermion(nambu and flavour.name == "dn", flavour) for flavour in flavours)


class LocalSpin(NamedTuple):
    site: int
    twice_S: int


class Mode(NamedTuple):
    """A harmonic oscillator, cut off after its lowest `levels` states."""

    number: int
    levels: int

    def __str__(self) -> str:
        return f"boson({self.levels}, {self.number})" if self.number else f"boson({self.levels})"


class Term(NamedTuple):
    """Creators, annihilators, spin operators ("+", "-" or "z"), and bosons (True for b+); each group is sorted."""

    creators: tuple[Flavour, ...] = ()
    annihilators: tuple[Flavour, ...] = ()
    spins: tuple[tuple[LocalSpin, str], ...] = ()
    bosons: tuple[tuple[Mode, bool], ...] = ()

    def fermions(self) -> tuple[tuple[bool, Flavour], ...]:
        """(is a creator, flavour) of each factor from left to right."""
        return tuple((True, f) for f in self.creators) + tuple((False, f) for f in self.annihilators)

    @property
    def has_only_fermions(self) -> bool:
        return not (self.spins or self.bosons)

    def quanta(self, mode: Mode) -> int:
        """How many quanta it adds to a mode."""
        return self.bosons.count((mode, True)) - self.bosons.count((mode, False))

    def __str__(self) -> str:
        factors = [f"{'c_dag' if creates else 'c'}({flavour})" for creates, flavour in self.fermions()]
        factors += [f'spin("{axis}", {local.twice_S / 2:g}, {local.site})' for local, axis in self.spins]
        factors += [f"{mode}.dag()" if creates else str(mode) for mode, creates in self.bosons]
        return " * ".join(factors) or "1"


def as_flavour(flavour: FlavourLike) -> Flavour:
    name, orbital = flavour if isinstance(flavour, tuple) and len(flavour) == 2 else (flavour, 0)
    if not isinstance(name, str) or not name:
        raise InputError(f'a flavour is a name such as "up" or a pair such as ("up", 1), not {flavour!r}')
    return Flavour("dn" if name == "down" else name, integer("an orbital", orbital, 0, MAX_ORBITAL))


class Operator:
    """An immutable polynomial in `c`, `c_dag`, `n`, `spin` and `boson`, made with `+ - * / **` and numbers.

    Equal operators compare equal. One remembers its flavours, spins and modes even where their coefficients vanish.

    Examples
    --------
    >>> hop = nk.c_dag("up") * nk.c("dn")
    >>> hop * hop.dag() == nk.n("up") * (1 - nk.n("dn"))
    True
    """

    __array_ufunc__ = None  # makes `numpy_scalar * operator` an Operator

    def __init__(
        self,
        terms: Mapping[Term, complex],
        flavours: Iterable[Flavour] = (),
        spins: Iterable[LocalSpin] = (),
        modes: Iterable[Mode] = (),
    ) -> None:
        if not all(map(cmath.isfinite, terms.values())):
            raise InputError("a coefficient of an operator is NaN or infinite")
        self.terms = {term: complex(value) for term, value in terms.items() if value != 0}
        self.flavours = frozenset(flavours).union(*(term.creators + term.annihilators for term in terms))
        self.spins = frozenset(spins).union(local for term in terms for local, _ in term.spins)
        self.modes = frozenset(modes).union(mode for term in terms for mode, _ in term.bosons)

    def dag(self) -> Operator:
        """The adjoint."""
        return _collect(
            (
                (ordered, sign * value.conjugate())
                for term, value in self.terms.items()
                for ordered, sign in _normal_order(
                    tuple((not creates, flavour) for creates, flavour in reversed(term.fermions())),
                    tuple((local, {"+": "-", "-": "+", "z": "z"}[axis]) for local, axis in reversed(term.spins)),
                    tuple((mode, not creates) for mode, creates in reversed(term.bosons)),
                )
            ),
            self,
        )

    @property
    def is_fermionic(self) -> bool:
        """Whether the operator changes fermion parity; raises if it has no definite parity."""
        parities = {len(term.fermions()) % 2 for term in self.terms}
        if len(parities) > 1:
            raise InputError(f"{self} has no definite fermion parity: it mixes odd and even terms")
        return parities == {1}

    def __add__(self, other: Operator | complex) -> Operator:
        if not isinstance(plain(other), Operator | Complex):
            return NotImplemented
        return total([self, other])

    def __mul__(self, other: Operator | complex) -> Operator:
        if not isinstance(plain(other), Operator | Complex):
            return NotImplemented
        other = as_operator(other)
        products = (
            (term, sign * a * b)
            for left, a in self.terms.items()
            for right, b in other.terms.items()
            for term, sign in _normal_order(
                left.fermions() + right.fermions(), left.spins + right.spins, left.bosons + right.bosons
            )
        )
        return _collect(products, self, other)

    def __pow__(self, exponent: int) -> Operator:
        power = Operator({Term(): 1}, self.flavours, self.spins, self.modes)
        for _ in range(integer("the power of an operator", exponent, 0, 64)):
            power = power * self
        return power

    def __radd__(self, number: complex) -> Operator:
        return self + number

    def __rmul__(self, number: complex) -> Operator:
        return self * number

    def __neg__(self) -> Operator:
        return self * -1

    def __sub__(self, other: Operator | complex) -> Operator:
        return self + -_coefficient(other)

    def __rsub__(self, number: complex) -> Operator:
        return -self + number

    def __truediv__(self, number: complex) -> Operator:
        return self * (1 / _coefficient(number))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        return " + ".join(f"{v if v.imag else v.real!r} * {term}" for term, v in sorted(self.terms.items())) or "0"


def as_operator(value: Operator | complex) -> Operator:
    if isinstance(value, Operator):
        return value
    if not isinstance(value := _coefficient(value), Complex):
        raise InputError(f"expected an operator built from c, c_dag, n, spin and boson, not {value!r}")
    return Operator({Term(): complex(value)})


def c(spin: FlavourLike, orbital: int = 0) -> Operator:
    """The annihilator of a flavour.

    Parameters
    ----------
    spin
        "up" and "dn" (or "down") are spin partners; any other name is a spinless flavour. Or a pair (name, orbital).
    orbital
        Counted from 0.

    Examples
    --------
    >>> nk.c("up") * nk.c_dag("up") == 1 - nk.n("up")
    True
    """
    if isinstance(spin, tuple) and orbital != 0:
        raise InputError(f"the orbital is given twice: in {spin!r} and as {orbital!r}")
    return Operator({Term(annihilators=(as_flavour(spin if isinstance(spin, tuple) else (spin, orbital)),)): 1})


def c_dag(spin: FlavourLike, orbital: int = 0) -> Operator:
    """The creator of a flavour.

    Parameters
    ----------
    spin, orbital
        As in `c`.

    Examples
    --------
    >>> nk.c_dag("up", 1) == nk.c("up", 1).dag()
    True
    """
    return c(spin, orbital).dag()


def n(spin: FlavourLike, orbital: int = 0) -> Operator:
    """The occupation number c+ c of a flavour.

    Parameters
    ----------
    spin, orbital
        As in `c`.

    Examples
    --------
    >>> nk.n("dn")
    1.0 * c_dag("dn") * c("dn")
    """
    return c_dag(spin, orbital) * c(spin, orbital)


def spin(axis: str, S: float = 0.5, site: int = 0) -> Operator:
    """A component of a local spin.

    Parameters
    ----------
    axis
        "x", "y", "z", "+" or "-".
    S
        Its size, a multiple of 1/2.
    site
        Tells several spins apart.

    Examples
    --------
    >>> nk.spin("x", S=1) + 1j * nk.spin("y", S=1) == nk.spin("+", S=1)
    True
    """
    twice_S = 2 * positive("the spin S", S)
    if not twice_S.is_integer():
        raise InputError(f"the spin S must be a multiple of 1/2, not {S}")
    parts = {"x": {"+": 0.5, "-": 0.5}, "y": {"+": -0.5j, "-": 0.5j}, "z": {"z": 1}, "+": {"+": 1}, "-": {"-": 1}}
    if axis not in parts:
        raise InputError(f'the axis of a spin is "x", "y", "z", "+" or "-", not {axis!r}')
    local = LocalSpin(integer("the site of a spin", site, 0, MAX_ORBITAL), int(twice_S))
    return Operator({Term(spins=((local, part),)): value for part, value in parts[axis].items()})  # type: ignore[attr-defined]


def boson(levels: int, mode: int = 0) -> Operator:
    """The annihilator b of a bosonic mode, such as a phonon or a photon. Its creator is `b.dag()`.

        b |k> = sqrt(k) |k - 1>,    k = 0, .., levels - 1

    Products are those of these matrices, so b b+ = 1 + b+ b holds on all levels but the highest, where b b+ = 0.

    Parameters
    ----------
    levels
        The number of states of the mode. A solver warns if the highest is occupied.
    mode
        Tells several modes apart.

    Examples
    --------
    >>> b = nk.boson(20)
    >>> round(nk.solve_exact(nk.Model(b.dag() * b), T=0.5).expectation(b.dag() * b), 5)  # 1 / (exp(2) - 1)
    0.15652
    """
    number = integer("the number of a mode", mode, 0, MAX_ORBITAL)
    return Operator({Term(bosons=((Mode(number, integer("the levels of a boson", levels, 2, MAX_LEVELS)), False),)): 1})


def occupation(mode: Mode) -> Operator:
    """b+ b."""
    return Operator({Term(bosons=((mode, True), (mode, False))): 1})


def total(operators: Iterable[Operator | complex]) -> Operator:
    """The sum, in time linear in the number of terms."""
    parts = [as_operator(operator) for operator in operators]
    return _collect((item for part in parts for item in part.terms.items()), *parts)


def commutator(a: Operator, b: Operator) -> Operator:
    """[a, b], or the anticommutator {a, b} if both are fermionic."""
    return a * b + b * a if a.is_fermionic and b.is_fermionic else a * b - b * a


def _coefficient(value: Any) -> Any:
    """Results come as complex 0-d arrays. The rounding in their imaginary part must not make a model complex."""
    number = plain(value)
    if isinstance(value, np.ndarray) and isinstance(number, complex) and abs(number.imag) <= 1e-12 * abs(number.real):
        return number.real
    return number


def _collect(terms: Iterable[tuple[Term, complex]], *parents: Operator) -> Operator:
    sums: dict[Term, complex] = {}
    sizes: dict[Term, float] = {}
    for term, value in terms:
        sums[term] = sums.get(term, 0) + value
        sizes[term] = max(sizes.get(term, 0), abs(value))
    return Operator(
        {term: 0 if abs(value) < ROUNDING * sizes[term] else value for term, value in sums.items()},
        (flavour for parent in parents for flavour in parent.flavours),
        (local for parent in parents for local in parent.spins),
        (mode for parent in parents for mode in parent.modes),
    )


def _normal_order(
    fermions: tuple[tuple[bool, Flavour], ...],
    spins: tuple[tuple[LocalSpin, str], ...],
    bosons: tuple[tuple[Mode, bool], ...],
) -> Iterator[tuple[Term, int]]:
    by_site = tuple(sorted(spins, key=lambda factor: factor[0]))  # stable: factors of one spin do not commute
    by_mode = tuple(sorted(bosons, key=lambda factor: factor[0]))
    for term, sign in _order_fermions(fermions):
        yield Term(term.creators, term.annihilators, by_site, by_mode), sign


@cache
def _order_fermions(factors: tuple[tuple[bool, Flavour], ...]) -> tuple[tuple[Term, int], ...]:
    for i in range(len(factors) - 1):
        left, right = factors[i : i + 2]
        if left == right:
            return ()
        if (not left[0], left[1].order()) > (not right[0], right[1].order()):
            before, after = factors[:i], factors[i + 2 :]
            swapped = tuple((term, -sign) for term, sign in _order_fermions((*before, right, left, *after)))
            return swapped + (_order_fermions(before + after) if left[1] == right[1] else ())
    creators = tuple(flavour for creates, flavour in factors if creates)
    return ((Term(creators, tuple(flavour for _, flavour in factors[len(creators) :])), 1),)
