"""What a loop solves: the sites on their lattice, their impurities, and the Weiss fields that they may have."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrgkit.dmft.double_counting import DoubleCounting
from nrgkit.dmft.equivalence import Equivalence, Probe
from nrgkit.dmft.images import Image, find_images, on_all_sites
from nrgkit.dmft.mesh import Mesh
from nrgkit.dmft.weiss import WeissField, one_body, positive_part, with_bath, with_weights
from nrgkit.lattice.cell import AnyLattice, Cell
from nrgkit.lattice.sites import Sites, cell_of
from nrgkit.model.model import Model
from nrgkit.model.modes import relaxed_energies, sideband_reach
from nrgkit.model.operators import SPINS
from nrgkit.model.relabelling import swapped
from nrgkit.nrg.settings import ZERO_TEMPERATURE

TAILS = 3  # the mesh reaches this many times the highest excitation, to hold its broadened tail
SCREENING = 0.8  # the share of the Hartree term that is left of it in SrVO3; one band has more
WEAK_ORDER = 0.03  # a smaller difference between the spins, or a smaller pairing, counts relative to its size


@dataclass(frozen=True, eq=False)
class DmftProblem:
    """`model` has no baths, and `density` is the target."""

    model: Model
    T: float
    lattice: AnyLattice
    density: float | None
    neel: bool
    nambu: bool = False
    sites: Sites = None
    double_counting: DoubleCounting | None = None
    _equivalences: dict[tuple[float, ...], list[Equivalence]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def cell(self) -> Cell:
        return cell_of(self.lattice, self.model.flavours, self.sites, self.neel, self.nambu)

    @cached_property
    def normal_cell(self) -> Cell:
        """Without any order."""
        return cell_of(self.lattice, self.model.flavours, self.sites) if self.neel or self.nambu else self.cell

    @cached_property
    def mesh(self) -> Mesh:
        cell = self.normal_cell
        highest = TAILS * (cell.reach + self._highest_excitation() + 3 * self.T)
        return Mesh.covering(highest, cell.edges, self.T or ZERO_TEMPERATURE * cell.scale, cell.scale)

    @cached_property
    def images(self) -> tuple[Image, ...]:
        return find_images(self.normal_cell, self.model, self._probe, self.nambu)

    @cached_property
    def solved_sites(self) -> list[int]:
        """The site of each impurity."""
        return np.unique([image.impurity for image in self.images], return_index=True)[1].tolist()

    def local(self, shift: float, site: int = 0) -> Model:
        """The site alone with its part of H(0), all levels lowered by `shift`."""
        levels = self.normal_cell.levels[site] - shift * np.eye(len(self.model.flavours))
        return Model(self.model.hamiltonian + one_body(self.model, levels))

    def impurities(self, weiss: WeissField) -> list[Model]:
        return [
            with_bath(self._atom(weiss, site), self.mesh.omega, weiss.gamma[:, site], self.nambu)
            for site in self.solved_sites
        ]

    def equivalences(self, weiss: WeissField) -> list[Equivalence]:
        """Of each impurity. Particle-hole symmetry is kept only where one level decides on it."""
        sites, key = self.solved_sites, (weiss.mu, *weiss.double_counting)
        may_mirror = len(sites) == 1 and not len(self.cell.uncorrelated)
        if key not in self._equivalences:
            atoms = {site: self._atom(weiss, site) for site in sites}
            self._equivalences[key] = [Equivalence.of(atoms[i], self._probe, i, self.nambu, may_mirror) for i in sites]
        return self._equivalences[key]

    def admissible(self, weiss: WeissField) -> WeissField:
        """With non-negative baths of the lattice's weight, which have the symmetries of the sites."""
        baths = []
        for site, equivalence in zip(self.solved_sites, self.equivalences(weiss)):
            gamma = equivalence.imposed(positive_part(weiss.gamma[:, site]))
            baths.append(equivalence.imposed(with_weights(gamma, self.mesh.omega, self.cell.weights[site])))
        return WeissField(on_all_sites(self.images, baths), weiss.mu, weiss.double_counting)

    def coordinates(self, weiss_fields: Sequence[WeissField]) -> np.ndarray:
        """[Weiss field, ...]: the space in which Weiss fields are compared.

        A weak order is magnified, so that the response to a weak field converges too.
        """
        gamma = np.stack([weiss.gamma[:, self.solved_sites] for weiss in weiss_fields], 1)
        parts = np.stack([gamma.real, gamma.imag] if gamma.imag.any() else [gamma.real], 2)
        baths = self.mesh.coordinates(parts.reshape(len(parts), -1)).reshape(-1, *parts.shape[1:]).swapaxes(0, 1)
        order = self.order(baths)
        baths += order * (WEAK_ORDER / np.clip(np.abs(order[-1]).max(), WEAK_ORDER / 1000, WEAK_ORDER) - 1)
        levels = np.array([[weiss.mu, *weiss.double_counting[self.solved_sites]] for weiss in weiss_fields])
        return np.c_[baths.reshape(len(weiss_fields), -1), levels / (self.mesh.scale + self.repulsion)]

    def order(self, matrices: np.ndarray) -> np.ndarray:
        """The anomalous part of matrices[..., a, b] in Nambu space, and else the part that is odd in the spin."""
        flavours = self.model.flavours
        if self.nambu:
            return matrices * (np.add.outer(*2 * [np.arange(len(flavours))]) % 2)
        partners = [swapped(flavours, "name", *SPINS)[flavour] for flavour in flavours]
        flipped = np.array([flavours.index(f) if f in flavours else i for i, f in enumerate(partners)])
        return (matrices - matrices[..., flipped[:, None], flipped]) / 2

    def hartree_level(self, filling: float) -> float:
        """The mean energy of one more electron if each flavour is filled independently with this probability."""
        count = len(self.model.flavours)
        N = np.bitwise_count(np.arange(2**count)).astype(float)
        probabilities = filling**N * (1 - filling) ** (count - N)
        slopes = probabilities * (N / filling - (count - N) / (1 - filling))
        return float(slopes @ relaxed_energies(self.local(0.0), probabilities)) / count

    @cached_property
    def repulsion(self) -> float:
        """By how much Sigma will rise with the density. The step of mu anticipates that, or it would take many.

        A density of states keeps the plain step, with which its unfinished loops were saved.
        """
        cell = self.normal_cell
        if not cell.terms or len(cell.uncorrelated) or self.density is None or self.double_counting:
            return 0.0
        low, high = 0.45 * self.density, 0.45 * self.density + 0.1
        return SCREENING * max(self.hartree_level(high) - self.hartree_level(low), 0.0) / (2 * (high - low))

    @cached_property
    def _probe(self) -> Probe:
        return Probe.of(self.normal_cell if self.nambu else self.cell, self.normal_cell.reach)

    def _atom(self, weiss: WeissField, site: int) -> Model:
        return self.local(weiss.mu + weiss.double_counting[site], site)

    def _highest_excitation(self) -> float:
        """The most that adding or removing one electron can cost on the site alone."""
        site = self.local(0.0 if self.density is None else self.hartree_level(self.density / 2))
        if self.double_counting or len(self.normal_cell.uncorrelated):  # its filling is not known yet
            site = self.local(self.hartree_level(0.5))
        energies, states = site.space.matrix(site.hamiltonian).diagonal().real, np.arange(site.space.size)
        costs = (float(np.abs(energies - energies[states ^ (1 << i)]).max()) for i in range(len(site.flavours)))
        return max(costs) + sideband_reach(site)
