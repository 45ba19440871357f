"""The section [dmft]: its loop, and the group /dmft of the result file."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nrgkit.bse.bethe_salpeter import SPIN_CHANNELS, Channel, bethe_salpeter
from nrgkit.dmft.crystal import of_flavours
from nrgkit.dmft.images import on_all_sites
from nrgkit.dmft.loop import iterate
from nrgkit.dmft.result import DmftResult
from nrgkit.io.result_tree import Tree
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.nrg_solver import NrgSolver
from nrgkit.solution.solver import Solver
from nrgkit.workflow.estimates import Function, function_rows, with_errors
from nrgkit.workflow.lattice import describe_lattice
from nrgkit.workflow.runfile.run_file import RunFile
from nrgkit.workflow.summary import Part


class Susceptibilities(NamedTuple):
    spin: dict[str, float]
    channels: dict[str, Channel]


def converge(
    run: RunFile, workers: Workers, solver: Solver | None, earlier: DmftResult | None, refinement: int
) -> tuple[DmftResult, NrgSolution]:
    """Run the loop, or continue the one that is saved. A refinement has the settings of `solver`."""
    assert run.dmft
    # A restart passes through the earlier loops, which must not overwrite the state of a later one.
    folder = workers.checkpoint
    if folder and refinement:
        folder /= f"refinement_{refinement}"
    options = solver.settings if isinstance(solver, NrgSolver) else run.nrg.options()
    return iterate(run.dmft_problem(), earlier or run.dmft_start(), run.dmft.control(), options, workers, folder)


def needs_asked_settings(run: RunFile) -> bool:
    """The loop may keep more states than a vertex can afford; without a vertex its own solution is the better one."""
    has_multipoint = run.vertex or any(len(correlator.operators) > 2 for correlator in run.correlators.values())
    return bool(has_multipoint or run.susceptibility or (run.dmft and run.dmft.susceptibility) or run.nrg.T == 0)


def susceptibilities(run: RunFile, result: DmftResult) -> Susceptibilities:
    if not (run.dmft and run.dmft.susceptibility):
        return Susceptibilities({}, {})
    spin = result.spin_susceptibility(n_max=run.dmft.n_max)._asdict()
    return Susceptibilities(
        spin, {name: bethe_salpeter(result.solution, name, 0, run.dmft.n_max) for name in SPIN_CHANNELS}
    )


def describe(run: RunFile, result: DmftResult, own: Solution, chi: Susceptibilities) -> Part:
    """The errors are those of solving the first impurity, at the loop's `own` settings or by the run's solver."""
    last, state = result.history[-1], "converged" if result.converged else "NOT converged"
    problem, crystal = run.dmft_problem(), result.loop.crystal
    assert crystal

    def retarded(first: Solution) -> tuple[np.ndarray, np.ndarray]:
        others = [result.Sigma_sites[:, site] for site in problem.solved_sites[1:]]
        Sigma = on_all_sites(result.images, [first.self_energy(nambu=problem.nambu).retarded(result.omega), *others])
        G = problem.cell.local_green(result.omega, result.mu, crystal.levels + Sigma)
        return of_flavours(G, problem.nambu), of_flavours(Sigma, problem.nambu)

    G, Sigma = retarded(own) if run.solves_after_loop else (result.G, result.Sigma)
    functions = with_errors(own, {"G": Function(G, {}, legs=2), "Sigma": Function(Sigma, {}, legs=2)}, retarded)
    tree: Tree = result.loop.to_record() | functions
    rows = [
        ("DMFT", f"{state} after {last.iteration} iterations, last change {last.change:.1e}"),
        ("lattice", f"A(0) = {last.A0:.5g}, Z = {last.Z:.4g}, mu = {last.mu:.6g}"),
        ("density per orbital", f"{result.density:.6f} on the impurity, {result.lattice_density:.6f} on the lattice"),
        *function_rows("dmft", functions),
    ]
    if run.solves_after_loop:
        tree["self_consistency_residual"] = residual = result.self_consistency_residual(own, problem.lattice)
        rows.append(("self-consistency", f"with this solver's Sigma, the two G differ by {residual:.2g}"))
    if chi.spin:
        tree |= {"spin_susceptibility": chi.spin, "channels": {}}
        rows.append(("spin susceptibility", ", ".join(f"{name} {value:.5g}" for name, value in chi.spin.items())))
    for name, channel in chi.channels.items():
        functions = _channel_with_errors(result.solution, name, channel)
        tree["channels"][name] = {"n": channel.n} | functions
        rows += function_rows(f"dmft/channels/{name}", functions)
    observables, more = describe_lattice(run, result)
    return {"dmft": tree} | observables, rows + more


def _channel_with_errors(solution: Solution, name: str, channel: Channel) -> dict[str, Function]:
    keys = "susceptibility", "irreducible"
    return with_errors(
        solution,
        {key: Function(getattr(channel, key), {}, legs=4) for key in keys},
        lambda coarser: attrgetter(*keys)(bethe_salpeter(coarser, name, 0, len(channel.n) // 2)),
    )
