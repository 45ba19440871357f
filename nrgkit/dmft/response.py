"""The impurities of a DMFT solution and its lattice, joined in the Bethe-Salpeter equation."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from nrgkit.bse.impurities import Impurities
from nrgkit.bse.ladder import Ladder
from nrgkit.bse.transfer import RealTransfer, Transfer
from nrgkit.lattice.bubble import Resolution
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.uniform_band import UniformBand
from nrgkit.lattice.wavevectors import Wavevectors, wavevectors
from nrgkit.model.operators import Operator, n, total
from nrgkit.solution.base import Solution

KEPT_BYTES = 2**29  # of the vertices that wait for further q
BUBBLE_NUMBERS = 2**14  # at one frequency, for the q that are solved together
SLOWEST = 1e-4  # relaxation that is resolved, in units of T
ABOVE_AXIS = 1e-12  # of the largest energy; it says on which side a G without damping is
STENCIL, CRUDE_STENCIL = 6, 4
# Few Matsubara frequencies need a fine mesh, but many real ones would.
ON_MATSUBARA_AXIS, ON_REAL_AXIS = Resolution(1e-5, 2**20), Resolution(1e-3, 2**13)


@dataclass(frozen=True)
class Solved:
    """chi[q] and the largest eigenvalue[q] of the ladder. `leak` is that of a sum over k that did not converge."""

    chi: np.ndarray
    eigenvalues: np.ndarray
    leak: float


@dataclass(frozen=True, eq=False)
class Response:
    """The lattice has G^-1 = z - `levels` - `hopping`(k) - Sigma over the states of the `impurities`.

    Neel order may repeat these in two `copies`. No spectrum reaches far above `energy`. The probe `is_conserved` if its
    sum over the lattice commutes with H.
    """

    impurities: Impurities
    hopping: Hoppings | UniformBand
    levels: np.ndarray
    copies: int
    energy: float
    is_conserved: bool
    is_crude: bool = False
    _ladders: dict[tuple[Transfer, float], Ladder] = field(default_factory=dict, init=False)

    @property
    def T(self) -> float:
        return self.impurities.sites[0].solution.T

    @property
    def stencil(self) -> int:
        return CRUDE_STENCIL if self.is_crude else STENCIL

    @cached_property
    def coarser(self) -> "Response":
        """For error estimates: with the solvers' coarser runs, and with cruder sums over frequencies and k."""
        sites = [replace(x, solution=x.solution.solver.coarser_solution or x.solution) for x in self.impurities.sites]
        return replace(self, impurities=replace(self.impurities, sites=sites), is_crude=True)

    @property
    def least_error(self) -> float:
        """The share of a result that the solvers add to its change in a coarser run."""
        return max(site.solution.solver.error(np.ones(1), np.ones(1), 4) for site in self.impurities.sites)

    def groups(self, q: np.ndarray) -> list[Wavevectors]:
        """q[q, direction] in groups whose bubbles fit in memory."""
        count = 1 + len(q) * 9 * len(self.impurities.pairs) ** 2 // BUBBLE_NUMBERS
        return [wavevectors(self.hopping, some, self._blocks) for some in np.array_split(q, min(count, len(q)))]

    def real_transfer(self, omega: float) -> RealTransfer:
        return RealTransfer(self.T, omega, self._thermal, self.relaxation)

    def solve(self, transfer: Transfer, step: float, groups: list[Wavevectors]) -> Solved:
        ladder, leaks = self._ladder(transfer, step).with_stencil(self.stencil), [0.0]
        resolution = ON_REAL_AXIS if transfer.is_real else ON_MATSUBARA_AXIS
        resolution = resolution.coarser() if self.is_crude else resolution
        is_static = not (transfer.is_real or transfer.zero)
        parts = [ladder.solve(partial(self._bubble, transfer, each, resolution, leaks), is_static) for each in groups]
        chi, eigenvalues = map(np.concatenate, zip(*parts))
        return Solved(chi / self.copies, eigenvalues, max(leaks))

    def _ladder(self, transfer: Transfer, step: float) -> Ladder:
        if (transfer, step) not in self._ladders:
            self.impurities.prepare(transfer.is_real)
            # The newest goes, since a second pass over the frequencies would otherwise find none.
            if sum(row.values.nbytes for each in self._ladders.values() for row in each.rows) > KEPT_BYTES:
                self._ladders.popitem()
            self._ladders[transfer, step] = Ladder.of(self.impurities, transfer, step, self.energy)
        return self._ladders[transfer, step]

    def _bubble(
        self, transfer: Transfer, q: Wavevectors, resolution: Resolution, leaks: list[float], s: np.ndarray
    ) -> np.ndarray:
        """The non-local one, as [point, (pair, component), (pair, component), q]."""
        impurities, (first, second), kinds = self.impurities, self.impurities.pairs.T, transfer.kinds
        z = transfer.legs(s) + 1j * ABOVE_AXIS * self.energy
        zeta = z[..., None, None] * np.eye(len(self.levels)) - self.levels - impurities.self_energy(transfer, s)
        bubble = np.zeros((len(s), len(kinds), len(first), len(first), q.phases.shape[1]), complex)
        for states, of_block in zip(self._blocks, q.bubbles):
            own = np.flatnonzero(np.isin(first, states))
            pairs = states.searchsorted(impurities.pairs[own])
            bubble[:, :, own[:, None], own], leak = of_block(
                zeta[..., states[:, None], states], pairs, kinds, resolution
            )
            leaks.append(leak)
        bubble *= q.phases[first, None].conj() * q.phases[first]
        G = impurities.green(transfer, s)
        for i, kind in enumerate(kinds):
            leaving, entering = (leg.conj().mT if is_advanced else leg for leg, is_advanced in zip(G, kind))
            bubble[:, i] -= (leaving[:, first[:, None], first] * entering.mT[:, second[:, None], second])[..., None]
        whole = np.einsum("skij,skabq->saibjq", transfer.components(s), bubble, optimize=True)
        return whole.reshape(len(s), *[len(first) * len(kinds)] * 2, -1)

    @cached_property
    def _blocks(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.impurities.blocks == block) for block in np.unique(self.impurities.blocks)]

    @property
    def _thermal(self) -> float:
        return min(np.pi * self.T, self.energy / 2)

    @cached_property
    def relaxation(self) -> float:
        """The ridges of F are as narrow as the slowest local fluctuation, which for a local moment is far below T."""
        self.impurities.prepare(real=True)
        omega, rates = SLOWEST * self.T, [self._thermal]
        for solution in dict.fromkeys(site.solution for site in self.impurities.sites):
            for operator in _densities(solution):
                chi = complex(solution.susceptibility(operator).retarded(omega))
                rates.append(omega * abs(chi) / abs(chi.imag) if chi.imag else np.inf)
        return min(rates)


def _densities(solution: Solution) -> list[Operator]:
    flavours = solution.model.flavours
    return [total(map(n, flavours)), total((-1) ** (f.name == "dn") * n(f) for f in flavours)]
