"""Find the symmetries of a model.

SU(2) factors are the combinations of the orbitals' spin or pair raising operators that commute with H. U(1) and Z2
factors are the combinations of occupations and S_z that no term of H changes, at all or modulo 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import SPINS, Flavour, Operator, Term, c, c_dag, n, spin, total
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.group import SU2, U1, Z2, Factor, Group, group_of
from nrgkit.symmetry.multiplets import Multiplets

SYMMETRY_CHOICES = ("auto", "spin", "abelian")
CORE = 1  # position of the core level's occupation in an irrep, if the model has a core level


@dataclass(frozen=True)
class Generator:
    """The raising operator of an SU(2), or the integer charge of an abelian factor, on the impurity."""

    factor: Factor
    name: str
    operator: Operator

    def __str__(self) -> str:
        return f"{self.factor.name} {self.name}"

    def on_site(self, flavours: Sequence[Flavour], depth: int) -> Operator:
        """Its share on a chain site `depth` hoppings from the impurity; pair operators alternate in sign."""
        return Operator(
            {
                term: value * (-1) ** (depth * (len(term.creators) == 2))
                for term, value in self.operator.terms.items()
                if term.fermions() and all(flavour in flavours for _, flavour in term.fermions())
            }
        )


@dataclass(frozen=True)
class Symmetry:
    generators: tuple[Generator, ...]

    @property
    def group(self) -> Group:
        return group_of(tuple(generator.factor for generator in self.generators))

    def impurity(self, space: FockSpace) -> Multiplets:
        return Multiplets.generated_by(self.group, [space.matrix(g.operator) for g in self.generators])

    def site(self, space: FockSpace, depth: int) -> Multiplets:
        matrices = [space.matrix(g.on_site(space.flavours, depth)) for g in self.generators]
        return Multiplets.generated_by(self.group, matrices)

    def __str__(self) -> str:
        return " x ".join(map(str, self.generators[1:] or self.generators))


def detect(model: Model, choice: str = "auto") -> Symmetry:
    """All that commutes with H and the baths. "abelian" leaves out SU(2); "spin" demands total spin as the only one."""
    found = [Generator(Z2, "fermion parity", total(n(flavour) for flavour in model.flavours))]
    if model.core is not None:
        found.append(Generator(U1, "core occupation", n(model.core)))
    if choice == "spin":
        found.append(_demanded_spin(model))
    elif choice == "auto":
        found += _rotations(model, "spin", _spin_raisers(model)) or _spin_axis(model)
        found += _rotations(model, "charge", _pair_creators(model))
    return Symmetry((*found, *_charges(model, found)))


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
    H, size = model.hamiltonian, model.space.size
    residues = [model.space.elements(H * candidate - candidate * H) for candidate in candidates]
    positions = np.unique(np.concatenate([rows * size + columns for rows, columns, _ in residues]))
    matrix = np.zeros((len(positions), len(candidates)), complex)
    for column, (rows, columns, values) in zip(matrix.T, residues):
        np.add.at(column, np.searchsorted(positions, rows * size + columns), values)
    return _null_space(matrix, TOLERANCE * model.energy_scale)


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


def _charges(model: Model, found: list[Generator]) -> list[Generator]:
    """The U(1) and Z2 factors that commute with H and with `found`, and add something to it."""
    space = model.space
    counters = [n(f) for f in space.flavours]
    counters += [spin("z", s.twice_S / 2, s.site) + s.twice_S / 2 for s in space.spins]
    terms = [term for term, x in model.hamiltonian.terms.items() if abs(x) > TOLERANCE * model.energy_scale]
    terms += [term for generator in found for term in generator.operator.terms]
    changes = np.array([_changes(space, term) for term in terms], int).reshape(-1, len(counters))
    unchanged = [np.array([f == model.core for f in space.flavours] + [0] * len(space.spins), int)]
    vectors = [_whole_numbers(row) for row in _null_space(np.concatenate([changes, unchanged]).astype(float), 1e-9)]
    charges = [(U1, vector) for vector in vectors]
    implied = [*vectors, *unchanged, *(_support(space, generator.operator) for generator in found)]
    charges += [(Z2, vector) for vector in _new_parities(changes, implied)]
    return [
        Generator(factor, _name(space, factor, vector), total(int(x) * op for x, op in zip(vector, counters)))
        for factor, vector in charges
    ]


def _changes(space: FockSpace, term: Term) -> list[int]:
    fermions = [(f in term.creators) - (f in term.annihilators) for f in space.flavours]
    return fermions + [term.spins.count((s, "+")) - term.spins.count((s, "-")) for s in space.spins]


def _support(space: FockSpace, operator: Operator) -> np.ndarray:
    used = {flavour for term in operator.terms for _, flavour in term.fermions()}
    return np.array([f in used for f in space.flavours] + [False] * len(space.spins), int)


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


def _name(space: FockSpace, factor: Factor, vector: np.ndarray) -> str:
    if factor is U1 and list(vector) == [1] * len(space.flavours) + [0] * len(space.spins):
        return "charge"
    several = len({f.orbital for f in space.flavours}) > 1
    labels = [f"n_{f.name}{f.orbital if several else ''}" for f in space.flavours]
    labels += [f"Sz{s.site}" for s in space.spins]
    signed = [f"{'+' if x > 0 else '-'} {abs(x) if abs(x) > 1 else ''}{label}" for x, label in zip(vector, labels) if x]
    return "[" + " ".join(signed).removeprefix("+ ") + "]"
