"""The symmetries that a bath must keep exactly.

Rounding and truncation break them a little. The solver would then lose its non-abelian symmetries, and at a low
temperature the loop would amplify the error into spin or orbital order that nobody asked for.

A symmetry is one of the site's Hamiltonian that a `Probe` of the lattice has too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from nrgkit.dmft.weiss import gamma_of, one_body
from nrgkit.estimators.selection import SelectionRules
from nrgkit.lattice.cell import Cell
from nrgkit.lattice.sites import has_both_spins
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS, Operator, c, total
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.relabelling import has_particle_hole_symmetry, has_spin_flip, keeps_hamiltonian, spin_flip, swapped
from nrgkit.symmetry.connected import connected_sets

PROBE_FREQUENCIES = np.array([-1.1, -0.4, 0.4, 1.1]) + 1.3j  # in units of the band's reach
PROBE_ERROR = 1e-6  # of its k-sum, relative to the lattice's scale
PROBE_SHARE = 0.1  # about how much of a change in the hoppings shows in it


class Probe(NamedTuple):
    """Baths gamma[omega, site, a, b] with all symmetries of the lattice and no others, up to the `tolerance`."""

    gamma: np.ndarray
    tolerance: float

    @staticmethod
    def of(cell: Cell, reach: float) -> "Probe":
        """Two steps of a loop far above the real axis, with a self-energy that is proportional to G.

        The second step tells sites apart that differ only in their neighbours. Neel order enters as a staggered field.
        """
        z, levels = reach * PROBE_FREQUENCIES, cell.levels - cell.centre * np.eye(cell.sites.shape[1])
        if cell.sublattices is not None:
            levels = levels + reach / 3 * cell.sublattices[:, None, None] * np.diag(cell.spins[cell.sites[0]])
        Sigma = np.zeros((len(z), *levels.shape))
        for _ in range(2):
            zeta = cell.dressed(z, cell.centre, levels + Sigma)
            Delta = cell.site_hybridization(zeta, cell.coarse_hybridization(zeta))
            Sigma = reach**2 / 2 * np.linalg.inv(cell.on_sites(zeta) - Delta)
        return Probe(gamma_of(Delta), PROBE_ERROR * cell.scale + PROBE_SHARE * cell.precision)


class Operation(NamedTuple):
    """gamma(w) -> P gamma(w) P^T for a signed permutation P, perhaps with gamma transposed or taken at -w."""

    permutation: np.ndarray
    transposes: bool = False
    mirrors: bool = False

    def __call__(self, gamma: np.ndarray) -> np.ndarray:
        gamma = gamma[::-1] if self.mirrors else gamma
        return self.permutation @ (gamma.mT if self.transposes else gamma) @ self.permutation.T


@dataclass(frozen=True, eq=False)
class Equivalence:
    """Of the real numbers in gamma[sign of omega, a, b], those with one label are equal up to their `signs`.

    Those with the sign 0 vanish.
    """

    labels: np.ndarray
    signs: np.ndarray

    @staticmethod
    def of(site: Model, probe: Probe, index: int, nambu: bool, may_mirror: bool) -> "Equivalence":
        """For the site that has this `index` in the probe."""
        gamma, count = probe.gamma[:, index], len(site.flavours)
        operations = [
            in_nambu_space if nambu else operation
            for operation, in_nambu_space in _operations(site, may_mirror)
            if np.abs(operation(gamma) - gamma).max() <= probe.tolerance
        ]
        allowed = _allowed_elements(site, np.abs(gamma).max(0) > probe.tolerance, nambu)
        # Each real number gets a name, and an operation shows where it goes. Negative names stand for minus the number.
        size = 4 * count**2
        names = np.arange(1.0, size + 1).view(complex).reshape(2, count, count)
        images = [names.conj().mT, np.where(allowed, names, -names), *(x(names) for x in operations if x is not None)]
        targets = np.array([image.ravel().view(float) for image in images]).round().astype(int)
        sources = np.broadcast_to(np.arange(1, size + 1), targets.shape)
        ends = size + np.r_[sources, -sources].ravel(), size + np.r_[targets, -targets].ravel()
        links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape=(2 * size + 1, 2 * size + 1))
        classes = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        plus, minus = classes[size + 1 :], classes[size - 1 :: -1]
        return Equivalence(np.unique(np.minimum(plus, minus), return_inverse=True)[1], np.sign(minus - plus))

    @property
    def is_real(self) -> bool:
        return not self.signs[1::2].any()

    @property
    def blocks(self) -> list[np.ndarray]:
        """The sets of rows between which gamma vanishes."""
        count = round((len(self.signs) / 4) ** 0.5)
        links = self.signs.reshape(2, count, count, 2).any((0, 3))
        return connected_sets(links)

    def imposed(self, gamma: np.ndarray) -> np.ndarray:
        """The mean of gamma[omega, a, b] over the symmetries, on a symmetric mesh without 0."""
        below, above = np.split(gamma.astype(complex), 2)
        folded = np.stack([below[::-1], above], 1)
        members = self.labels[:, None] == np.arange(self.labels.max() + 1)
        means = (folded.reshape(len(folded), -1).view(float) * self.signs) @ (members / members.sum(0))
        folded = np.ascontiguousarray(means[:, self.labels] * self.signs + 0.0).view(complex).reshape(folded.shape)
        return np.concatenate([folded[::-1, 0], folded[:, 1]])


def is_invariant(model: Model, rotation: np.ndarray, conjugates: bool = False) -> bool:
    """Whether c_a -> sum_b rotation[a, b] c_b keeps the Hamiltonian, perhaps together with complex conjugation."""
    H = model.hamiltonian
    mapped = Operator({term: value.conjugate() for term, value in H.terms.items()}) if conjugates else H
    change = OrbitalBasis.of(model.flavours, rotation).rewritten(mapped) - H
    return max(map(abs, change.terms.values()), default=0.0) <= 1e-11 * model.energy_scale


def _operations(site: Model, may_mirror: bool) -> Iterator[tuple[Operation, Operation | None]]:
    """The symmetries of the Hamiltonian, each also as it acts in Nambu space on a singlet with a real amplitude."""
    flavours, identity = site.flavours, np.eye(len(site.flavours))

    def matrix(renaming: dict) -> np.ndarray:
        return identity[[flavours.index(renaming[flavour]) for flavour in flavours]]

    renamings = [swapped(flavours, "orbital", *pair) for pair in combinations({f.orbital for f in flavours}, 2)]
    renamings += [swapped(flavours, "name", *pair) for pair in combinations({f.name for f in flavours} - {*SPINS}, 2)]
    for renaming in renamings:
        if keeps_hamiltonian(site, renaming):
            yield Operation(matrix(renaming)), Operation(matrix(renaming))
    if is_invariant(site, identity, conjugates=True):
        yield Operation(identity, transposes=True), Operation(identity, transposes=True)
    tau_z = np.diag([-1.0 if flavour.name == "dn" else 1.0 for flavour in flavours])
    if has_spin_flip(site):
        yield Operation(matrix(spin_flip(flavours))), None
    if has_both_spins(flavours):
        turn = tau_z @ matrix(spin_flip(flavours))  # by pi about the y axis
        if has_spin_flip(site) if site.space.spins else is_invariant(site, turn):
            yield Operation(turn), Operation(turn, transposes=True, mirrors=True)
        if not site.space.spins and is_invariant(site, turn, conjugates=True):  # time reversal
            yield Operation(turn, transposes=True), Operation(turn, mirrors=True)
    if may_mirror and has_particle_hole_symmetry(site) and not SelectionRules(site).has_pairing:
        yield Operation(identity, transposes=True, mirrors=True), Operation(tau_z, transposes=True, mirrors=True)


def _allowed_elements(site: Model, links: np.ndarray, nambu: bool) -> np.ndarray:
    """[a, b]: whether the conservation laws that the lattice's `links` and the pairing leave allow this element."""
    flavours = site.flavours
    # With complex coefficients of this size, nothing that is in the Hamiltonian cancels.
    terms = one_body(site, np.triu(links, 1)) + total(
        c(a) * c(b) for a, b in zip(flavours[::2], flavours[1::2]) if nambu
    )
    terms *= np.exp(1j) * (site.energy_scale or 1.0)
    rules = SelectionRules(Model(site.hamiltonian + terms + terms.dag()))
    rows = [c(f).dag() if nambu and f.name == "dn" else c(f) for f in flavours]
    return np.array([[not any(rules.sector([a, b.dag()])) for b in rows] for a in rows])
