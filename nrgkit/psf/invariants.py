"""The stored PSFs of basis tensors, and how the PSF of any operators is put together from them.

Keys list the left tensors, then the tensors that enter as adjoints, from the outside in:

    (A, B')          sum_m <A_m B'_m^dagger>                      [z, e]
    (A, B, C')       sum_m <(A B)_m C'_m^dagger>, one half of it  [z, e1, e2]
    (A, B, D', C')   sum_m <(A B)_m (D' C')_m^dagger>             [channel, e1, e2, e3], connected and averaged over z

Every tensor has its mean subtracted, so the first two are connected as they stand.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from itertools import chain, product
from math import prod

import numpy as np

from nrgkit.parallel.spread import SpreadArrays
from nrgkit.psf.plan import Irreps, channels
from nrgkit.symmetry.blocks import from_left
from nrgkit.symmetry.group import Group
from nrgkit.symmetry.tensors import Expansion, TensorBasis

STACKED_BYTES = 2**26  # of cubes that enter one matrix product

Key = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Expanded:
    """An operator minus its mean, in the tensor basis."""

    plain: Expansion
    adjoint: Expansion
    means: np.ndarray  # for each z
    is_fermionic: bool

    @cached_property
    def dag(self) -> "Expanded":
        return Expanded(self.adjoint, self.plain, self.means.conj(), self.is_fermionic)


@cache
def couplings(group: Group, irreps: Irreps) -> np.ndarray:
    """[channel, component of each tensor]: the trace of single components, per unit of the invariant."""

    def coupled(part: Irreps, k: tuple[int, ...]) -> np.ndarray:
        return group.cg(part[0], part[1], k) if len(part) == 2 else np.eye(group.dim(k))

    half = (len(irreps) + 1) // 2
    left, right = irreps[:half], irreps[half:]
    return np.array([np.inner(coupled(left, k), coupled(right, k)) / group.dim(k) for k in channels(group, irreps)])


def reflected(key: Key) -> Key:
    """The four-point key whose PSF is the complex conjugate, with e1 and e3 exchanged."""
    return key[2:] + key[:2]


@dataclass(eq=False)
class Invariants:
    basis: TensorBasis
    stored: SpreadArrays[Key] = field(default_factory=SpreadArrays)  # of two reflected four-point keys, the smaller
    _known_terms: dict[tuple[Expanded, ...], list[tuple[Key, np.ndarray]]] = field(default_factory=dict)

    def missing(self, operators: Sequence[Expanded]) -> set[Key]:
        keys = (key for key, _ in self._terms(operators))
        return {key for key in keys if not self.stored.knows(_as_stored(key))}

    def needed(self, operators: Sequence[Expanded]) -> list[Key]:
        """The stored keys that `combine` reads for four operators."""
        return [_as_stored(key) for key, _ in self._terms(operators)]

    def combine(self, operators: Sequence[Expanded]) -> np.ndarray | None:
        """The connected PSF, with a leading z axis below four points; None if symmetry forbids it."""
        if len(operators) == 2:
            return _sum([x[0] * self.stored[key] for key, x in self._terms(operators)])
        if len(operators) == 3:
            halves = self._terms(operators), self._terms([operator.dag for operator in reversed(operators)])
            direct, mirrored = ([x[0] * self.stored[key] for key, x in half] for half in halves)
            return _sum(direct + [term.transpose(0, 2, 1).conj() for term in mirrored])
        present, cubes = self.combine_four([[operators]])
        return cubes[0] if present else None

    def combine_four(self, means: Sequence[Sequence[Sequence[Expanded]]]) -> tuple[list[int], np.ndarray]:
        """Each is a mean over some products. Returns which of them symmetry allows, and their connected PSFs.

        Products of the same components need the same mixture of the channels of a key, so that is formed only once.
        """
        terms: dict[int, dict[Key, np.ndarray]] = {}
        for i, products in enumerate(means):
            for key, x in chain(*map(self._terms, products)):
                own = terms.setdefault(i, {})
                own[key] = own.get(key, 0) + x / len(products)
        zeros = {key: 0 * x for found in terms.values() for key, x in found.items()}
        factors, cubes, total = [], list[np.ndarray](), None
        for count, (key, zero) in enumerate(zeros.items(), 1):
            left, right = _factorized(np.array([found.get(key, zero) for found in terms.values()]))
            factors.append(left)
            if len(right):  # else the products cancel
                cubes.extend(self._mixed(key, right))
            if cubes and (count == len(zeros) or len(cubes) * cubes[0].nbytes > STACKED_BYTES):
                term = from_left(np.hstack(factors), np.array(cubes))
                factors, cubes, total = [], [], term if total is None else total + term
        return ([], np.zeros(0)) if total is None else (list(terms), total)

    def _mixed(self, key: Key, rows: np.ndarray) -> Iterable[np.ndarray]:
        """These combinations of the channels of a key."""
        if self.stored.knows(key):
            return from_left(rows, self.stored[key])
        return (cube.T.conj() for cube in from_left(rows.conj(), self.stored[reflected(key)]))

    def _terms(self, operators: Sequence[Expanded]) -> list[tuple[Key, np.ndarray]]:
        """The keys that an operator product needs, each with the coefficient of every channel."""
        if (key := tuple(operators)) not in self._known_terms:
            self._known_terms[key] = list(self._find_terms(operators))
        return self._known_terms[key]

    def _find_terms(self, operators: Sequence[Expanded]) -> Iterator[tuple[Key, np.ndarray]]:
        half = (len(operators) + 1) // 2
        slots = [operator.plain for operator in operators[:half]]
        slots += [{i: x.conj() for i, x in operator.adjoint.items()} for operator in reversed(operators[half:])]
        tensors = [[(i, self.basis[i].irrep, x, _size(x)) for i, x in slot.items()] for slot in slots]
        for key, irreps, components, sizes in (zip(*each) for each in product(*tensors)):
            if len(coefficients := couplings(self.basis.group, irreps)):
                coefficients = reduce(np.dot, components[::-1], coefficients)
                if _size(coefficients) > 1e-14 * prod(sizes):
                    yield key, coefficients


def _size(vector: np.ndarray) -> float:
    return max(map(abs, vector.tolist()))


def _factorized(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Into as few rows as its rank. Each of its rows counts alike, however small it is."""
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    _, sizes, rows = np.linalg.svd(matrix / np.where(norms, norms, 1), full_matrices=False)
    rows = rows[sizes > 1e-14]
    return matrix @ rows.T.conj(), rows


def _as_stored(key: Key) -> Key:
    return min(key, reflected(key)) if len(key) == 4 else key


def _sum(terms: Iterable[np.ndarray]) -> np.ndarray | None:
    total = None
    for term in terms:
        total = term if total is None else total + term
    return total
