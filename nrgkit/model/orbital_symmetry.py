"""Find the rotations among orbitals that leave a model unchanged, in whatever basis it was written.

The one-body operators that commute with H, and mix only flavours with the same bath, form a Lie algebra. In the basis
of its weights, each factor su(N) gives a generator, and the rest are charges like any other. For the Kanamori model
that is the basis of L_z. Its phases are chosen to make H real, if they can.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from nrgkit.model.generators import Channel, Generator, channels_of
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import SPINS, Flavour, Operator, c, c_dag, total
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.symmetry import SO3, SU2, SU_BY_RANK
from nrgkit.symmetry.lie import ROUNDING, regular_element, unitary_factors, weight_basis


@dataclass(frozen=True)
class OrbitalSymmetry:
    """The generators are written in the new flavours of `basis`."""

    basis: OrbitalBasis
    generators: tuple[Generator, ...]


def orbital_symmetry(model: Model, conserves_spin: bool) -> OrbitalSymmetry:
    """With a conserved spin, both spins of an orbital turn alike, unless an SU(N) holds spin and orbitals together."""
    flavours = [flavour for flavour in model.flavours if flavour != model.core]

    def among(units: Sequence[Channel]) -> OrbitalSymmetry:
        kinds = [(len(unit), *(model.baths.get(f) for f in unit)) for unit in units]
        return _among(model.hamiltonian, tuple(units), tuple(map(kinds.index, kinds)))

    found = among([(flavour,) for flavour in flavours])
    if conserves_spin and not any(x.further and _flips_spin(x.operators) for x in found.generators):
        return among(channels_of(flavours))
    return found


@lru_cache(maxsize=16)  # a DMFT loop asks again and again
def _among(H: Operator, units: tuple[Channel, ...], kinds: tuple[Hashable, ...]) -> OrbitalSymmetry:
    """Only units of one kind can mix."""
    algebra = _conserved(H, units, kinds)
    element = regular_element(algebra) if len(algebra) else np.zeros((len(units),) * 2)
    vectors = weight_basis(element)
    turned = vectors.conj().T @ algebra @ vectors
    factors = unitary_factors(turned, vectors.conj().T @ element @ vectors, max(SU_BY_RANK)) if len(algebra) else []
    factors = [np.array([_with_first_element_positive(root) for root in factor]) for factor in factors]
    if factors or _basis(units, vectors):
        raising = [_one_body(units, root) for factor in factors for root in factor]
        phases = _real_phases([*raising, _basis(units, vectors).rewritten(H)], units)
        vectors, factors = vectors * phases, [phases.conj()[:, None] * x * phases for x in factors]
    return OrbitalSymmetry(_basis(units, vectors), tuple(_generator(units, factor) for factor in factors))


def _conserved(H: Operator, units: Sequence[Channel], kinds: Sequence[Hashable]) -> np.ndarray:
    """An orthonormal basis [element, unit, unit] of the Hermitian one-body operators that commute with H."""
    candidates = []
    for a, b in combinations_with_replacement(range(len(units)), 2):
        for value in ([1] if a == b else [0.5**0.5, 0.5**0.5 * 1j]) if kinds[a] == kinds[b] else []:
            candidates.append(np.zeros((len(units),) * 2, complex))
            candidates[-1][a, b], candidates[-1][b, a] = value, np.conj(value)
    residues = [(H * x - x * H).terms for x in (_one_body(units, matrix) for matrix in candidates)]
    terms = dict.fromkeys(term for residue in residues for term in residue)
    matrix = np.array([[residue.get(term, 0) for residue in residues] for term in terms]).reshape(-1, len(residues))
    padded = np.concatenate([matrix.real, matrix.imag, np.zeros((len(residues),) * 2)])
    _, values, rows = np.linalg.svd(padded, full_matrices=False)
    return np.tensordot(rows[values <= TOLERANCE * max(map(abs, H.terms.values()), default=0)], candidates, 1)


def _real_phases(operators: list[Operator], units: Sequence[Channel]) -> np.ndarray:
    """One for each unit. Each term in turn is made real, unless the earlier ones have fixed its phase."""
    terms = [
        ([sum((f in term.annihilators) - (f in term.creators) for f in unit) for unit in units], value)
        for operator in operators
        for term, value in sorted(operator.terms.items(), key=lambda item: len(item[0].fermions()))
        if abs(value) > ROUNDING * max(map(abs, operator.terms.values()))
    ]
    if not any(abs(value.imag) > TOLERANCE * abs(value) for _, value in terms):
        return np.ones(len(units))
    changes, angles = [[0] * len(units)], [0.0]
    for change, value in terms:
        if np.linalg.matrix_rank([*changes, change]) == len(changes):
            changes, angles = [*changes, change], [*angles, -np.angle(value)]
    return np.exp(1j * np.linalg.lstsq(changes, angles)[0])


def _generator(units: Sequence[Channel], roots: np.ndarray) -> Generator:
    first, *further = (_one_body(units, _exact(root)) for root in roots)
    weights = np.rint((np.abs(roots[0]) ** 2).sum(1) - (np.abs(roots[0]) ** 2).sum(0))
    factor = SU_BY_RANK[len(roots)] if further else SU2 if (weights % 2).any() else SO3
    moves = [(x.creators[0], x.annihilators[0]) for operator in (first, *further) for x in operator.terms]
    names = ["spin"] * _flips_spin((first, *further)) + ["orbital"] * any(a.orbital != b.orbital for a, b in moves)
    return Generator(factor, " and ".join(names) or "flavour", first, tuple(further))


def _flips_spin(operators: Sequence[Operator]) -> bool:
    return any({f.name for _, f in term.fermions()} == {*SPINS} for operator in operators for term in operator.terms)


def _one_body(units: Sequence[Channel], matrix: np.ndarray) -> Operator:
    return total(
        complex(matrix[a, b]) * c_dag(to) * c(source)
        for a, b in np.argwhere(np.abs(matrix) > ROUNDING)
        for to, source in zip(units[a], units[b])
    )


def _basis(units: Sequence[Channel], vectors: np.ndarray) -> OrbitalBasis:
    flavours: list[Flavour] = [flavour for unit in units for flavour in unit]
    owners, places = np.array([(a, i) for a, unit in enumerate(units) for i in range(len(unit))]).T
    return OrbitalBasis.of(flavours, vectors[owners[:, None], owners] * (places[:, None] == places))


def _with_first_element_positive(root: np.ndarray) -> np.ndarray:
    first = root[np.abs(root) > ROUNDING][0]
    return root * abs(first) / first


def _exact(root: np.ndarray) -> np.ndarray:
    """Where no weight occurs twice, the elements are square roots of whole numbers. So free them of rounding."""
    whole = np.sign(root.real) * np.sqrt(np.rint(root.real**2))
    return whole if np.abs(root - whole).max() < ROUNDING else root
