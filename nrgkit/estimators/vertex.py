"""Amputated correlators: by dividing the legs out, or by the symmetric estimator (Lihm et al., arXiv:2310.12098).

The estimator applies the equation of motion to every leg. It is a sum over all ways to merge the legs into groups,

    F = sum over partitions of sign * Gc[Q_group, ..],      Q_(i, j, ..) = +-[d_i, [d_j, .. H_int]],

with graded commutators, a minus sign for each creator, and the sign of the permutation of the legs. A leg on its own
is dressed, q - Sigma d. A single group is an expectation value: the bare vertex. For four legs, two pairs give the
asymptotic class K1, and one pair gives K2. Three merged legs contribute only beyond two-body interactions.

A three-point vertex has a bosonic probe as its last leg. That leg is not amputated; in its group it replaces H_int.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from nrgkit.estimators.selection import SelectionRules
from nrgkit.estimators.self_energy import Formalism, two_point
from nrgkit.kernels import direct
from nrgkit.kernels.factors import PartialSums, distinct_points, distinct_sums
from nrgkit.kernels.legs import Legs, Order, Share, partitions, sign
from nrgkit.kernels.matsubara import Matsubara
from nrgkit.kernels.real import Keldysh, TimeOrdered
from nrgkit.model.operators import Fermion, Operator, commutator
from nrgkit.psf.container import Direct, Spectra

IN_CACHE = 512  # points that are dressed at once


@dataclass(frozen=True)
class Line:
    """An amputated leg: a row d of G, or d+ if it `creates`. In Nambu space d itself may be a creator.

    The estimator too divides a `divided` leg out, and never merges it.
    """

    row: Fermion
    creates: bool
    divided: bool = False

    @property
    def operator(self) -> Operator:
        return (self.row.dag() if self.creates else self.row).operator

    def derivative(self, operator: Operator) -> Operator:
        return (-1 if self.creates else 1) * commutator(self.operator, operator)


@dataclass(frozen=True)
class Diagram:
    """One term of a vertex: the legs' groups, and the correlator that has a leg for each group."""

    groups: tuple[Order, ...]
    sign: int
    legs: Legs


def share_of(diagrams: Sequence[Diagram], share: Share) -> list[Diagram]:
    """Diagrams with four legs cost the most, and are split by their orders. The others are dealt out whole."""
    split = [replace(each, legs=replace(each.legs, share=share)) for each in diagrams if len(each.groups) == 4]
    return split + [each for each in diagrams if len(each.groups) < 4][share.first :: share.step]


class Amputated:
    """One component of a vertex, as a sum of diagrams with a dressing on each unmerged leg."""

    def __init__(
        self,
        spectra: Spectra[Operator],
        interaction: Operator,
        rules: SelectionRules,
        lines: Sequence[Line],
        probe: Operator | None,
        estimator: bool,
    ) -> None:
        self._spectra, self._lines, self._estimator = spectra, lines, estimator
        self._count = len(lines) + (probe is not None)
        self._dressings: list[Legs] = []
        for line in lines:
            d = tuple(Line(row, line.creates).operator for row in rules.partners(line.row))
            choices = (line.derivative(interaction), *d) if estimator and not line.divided else d
            widths = (1, self._count - 1)
            self._dressings.append(Legs(spectra, (choices, tuple(op.dag() for op in d)), (True, True), widths, False))
        everything = tuple(range(self._count))
        divisions: Iterable[list[Order]] = partitions(everything) if estimator else [[(i,) for i in everything]]
        alone = {(i,) for i, line in enumerate(lines) if line.divided}
        diagrams = (self._diagram(groups, interaction, probe) for groups in divisions if alone.issubset(groups))
        self.diagrams = [diagram for diagram in diagrams if diagram]

    def products(self, diagrams: Sequence[Diagram]) -> list[tuple[Operator, ...]]:
        """The PSFs that some of the diagrams need."""
        correlators = [diagram.legs for diagram in diagrams if len(diagram.groups) > 1]
        correlators += [self._dressings[i] for i in self._dressed(diagrams)]
        return [operators for legs in correlators for operators in legs.products()]

    def evaluate(self, diagrams: Sequence[Diagram], formalism: Formalism, w: np.ndarray) -> np.ndarray:
        """Their sum at w[leg, point] as [point, k1, .., kl]; only Keldysh indices have more than one value."""
        dressings = {i: self._dressing(i, formalism, w[i]) for i in self._dressed(diagrams)}
        total = np.zeros((*[formalism.branches] * self._count, w.shape[1]), complex)
        partial_sums = PartialSums(w)
        for diagram in diagrams:
            # A diagram with merged legs depends on fewer frequencies, so it has far fewer distinct points.
            distinct, where = distinct_points(
                [partial_sums[frozenset(group)] for group in diagram.groups[1:]], w.shape[1]
            )
            matrices = {leg: rows.take(index[distinct], -1) for leg, (rows, index) in dressings.items()}
            total += self._term(diagram, formalism, w[:, distinct], matrices).take(where, -1)
        return np.moveaxis(total, -1, 0)

    def _term(
        self, diagram: Diagram, formalism: Formalism, w: np.ndarray, dressings: dict[int, np.ndarray]
    ) -> np.ndarray:
        """One diagram as [k1, .., kl, point]. With the points last, the small matrices act on long rows."""
        groups, size, points = diagram.groups, formalism.branches, w.shape[1]
        sums = np.array([w[list(group)].sum(0) for group in groups])
        matrices = []  # turn each group's (choice, k) into the indices of its legs
        for group in groups:
            junction = _junction(size, len(group), group[-1] < len(self._lines))[..., None]
            matrix = dressings[group[0]] if self._is_dressed(group) else junction
            matrices.append(np.broadcast_to(matrix, (*matrix.shape[:2], points)))
        if len(groups) == 1:  # the correlator of one operator is its mean on both branches
            values = _transformed((diagram.legs.means(0) * np.sqrt(size) * np.eye(size)[-1])[:, None], matrices)
        elif isinstance(formalism, Matsubara):
            values = formalism.dressed(diagram.legs, sums, [matrix[0].T for matrix in matrices])
        elif isinstance(formalism, Keldysh) and isinstance(self._spectra, Direct):
            values = np.moveaxis(direct.dressed(diagram.legs, sums, matrices), 0, -1)
        else:
            values = formalism.evaluate(diagram.legs, sums).reshape(points, *diagram.legs.shape, *[size] * len(groups))
            paired = (axis for i in range(len(groups)) for axis in (1 + i, 1 + len(groups) + i))
            values = _transformed(values.transpose(*paired, 0), matrices)
        return diagram.sign * values.reshape(*[size] * self._count, points).transpose(*np.argsort(sum(groups, ())), -1)

    def _diagram(self, groups: list[Order], interaction: Operator, probe: Operator | None) -> Diagram | None:
        fermionic = [i < len(self._lines) for i in range(self._count)]
        choices = []
        for group in groups:
            if self._is_dressed(group):
                choices.append(self._dressings[group[0]].choices[0])
                continue
            merged = interaction if probe is None or fermionic[group[-1]] else probe
            for i in reversed(group):
                merged = self._lines[i].derivative(merged) if fermionic[i] else merged
            choices.append((merged,))
        # A dressed leg is orthogonal to every d, by the definition of Sigma.
        orthogonal = (
            len(groups) == 2
            and any(self._is_dressed(group) and not self._lines[group[0]].divided for group in groups)
            and any(
                _is_linear(operators[0]) for group, operators in zip(groups, choices) if not self._is_dressed(group)
            )
        )
        if orthogonal or not all(operators[0] for operators in choices):
            return None
        parities = tuple(sum(fermionic[i] for i in group) % 2 == 1 for group in groups)
        legs = Legs(self._spectra, tuple(choices), parities, tuple(map(len, groups)), True)
        return Diagram(tuple(groups), sign(sum(groups, ()), fermionic), legs)

    def _is_dressed(self, group: Order) -> bool:
        return len(group) == 1 and group[0] < len(self._lines)

    def _dressed(self, diagrams: Sequence[Diagram]) -> list[int]:
        return sorted({group[0] for diagram in diagrams for group in diagram.groups if self._is_dressed(group)})

    def _dressing(self, leg: int, formalism: Formalism, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[k of the vertex, (choice, k), distinct frequency], and the frequency of each point.

        It is X (1, -G[q, d+] G^-1) for the estimator, and else a row of G^-1.
        The leg's own operator stands first, which for a creator gives minus the transpose of the usual G.
        """
        size, partial_sum = formalism.branches, distinct_sums(w[None])
        legs, line = self._dressings[leg], self._lines[leg]
        if self._estimator and not line.divided:
            sides = (
                formalism.beside_zero(partial_sum.values)
                if isinstance(formalism, TimeOrdered)
                else [partial_sum.values]
            )
            samples = [two_point(formalism, legs, side) for side in sides]
            sigma = np.mean([each[:, :size] @ np.linalg.inv(each[:, size:]) for each in samples], 0)
            rows = np.concatenate([np.broadcast_to(np.eye(size), (len(sigma), size, size)), -sigma], 2)[:, ::-1]
        else:
            start, matrices = (
                size * legs.choices[0].index(line.operator),
                two_point(formalism, legs, partial_sum.values),
            )
            rows = (-1 if line.creates else 1) * np.linalg.inv(matrices)[:, start : start + size]
        return np.moveaxis(rows, 0, -1), partial_sum.index


def _transformed(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product of the matrices [row, column, point] times values[.., point], as [rows, point]."""
    entries = [np.argwhere(matrix.any(-1)).tolist() for matrix in matrices]
    parts = []
    for start in range(0, values.shape[-1], IN_CACHE):
        some = slice(start, start + IN_CACHE)
        part, done = np.ascontiguousarray(values[..., some]), 1
        for matrix, nonzero in zip(matrices, entries):
            source = part.reshape(done, matrix.shape[1], -1, part.shape[-1])
            part = np.zeros((done, len(matrix), *source.shape[2:]), complex)
            for row, column in nonzero:
                part[:, row] += matrix[row, column, some] * source[:, column]
            done *= len(matrix)
        parts.append(part.reshape(done, -1))
    return np.concatenate(parts, -1)


def _is_linear(operator: Operator) -> bool:
    return all(len(term.fermions()) == 1 and term.has_only_fermions for term in operator.terms)


@cache
def _junction(branches: int, merged: int, interacts: bool) -> np.ndarray:
    """[k of the legs, k of their group]. All sit on one branch, and H_int has a minus sign on the backward one."""
    if branches == 1:
        return np.ones((1, 1))
    indices = np.array(list(product((0, 1), repeat=merged + 1)))
    even = ((1 - indices).sum(1) + interacts) % 2 == 0
    return even.reshape(-1, 2) * 2 ** ((1 - merged) / 2)
