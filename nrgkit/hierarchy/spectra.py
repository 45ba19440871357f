"""What the kernels see of a hierarchy: means and connected correlators of any local operators."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from nrgkit.hierarchy.correlators import Charges, Correlators
from nrgkit.hierarchy.local import added
from nrgkit.hierarchy.problem import Problem, Truncation, refusal
from nrgkit.hierarchy.reduced import Insertion, Term
from nrgkit.hierarchy.reduction import Reduction
from nrgkit.model.operators import Operator
from nrgkit.parallel import Workers
from nrgkit.psf.container import PSF, Combinations
from nrgkit.version import __version__


class HierarchySpectra:
    """The reduced `terms` are built when first needed, with errors well below the `tolerance`.

    With `few_points`, four-point functions are solved for at each point instead.
    """

    def __init__(
        self, problem: Problem, truncation: Truncation, tolerance: float, workers: Workers, few_points: bool = False
    ) -> None:
        self.problem, self.truncation, self.tolerance, self.T = problem, truncation, tolerance, problem.T
        self.terms: dict[Charges, Term] = {}
        self._workers, self._few_points = workers, few_points

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.problem.generator(self.truncation), self.problem.scales, self.tolerance)

    @cached_property
    def means(self) -> np.ndarray:
        """Of the neutral monomials."""
        return self.reduction.means

    @cached_property
    def fingerprint(self) -> bytes:
        model = self.problem.model
        samples = model.hybridization(1j * self.T + self.problem.scales.frequencies(np.linspace(-1, 1, 101)))
        settings = __version__, model.hamiltonian, model.flavours, self.T, self.truncation, self.tolerance
        return repr(settings).encode() + samples.tobytes()

    def share_work(self, other: HierarchySpectra) -> None:
        """Take over what other spectra have solved for, if they have the same truncation."""
        if other.truncation == self.truncation and "reduction" in vars(other):
            self.reduction = other.reduction

    def expectation(self, operator: Operator) -> complex:
        basis = self.problem.basis
        return basis.constant(operator) + np.sum(basis.coefficients(operator).get(basis.neutral, 0) * self.means)

    def prepare(self, products: Iterable[tuple[Operator, ...]]) -> None:
        basis, orders = self.problem.basis, set[Charges]()
        for operators in products:
            if len(operators) > 4:
                raise refusal(f"gives correlators of up to four operators, not {len(operators)}")
            orders.update(product(*map(basis.coefficients, operators)))
        needed = {term for order in orders if not any(added(*order)) for term in self._correlators.needs(order)}
        missing = sorted(needed - self.terms.keys(), key=lambda charges: (len(charges), charges))
        # Fewer legs cost little beyond the expansions of the outer legs, which every worker needs.
        shared = [charges for charges in missing if len(charges) == 4]
        for charges in missing[: len(missing) - len(shared)]:
            self._term(charges)
        if shared:
            self.terms.update(zip(shared, self._workers.map("reduced models", self._term, shared)))

    def psf(self, operators: tuple[Operator, ...], connected: bool) -> PSF:
        raise refusal("has no partial spectral functions")

    def connected(self, legs: Sequence[Combinations], time_reversed: bool = False) -> np.ndarray:
        if time_reversed and self.problem.model.levels.imag.any():
            raise refusal("reaches these Matsubara frequencies by time reversal, which needs a real Hamiltonian")
        total = np.zeros((len(legs[0].index), *(leg.rows.shape[1] for leg in legs)), complex)
        for insertions in product(*(self._insertions(leg, time_reversed) for leg in legs)):
            if not any(added(*(each.charge for each in insertions))):
                total += self._correlators.connected(insertions)
        return total

    @property
    def _correlators(self) -> Correlators:
        return Correlators(self.problem.basis, self._term, self.reduction.four if self._few_points else None)

    def _insertions(self, leg: Combinations, time_reversed: bool) -> list[Insertion]:
        """One for each charge that the leg's operators can add."""
        parts, insertions = [self.problem.basis.coefficients(operator) for operator in leg.operators], []
        for charge in sorted(set().union(*parts)):
            zeros = np.zeros(len(self.problem.basis.monomials[charge]))
            matrix = np.array([part.get(charge, zeros) for part in parts])
            rows = (matrix.conj() if time_reversed else matrix).T @ leg.rows
            insertions.append(Insertion(charge, leg.w, leg.index, rows.reshape(*rows.shape[:2], -1)))
        return insertions

    def _term(self, charges: Charges) -> Term:
        if charges not in self.terms:
            arrays = self._workers.steps.result(
                lambda: self.fingerprint + repr(charges).encode(), lambda: self.reduction.term(charges).to_arrays()
            )
            self.terms[charges] = Term.from_arrays(arrays)
        return self.terms[charges]
