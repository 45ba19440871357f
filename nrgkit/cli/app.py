"""The commands and their options. Each imports its work only when it is called, so that --help comes back at once."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import nrgkit as nk
from nrgkit.cli.display import new_console, print_rows, reported, say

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
        typer.echo(f"nrgkit {nk.__version__}")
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
    with reported(debug, typer.Exit) as command:
        from nrgkit.cli.info import print_report
        from nrgkit.io.result import open_result
        from nrgkit.parallel import Workers, launcher_communicator
        from nrgkit.workflow.run import compute

        workers = Workers(launcher_communicator())
        command.speaks = workers.is_root
        if dry_run:
            rows = workers.together(lambda: nk.forecast(file, output, comm=workers.comm)).rows
            workers.on_root(lambda: print_rows(new_console(), rows))
            return
        path = compute(file, output, workers)

        def finish() -> int:
            with open_result(path) as result:
                say("")
                status = print_report(result, new_console())
                say("")
            if figures:
                _draw(path)
            return status

        command.status = workers.on_root(finish)


def _draw(path: Path) -> None:
    try:
        from nrgkit.plotting.files import NothingToDraw

        with suppress(NothingToDraw):
            nk.save_figures(path)
    except Exception as error:
        say(f"warning: the results are safe, but not all figures were drawn: {error}")


@app.command()
def keys(
    section: Annotated[str, typer.Argument(help="Such as dmft, model or kondo; by default all.")] = "",
    debug: Debug = False,
) -> None:
    """List the keys of a run file, with their defaults and meanings."""
    with reported(debug, typer.Exit):
        from nrgkit.workflow.runfile.reference import key_tables

        console = new_console(stderr=False)
        for heading, rows in key_tables(section).items():
            console.print(f"\n{heading}", style="bold")
            print_rows(console, rows, ["key", "default", "meaning"])


@app.command()
def info(result: ResultFile, point: Point = None, debug: Debug = False) -> None:
    """Check a result file, and show its summary and contents."""
    with reported(debug, typer.Exit):
        from nrgkit.cli.info import show_info

        show_info(result, point)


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
    with reported(debug, typer.Exit):
        nk.save_figures(result, output, point, format="pdf" if pdf else "png")


@app.command()
def export(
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
    block_order: Annotated[str | None, typer.Option(help="TRIQS: AABB (the default) or ABBA.")] = None,
    point_mesh: Annotated[
        str | None, typer.Option(help="TRIQS: keep uneven frequencies, as MeshReFreqPts or PointMesh.")
    ] = None,
    convention: Annotated[int | None, typer.Option(help="w2dynamics: WormPHConvention, 0 or 1 (the default).")] = None,
    mu: Annotated[float | None, typer.Option(help="w2dynamics: the chemical potential to record.")] = None,
    debug: Debug = False,
) -> None:
    """Write results as plain columns, for TRIQS, or for w2dynamics and ADGA."""
    with reported(debug, typer.Exit):
        nk.export(
            result,
            output,
            format.value,
            point=point,
            bosonic=bosonic,
            fermionic=fermionic,
            block_order=block_order,
            point_mesh=point_mesh,
            convention=convention,
            mu=mu,
        )
