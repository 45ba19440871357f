"""`nrgkit plot`."""

from pathlib import Path

from nrgkit.cli.display import new_console
from nrgkit.cli.info import BULKY
from nrgkit.errors import InputError
from nrgkit.io.paths import make_folder, stem_of
from nrgkit.io.result import open_result, select_point, verify


def plot_command(path: Path, folder: Path | None, point: int | None, suffix: str) -> None:
    with open_result(path) as file:
        group = file if point is None else select_point(file, point)
        verify(group, skip=BULKY)
        from nrgkit.plotting.files import write_figures

        folder = folder or path.parent
        make_folder(folder)
        if not write_figures(group, folder / stem_of(path, point), suffix, new_console()):
            raise InputError(f"{path} holds nothing to draw: ask for results such as [green] in the run file")
