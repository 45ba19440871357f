"""From a self-consistent lattice and a channel to its `Response`.

Each site is taken in the frame of the impurity that was solved for it, so the hoppings and the probe are turned instead
of the vertices.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.bse.impurities import CHANNELS, Impurities, Site
from nrgkit.dmft.images import Image, on_all_sites
from nrgkit.dmft.response import Response
from nrgkit.dmft.susceptibility import LatticeSusceptibility
from nrgkit.errors import InputError
from nrgkit.lattice.cell import Cell
from nrgkit.lattice.hoppings import Hoppings
from nrgkit.lattice.sites import has_both_spins
from nrgkit.lattice.uniform_band import UniformBand
from nrgkit.lattice.wavevectors import checked_q
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, c, c_dag, spin, total
from nrgkit.model.symmetries import conserves_spin
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.solver import solver_named

SOLVERS = ("nrg", "hierarchy")
ROUNDING = 1e-10  # of a matrix that has been turned, relative to its largest element


@dataclass(frozen=True, eq=False)
class Probes:
    """It keeps the solutions and their vertices, for all q and all later calls."""

    cell: Cell
    mu: float
    images: Sequence[Image]
    solutions: Sequence[Solution]
    _solved: dict[str, Sequence[Solution]] = field(default_factory=dict, init=False)
    _responses: dict[tuple[str, str | Solution], Response] = field(default_factory=dict, init=False)

    def susceptibility(
        self, q: ArrayLike, channel: str, solver: str | Solution, coarser: bool = False
    ) -> LatticeSusceptibility:
        first = self.solutions[0]
        check_request(self.cell, first.T, one_of("channel", channel, CHANNELS))
        points = checked_q(self.cell.lattice, q)
        if not isinstance(solver, Solution):
            one_of("solver", solver, SOLVERS)
        elif len(self.solutions) > 1 or not _solves_the_same(solver, first):
            raise InputError(
                'a solver is "nrg", "hierarchy" or, with one impurity, a solution of result.model at result.T'
            )
        for_real_axis = partial(self._for_real_axis, channel, solver, coarser)
        return LatticeSusceptibility(points, self._response(channel, "nrg", coarser), for_real_axis)

    def _for_real_axis(self, channel: str, solver: str | Solution, coarser: bool) -> Response:
        check_real_axis(self.solutions[0].model)
        return self._response(channel, solver, coarser)

    def _response(self, channel: str, solver: str | Solution, coarser: bool) -> Response:
        if (channel, solver) not in self._responses:
            solutions = self._solutions(solver)
            self._responses[channel, solver] = response_of(self.cell, self.mu, self.images, solutions, channel)
        return self._responses[channel, solver].coarser if coarser else self._responses[channel, solver]

    def _solutions(self, solver: str | Solution) -> Sequence[Solution]:
        if isinstance(solver, Solution):
            return [solver]
        if solver not in self._solved:
            self._solved[solver] = [_solved_by(solver, each) for each in self.solutions]
        return self._solved[solver]


def check_request(cell: Cell, T: float, channel: str) -> None:
    if T == 0:
        raise InputError("a lattice susceptibility needs T > 0")
    if cell.is_nambu:
        raise InputError("a lattice susceptibility is not available for a superconductor: solve the normal state")
    if channel == "spin" and not cell.spins.any():
        raise InputError('this model has no flavours up and dn, and so no spin: use the channel "charge"')


def check_real_axis(model: Model) -> None:
    if len(model.flavours) > 2:
        raise InputError(
            "at real frequencies the lattice susceptibility needs sites with one orbital, but these have "
            f"{len(model.flavours)} flavours: use the Matsubara axis"
        )


def response_of(
    cell: Cell, mu: float, images: Sequence[Image], solutions: Sequence[Solution], channel: str
) -> Response:
    """It computes nothing yet."""
    rotations = np.array([image.rotation for image in images])
    on_site = cell.embedded(np.ones(rotations.shape)).real > 0
    W = np.where(on_site, cell.embedded(rotations), np.eye(len(on_site)))
    zeta = cell.dressed(np.zeros(1), mu, on_all_sites(images, [each.model.levels[None] for each in solutions]))[0]
    weights = cell.spins / 2 if channel == "spin" else np.ones(len(W))
    hopping = cell.hopping if isinstance(cell.hopping, UniformBand) else cell.hopping.terms
    hops = hopping.matrix[None] if isinstance(hopping, UniformBand) else hopping.matrices
    probe, levels, hops = (_turned(x, W) for x in (np.diag(weights), -zeta, hops))
    matrices = np.concatenate([levels[None], hops])
    places = [*zip(cell.sites, images), *zip((cell.sites ^ 1) + cell.size, images)][: cell.copies * len(images)]

    is_isotropic = (
        all(has_both_spins(each.model.flavours) and conserves_spin(each.model) for each in solutions)
        and _is_zero(matrices - np.kron(matrices[:, ::2, ::2], np.eye(2)), matrices)
        and _is_zero(probe - np.diag(weights), probe)
    )
    stride, sites = 1 + is_isotropic, []
    for rows, image in places:
        solution = solutions[image.impurity]
        states = dict(zip(solution.model.flavours[::stride], (rows[::stride] // stride).tolist()))
        sites.append(Site(solution, states, _operator(solution.model, probe[np.ix_(rows, rows)], channel)))
    if isinstance(hopping, UniformBand):
        hopping = replace(hopping, matrix=hops[0])
    else:
        hopping = Hoppings(hopping.vectors, hops, _centred(hopping.positions, [rows for rows, _ in places]))
    is_conserved = _is_zero(matrices @ probe - probe @ matrices, matrices) and not any(
        site.solution.model.broken_term(site.probe) for site in sites
    )
    kept = np.arange(0, len(W), stride)
    block = np.ix_(kept, kept)
    impurities = Impurities(sites, channel, probe[block], np.abs(matrices).max(0)[block] > 0, is_isotropic)
    energy = max(cell.scale, *(each.model.energy_scale for each in solutions))
    return Response(impurities, hopping.between(kept), levels[block], cell.copies, energy, is_conserved)


def _solved_by(name: str, solution: Solution) -> Solution:
    if solution.solver.name == name:
        return solution
    return solver_named(name).of(solution.model, solution.T, solution.solver.workers or Workers()).solve()


def _solves_the_same(first: Solution, second: Solution) -> bool:
    a, b = first.model, second.model
    return first.T == second.T and a.hamiltonian == b.hamiltonian and a.baths == b.baths


def _turned(matrices: np.ndarray, W: np.ndarray) -> np.ndarray:
    turned = W.conj().T @ matrices @ W
    return np.where(np.abs(turned) > ROUNDING * np.abs(turned).max(), turned, 0)


def _is_zero(differences: np.ndarray, sizes: np.ndarray) -> bool:
    return bool(np.abs(differences).max() <= ROUNDING * np.abs(sizes).max())


def _operator(model: Model, probe: np.ndarray, channel: str) -> Operator:
    """Local spins count too, and are turned over where the electrons' spins are."""
    flavours = model.flavours
    electrons = total(probe[a, b] * c_dag(flavours[a]) * c(flavours[b]) for a, b in np.argwhere(probe))
    if channel == "charge":
        return electrons
    sign = -1 if probe[0, 0].real < 0 and flavours[0].name == "up" else 1
    return electrons + sign * total(spin("z", each.twice_S / 2, each.site) for each in model.space.spins)


def _centred(positions: np.ndarray | None, sites: list[np.ndarray]) -> np.ndarray | None:
    """The orbitals of a site are at one place, since its vertex is local."""
    if positions is None:
        return None
    centred = positions.copy()
    for rows in sites:
        centred[rows] = positions[rows].mean(0)
    return centred
