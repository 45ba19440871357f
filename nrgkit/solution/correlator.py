"""Correlators of any operators, in all three formalisms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError
from nrgkit.estimators.self_energy import Formalism
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.delta_lines import disconnected_parts, fermi_line
from nrgkit.kernels.legs import Legs, Share
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import to_contour
from nrgkit.model.operators import Operator
from nrgkit.solution.frequencies import matsubara_points, real_points
from nrgkit.solution.result import Products, Result

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver


class Correlator(Result):
    """G[O1, .., Ol]. Its methods take the frequencies of all operators but the last, and broadcast them together.

        G(w_1, ..) = (-i)^(l-1) int dt_1 .. dt_(l-1) exp(i sum_j w_j t_j) <T O1(t_1) .. Ol(0)>

    In imaginary time the prefactor is (-1)^(l-1).

    Examples
    --------
    >>> atom = nk.solve_exact(nk.anderson(U=1.0), T=0.01)
    >>> curie = atom.susceptibility((nk.n("up") - nk.n("dn")) / 2).matsubara(0)
    >>> print(curie.real.round(6))  # 1 / 4T
    25.0
    """

    def __init__(self, solver: Solver, operators: Sequence[Operator], connected: bool, factor: int = 1) -> None:
        super().__init__(solver, len(operators))
        if len(operators) < 2:
            raise InputError("a correlator needs at least two operators; for one, use expectation")
        fermionic = tuple(operator.is_fermionic for operator in operators)
        if sum(fermionic) % 2 and all(operators):
            raise InputError(f"a correlator needs an even number of fermionic operators, not {sum(fermionic)}")
        choices = tuple((operator,) for operator in operators)
        self._legs = Legs(solver.spectra, choices, fermionic, (1,) * len(operators), bool(connected))
        self._factor = factor

    def matsubara(self, *indices: ArrayLike) -> np.ndarray:
        """On the Matsubara axis.

        Parameters
        ----------
        *indices
            n stands for (2n + 1) pi T at a fermionic operator, and m for 2m pi T at a bosonic one.
        """
        return self._evaluate(self._matsubara(), matsubara_points(indices, self._legs.fermionic[:-1]))

    def time_ordered(self, *w: ArrayLike, broadening: Broadening | None = None, choice: str = "i") -> np.ndarray:
        """In the zero-temperature formalism.

        Parameters
        ----------
        *w, broadening
            As in `keldysh`.
        choice
            Factor j of the kernel has l - j times the width of the broadening with "i", and j times with "ii".
        """
        return self._evaluate(self._time_ordered(broadening, choice), self._frequencies(w))

    def keldysh(self, *w: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """As [..., k1, .., kl]. For two points [1, 0] is retarded, [0, 1] advanced and [1, 1] the Keldysh component.

        Parameters
        ----------
        *w
            Real frequencies.
        broadening
            The line shape; by default the solution's.
        """
        return self._evaluate(self._keldysh(broadening), self._frequencies(w))

    def contour(self, *w: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """As [..., c1, .., cl], with 0 for the forward and 1 for the backward branch.

        Parameters
        ----------
        *w, broadening
            As in `keldysh`.
        """
        return to_contour(self.keldysh(*w, broadening=broadening), self.points)

    def retarded(self, *w: ArrayLike, broadening: Broadening | None = None) -> np.ndarray:
        """The continuation of the Matsubara function in which the first operator has the latest time.

        Parameters
        ----------
        *w, broadening
            As in `keldysh`.
        """
        keldysh = self.keldysh(*w, broadening=broadening)
        components = keldysh.reshape(*keldysh.shape[: -self.points], 2, 2 ** (self.points - 1))
        return 2 ** (self.points / 2 - 1) * components[..., 1, 0]

    def _frequencies(self, w: Sequence[ArrayLike]) -> np.ndarray:
        if any(isinstance(argument, Broadening) for argument in w):
            raise InputError("a correlator takes its broadening by name: write broadening=")
        return real_points(w, self.points - 1)

    @property
    def _definition(self) -> str:
        operators = ", ".join(repr(operator) for (operator,) in self._legs.choices)
        return f"{'-' * (self._factor < 0)}G[{operators}]{', connected' * self._legs.connected}"

    def products(self) -> Products:
        return self._legs.products()

    def _evaluate(self, formalism: Formalism, arguments: np.ndarray) -> np.ndarray:
        w = np.concatenate([arguments, -arguments.sum(0, keepdims=True)])

        legs, run = self._legs, None if isinstance(formalism, Matsubara) else formalism.run
        lines = run if len(legs) > 2 and not legs.connected else None

        def evaluate(chunk: np.ndarray, share: Share) -> np.ndarray:
            values = formalism.evaluate(replace(legs, share=share, connected=legs.connected or bool(lines)), chunk)
            if lines and share.first == 0:
                line = partial(fermi_line, width=lines.delta_width)
                values += disconnected_parts(formalism.evaluate, legs, chunk, formalism.branches, line)
            return self._factor * values

        return self._in_chunks(evaluate, formalism, w, [self._legs])
