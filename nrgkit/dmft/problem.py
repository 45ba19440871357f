"""One DMFT iteration, bath -> impurity -> Sigma -> lattice -> bath, and the baths to start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from nrgkit.bath import Tabulated
from nrgkit.dmft.equivalence import Equivalence
from nrgkit.dmft.mesh import Mesh
from nrgkit.errors import InputError
from nrgkit.kernels.broadening import Lorentzian
from nrgkit.lattice.lattices import Lattice
from nrgkit.model.model import Model
from nrgkit.model.modes import relaxed_energies, sideband_reach
from nrgkit.model.operators import SPINS, n, total
from nrgkit.model.relabelling import swapped
from nrgkit.nrg.settings import ZERO_TEMPERATURE, Settings
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.exact import solve_exact
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver

TAILS = 3  # the mesh reaches this many times the highest excitation, to hold its broadened tail
COMPRESSIBILITY = 0.05  # added to the lattice's, over its scale, so that mu takes finite steps inside a gap
LOWEST_SLOPE = 3e-4  # of the scale: at lower frequencies the slope of Sigma is lost in truncation errors
GAPPED = 1e-3  # A(0) times the scale, below which the lattice is an insulator
DENSITY_NOISE = 5e-4  # the solver's error in a Mott insulator's density, which no change of mu can remove
DILUTE = 0.1  # fewer electrons or holes per orbital are measured, and steered, relative to their number
WEAK_ORDER = 0.03  # a smaller difference between the spins counts relative to its size
NEEL_SEED = 0.8  # the polarization of the first bath


@dataclass(frozen=True, eq=False)
class WeissField:
    """What the loop iterates: the bath gamma[omega, flavour] and the chemical potential."""

    gamma: np.ndarray
    mu: float


@dataclass(frozen=True, eq=False)
class Output:
    """What one iteration gives. Densities count per orbital.

    `missing_density` is the way to the target, relative to the density itself in a nearly empty or full band.
    """

    solution: NrgSolution
    weiss: WeissField
    density: float
    lattice_density: float
    missing_density: float
    A0: float
    Z: float


@dataclass(frozen=True, eq=False)
class DmftProblem:
    """`model` has no baths, and `density` is the target."""

    model: Model
    T: float
    lattice: Lattice
    density: float | None
    neel: bool

    @cached_property
    def mesh(self) -> Mesh:
        lattice, scale = self.lattice, self.lattice.scale
        highest = TAILS * (lattice.bath.bandwidth + self._highest_excitation() + 3 * self.T)
        return Mesh.covering(highest, lattice.edges, self.T or ZERO_TEMPERATURE * scale, scale)

    def local(self, mu: float) -> Model:
        """The site alone, at this chemical potential."""
        return Model(self.model.hamiltonian + (self.lattice.centre - mu) * total(map(n, self.model.flavours)))

    def impurity(self, weiss: WeissField) -> Model:
        baths = [Tabulated(self.mesh.omega, gamma) for gamma in weiss.gamma.T]
        return Model(self.local(weiss.mu).hamiltonian, dict(zip(self.model.flavours, baths)))

    def admissible(self, gamma: np.ndarray, mu: float) -> WeissField:
        """The Weiss field with a non-negative bath of the lattice's weight, which has the symmetries of the site."""
        gamma = Equivalence.of(self.local(mu), self.lattice.bath.is_symmetric, self.neel).imposed(gamma.clip(0))
        weights = np.array([np.trapezoid(column, self.mesh.omega) for column in gamma.T.copy()]) / np.pi
        return WeissField(gamma * (self.lattice.bath.weight / weights), mu)

    def coordinates(self, weiss_fields: Sequence[WeissField]) -> np.ndarray:
        """[Weiss field, ...]: the space in which Weiss fields are compared.

        A small difference between the spins is magnified, so that the response to a weak field converges too.
        """
        baths, flavours = np.array([self.mesh.coordinates(weiss.gamma) for weiss in weiss_fields]), self.model.flavours
        partners = [swapped(flavours, "name", *SPINS)[flavour] for flavour in flavours]
        odd = (baths - baths[..., [flavours.index(f) if f in flavours else i for i, f in enumerate(partners)]]) / 2
        baths += odd * (WEAK_ORDER / np.clip(np.abs(odd[-1]).max(), WEAK_ORDER / 1000, WEAK_ORDER) - 1)
        return np.c_[baths.reshape(len(weiss_fields), -1), [weiss.mu / self.mesh.scale for weiss in weiss_fields]]

    def first_weiss_field(self, phase: str) -> WeissField:
        """The bath of the non-interacting lattice for "metal", or of a lattice of isolated atoms for "insulator"."""
        mesh, count = self.mesh, len(self.model.flavours)
        fermi_level = self._shift_for(np.outer(1j * mesh.nu, np.ones(count)), self.density or 1.0, 0.0)
        mu = 0.0 if self.density is None else self._hartree_level(self.density / 2) + fermi_level
        if phase == "metal":
            zeta = np.outer(mesh.omega + fermi_level, np.ones(count)) + 0j
        else:
            atom = solve_exact(self.local(mu), self.T)
            Sigma = atom.self_energy().retarded(mesh.omega, Lorentzian(1e-3 * min(mesh.T, mesh.scale)))
            zeta = mesh.omega[:, None] - atom.model.levels.diagonal().real - _diagonal(Sigma)
        return self.admissible(self.seeded(-self.lattice.hybridization(zeta).imag), mu)

    def seeded(self, gamma: np.ndarray) -> np.ndarray:
        """Where Neel order is allowed but absent, polarize the neighbours, or the loop would stay paramagnetic."""
        if not self.neel or np.abs(gamma[:, ::2] - gamma[:, 1::2]).max() > 0.01 * gamma.max():
            return gamma
        polarization = NEEL_SEED * np.tanh(4 * self.mesh.omega / self.mesh.scale)
        return gamma * (1 + np.outer(polarization, (-1) ** np.arange(gamma.shape[1])))

    def step(self, weiss: WeissField, settings: Settings, workers: Workers) -> Output:
        mesh, lattice, model = self.mesh, self.lattice, self.impurity(weiss)
        # The new bath is fitted to the Matsubara axis, so a finer run for real frequencies would change little.
        solution = NrgSolver.with_settings(model, mesh.T, settings, workers, refined=False).solve()
        G, Sigma = self.retarded(solution)
        Sigma_matsubara = _diagonal(solution.self_energy().matsubara(mesh.n))
        levels = model.levels.diagonal().real
        zeta, zeta_matsubara = mesh.omega[:, None] - levels - Sigma, 1j * mesh.nu[:, None] - levels - Sigma_matsubara
        G_matsubara = lattice.green(zeta_matsubara, self.neel)
        density = 2 * float(np.mean([solution.expectation(n(flavour)).real for flavour in model.flavours]))
        A0 = float(np.interp(0, mesh.omega, -G.imag.mean(1) / np.pi))
        shift, missing = 0.0, 0.0 if self.density is None else self.density - density
        if self._is_commensurate and A0 * mesh.scale < GAPPED and abs(missing) < DENSITY_NOISE:
            missing = 0.0
        if missing:
            # The lattice follows Sigma, whose density differs a little from the mean that the target is meant for.
            from_Sigma = self._density(1 / (zeta_matsubara - model.hybridization(1j * mesh.nu)))
            if self._density_unit < 1:  # the small misfit of the bath would stay in so small a density
                from_Sigma = self._density(G_matsubara)
            shift = self._shift_for(zeta_matsubara, from_Sigma + missing, COMPRESSIBILITY * self._density_unit)
        gamma = (-lattice.hybridization(zeta + shift, self.neel).imag).clip(0)
        gamma = mesh.maximum_entropy(gamma, lattice.hybridization(zeta_matsubara + shift, self.neel))
        following = self.admissible(gamma, weiss.mu + shift)
        low = mesh.nu.searchsorted(LOWEST_SLOPE * mesh.scale)
        Z = float(np.mean(1 / (1 - Sigma_matsubara[low].imag / mesh.nu[low])))
        return Output(solution, following, density, self._density(G_matsubara), missing / self._density_unit, A0, Z)

    def retarded(self, impurity: Solution) -> tuple[np.ndarray, np.ndarray]:
        """The lattice's G and Sigma on the mesh."""
        omega, levels = self.mesh.omega, impurity.model.levels.diagonal().real
        Sigma = _diagonal(impurity.self_energy().retarded(omega))
        return self.lattice.green(omega[:, None] - levels - Sigma, self.neel), Sigma

    @property
    def _density_unit(self) -> float:
        return 1.0 if self.density is None else min(DILUTE, self.density, 2 - self.density) / DILUTE

    @property
    def _is_commensurate(self) -> bool:
        """Whether the target is a whole number of electrons on a site that is neither empty nor full."""
        count = len(self.model.flavours)
        electrons = (self.density or 0.0) * count / 2
        return 0 < round(electrons) < count and abs(electrons - round(electrons)) < 1e-4 * count / 2

    def _density(self, G: np.ndarray) -> float:
        return 2 * float(self.mesh.occupation(G).mean())

    def _shift_for(self, zeta: np.ndarray, density: float, compressibility: float) -> float:
        """The change of mu that brings the lattice to `density` at a fixed Sigma."""

        def excess(shift: float) -> float:
            G = self.lattice.green(zeta + shift, self.neel)
            return self._density(G) + compressibility * shift / self.mesh.scale - density

        if abs(start := excess(0.0)) < 1e-9 * self._density_unit:  # rounding must not break particle-hole symmetry
            return 0.0
        # The Matsubara sum fails far outside the band, so the search starts nearby.
        mesh = self.mesh
        for reach in -np.sign(start) * np.geomspace(mesh.scale / 4, mesh.omega[-1] + 50 * (mesh.scale + mesh.T), 40):
            if excess(reach) * start <= 0:
                return scipy.optimize.brentq(excess, 0.0, reach, xtol=1e-13 * mesh.scale)
        raise InputError(f"no chemical potential gives the density {self.density:g}: it is too close to 0 or 2")

    def _hartree_level(self, filling: float) -> float:
        """The mean energy of one more electron if each flavour is filled independently with this probability."""
        count = len(self.model.flavours)
        N = np.bitwise_count(np.arange(2**count)).astype(float)
        probabilities = filling**N * (1 - filling) ** (count - N)
        slopes = probabilities * (N / filling - (count - N) / (1 - filling))
        return float(slopes @ relaxed_energies(self.local(0.0), probabilities)) / count

    def _highest_excitation(self) -> float:
        """The most that adding or removing one electron can cost on the site alone."""
        site = self.local(0.0 if self.density is None else self._hartree_level(self.density / 2))
        energies, states = site.space.matrix(site.hamiltonian).diagonal().real, np.arange(site.space.size)
        costs = (float(np.abs(energies - energies[states ^ (1 << i)]).max()) for i in range(len(site.flavours)))
        return max(costs) + sideband_reach(site)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=1, axis2=2).copy()
