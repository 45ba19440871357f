"""The DMFT loop in the command: its convergence table, and the group /dmft of the result file."""

from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from rich.console import Console

from nrgkit.bse.bethe_salpeter import BARE, Channel, bethe_salpeter, check_one_orbital
from nrgkit.cli.display import Rows, note
from nrgkit.dmft.loop import PHASES, Control, checked_problem, iterate, starting_weiss_field
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.result import DmftResult
from nrgkit.dmft.state import SavedBath, Step, columns
from nrgkit.errors import InputError
from nrgkit.io.result_tree import Tree
from nrgkit.lattice.lattices import Bethe
from nrgkit.model.model import Model
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.nrg import NrgSolution
from nrgkit.workflow.estimates import Function, function_rows, with_errors
from nrgkit.workflow.runfile.reader import RunFile

COLUMNS = {  # field of a step: heading, format
    "iteration": ("iteration", "d"),
    "change": ("change", ".2e"),
    "distance": ("distance", ".2e"),
    "mu": ("mu", ".6f"),
    "density": ("density", ".6f"),
    "A0": ("A(0)", ".5g"),
    "Z": ("Z", ".5g"),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """`solution` answers the run's requests. `chi` and `channels` are empty unless susceptibilities were asked for."""

    result: DmftResult
    control: Control
    solution: NrgSolution
    chi: dict[str, float]
    channels: dict[str, Channel]

    @property
    def advice(self) -> str | None:
        return None if self.result.converged else self.control.advice(self.result.history)


def first_impurity(run: RunFile) -> Model:
    """It has the symmetries of the loop, which doping or Neel order make fewer than those of the site."""
    problem, start = _checked(run)
    return problem.impurity(starting_weiss_field(problem, start))


def _checked(run: RunFile) -> tuple[DmftProblem, str | Path]:
    """The problem and its start, with all that can be refused before the first iteration."""
    section = run.dmft
    assert section
    lattice = Bethe(section.D) if section.lattice == "bethe" else run.tabulated_lattice()
    problem = checked_problem(run.build_model(), run.nrg.T, lattice, section.density, section.antiferromagnet)
    if section.susceptibility:
        check_one_orbital(problem.model)
        if problem.T == 0:
            raise InputError("[dmft] susceptibility needs Matsubara frequencies, but [nrg] T is 0")
    if section.start in PHASES:
        return problem, section.start
    SavedBath.read(path := run.path(section.start)).weiss_field_for(problem)
    return problem, path


def converge(
    run: RunFile, workers: Workers, folder: Path, console: Console, settings: Settings | None, earlier: Outcome | None
) -> Outcome:
    """Run the loop, or continue the one that is saved in `folder`.

    `settings` replace those of the run file, and the bath of `earlier` its start.
    """
    problem, start = _checked(run)
    section = run.dmft
    assert section
    control = Control(section.tolerance, section.max_iterations, section.mixing)
    shown: list[Step] = []

    def show(step: Step) -> None:
        if not shown:
            if step.iteration > 1:
                note(console, f"DMFT continues at iteration {step.iteration}")
            note(console, "".join(f"{heading:>12}" for heading, _ in COLUMNS.values()))
        shown.append(step)
        note(console, "".join(f"{getattr(step, name):>12{form}}" for name, (_, form) in COLUMNS.items()))

    options = settings or run.nrg.options()
    result = iterate(problem, earlier.result if earlier else start, control, options, workers, folder, show)
    chi, channels = {}, {}
    if section.susceptibility:
        chi = result.spin_susceptibility(n_max=section.n_max)._asdict()
        channels = {name: bethe_salpeter(result.solution, name, 0, section.n_max) for name in BARE}
    # The loop may keep more states than a vertex can afford; without a vertex its own solution is the better one.
    multipoint = run.vertex or section.susceptibility or any(len(c.operators) > 2 for c in run.correlators.values())
    solution = result.solution if multipoint or problem.T == 0 else result._output.solution
    return Outcome(result, control, solution, chi, channels)


def describe(outcome: Outcome) -> tuple[Tree, Rows]:
    """The group /dmft. Its errors are those of solving the impurity in the last bath."""
    result, rows = outcome.result, _summary(outcome.result)
    functions = {"G": Function(result.G, {}, legs=2), "Sigma": Function(result.Sigma, {}, legs=2)}
    estimated = with_errors(result._output.solution, functions, result._problem.retarded)
    tree: Tree = result._saved.datasets() | estimated
    tree |= {
        "lattice_density": result.lattice_density,
        "converged": result.converged,
        "tolerance": outcome.control.tolerance,
        "history": columns(result.history),
    }
    rows += function_rows("dmft", estimated)
    if outcome.channels:
        tree |= {"spin_susceptibility": outcome.chi, "channels": {}}
        rows.append(("spin susceptibility", ", ".join(f"{name} {value:.5g}" for name, value in outcome.chi.items())))
    for name, channel in outcome.channels.items():
        estimated = _channel_with_errors(result.solution, name, channel)
        tree["channels"][name] = {"n": channel.n} | estimated
        rows += function_rows(f"dmft/channels/{name}", estimated)
    return {"dmft": tree}, rows


def _channel_with_errors(solution: NrgSolution, name: str, channel: Channel) -> dict[str, Function]:
    keys = "susceptibility", "irreducible"
    return with_errors(
        solution,
        {key: Function(getattr(channel, key), {}, legs=4) for key in keys},
        lambda cheaper: attrgetter(*keys)(bethe_salpeter(cheaper, name, 0, len(channel.n) // 2)),
    )


def _summary(result: DmftResult) -> Rows:
    last, state = result.history[-1], "converged" if result.converged else "NOT converged"
    return [
        ("DMFT", f"{state} after {last.iteration} iterations, last change {last.change:.1e}"),
        ("lattice", f"A(0) = {last.A0:.5g}, Z = {last.Z:.4g}, mu = {last.mu:.6g}"),
        ("density per orbital", f"{result.density:.6f} on the impurity, {result.lattice_density:.6f} on the lattice"),
    ]
