"""The Weiss fields from which a loop starts."""

import numpy as np

from nrgkit.dmft.double_counting import DoubleCounting
from nrgkit.dmft.entropy import unresolved_poles
from nrgkit.dmft.filling import occupations, shift_for
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.weiss import WeissField, gamma_of, holes_exchanged
from nrgkit.kernels.broadening import Lorentzian
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator
from nrgkit.solution.exact import solve_exact

SEED = 0.8  # the polarization of the first bath
CORRECTIONS = 4  # of the Fermi level, which each finds on a coarse mesh


def first_weiss_field(problem: DmftProblem, phase: str) -> WeissField:
    """The bath of the non-interacting lattice for "metal", or of a lattice of isolated atoms for "insulator"."""
    cell, mesh = problem.normal_cell, problem.mesh
    fermi_level, filling = _free_lattice(problem)
    double_counting = (problem.double_counting or DoubleCounting()).potential(filling[cell.sites].sum(1))
    for site, image in enumerate(problem.images):
        double_counting[site] = double_counting[problem.solved_sites[image.impurity]]
    mu = 0.0
    if problem.density is not None:
        mu = fermi_level + problem.hartree_level(problem.density / 2) - double_counting[0]
        if len(cell.uncorrelated):  # those do not move with the Hartree term
            mu = fermi_level + cell.centre
    if phase == "metal":
        zeta = cell.free_zeta(mesh.omega, fermi_level)
    else:
        shifts, broadening = mu + double_counting, Lorentzian(1e-3 * min(mesh.T, mesh.scale))
        atoms = [solve_exact(_without_pairing(problem.local(shift, i)), problem.T) for i, shift in enumerate(shifts)]
        local = [atom.model.levels + atom.self_energy().retarded(mesh.omega, broadening) for atom in atoms]
        zeta = cell.dressed(mesh.omega, mu, np.stack(local, 1))
    Delta = cell.site_hybridization(zeta, cell.draft_hybridization(zeta, mesh.omega))
    gamma = gamma_of(Delta)
    for site in range(len(cell.sites)) if cell.terms else ():
        gamma[:, site] += unresolved_poles(mesh, Delta[:, site])
    gamma = holes_exchanged(gamma) if problem.nambu else gamma
    return problem.admissible(WeissField(seeded(problem, gamma), float(mu), double_counting))


def seeded(problem: DmftProblem, gamma: np.ndarray) -> np.ndarray:
    """Where order is allowed but absent, polarize the neighbours, or the loop would stay without it."""
    if not (problem.neel or problem.nambu) or np.abs(problem.order(gamma)).max() > 0.005 * np.abs(gamma).max():
        return gamma
    cell, orbitals = problem.cell, np.eye(gamma.shape[-1] // 2)
    if cell.sublattices is None:
        direction = np.kron(orbitals, [[0, 1], [1, 0]])
    else:
        direction = cell.sublattices[:, None, None] * np.kron(orbitals, [[1, 0], [0, -1]])
    polarization = SEED * np.tanh(4 * problem.mesh.omega / problem.mesh.scale)[:, None, None, None]
    along, against = np.sqrt(1 + polarization), np.sqrt(1 - polarization)
    root = (along + against) / 2 * np.eye(gamma.shape[-1]) + (along - against) / 2 * direction
    return root @ gamma @ root


def _free_lattice(problem: DmftProblem) -> tuple[float, np.ndarray]:
    """The Fermi level from the sites' mean level, and the electrons in each row. Without a target it is half filled."""
    cell, mesh, target = problem.normal_cell, problem.mesh, problem.density or 1.0
    is_given = problem.density is None and len(cell.uncorrelated)  # by the zero of the other bands
    fermi_level = -cell.centre if is_given else 0.0
    for _ in range(CORRECTIONS):
        zeta = cell.free_zeta(1j * mesh.nu, fermi_level)
        filling = occupations(mesh, zeta - cell.hybridization(zeta), cell.charges)
        if is_given or not (shift := shift_for(cell, mesh, zeta, target - 2 * filling.mean(), target, 0.0)):
            break
        fermi_level += shift
    return fermi_level, filling


def _without_pairing(site: Model) -> Model:
    H = site.hamiltonian
    terms = {term: value for term, value in H.terms.items() if len(term.creators) == len(term.annihilators)}
    return Model(Operator(terms, H.flavours, H.spins, H.modes))
