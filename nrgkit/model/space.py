"""Operators as matrices on the Fock space of a few flavours, local spins and bosonic modes."""

from collections.abc import Iterable
from math import prod

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.operators import Flavour, LocalSpin, Mode, Operator, Term


class FockSpace:
    """Bit i of a state's index is the occupation of flavour i. Then come each spin's S - m and each mode's level."""

    def __init__(
        self, flavours: Iterable[Flavour], spins: Iterable[LocalSpin] = (), modes: Iterable[Mode] = ()
    ) -> None:
        self.flavours, self.spins, self.modes = tuple(flavours), tuple(spins), tuple(modes)
        self.size = 2 ** len(self.flavours) * prod(local.twice_S + 1 for local in self.spins)
        self.size *= prod(mode.levels for mode in self.modes)

    def check_contains(self, operator: Operator) -> None:
        for flavour in operator.flavours.difference(self.flavours):
            known = ", ".join(f"({f})" for f in self.flavours) or "none"
            raise InputError(f"the model has no flavour ({flavour}); its flavours are {known}")
        for local in operator.spins.difference(self.spins):
            raise InputError(f"the model has no local spin with S = {local.twice_S / 2:g} on site {local.site}")
        for mode in operator.modes.difference(self.modes):
            raise InputError(f"the model has no {mode}; its modes are {', '.join(map(str, self.modes)) or 'none'}")

    def levels_of(self, mode: Mode) -> np.ndarray:
        """The level of a mode in each basis state."""
        return np.arange(self.size) // self._stride(mode) % mode.levels

    def elements(self, operator: Operator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values of the matrix; repeated positions add up. Values are real where they can be."""
        self.check_contains(operator)
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, complex)]
        for term, coefficient in operator.terms.items():
            targets, amplitudes = self._apply(term)
            (sources,) = np.nonzero(amplitudes)
            rows.append(targets[sources])
            columns.append(sources)
            values.append(coefficient * amplitudes[sources])
        joined = np.concatenate(values)
        return np.concatenate(rows), np.concatenate(columns), joined if joined.imag.any() else joined.real

    def matrix(self, operator: Operator) -> np.ndarray:
        rows, columns, values = self.elements(operator)
        matrix = np.zeros((self.size, self.size), values.dtype)
        np.add.at(matrix, (rows, columns), values)
        return matrix

    def _stride(self, mode: Mode) -> int:
        return FockSpace(self.flavours, self.spins, self.modes[: self.modes.index(mode)]).size

    def _apply(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """Where the term sends each basis state, and with which amplitude."""
        states, amplitudes = np.arange(self.size), np.ones(self.size)
        for mode, creates in reversed(term.bosons):
            upper = self.levels_of(mode)[states] + creates  # the higher of the two levels that the factor joins
            amplitudes = amplitudes * np.sqrt(upper) * (upper < mode.levels)
            states = np.where(amplitudes != 0, states + (1 if creates else -1) * self._stride(mode), states)
        for local, axis in reversed(term.spins):
            stride = FockSpace(self.flavours, self.spins[: self.spins.index(local)]).size
            S = local.twice_S / 2
            m = S - states // stride % (local.twice_S + 1)
            step = {"+": 1, "-": -1, "z": 0}[axis]
            amplitudes = amplitudes * (np.sqrt(S * (S + 1) - m * (m + step)) if step else m)
            states = np.where(amplitudes != 0, states - step * stride, states)
        for creates, flavour in reversed(term.fermions()):
            bit = 1 << self.flavours.index(flavour)
            signs = np.where(np.bitwise_count(states & (bit - 1)) % 2, -1, 1)
            amplitudes = amplitudes * signs * ((states & bit == 0) == creates)
            states = states ^ bit
        return states, amplitudes
