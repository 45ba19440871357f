"""The PSFs of an NRG run. They are computed when first asked for, and shared by all later requests."""

import hashlib
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.model.operators import Operator, as_operator, c
from nrgkit.nrg.density import SolvedChain, solve_chain
from nrgkit.nrg.memory import require_memory
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import largest_energy
from nrgkit.nrg.summary import RECORD, ChainSummary, summarize
from nrgkit.parallel import Workers
from nrgkit.parallel.ranks import ALONE
from nrgkit.parallel.steps import Arrays
from nrgkit.psf.chains import Chains
from nrgkit.psf.connected import store_connected
from nrgkit.psf.container import PSF, Peaks
from nrgkit.psf.disconnected import Pairings, identities_inserted
from nrgkit.psf.gap_grid import GapGrid
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.images import Images
from nrgkit.psf.invariants import Expanded, Invariants, Key
from nrgkit.psf.multipoint import Traces
from nrgkit.psf.plan import Families, Plan, families_of
from nrgkit.psf.precision import Precision, negligible_in_pairs
from nrgkit.psf.totals import bytes_of_each
from nrgkit.psf.two_point import two_point
from nrgkit.symmetry.blocks import Operators
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.tensors import TensorBasis
from nrgkit.version import NUMBERS_SINCE

FINE_SPACING = 0.03  # of the grid of two-point PSFs
DOUBTFUL_CUT = 3.5  # see nrg.truncation.SAFE_CUT
DEEPEST_PEAK = 36  # in units of T: a peak at -e carries at most the Boltzmann factor exp(-e / T)


def grids_for(problem: Problem, widest_spectrum: float, unit: float | None = None) -> Pairings:
    """The grids are linear up to twice the `unit`, which is T unless that exceeds all energies of the model.

    The coarse grid reaches twice as far, since disconnected parts have peaks at the sum of two differences.
    """
    settings, T, precise = problem.settings, problem.T, unit is not None
    unit = unit or min(T, largest_energy(problem.model))
    highest = max(unit, widest_spectrum)
    fine = EnergyGrid.covering(-min(highest, DEEPEST_PEAK * T), highest, 2 * unit, FINE_SPACING, 4)
    fine = GapGrid.refining(fine, problem.model.gap) if problem.resolves_gap else fine
    lowest = max(-2 * highest, T * np.log(settings.negligible))
    return Pairings(fine, EnergyGrid.covering(lowest, 2 * highest, 2 * unit, settings.spacing, settings.order), precise)


def _solve(problem: Problem, z: int, team: Workers) -> SolvedChain:
    return solve_chain(problem, problem.settings.shifts[z], team)


def _mean(terms: list[np.ndarray | None]) -> np.ndarray | None:
    """None stands for zero."""
    present = [term for term in terms if term is not None]
    return terms[0] if len(terms) == 1 or not present else np.sum(present, 0) / len(terms)


class NrgSpectra:
    """`T` is the temperature that the user asked for; for T = 0, `problem.T` is a tiny positive one.

    A run that serves only real frequencies has the `unit` of its grids.
    """

    averages_multipoint = True  # over the exchanges of equal channels; not in the files of format version 4

    def __init__(self, problem: Problem, T: float, workers: Workers, unit: float | None = None) -> None:
        self.problem, self.T, self.workers, self.unit = problem, T, workers, unit
        self.invariants = Invariants(TensorBasis(problem.impurity, problem.dtype))
        # Tensor 0 makes all others traceless. The fermions follow, so that none of them needs a composite tensor.
        for operator in (as_operator(1), *map(c, problem.model.flavours)):
            self.invariants.basis.expand(problem.model.space.matrix(operator))
        self.summaries: list[ChainSummary] = []
        self.chains = Chains(partial(_solve, problem), workers)
        self._expanded: dict[Operator, Expanded] = {}
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the PSFs of this rank, and diagonalizes again if it needs more."""
        return {name: value for name, value in vars(self).items() if name != "_images"} | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def diagonalize(self) -> None:
        settings = self.problem.settings
        vars(self).pop("grids", None)  # any that were foreseen
        self.workers.compare_inputs("diagonalization", lambda: self.problem.fingerprint)
        self.summaries = self.workers.map_teams("diagonalization", self._summary, range(settings.nz))
        if (cut := min(summary.lowest_cut for summary in self.summaries)) < DOUBTFUL_CUT:
            warnings.warn(
                f"states were discarded at only {cut:.2g} times the next hopping, which can cause errors of several "
                "percent or more: raise keep, Lambda or the accuracy",
                AccuracyWarning,
                stacklevel=4,
            )

    def _summary(self, z: int, team: Workers) -> ChainSummary:
        def summary() -> ChainSummary:
            return summarize(self.chains.get(z, team), self.problem.settings.negligible)

        if not team.steps:
            return summary()
        arrays = team.step(
            lambda: self.problem.fingerprint + b"summary %d" % z, lambda: [*summary().to_record().values()]
        )
        return ChainSummary.from_record(dict(zip(RECORD, arrays)))

    @property
    def truncates(self) -> bool:
        """Taken to be so until the diagonalization shows otherwise."""
        return not self.summaries or any(summary.truncates for summary in self.summaries)

    @property
    def precision(self) -> Precision:
        T = self.T / largest_energy(self.problem.model)
        return Precision.of(self.problem.settings, self.truncates, self.unit is not None, T)

    @cached_property
    def grids(self) -> Pairings:
        return grids_for(self.problem, max(summary.widest_spectrum for summary in self.summaries), self.unit)

    def expectations(self, operator: Operator) -> np.ndarray:
        """The mean for each z-shift."""
        rows, columns, values = self.problem.model.space.elements(operator)
        return np.array([summary.impurity_rho[columns, rows] @ values for summary in self.summaries])

    def expectation(self, operator: Operator) -> complex:
        return complex(np.mean([self.expectations(image) for (image,) in self._exchanged((operator,))]))

    def prepare(self, products: Iterable[tuple[Operator, ...]]) -> None:
        self._compute(self._all_expanded(products))

    def psf(self, operators: tuple[Operator, ...], connected: bool) -> PSF:
        grid = self.grids.fine if len(operators) == 2 else self.grids.coarse
        weights = _mean([self._weights(grid, each, connected) for each in self._exchanged(operators)])
        return [] if weights is None else [Peaks((grid.nodes,) * weights.ndim, weights)]

    def connected_psfs(self, products: Sequence[tuple[Operator, ...]]) -> tuple[np.ndarray, list[int], np.ndarray]:
        expanded = [self._all_expanded([operators]) for operators in products]
        with self._at_hand(list(chain(*expanded))):
            return self.grids.coarse.nodes, *self.invariants.combine_four(expanded)

    def shifts(self) -> list["OneShift"]:
        return [OneShift(self, z) for z in range(len(self.summaries))]

    def by_shift(self, operators: tuple[Operator, ...]) -> np.ndarray | None:
        """The connected two-point PSF as [z, node]."""
        return _mean([self._centred(list(map(self._expand, each))) for each in self._exchanged(operators)])

    @property
    def is_spread(self) -> bool:
        return bool(self.invariants.stored.owners)

    @property
    def has_exchanged_multipoint(self) -> bool:
        """Whether it holds PSFs of three or four points which that average changes."""
        keys = chain(self.invariants.stored, self.invariants.stored.owners)
        return any(len(key) > 2 for key in keys) and self._images.move_flavours

    def borrowed(self, products: Iterable[tuple[Operator, ...]]) -> AbstractContextManager[None]:
        keys = (key for operators in self._all_expanded(products) for key in self.invariants.needed(operators))
        return self.invariants.stored.borrowed(keys, self.workers.ranks)

    def plan(self, products: Iterable[tuple[Operator, ...]]) -> Plan:
        """The multipoint traces that `prepare` would compute."""
        missing = map(self.invariants.missing, self._all_expanded(each for each in products if len(each) > 2))
        return Plan.covering(self.invariants.basis, set().union(*missing))

    def families(self, products: Iterable[tuple[Operator, ...]]) -> Families:
        """The tensors in these products."""
        operators = set(chain(*self._all_expanded(products)))
        return families_of(self.invariants.basis, [index for operator in operators for index in operator.plain])

    def plan_among(self, operators: Sequence[Operator]) -> Plan:
        """For all four-point PSFs of these operators."""
        basis, space = self.invariants.basis, self.problem.model.space
        tensors = {index for operator in operators for index in basis.expand(space.matrix(operator)) if index}
        return Plan.covering(basis, set(product(tensors, repeat=4)))

    def four_point_bytes(self, operators: Sequence[Operator]) -> int:
        for operator in operators:
            self._expand(operator)  # with its adjoint, in the order that the tensor basis of a checkpoint has
        return self.bytes_of(self.plan_among(operators))

    def bytes_of(self, plan: Plan) -> int:
        return plan.four_point_bytes(self.grids.coarse.size)

    @cached_property
    def _images(self) -> Images:
        return Images(self.problem)

    def _exchanged(self, operators: tuple[Operator, ...]) -> list[tuple[Operator, ...]]:
        return self._images.of(operators) if len(operators) < 3 or self.averages_multipoint else [operators]

    def _all_expanded(self, products: Iterable[tuple[Operator, ...]]) -> list[list[Expanded]]:
        """Their images."""
        return [list(map(self._expand, each)) for operators in products for each in self._exchanged(operators)]

    def _weights(self, grid: EnergyGrid, operators: tuple[Operator, ...], connected: bool) -> np.ndarray | None:
        expanded = [self._expand(operator) for operator in operators]
        weights = self._centred(expanded)
        if weights is not None and len(operators) < 4:
            weights = weights.mean(0)
        return weights if connected else self._with_disconnected(grid, expanded, weights)

    def _expand(self, operator: Operator) -> Expanded:
        with self._lock:
            if operator not in self._expanded:
                matrix = self.problem.model.space.matrix(operator)
                plain, adjoint = (self.invariants.basis.expand(x) for x in (matrix, matrix.T.conj()))
                plain, adjoint = ({index: x for index, x in part.items() if index} for part in (plain, adjoint))
                self._expanded[operator] = Expanded(plain, adjoint, self.expectations(operator), operator.is_fermionic)
            return self._expanded[operator]

    def _centred(self, operators: Sequence[Expanded]) -> np.ndarray | None:
        with self._at_hand([operators]):
            return self.invariants.combine(operators)

    def _at_hand(self, products: list[Sequence[Expanded]]) -> AbstractContextManager[None]:
        """Compute the invariants of these products, and borrow those of other ranks."""
        if any(len(operators) > 4 or self.invariants.missing(operators) for operators in products):
            self._compute(products)
        if not self.is_spread or not (products := [operators for operators in products if len(operators) == 4]):
            return nullcontext()
        return self.invariants.stored.borrowed(chain(*map(self.invariants.needed, products)), self.workers.ranks)

    def _with_disconnected(
        self, grid: EnergyGrid, operators: list[Expanded], weights: np.ndarray | None
    ) -> np.ndarray | None:
        """Put back the means, and the pairings of four operators."""
        parts: list[tuple[tuple, np.ndarray]] = [] if weights is None else [((), weights)]
        for present in product((False, True), repeat=len(operators)):
            rest = [operator for operator, here in zip(operators, present) if here]
            factors = np.prod([operator.means for operator, here in zip(operators, present) if not here], 0)
            if len(rest) in (1, len(operators)) or not factors.any():
                continue
            if (psf := self._centred(rest) if rest else np.ones(len(factors))) is not None:
                psf = self.grids.on_coarse(psf) if len(rest) == 2 else psf
                parts.append((identities_inserted(grid, present), np.tensordot(factors, psf, 1) / len(factors)))
        if len(operators) == 4:
            A, B, C, D = operators
            for pairing, sign, pairs in (
                (self.grids.adjacent, 1, ((A, B), (C, D))),
                (self.grids.crossed, -1 if B.is_fermionic and C.is_fermionic else 1, ((A, C), (B, D))),
                (self.grids.enclosed, 1, ((A, D), (B, C))),
            ):
                first, second = map(self._centred, pairs)
                if first is not None and second is not None:
                    parts.append(((), sign * pairing(first, second)))
        if not parts:
            return None
        total = np.zeros((grid.size,) * (len(operators) - 1), np.result_type(*(values for _, values in parts)))
        for index, values in parts:
            total[index] += values
        return total

    def _compute(self, products: Sequence[Sequence[Expanded]]) -> None:
        if any(len(operators) > 4 for operators in products):
            raise InputError("NRG gives correlators of up to four operators; solve_exact takes any number")
        with self._lock:
            keys = self._missing(products)
            multipoint = {key for key in keys if len(key) > 2}
            plan = Plan.covering(self.invariants.basis, multipoint)
            needed = bytes_of_each(self.bytes_of(plan), self.workers.ranks.size)
            require_memory(needed, "these four-point PSFs", 'use accuracy = "draft", fewer operators or more nodes')
            paired = {index for irreps in plan.quadruples for k in irreps for index in plan.families[k]}
            self._compute_two_point(paired.union(*(keys - multipoint)))
            if multipoint:
                self.workers.together(partial(self._compute_multipoint, plan))

    def _missing(self, products: Sequence[Sequence[Expanded]]) -> set[Key]:
        """A vertex has thousands of products, so the ranks share them."""
        ranks = self.workers.ranks if any(len(operators) == 4 for operators in products) else ALONE
        mine = products[ranks.rank :: ranks.size]
        return set().union(*ranks.gather(lambda: {key for each in mine for key in self.invariants.missing(each)}))

    def _compute_two_point(self, tensors: set[int]) -> None:
        stored = self.invariants.stored
        families = families_of(self.invariants.basis, tensors)
        families = {k: x for k, x in families.items() if any(key not in stored for key in product(x, x))}
        families = families_of(self.invariants.basis, (index for members in families.values() for index in members))
        if not families:
            return
        results = self.workers.map_teams(
            "two-point PSFs", partial(self._two_point, families), range(len(self.summaries))
        )
        for members, by_shift in zip(families.values(), zip(*results)):
            for (i, a), (j, b) in product(enumerate(members), repeat=2):
                stored.setdefault((a, b), np.array([weights[i, j] for weights in by_shift]))

    def _two_point(self, families: Families, z: int, team: Workers) -> Arrays:
        """[a, b, node] of each family. The workers of the team sweep along the chain with some families each."""
        dual = self.invariants.basis.group.dual
        negligible = negligible_in_pairs(self.problem.settings, self.T / largest_energy(self.problem.model))

        def key(some: Families) -> bytes:
            tensors = (self.invariants.basis[i].vector.tobytes() for members in some.values() for i in members)
            return self.problem.fingerprint + repr((z, some, self.grids.fine)).encode() + b"".join(tensors)

        def sweep(solved: SolvedChain, irreps: list[Irrep]) -> list[tuple[np.ndarray, np.ndarray]]:
            """Of these families and their duals."""
            some = {k: members for k, members in families.items() if max(k, dual(k)) in irreps}

            def stretch(start: int, compute: Callable[[], Arrays]) -> Arrays:
                return team.steps.result(lambda: key(some) + b" %d %d" % (start, solved.checksum), compute)

            psfs = two_point(solved.shells, self._stacks(some, z), self.grids.fine.nodes, negligible, stretch)
            weights = dict(zip(some, psfs))
            return [(weights[k], weights[dual(k)]) for k in irreps]

        def compute() -> Arrays:
            costs = {k: len(x) * self.invariants.basis.group.dim(k) for k, x in families.items() if k >= dual(k)}
            pairs = team.share(partial(sweep, self.chains.get(z, team)), costs)
            return [pairs[k][0] if k in pairs else pairs[dual(k)][1] for k in families]

        return team.step(partial(key, families), compute)

    def _compute_multipoint(self, plan: Plan) -> None:
        stored = self.invariants.stored
        stacks = partial(self._stacks, plan.families)
        traces = Traces(plan, self.grids.coarse, self.precision, self.chains, stacks, self.workers)
        totals = traces.total(self.summaries, self._fingerprint(plan))
        for irreps, total in totals.three_point().items():
            for position in np.ndindex(plan.shape(irreps)):
                key = tuple(plan.families[k][i] for k, i in zip(irreps, position))
                stored.setdefault(key, total[:, *position])
        store_connected(self.invariants, totals, self.grids, self.workers)

    def _stacks(self, families: Families, z: int) -> Operators:
        """The families on the impurity, with the means of this z-shift subtracted."""
        basis = self.invariants.basis
        stacks = {k: basis.stack(members) for k, members in families.items()}
        if basis.group.trivial in stacks:
            rho, scalars = (
                self.problem.impurity.reduce_scalar(self.summaries[z].impurity_rho),
                stacks[basis.group.trivial],
            )
            blocks = scalars.blocks.items()
            means = sum(basis.group.dim(q) * np.einsum("ji,iaj->a", rho[q], x) for (q, _, _), x in blocks)
            for block in scalars.blocks.values():
                block -= np.eye(len(block))[:, None] * np.reshape(
                    means if basis.dtype.kind == "c" else means.real, (-1, 1)
                )
        return stacks

    def _fingerprint(self, plan: Plan) -> str:
        """Changes with all that the traces depend on."""
        grid = repr(self.grids.coarse).removeprefix("Energy")  # as existing checkpoints have it
        settings = tuple(self.problem.settings.in_use().values())
        digest = hashlib.sha256(f"({NUMBERS_SINCE!r}, {settings}, {grid})".encode())
        digest.update(repr((self.problem.model.hamiltonian, self.problem.model.core, self.problem.symmetry)).encode())
        digest.update(repr((plan.families, plan.triples, plan.quadruples)).encode())
        digest.update(self.problem.chain_bytes())
        for tensor in plan.basis.tensors:
            digest.update(tensor.vector.tobytes())
        return digest.hexdigest()


class OneShift(NamedTuple):
    spectra: NrgSpectra
    z: int

    def psf(self, operators: tuple[Operator, ...], connected: bool) -> PSF:
        weights = self.spectra.by_shift(operators)
        return [] if weights is None else [Peaks((self.spectra.grids.fine.nodes,), weights[self.z])]
