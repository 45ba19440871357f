"""Find the symmetries of a model.

SU(2) factors are the combinations of the orbitals' spin or pair raising operators that commute with H. U(1) and Z2
factors are the combinations of occupations, S_z and boson numbers that no term of H changes, at all or modulo 2.
Rotations among orbitals come from `orbital_symmetry`. They displace separate spins, but no SU(2) of the charge.

To offer another group, append a function to `DETECTORS` that takes a model and returns `Generator`s. Each is used if
it proves to be a symmetry of the model, and takes precedence over an SU(2) or a charge with which it does not commute.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import lcm

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.generators import Generator, Symmetry, channels_of
from nrgkit.model.invariance import check_representation, is_invariant
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import SPINS, Flavour, Operator, Term, c, c_dag, n, occupation, spin, total
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.orbital_symmetry import orbital_symmetry
from nrgkit.model.space import FockSpace
from nrgkit.symmetry import SU2, U1, Z2, AbelianFactor

SYMMETRY_CHOICES = ("auto", "spin", "abelian")
CORE = 1  # position of the core level's occupation in an irrep, if the model has a core level
DETECTORS: list[Callable[[Model], Iterable[Generator]]] = []

logger = logging.getLogger(__name__)


def detect(model: Model, choice: str = "auto") -> Symmetry:
    """All that commutes with H and the baths. "abelian" takes only abelian factors; "spin" demands total spin too."""
    symmetry = _detect(model.aligned, choice)
    return replace(symmetry, basis=model.basis.then(symmetry.basis))


def conserves_spin(model: Model) -> bool:
    """Whether all three components of the total spin commute with H and the baths."""
    try:
        _demanded_spin(model)
    except InputError:
        return False
    return True


def _detect(model: Model, choice: str) -> Symmetry:
    found = [Generator(Z2, "fermion parity", total(n(flavour) for flavour in model.flavours))]
    if model.core is not None:
        found.append(Generator(U1, "core occupation", n(model.core)))
    if choice == "spin":
        found.append(_demanded_spin(model))
    offered = _offered(model, found, only_abelian=choice != "auto")
    if choice == "auto":
        spins, pairs = _spins(model), _rotations(model, "charge", _pair_creators(model))
        if not (offered or pairs) and (symmetry := _with_orbital_rotations(model, found, spins)):
            return symmetry
        for family in (spins, pairs):
            found += _compatible(model, found + offered, family) if offered else family
    return Symmetry((*found, *offered, *_charges(model, found, offered)))


def _with_orbital_rotations(model: Model, found: list[Generator], spins: list[Generator]) -> Symmetry | None:
    """None if there are none, or only charges that the model's own flavours carry."""
    if len(channels_of(f for f in model.flavours if f != model.core)) < 2 or model.bath_blocks:
        return None
    orbital = orbital_symmetry(model, conserves_spin=any(x.factor is SU2 for x in spins))
    rotations = list(orbital.generators)
    if not (rotations or orbital.basis):
        return None
    if orbital.basis:
        model = model.in_basis(orbital.basis)
        spins = _spins(model)
    joint = [replace(x, operator=total(each.operator for each in spins)) for x in spins[:1]]
    found = found + next(family for family in (spins, joint, []) if _commute(family, rotations))
    charges = _renamed(model, _charges(model, found, rotations), orbital.basis)
    return Symmetry((*found, *rotations, *charges), orbital.basis)


def _commute(first: list[Generator], second: list[Generator]) -> bool:
    left, right = ([x for generator in each for x in generator.operators] for each in (first, second))
    residues = (a * x - x * a for a, b in product(left, right) for x in (b, b.dag()))
    return all(abs(value) < TOLERANCE for residue in residues for value in residue.terms.values())


def _renamed(model: Model, charges: list[Generator], basis: OrbitalBasis) -> list[Generator]:
    """Occupations of new flavours mean nothing to the user. The total charge replaces one, and the rest is orbital."""
    charges = [replace(x, name="orbital") if basis.rewritten(x.operator) - x.operator else x for x in charges]
    orbital = [x for x in charges if x.factor is U1 and x.name == "orbital"]
    electrons = total(map(n, model.flavours))
    if not orbital or model.core is not None or model.broken_term(electrons) is not None:
        return charges
    return [Generator(U1, "charge", electrons), *(x for x in charges if x is not orbital[-1])]


def _spins(model: Model) -> list[Generator]:
    return _rotations(model, "spin", _spin_raisers(model)) or _spin_axis(model)


def _offered(model: Model, found: list[Generator], only_abelian: bool) -> list[Generator]:
    """Those offers of the `DETECTORS` that are symmetries, each together with all before it."""
    accepted: list[Generator] = []
    for generator in (generator for detector in DETECTORS for generator in detector(model)):
        if only_abelian and not isinstance(generator.factor, AbelianFactor):
            continue
        check_representation(model, generator)
        if is_invariant(model, Symmetry((*found, *accepted, generator))):
            accepted.append(generator)
        else:
            logger.info("%s is left out: the Hamiltonian, the baths or another symmetry break it", generator)
    return accepted


def _compatible(model: Model, others: list[Generator], family: list[Generator]) -> list[Generator]:
    """What commutes with `others`: the separate rotations of a family, or else their sum, or nothing."""
    if not family or is_invariant(model, Symmetry((*others, *family))):
        return family
    joint = replace(family[0], operator=total(generator.operator for generator in family))
    return [joint] if is_invariant(model, Symmetry((*others, joint))) else []


def _doublets(model: Model) -> list[tuple[Flavour, Flavour]]:
    """The orbitals whose two spins see the same bath."""
    pairs = [(f, Flavour("dn", f.orbital)) for f in model.flavours if f.name == "up"]
    return [
        (up, dn)
        for up, dn in pairs
        if dn in model.flavours and model.baths.get(up) == model.baths.get(dn) and model.core not in (up, dn)
    ]


def _spin_raisers(model: Model) -> list[Operator]:
    local_spins = [spin("+", local.twice_S / 2, local.site) for local in model.space.spins]
    return [c_dag(up) * c(dn) for up, dn in _doublets(model)] + local_spins


def _pair_creators(model: Model) -> list[Operator]:
    return [
        c_dag(up) * c_dag(dn) for up, dn in _doublets(model) if up not in model.baths or model.baths[up].is_symmetric
    ]


def _demanded_spin(model: Model) -> Generator:
    paired = {flavour for doublet in _doublets(model) for flavour in doublet}
    for flavour in model.flavours:
        if flavour.name in SPINS and flavour not in paired:
            raise InputError(f'symmetry = "spin" needs a spin partner with the same bath for the flavour ({flavour})')
    if not (raising := total(_spin_raisers(model))):
        raise InputError('symmetry = "spin" was asked for, but the model has no spin')
    if (term := model.broken_term(raising)) is not None:
        raise InputError(f'symmetry = "spin" was asked for, but the term {term} breaks it; use "auto"')
    return Generator(SU2, "spin", raising)


def _rotations(model: Model, name: str, candidates: list[Operator]) -> list[Generator]:
    rows = _conserved_combinations(model, candidates)
    # Raising operators of separate SU(2)s have coefficients of size one, and no candidate in common.
    rows = rows[(np.isclose(np.abs(rows), 1) | (rows == 0)).all(1)]
    generators, used = [], np.zeros(len(candidates), bool)
    for row in rows:
        if not used[row != 0].any():
            used |= row != 0
            generators.append(Generator(SU2, name, total(x / abs(x) * op for x, op in zip(row, candidates) if x)))
    return generators


def _spin_axis(model: Model) -> list[Generator]:
    """The conserved spin along a field that does not point along z."""
    raising = total(_spin_raisers(model))
    lowering = raising.dag()
    components = [raising * lowering - lowering * raising, raising + lowering, 1j * (lowering - raising)]
    rows = _conserved_combinations(model, components)
    if len(rows) != 1 or not rows[0, 1:].any():
        return []
    axis = rows[0].real / np.linalg.norm(rows[0])
    return [Generator(U1, "spin along the field", total(x * op for x, op in zip(axis, components)))]


def _conserved_combinations(model: Model, candidates: list[Operator]) -> np.ndarray:
    if not candidates:
        return np.zeros((0, 0))
    matrices = [_commutators(model.space, H, candidates) for H in (model.hamiltonian, *model.bath_terms)]
    return _null_space(np.concatenate(matrices), TOLERANCE * (model.energy_scale or 1.0))


def _commutators(space: FockSpace, H: Operator, candidates: list[Operator]) -> np.ndarray:
    """[element of the commutator with H, candidate]."""
    size, residues = space.size, [space.elements(H * candidate - candidate * H) for candidate in candidates]
    positions = np.unique(np.concatenate([rows * size + columns for rows, columns, _ in residues]))
    matrix = np.zeros((len(positions), len(candidates)), complex)
    for column, (rows, columns, values) in zip(matrix.T, residues):
        np.add.at(column, np.searchsorted(positions, rows * size + columns), values)
    return matrix


def _null_space(matrix: np.ndarray, tolerance: float) -> np.ndarray:
    """Rows that span the null space, in reduced echelon form, which is sparse and does not depend on rounding."""
    padded = np.concatenate([matrix, np.zeros((matrix.shape[1],) * 2)])
    _, values, vectors = np.linalg.svd(padded, full_matrices=False)
    rows, done = vectors[values <= tolerance].conj(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and abs(rows[best := done + np.abs(rows[done:, column]).argmax(), column]) > 1e-8:
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    rows = np.where(np.abs(rows) > 1e-14, rows, 0)
    return rows if np.abs(rows.imag).max(initial=0) > 1e-14 else rows.real


def _charges(model: Model, found: list[Generator], offered: list[Generator]) -> list[Generator]:
    """The U(1) and Z2 factors that commute with H and with the other generators, and add something to `found`."""
    space = model.space
    counters = [n(f) for f in space.flavours]
    counters += [spin("z", s.twice_S / 2, s.site) + s.twice_S / 2 for s in space.spins]
    counters += map(occupation, space.modes)
    others = [0] * (len(counters) - len(space.flavours))
    terms = [term for term, x in model.hamiltonian.terms.items() if abs(x) > TOLERANCE * model.energy_scale]
    terms += [term for operator in model.bath_terms for term in operator.terms]
    terms += [term for generator in found + offered for x in generator.operators for term in x.terms]
    changes = np.array([_changes(space, term) for term in terms], int).reshape(-1, len(counters))
    unchanged = [np.array([f == model.core for f in space.flavours] + others, int)]
    vectors = [_whole_numbers(row) for row in _null_space(np.concatenate([changes, unchanged]).astype(float), 1e-9)]
    electrons = [1] * len(space.flavours) + others
    charges: list[tuple[AbelianFactor, str, np.ndarray]]
    charges = [(U1, "charge" if list(vector) == electrons else _name(space, vector), vector) for vector in vectors]
    implied = [*vectors, *unchanged, *(_support(space, generator.operator) for generator in found)]
    charges += [(Z2, _name(space, vector), vector) for vector in _new_parities(changes, implied)]
    return [
        Generator(factor, name, total(int(x) * op for x, op in zip(vector, counters)))
        for factor, name, vector in charges
    ]


def _changes(space: FockSpace, term: Term) -> list[int]:
    fermions = [(f in term.creators) - (f in term.annihilators) for f in space.flavours]
    spins = [term.spins.count((s, "+")) - term.spins.count((s, "-")) for s in space.spins]
    return fermions + spins + [term.quanta(mode) for mode in space.modes]


def _support(space: FockSpace, operator: Operator) -> np.ndarray:
    used = {flavour for term in operator.terms for _, flavour in term.fermions()}
    return np.array([f in used for f in space.flavours] + [False] * len(space.spins + space.modes), int)


def _whole_numbers(row: np.ndarray) -> np.ndarray:
    return np.rint(row * lcm(*(Fraction(x).limit_denominator(1000).denominator for x in row))).astype(int)


def _new_parities(changes: np.ndarray, implied: list[np.ndarray]) -> list[np.ndarray]:
    """Conserved parities beyond the span of `implied`. There are at most 2^12 subsets, so all are tried."""
    bits = 1 << np.arange(changes.shape[1])
    subsets = (np.arange(2 * bits[-1])[:, None] & bits > 0).astype(int)
    span, new = {0}, []
    for i, vector in enumerate([*implied, *subsets[(subsets @ np.unique(changes, axis=0).T % 2 == 0).all(1)]]):
        if (code := int(vector % 2 @ bits)) not in span:
            span |= {code ^ other for other in span}
            new += [vector] * (i >= len(implied))
    return new


def _name(space: FockSpace, vector: np.ndarray) -> str:
    several = len({f.orbital for f in space.flavours}) > 1
    labels = [f"n_{f.name}{f.orbital if several else ''}" for f in space.flavours]
    labels += [f"Sz{s.site}" for s in space.spins] + [f"n_boson{mode.number}" for mode in space.modes]
    signed = [f"{'+' if x > 0 else '-'} {abs(x) if abs(x) > 1 else ''}{label}" for x, label in zip(vector, labels) if x]
    return "[" + " ".join(signed).removeprefix("+ ") + "]"
