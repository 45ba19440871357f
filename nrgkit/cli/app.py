"""The commands and their options. Each imports its work only when it is called, so that --help comes back at once."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from nrgkit.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done, 2 bad input, 3 not converged (results are still written), 1 anything else.",
)


class Format(StrEnum):
    columns = "columns"
    triqs = "triqs"
    w2dynamics = "w2dynamics"


ResultFile = Annotated[Path, typer.Argument(metavar="RESULT.h5", help="A result file.", show_default=False)]
Point = Annotated[int | None, typer.Option(metavar="N", help="The point of a sweep, counted from 0.")]
Debug = Annotated[bool, typer.Option("--debug", help="Show the traceback of a failure.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"nrgkit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Correlators and vertices of quantum impurity models by the numerical renormalization group."""


@app.command()
def run(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The run file.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="RESULT.h5", help="By default FILE.h5 beside the run file.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the input, and show symmetry, chain, time and memory.")
    ] = False,
    figures: Annotated[bool, typer.Option(help="Draw PNG figures beside the result.")] = True,
    debug: Debug = False,
) -> None:
    """Compute what a run file asks for.

    It uses the local cores, or the ranks of mpiexec or srun. After a kill the same command continues.
    """
    from nrgkit.cli.run import run_command

    raise typer.Exit(run_command(file, output, dry_run, figures, debug))


@app.command()
def info(result: ResultFile, point: Point = None, debug: Debug = False) -> None:
    """Check a result file, and show its summary and contents."""
    from nrgkit.cli.info import show_info
    from nrgkit.cli.status import reported

    raise typer.Exit(reported(lambda: show_info(result, point), debug))


@app.command()
def plot(
    result: ResultFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="By default the result's folder.")
    ] = None,
    point: Point = None,
    pdf: Annotated[bool, typer.Option("--pdf", help="Write PDF in place of PNG.")] = False,
    debug: Debug = False,
) -> None:
    """Draw the figures of a result file."""
    from nrgkit.cli.plot import plot_command
    from nrgkit.cli.status import reported

    raise typer.Exit(reported(lambda: plot_command(result, output, point, ".pdf" if pdf else ".png"), debug))


@app.command()
def export(
    context: typer.Context,
    result: ResultFile,
    format: Annotated[
        Format, typer.Option("--format", "-f", case_sensitive=False, help="The layout.")
    ] = Format.columns,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PATH", help="A file, or a folder for columns; by default RESULT_FORMAT."
        ),
    ] = None,
    point: Point = None,
    bosonic: Annotated[
        int | None, typer.Option(metavar="M", help="Two-particle function at m = -M..M; by default as the vertex.")
    ] = None,
    fermionic: Annotated[
        int | None, typer.Option(metavar="N", help="Two-particle function at n = -N..N-1; by default as the vertex.")
    ] = None,
    block_order: Annotated[str, typer.Option(help="TRIQS: AABB or ABBA.")] = "AABB",
    point_mesh: Annotated[str, typer.Option(help="TRIQS: MeshReFreqPts or PointMesh.")] = "MeshReFreqPts",
    convention: Annotated[int, typer.Option(help="w2dynamics: WormPHConvention, 0 or 1.")] = 1,
    mu: Annotated[float, typer.Option(help="w2dynamics: the chemical potential to record.")] = 0.0,
    debug: Debug = False,
) -> None:
    """Write results as plain columns, for TRIQS, or for w2dynamics and ADGA."""
    from nrgkit.cli.status import reported, say
    from nrgkit.interfaces.export import export_command

    options: dict[Format, dict] = {
        Format.columns: {},
        Format.triqs: {"block_order": block_order.upper(), "point_mesh": point_mesh},
        Format.w2dynamics: {"convention": convention, "mu": mu},
    }
    for other, names in options.items():
        for name in names if other != format else ():
            if (source := context.get_parameter_source(name)) and source.name == "COMMANDLINE":
                say(f"warning: --{name.replace('_', '-')} has no effect without --format {other}")
    box = bosonic, fermionic
    raise typer.Exit(reported(lambda: export_command(result, format.value, output, point, box, options[format]), debug))
