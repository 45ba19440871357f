"""A lattice as DMFT sees it: the spin-orbitals of one cell as rows, some of which form the correlated sites.

    G = mean_k (zeta - hopping(k))^-1 = (zeta - Delta)^-1

zeta[frequency, row, row] holds all that does not leave the cell: the frequency, the levels, H(0) and the self-energy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nrgkit.lattice.bands import Bands
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.k_mesh import POINTS_WHEN_COARSE, default_mesh
from nrgkit.lattice.lattices import Lattice
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.uniform_band import UniformBand
from nrgkit.symmetry.connected import connected_sets

AnyLattice = Lattice | TightBinding
Part = Bands | UniformBand


@dataclass(frozen=True, eq=False)
class Cell:
    """`home` is H(0), and `sites[site, flavour]` are rows. `spins` is 1 for the rows of up, -1 for dn, and else 0.

    In Nambu space the rows of dn are holes. Neel order has the sign `sublattices[site]`. If that alternates from cell
    to cell, the rows are repeated for a second of the `copies`, whose spins are those of the first turned over.
    """

    lattice: AnyLattice
    home: np.ndarray
    hopping: Part
    sites: np.ndarray
    spins: np.ndarray
    is_nambu: bool = False
    sublattices: np.ndarray | None = None
    copies: int = 1
    _parts: dict[bytes, Part] = field(default_factory=dict, init=False)

    @cached_property
    def terms(self) -> Hoppings | None:
        """H(R) over the rows, unless the lattice is only a density of states."""
        return self.hopping.terms.with_home(self.home) if isinstance(self.hopping, Bands) else None

    @property
    def precision(self) -> float:
        return self.lattice.precision if isinstance(self.lattice, TightBinding) else 0.0

    @property
    def charges(self) -> np.ndarray:
        """Of each row."""
        return self.spins.astype(float) if self.is_nambu else np.ones(len(self.home))

    @property
    def size(self) -> int:
        """The rows of one copy."""
        return len(self.home) // self.copies

    @property
    def uncorrelated(self) -> np.ndarray:
        """The rows of the first copy that belong to no site."""
        return np.setdiff1d(np.arange(self.size), self.sites)

    @property
    def levels(self) -> np.ndarray:
        """[site, a, b]: each site's part of H(0)."""
        return self.on_sites(self.home)

    @property
    def off_site(self) -> np.ndarray:
        """The rest of H(0)."""
        return self.home - self.embedded(self.levels)

    @property
    def centre(self) -> float:
        """The mean level of the sites."""
        levels = np.einsum("saa->sa", self.levels).real
        return float(levels[0, 0] + (levels - levels[0, 0]).mean())  # exact if they are equal

    @cached_property
    def edges(self) -> tuple[float, float]:
        """About the ends of the bands, from the `centre`."""
        if isinstance(self.hopping, UniformBand):
            return self.hopping.band.edges
        terms = self.hopping.terms.with_home(self.home)
        bands = np.linalg.eigvalsh(terms.on_mesh(default_mesh(terms, POINTS_WHEN_COARSE))) - self.centre
        return round(float(bands.min()), 12), round(float(bands.max()), 12)

    @property
    def reach(self) -> float:
        """The largest distance of a band from the `centre`."""
        return self.lattice.bath.bandwidth if isinstance(self.lattice, Lattice) else max(map(abs, self.edges))

    @cached_property
    def weights(self) -> np.ndarray:
        """[site, a, b]: the integral of each site's gamma / pi."""
        weight = self.off_site @ self.off_site
        for rows, part in self._split(np.zeros((0, *self.home.shape))):
            weight[np.ix_(rows, rows)] += part.weight
        return self.on_sites(weight)

    @cached_property
    def scale(self) -> float:
        """Twice the root mean square of a site's hopping, which is D for the Bethe lattice."""
        return 2 * float(np.einsum("saa->sa", self.weights).real.mean()) ** 0.5

    def on_sites(self, matrices: np.ndarray) -> np.ndarray:
        """[..., site, a, b] out of [..., row, row]."""
        return matrices[..., self.sites[:, :, None], self.sites[:, None]]

    def embedded(self, blocks: np.ndarray) -> np.ndarray:
        """The reverse of `on_sites`, with zeros elsewhere."""
        matrices = np.zeros((*blocks.shape[:-3], *self.home.shape), complex)
        for rows in (self.sites, (self.sites ^ 1) + self.size)[: self.copies]:
            matrices[..., rows[:, :, None], rows[:, None]] = blocks
        return matrices

    def dressed(self, z: np.ndarray, mu: float, local: np.ndarray) -> np.ndarray:
        """zeta from local[frequency, site, a, b]: Sigma plus the site's levels, mu and its part of H(0) included."""
        is_free = ~self.embedded(np.ones(self.levels.shape)).any(0)
        rest = self.off_site - np.diag(mu * self.charges * is_free)
        return z[:, None, None] * np.eye(len(self.home)) - self.embedded(local) - rest

    def free_zeta(self, z: np.ndarray, fermi_level: float) -> np.ndarray:
        """Without interaction, and with the Fermi level counted from the `centre`."""
        identity = np.eye(len(self.home))
        return (z + fermi_level)[:, None, None] * identity - (self.home - self.centre * identity)

    def green(self, zeta: np.ndarray, omega: np.ndarray | None = None) -> np.ndarray:
        """G of the whole cell; `omega` as in `hybridization`."""
        inverse = zeta - self.hybridization(zeta, omega)
        return np.linalg.inv(inverse + 1e-30j * self.scale * np.eye(len(self.home)))  # a pole may be hit exactly

    def local_green(self, omega: np.ndarray, mu: float, local: np.ndarray) -> np.ndarray:
        """G[omega, site, a, b] on a fine real mesh, with the arguments of `dressed`."""
        return self.on_sites(self.green(self.dressed(omega, mu, local), omega))

    def has_only_tables(self, zeta: np.ndarray) -> bool:
        """Whether no sum over k is left to do."""
        parts = self._split(zeta)
        return all(isinstance(part, UniformBand) and not self._has_extent(rows) for rows, part in parts)

    def hybridization(self, zeta: np.ndarray, omega: np.ndarray | None = None) -> np.ndarray:
        """Delta of the whole cell. Pass the frequencies as `omega` if they are a fine real mesh."""
        return self._assembled(zeta, lambda part, block: part.hybridization(block, omega))

    def draft_hybridization(self, zeta: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Good to about a percent, which is enough for a bath that is then fitted to the Matsubara axis."""
        return self._assembled(zeta, lambda part, block: part.draft.hybridization(block, omega))

    def coarse_hybridization(self, zeta: np.ndarray) -> np.ndarray:
        """Quick, and enough to steer by."""
        return self._assembled(zeta, lambda part, block: part.coarse_hybridization(block))

    def site_hybridization(self, zeta: np.ndarray, Delta: np.ndarray) -> np.ndarray:
        """[frequency, site, a, b], from that of the cell. The rest of the cell is part of a site's bath."""
        inverse, result = zeta - Delta, self.on_sites(Delta)
        for site, rows in enumerate(self.sites if len(self.home) > self.sites.shape[1] else ()):
            rest = np.setdiff1d(np.arange(len(self.home)), rows)
            outwards = np.linalg.solve(inverse[:, rest[:, None], rest], inverse[:, rest[:, None], rows])
            result[:, site] += inverse[:, rows[:, None], rest] @ outwards
        return result

    def bubble(self, first: np.ndarray, second: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """mean_k Tr[v A v A'] of one copy for two zetas, with `lengths` as in `Hoppings.velocity`."""

        def of_part(rows: np.ndarray, part: Part, pair: np.ndarray) -> np.ndarray:
            if isinstance(part, UniformBand) and not self._has_extent(rows):
                return part.bubble(pair[0], pair[1], lengths)
            assert self.terms and isinstance(self.hopping, Bands)
            bands = part if isinstance(part, Bands) else self.hopping.with_terms(self.hopping.terms.between(rows))
            return bands.bubble(pair[0], pair[1], self.terms.between(rows).velocity(lengths))

        return np.sum([values for _, values in self._each(np.stack([first, second]), of_part)], 0) / self.copies

    def _has_extent(self, rows: np.ndarray) -> bool:
        """Then hops within the cell carry current too."""
        return self.terms is not None and self.terms.between(rows).has_extent

    def _assembled(self, zeta: np.ndarray, function: Callable[[Part, np.ndarray], np.ndarray]) -> np.ndarray:
        Delta = np.zeros(zeta.shape, complex)
        for rows, values in self._each(zeta, lambda _, part, block: function(part, block)):
            Delta[:, rows[:, None], rows] = values
        return Delta

    def _each(
        self, zeta: np.ndarray, function: Callable[[np.ndarray, Part, np.ndarray], np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows and the result of each part. Parts that are alike, as the two spins mostly are, are done once."""
        done: list[tuple[Part, np.ndarray, np.ndarray]] = []
        for rows, part in self._split(zeta):
            block = zeta[..., rows[:, None], rows]
            alike = (
                values
                for other, earlier, values in done
                if part.equals(other) and np.allclose(block, earlier, rtol=1e-13, atol=0)
            )
            if (values := next(alike, None)) is None:
                values = function(rows, part, block)
                done.append((part, block, values))
            yield rows, values

    def _split(self, zeta: np.ndarray) -> Iterator[tuple[np.ndarray, Part]]:
        """The sets of rows that nothing connects."""
        links = self.hopping.links | (self.off_site != 0) | zeta.reshape(-1, *self.home.shape).any(0)
        for rows in connected_sets(links):
            if self.copies == 2 and self.spins[rows[0]] < 0:  # in this order, dn sees what up does
                rows = np.r_[rows[rows >= self.size], rows[rows < self.size]]
            if (key := rows.tobytes()) not in self._parts:
                self._parts[key] = self.hopping.between(rows)
            yield rows, self._parts[key]
