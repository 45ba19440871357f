"""The resolvent between the late and the early pair of a four-point function.

A pair's vector depends on two frequencies, so the resolvent acts on hundreds of directions. But few of the states that
the early pair reaches are also seen by the late one. Balanced truncation keeps just those. It takes them from the
overlaps of solutions on either side at sampled frequencies (balanced proper orthogonal decomposition). Every new
round of samples first tests the poles that the earlier ones give.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nrgkit.errors import AccuracyWarning
from nrgkit.hierarchy.local import Charge, added
from nrgkit.hierarchy.reduced import Expansion, Insertion, Term
from nrgkit.hierarchy.sides import Side

PER_FREQUENCY = 4  # samples on each side, which give 16 values to test
FIRST_FREQUENCIES, GROWTH = 16, 0.3  # of the first round, and the share that each further one adds
MOST_SAMPLES = 1500
POLES_PER_SAMPLE = 0.4  # more would fit the chance in the samples, and some of them would be unstable
SOLVE_TOLERANCE = 3e-3  # the error of the term is the product of those on the two sides


class Round(NamedTuple):
    """Each is [state, sample]; `images` are L times the solutions."""

    sources: np.ndarray
    solutions: np.ndarray
    images: np.ndarray


def reduce_middle(sides: tuple[Side, Side], charges: tuple[Charge, ...], tolerance: float) -> Term:
    """The term of four legs with these charges. Its error is below `tolerance` times its largest value."""
    late, early, scales = _Samples(sides[0], *charges[:2]), _Samples(sides[1], *charges[2:]), sides[0].scales
    random = np.random.default_rng(0)
    overlaps = np.zeros((2, 0, 0), complex)  # late^T early, and late^T L early
    error, largest = np.inf, 0.0
    while error > tolerance and (known := overlaps.shape[1]) < MOST_SAMPLES:
        count = max(FIRST_FREQUENCIES, 8 * round(GROWTH * known / PER_FREQUENCY / 8))
        w = scales.quantiles((np.arange(count) + random.random()) / count)
        left, right = late.draw(w, random), early.draw(w, random)
        rows, columns = np.array([*map(early.overlaps, left)]), np.array([*map(late.overlaps, right)])
        # Halfway between an absolute error and one relative to the fall of a resolvent: the samples carry the square.
        weights = (np.abs(w[:, None, None]) + scales.narrowest) ** -0.5
        exact = weights * _exact(left, right, w)
        largest = max(largest, np.abs(exact).max())
        if known:
            to_late, poles, to_early = _balanced(overlaps)
            outputs, inputs = (x.reshape(count, PER_FREQUENCY, -1) for x in (rows[0] @ to_early, columns[0] @ to_late))
            error = np.abs(weights * outputs / (w[:, None, None] - poles) @ inputs.mT - exact).max() / largest
        corner = np.array([left.solutions.T @ right.solutions, left.solutions.T @ right.images])
        overlaps = np.block([[overlaps, columns[1:].mT], [rows[1:], corner]])
        late.keep(left.solutions)
        early.keep(right.solutions)
    if error > 3 * tolerance:
        message = (
            f"the reduced model of a four-point function is uncertain by {error:.1g}; estimate_error includes that"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    to_late, poles, to_early = _balanced(overlaps)
    return Term((*late.expansions(early, to_early), *early.expansions(late, to_late)), poles)


class _Samples:
    """Solutions for random operators and frequencies of one pair, kept in single precision."""

    def __init__(self, side: Side, *charges: Charge) -> None:
        self._side, self._charges, self._resolvent = side, charges, side.resolvent(added(*charges))
        self._solutions: list[np.ndarray] = []

    def draw(self, w: np.ndarray, random: np.random.Generator) -> Round:
        """Some for each frequency w of the middle resolvent."""
        w, side = w.repeat(PER_FREQUENCY), self._side
        total = w if side.is_late else -w
        free = 0.7 * side.scales.quantiles(random.random(len(w)))
        first = np.where(random.random(len(w)) < 0.5, free, total - free)
        legs = []
        for charge, frequencies in zip(self._charges, (first, total - first)):
            phases = random.random((len(w), 1, side.expansion(charge).amplitudes.shape[1]))
            legs.append(Insertion(charge, frequencies, np.arange(len(w)), np.exp(2j * np.pi * phases)))
        weights = np.sqrt(np.abs(w) + side.scales.narrowest)  # as in an integral, since small w are more frequent
        sources = self._resolvent.decaying(weights * side.pair(*legs)[..., 0, 0])
        solutions = self._resolvent.solve(w, sources, SOLVE_TOLERANCE)
        return Round(sources, solutions, self._resolvent.matrix @ solutions)

    def keep(self, solutions: np.ndarray) -> None:
        self._solutions.append(solutions.astype(np.complex64))

    def overlaps(self, vectors: np.ndarray) -> np.ndarray:
        """[vector, kept sample]"""
        single = vectors.T.astype(np.complex64)
        return np.hstack([np.zeros((len(single), 0)), *(single @ each for each in self._solutions)])

    def expansions(self, other: _Samples, to_poles: np.ndarray) -> list[Expansion]:
        """Of each leg as the outer one, projected on the combinations `to_poles` of the other side's samples."""
        found = {}
        for outer, inner in {self._charges, self._charges[::-1]}:
            full = self._side.expansion(outer)
            basis, triangle = np.linalg.qr(full.vectors.T)  # single precision needs orthogonal vectors
            overlaps = [other.overlaps(matrix @ basis) for matrix in self._side.operators(inner, outer)]
            found[outer] = replace(full, vectors=np.stack([triangle.T @ each @ to_poles for each in overlaps], 1))
        return [found[charge] for charge in self._charges]


def _exact(left: Round, right: Round, w: np.ndarray) -> np.ndarray:
    """[frequency, i, j] of the resolvent between samples of one frequency, to second order in their errors."""

    def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shape = (len(a), len(w), PER_FREQUENCY)
        return a.reshape(shape).transpose(1, 2, 0) @ b.reshape(shape).transpose(1, 0, 2)

    residuals = right.sources + right.images - w.repeat(PER_FREQUENCY) * right.solutions
    return products(left.sources, right.solutions) + products(left.solutions, residuals)


def _balanced(overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The poles, and the combinations [sample, pole] of the late and the early samples that belong to them."""
    u, values, vh = np.linalg.svd(overlaps[0])
    count = min(int(POLES_PER_SAMPLE * len(values)), int((values > 1e-6 * values[0]).sum()))
    while True:
        left, right = (each[:, :count].conj() / np.sqrt(values[:count]) for each in (u, vh.T))
        poles, vectors = np.linalg.eig(left.T @ overlaps[1] @ right)
        if count == 1 or (poles.imag < 0).all():
            return left @ np.linalg.inv(vectors).T, poles, right @ vectors
        count = int(0.95 * count)
