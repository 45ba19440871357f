"""Placing a model's flavours on a lattice: which orbitals are sites, and the cells for Neel order and for pairing."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from nrgkit.bath.base import finite_array
from nrgkit.errors import InputError
from nrgkit.lattice.bands import Bands
from nrgkit.lattice.cell import AnyLattice, Cell
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.k_mesh import POINTS_WHEN_COARSE, default_mesh
from nrgkit.lattice.lattices import Bethe
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.uniform_band import UniformBand
from nrgkit.model.operators import SPINS, Flavour
from nrgkit.model.rounding import snapped

Sites = Sequence[Sequence[int]] | Sequence[int] | np.ndarray | int | None

STRONG = 0.9  # of the strongest bond; all such bonds must join the two sublattices


def cell_of(
    lattice: AnyLattice, flavours: Sequence[Flavour], sites: Sites = None, neel: bool = False, nambu: bool = False
) -> Cell:
    """Where the lattice has one band, each flavour gets a copy of it."""
    spins = np.array([{"up": 1, "dn": -1}.get(flavour.name, 0) for flavour in flavours])
    is_one_band = not isinstance(lattice, TightBinding) or lattice.terms.size == 1
    if is_one_band and sites is not None and np.ravel(sites).tolist() != [1 if np.ndim(sites) == 0 else 0]:
        raise InputError("sites has no use on a lattice with one band")
    one_site, identity = np.arange(len(flavours))[None], np.eye(len(flavours))
    if not isinstance(lattice, TightBinding):
        cell = Cell(lattice, lattice.centre * identity + 0j, UniformBand(lattice, identity), one_site, spins)
    elif is_one_band:
        cell = _cell(lattice, lattice.terms.repeated(len(flavours)), one_site, spins)
    else:
        cell = _several_bands(lattice, flavours, sites)
    if (np.linalg.norm(cell.weights, axis=-1) == 0).any():
        raise InputError("an orbital of a site has no hopping at all, so it would have no bath")
    return _with_sublattices(cell) if neel else _in_nambu_space(cell) if nambu else cell


def has_both_spins(flavours: Sequence[Flavour]) -> bool:
    """Whether they come in pairs (up, dn)."""
    orbitals = sorted({flavour.orbital for flavour in flavours})
    return list(flavours) == [Flavour(name, orbital) for orbital in orbitals for name in SPINS]


def _several_bands(lattice: TightBinding, flavours: Sequence[Flavour], sites: Sites) -> Cell:
    is_spinless = not lattice.spin and not any(flavour.name in SPINS for flavour in flavours)
    if not (is_spinless or has_both_spins(flavours)):
        raise InputError("on a lattice with several bands, each orbital of the model needs the flavours up and dn")
    if is_spinless:
        return _cell(lattice, lattice.terms, _orbitals(lattice, len(flavours), sites), np.zeros(lattice.orbitals, int))
    terms = lattice.terms if lattice.spin else lattice.terms.repeated(2)
    if lattice.spin == "blocks":
        terms = terms.between(np.arange(terms.size).reshape(2, -1).T.ravel())
    orbitals = _orbitals(lattice, len(flavours) // 2, sites)
    rows = (2 * orbitals[..., None] + [0, 1]).reshape(len(orbitals), -1)
    return _cell(lattice, terms, rows, np.tile([1, -1], lattice.orbitals))


def _orbitals(lattice: TightBinding, count: int, sites: Sites) -> np.ndarray:
    """[site, orbital of the model] -> orbital of the lattice."""
    mismatch = f"the model has {count} orbital{'s' * (count > 1)}, but the lattice has {lattice.orbitals}"
    if count > lattice.orbitals:
        raise InputError(f"{mismatch}: give the model as many as one site has")
    if sites is None and count < lattice.orbitals:
        hint = '; or spin = "interleaved" or "blocks" if its rows count spins too' * (lattice.orbitals % 2 == 0)
        raise InputError(
            f"{mismatch}: give sites, the orbitals of each correlated site, such as {[[*range(count)]]}{hint}"
        )
    given = finite_array("sites", 1 if sites is None else sites)
    if (given % 1).any() or not given.size or (not given.ndim and given < 1):
        raise InputError(f"sites is their number, or lists the orbitals of each, not {sites!r}")
    orbitals = given.astype(int) if given.ndim else np.arange(min(int(given), lattice.orbitals + 1) * count)
    if orbitals.size % count or orbitals.shape[1:] not in ((), (count,)):
        raise InputError(f"each of the sites needs as many orbitals as the model has, which is {count}")
    if orbitals.min() < 0 or orbitals.max() >= lattice.orbitals or len(np.unique(orbitals)) < orbitals.size:
        raise InputError(
            f"the sites must be made of different orbitals from 0 to {lattice.orbitals - 1}, not {sites!r}"
        )
    return orbitals.reshape(-1, count)


def _cell(lattice: TightBinding, terms: Hoppings, sites: np.ndarray, spins: np.ndarray) -> Cell:
    """On-site terms that agree within the lattice's precision do so exactly, or the solver would miss symmetries."""
    home, blocks = terms.home, (sites[:, :, None], sites[:, None])
    home[blocks] = snapped(home[blocks], max(lattice.precision, 1e-13 * np.abs(terms.matrices).max()))
    return Cell(lattice, home, Bands(terms.with_home(0 * home), lattice.mesh, lattice.tables), sites, spins)


def _in_nambu_space(cell: Cell) -> Cell:
    """The holes of spin dn have -H(-k)^T."""
    is_hole = cell.spins < 0
    if ((cell.hopping.links | (cell.home != 0)) & (is_hole[:, None] != is_hole)).any():
        raise InputError("a superconductor needs a lattice that conserves S_z, but this one turns spins over")

    def converted(matrices: np.ndarray) -> np.ndarray:
        return np.where(is_hole, -matrices.conj(), matrices)

    if isinstance(old := cell.hopping, UniformBand):
        return replace(
            cell, home=converted(cell.home), hopping=replace(old, matrix=converted(old.matrix)), is_nambu=True
        )
    hopping = old.with_terms(replace(old.terms, matrices=converted(old.terms.matrices)))
    return replace(cell, home=converted(cell.home), hopping=hopping, is_nambu=True)


def _with_sublattices(cell: Cell) -> Cell:
    same, other = np.eye(2), 1 - np.eye(2)
    doubled = replace(cell, home=np.kron(same, cell.home), spins=np.tile(cell.spins, 2), copies=2)
    if isinstance(old := cell.hopping, UniformBand):
        if not isinstance(cell.lattice, Bethe):
            raise InputError("of the densities of states, the Bethe lattice only has sublattices: use a TightBinding")
        return replace(doubled, hopping=replace(old, matrix=np.kron(other, old.matrix)), sublattices=np.ones(1))
    terms = old.terms.with_home(cell.home)
    if not np.allclose(
        terms.between(np.arange(terms.size) ^ 1).matrices, terms.matrices, rtol=0, atol=1e-6 * cell.scale
    ):
        raise InputError("an antiferromagnet must treat up and dn alike, but the hoppings do not")
    Q, sublattices = _neel_order(cell, terms)
    if not Q.any():
        return replace(cell, sublattices=sublattices)
    matrices = [np.kron(other if R @ Q % 2 else same, H) for R, H in zip(terms.vectors, old.terms.matrices)]
    positions = None if terms.positions is None else np.tile(terms.positions, (2, 1))
    hopping = old.with_terms(Hoppings(terms.vectors, np.array(matrices), positions))
    return replace(doubled, hopping=hopping, sublattices=sublattices)


def _neel_order(cell: Cell, terms: Hoppings) -> tuple[np.ndarray, np.ndarray]:
    """The order sublattices[site] (-1)^(Q.R) with the least exchange energy, for Q made of 0 and 1.

    Bonds are measured by the free Green's function, which also finds those that pass through other orbitals.
    """
    shape, rows = default_mesh(terms, POINTS_WHEN_COARSE), cell.sites.ravel()
    z = cell.home[rows, rows].mean() + 4j * cell.scale
    G = np.linalg.inv(z * np.eye(terms.size) - terms.on_mesh(shape))[..., rows[:, None], rows]
    amplitudes = np.abs(scipy.fft.fftn(G, axes=range(len(shape)), norm="forward"))
    bonds = (amplitudes**2).reshape(-1, *cell.sites.shape, *cell.sites.shape).sum((2, 4))
    np.fill_diagonal(bonds[0], 0)
    vectors = np.array([*np.ndindex(shape)])

    def order(Q: tuple[int, ...]) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        exchange = bonds * (-1) ** (vectors @ Q)[:, None, None]
        # Of equally good orders, this takes one in which no site is left undecided.
        lowest = np.linalg.eigh(
            exchange.sum(0) - 1e-9 * bonds.max() / np.add.outer(*2 * [1 + np.arange(len(bonds[0]))])
        )
        signs = np.where(lowest[1][:, 0] * lowest[1][0, 0] < 0, -1.0, 1.0)
        energies = exchange * np.outer(signs, signs)
        return energies.sum(), np.array(Q), signs, energies

    _, Q, signs, energies = min(map(order, product(*(range(min(n, 2)) for n in shape))), key=lambda found: found[0])
    if energies.max() > STRONG * bonds.max():
        raise InputError("Neel order needs a bipartite lattice, but here the strongest bonds form loops of odd length")
    return Q, signs
