"""One DMFT iteration: baths -> impurities -> Sigma -> lattice -> baths."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nrgkit.dmft.entropy import maximum_entropy, unresolved_poles
from nrgkit.dmft.filling import density_unit, occupations, shift_for
from nrgkit.dmft.images import on_all_sites
from nrgkit.dmft.mesh import SPACING
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.weiss import WeissField, diagonal, gamma_of, positive_part
from nrgkit.model.model import Model
from nrgkit.model.operators import n
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver

COMPRESSIBILITY = 0.05  # added to the lattice's, over its scale, so that mu takes finite steps inside a gap
LOWEST_SLOPE = 3e-4  # of the scale: at lower frequencies the slope of Sigma is lost in truncation errors
GAPPED = 1e-3  # A(0) times the scale, below which the lattice is an insulator
EDGE_WIDTH = 0.6 * SPACING  # relative to the frequency; the fit to the Matsubara axis undoes its effect
DENSITY_NOISE = 5e-4  # the solver's error in a Mott insulator's density, which no change of mu can remove


@dataclass(frozen=True, eq=False)
class Measurement:
    """What the lattice needs of one impurity. `electrons_from_G` are by Dyson's equation, and differ a little.

    `solution` stays with the ranks that made it, if those are not all. `steps` are its files in the checkpoint.
    """

    levels: np.ndarray
    Sigma: np.ndarray
    Sigma_matsubara: np.ndarray
    electrons: float
    electrons_from_G: float
    solution: NrgSolution | None
    steps: list[Path]


@dataclass(frozen=True, eq=False)
class Output:
    """What one iteration gives. Densities count per orbital, and Z is [site, flavour].

    `missing_density` is the way to the target, relative to the density itself in a nearly empty or full band.
    `hopping_energy` is the mean of all of H(k) that is not on the sites.
    """

    measurements: list[Measurement]
    weiss: WeissField
    density: float
    lattice_density: float
    missing_density: float
    A0: float
    Z: np.ndarray
    hopping_energy: float


def iteration(problem: DmftProblem, weiss: WeissField, settings: Settings, workers: Workers) -> Output:
    models = problem.impurities(weiss)
    if len(models) == 1 or workers.size == workers.threads:
        measurements = [measure(problem, model, settings, workers) for model in models]
    else:
        measurements = workers.map_groups(
            lambda model, group: replace(measure(problem, model, settings, group), solution=None), models
        )
    return lattice_step(problem, weiss, measurements)


def solve_in_loop(problem: DmftProblem, model: Model, settings: Settings, workers: Workers) -> NrgSolution:
    """The new bath is fitted to the Matsubara axis, so a finer run for real frequencies would change little."""
    return NrgSolver.with_settings(model, problem.mesh.T, settings, workers, refined=False).solve()


def measure(problem: DmftProblem, model: Model, settings: Settings, workers: Workers) -> Measurement:
    mesh, cell, levels = problem.mesh, problem.cell, model.level_matrix(problem.nambu)
    with workers.steps.noted() as steps:
        solution = solve_in_loop(problem, model, settings, workers)
        Sigma = solution.self_energy(nambu=problem.nambu).retarded(mesh.omega)
        Sigma_matsubara = solution.self_energy(nambu=problem.nambu).matsubara(mesh.n)
        G = solution.green(nambu=problem.nambu).matsubara(mesh.n)
        electrons = sum(solution.expectation(n(flavour)).real for flavour in model.flavours)
    from_G = occupations(mesh, np.linalg.inv(G), cell.charges[cell.sites[0]]).sum()
    return Measurement(levels, Sigma, Sigma_matsubara, electrons, from_G, solution, steps)


def lattice_step(problem: DmftProblem, weiss: WeissField, measurements: list[Measurement]) -> Output:
    cell, mesh, images = problem.cell, problem.mesh, problem.images
    electrons = np.array([measurements[image.impurity].electrons for image in images])
    double_counting = problem.double_counting.potential(electrons) if problem.double_counting else 0 * electrons
    levels = on_all_sites(images, [x.levels for x in measurements])
    levels = levels - np.multiply.outer(double_counting - weiss.double_counting, np.diag(cell.charges[cell.sites[0]]))
    Sigma = on_all_sites(images, [x.Sigma for x in measurements])
    Sigma_matsubara = on_all_sites(images, [x.Sigma_matsubara for x in measurements])
    zeta = cell.dressed(mesh.omega, weiss.mu, levels + Sigma)
    zeta_matsubara = cell.dressed(1j * mesh.nu, weiss.mu, levels + Sigma_matsubara)
    Delta_matsubara = cell.hybridization(zeta_matsubara)
    filling = occupations(mesh, zeta_matsubara - Delta_matsubara, cell.charges)
    lattice_density, others = 2 * float(filling.mean()), filling[cell.uncorrelated].sum()
    density = 2 * float(electrons.sum() + others) / cell.size
    around_zero = zeta[len(zeta) // 2 - 1 : len(zeta) // 2 + 1]
    A0 = -float(diagonal(cell.green(around_zero))[:, cell.sites].imag.mean()) / np.pi
    energy = _hopping_energy(problem, zeta_matsubara, Delta_matsubara)

    shift, missing, unit = 0.0, _missing_density(problem, density, A0), density_unit(problem.density)
    if missing and problem.density:
        # The lattice follows Sigma, whose density differs a little from the mean that the target is meant for.
        # In a very small density the small misfit of the bath would stay, though.
        from_G = 2 * (sum(measurements[image.impurity].electrons_from_G for image in images) + others) / cell.size
        wanted = missing + (from_G - lattice_density if unit == 1 else 0.0)
        shift = shift_for(cell, mesh, zeta_matsubara, wanted, problem.density, COMPRESSIBILITY * unit)
    if shift:  # it vanishes at convergence, and so does the error of the coarse sums
        before = cell.coarse_hybridization(zeta_matsubara)
        zeta, zeta_matsubara = (x + shift * np.diag(cell.charges) for x in (zeta, zeta_matsubara))
        Delta_matsubara += cell.coarse_hybridization(zeta_matsubara) - before
    if problem.nambu or (problem.neel and cell.terms):
        # Delta diverges at the edge of the gap, and the bath would jump whenever that edge passed a frequency.
        zeta = zeta + 1j * EDGE_WIDTH * np.abs(mesh.omega)[:, None, None] * np.eye(len(cell.home))
    Delta = cell.site_hybridization(zeta, cell.draft_hybridization(zeta, mesh.omega))
    following = WeissField(weiss.gamma, weiss.mu + shift + problem.repulsion * missing, double_counting)
    gamma = _baths(problem, following, Delta, cell.site_hybridization(zeta_matsubara, Delta_matsubara))
    low = mesh.nu.searchsorted(LOWEST_SLOPE * mesh.scale)
    Z = diagonal(np.linalg.inv(np.eye(levels.shape[-1]) + gamma_of(Sigma_matsubara[low]) / mesh.nu[low])).real
    following = problem.admissible(replace(following, gamma=gamma))
    return Output(measurements, following, density, lattice_density, missing / unit, A0, Z, energy)


def _baths(problem: DmftProblem, weiss: WeissField, Delta: np.ndarray, Delta_matsubara: np.ndarray) -> np.ndarray:
    """gamma[omega, site, a, b] of the solved sites."""
    baths = np.zeros_like(Delta)
    for site, equivalence in zip(problem.solved_sites, problem.equivalences(weiss)):
        for rows in equivalence.blocks:
            block = np.s_[:, site, rows[:, None], rows]
            baths[block] = positive_part(gamma_of(Delta[block]))
            if problem.cell.terms:
                baths[block] += unresolved_poles(problem.mesh, Delta[block])
            gamma = baths[block].real if equivalence.is_real else baths[block]
            baths[block] = maximum_entropy(problem.mesh, gamma, Delta_matsubara[block])
    return baths


def _missing_density(problem: DmftProblem, density: float, A0: float) -> float:
    """An insulator with a whole number of electrons in its cell has met the target within the solver's error."""
    if problem.density is None:
        return 0.0
    rows, missing = problem.cell.size, problem.density - density
    electrons = problem.density * rows / 2
    is_commensurate = 0 < round(electrons) < rows and abs(electrons - round(electrons)) < 1e-4 * rows / 2
    is_insulator = is_commensurate and A0 * problem.mesh.scale < GAPPED and not problem.nambu
    return 0.0 if is_insulator and abs(missing) < DENSITY_NOISE else missing


def _hopping_energy(problem: DmftProblem, zeta: np.ndarray, Delta: np.ndarray) -> float:
    """T sum_nu mean_k Tr H(k) G(k, i nu) without the sites' own levels, for one copy of the cell."""
    cell = problem.cell
    traces = np.einsum("nab,nba->n", Delta + cell.off_site, np.linalg.inv(zeta - Delta))
    energy = problem.mesh.occupation(traces) - 0.5 + cell.charges @ diagonal(cell.off_site).real / 2
    return float(energy) / cell.copies
