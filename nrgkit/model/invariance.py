"""Prove that a group which was offered from outside is a symmetry of a model and its Wilson chains.

The iteration keeps only the invariant part of each term, so a group that is no symmetry would give a wrong result and
no error. The proof uses the same multiplets and Clebsch-Gordan coefficients, so it also finds signs that do not match.
"""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from nrgkit.errors import InputError
from nrgkit.model.generators import Generator, Symmetry, channels_of
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import Flavour, c, c_dag, n, total
from nrgkit.model.space import FockSpace
from nrgkit.symmetry.factor import Factor, clebsch_gordan, fusion
from nrgkit.symmetry.group import Irrep
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.tensors import TensorBasis

ROUNDING = 1e-10  # of numbers of size one

Site = tuple[FockSpace, Multiplets]


def check_representation(model: Model, generator: Generator) -> None:
    """Refuse a generator from which its factor cannot build the multiplets of the impurity."""
    factor, matrix = generator.factor, generator.matrix(model.space)
    if not isinstance(factor, Factor):
        raise InputError(f"a generator takes an instance of Factor, not {factor!r}")
    if any(len(term.fermions()) not in (0, 2) for x in generator.operators for term in x.terms):
        raise InputError(f"the generator of {generator} must be a sum of fermion bilinears and spin operators")
    labels = np.linalg.eigvalsh(factor.labels(matrix))
    multiplets = Symmetry((generator,)).impurity(model.space)
    if np.abs(labels - np.rint(labels)).max() > ROUNDING or not multiplets.is_complete:
        raise InputError(
            f"{generator} does not sort the impurity's states into multiplets with whole labels: "
            f"check the size of its generator, and labels, raising and components of {type(factor).__name__}"
        )
    if multiplets.dtype.kind == "c" and not np.iscomplexobj(matrix):
        raise InputError(f"{type(factor).__name__} must make real multiplets of a real generator, but they are complex")
    for irreps in product([a for (a,) in multiplets.states], repeat=3):
        _check_associativity(factor, *irreps)


def is_invariant(model: Model, symmetry: Symmetry) -> bool:
    """Whether the group leaves the Hamiltonian, the core level, and the chains of any discretization as they are."""
    space, impurity = model.space, symmetry.impurity(model.space)
    conserved = [model.hamiltonian] if model.core is None else [model.hamiltonian, n(model.core)]
    conserved += model.bath_terms
    if not impurity.is_complete or not all(_is_scalar(impurity, space.matrix(x)) for x in conserved):
        return False
    for channel in channels_of(model.baths, symmetry.generators):
        site = FockSpace(channel)
        odd, even = (site, symmetry.site(site, 1)), (site, symmetry.site(site, 2))
        if not (odd[1].is_complete and even[1].is_complete):
            return False
        for bath in {model.baths[flavour] for flavour in channel}:
            flavours = [flavour for flavour in channel if model.baths[flavour] == bath]
            sites, charge = [(space, impurity), odd, even], total(map(n, flavours))
            if not (bath.is_symmetric or all(_is_scalar(multiplets, x.matrix(charge)) for x, multiplets in sites)):
                return False
            if not all(_hopping_is_scalar(*ends, flavours) for ends in pairwise(sites)):
                return False
    return True


def _is_scalar(multiplets: Multiplets, matrix: np.ndarray) -> bool:
    parts = [part for k, part in multiplets.reduce(matrix).items() if k != multiplets.group.trivial]
    largest = max((np.abs(block).max() for part in parts for block in part.blocks.values()), default=0)
    return bool(largest <= TOLERANCE * np.abs(matrix).max())


def _hopping_is_scalar(left: Site, right: Site, flavours: Sequence[Flavour]) -> bool:
    """Of sum_f (c_dag(f) c'(f) - c(f) c_dag'(f)), each pair of tensors must be coupled to the trivial irrep."""
    group, creators, annihilators = left[1].group, [*map(c_dag, flavours)], [*map(c, flavours)]
    left_tensors = _tensors(left[1], [left[0].matrix(x) for x in creators + annihilators])
    right_tensors = _tensors(right[1], [right[0].matrix(x) for x in annihilators + [-x for x in creators]])
    for (k, first), (j, second) in product(left_tensors, right_tensors):
        coupling, singlet = first.T @ second, group.cg(k, j, group.trivial)[:, :, 0]
        if np.abs(coupling - np.sum(coupling * singlet) * singlet).max() > ROUNDING:
            return False
    return True


def _tensors(multiplets: Multiplets, matrices: list[np.ndarray]) -> list[tuple[Irrep, np.ndarray]]:
    """The irrep of each tensor in the matrices, and its coefficients as [matrix, component]."""
    basis = TensorBasis(multiplets, multiplets.dtype)
    expansions = [basis.expand(matrix) for matrix in matrices]
    return [
        (tensor.irrep, np.array([x.get(index, np.zeros(basis.group.dim(tensor.irrep))) for x in expansions]))
        for index, tensor in enumerate(basis.tensors)
    ]


def _check_associativity(factor: Factor, a: int, b: int, c: int) -> None:
    """By Schur's lemma, the multiplets of (a b) c and of a (b c) overlap by numbers, and only within one irrep."""
    for ab, bc in product(fusion(factor, a, b), fusion(factor, b, c)):
        for d, e in product(fusion(factor, ab, c), fusion(factor, a, bc)):
            left = np.einsum("abxi,xcdj->abcijd", clebsch_gordan(factor, a, b, ab), clebsch_gordan(factor, ab, c, d))
            right = np.einsum("bcxk,axel->abckle", clebsch_gordan(factor, b, c, bc), clebsch_gordan(factor, a, bc, e))
            overlap = np.moveaxis(np.tensordot(left, right, ((0, 1, 2), (0, 1, 2))), 2, -2)  # [copies .., m_d, m_e]
            if np.abs(overlap - (d == e) * overlap[..., :1, :1] * np.eye(*overlap.shape[-2:])).max() > ROUNDING:
                raise InputError(
                    f"the Clebsch-Gordan coefficients of {factor} do not belong to one group, as {a} x {b} x {c} "
                    "shows: each irrep must have the same components in all of them"
                )
