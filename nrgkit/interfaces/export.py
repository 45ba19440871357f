"""`nrgkit export`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nrgkit.cli.display import new_console, note, progress_for
from nrgkit.cli.info import BULKY
from nrgkit.errors import InputError
from nrgkit.interfaces.columns import write_columns
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.interfaces.w2dynamics import write_w2dynamics
from nrgkit.io.paths import check_output, make_folder, stem_of
from nrgkit.io.result import FORMAT, open_result, read_solution, select_point, verify
from nrgkit.parallel import Workers

Box = tuple[int | None, int | None]  # the largest m, and the number of positive n

DEFAULT_BOX = (0, 8)
DEFAULT_MATSUBARA = 64


def export_command(
    path: Path, layout: str, output: Path | None, point: int | None, box: Box, options: dict[str, Any]
) -> None:
    console = new_console()
    output = output or path.with_name(f"{stem_of(path, point)}_{layout}{'.h5' * (layout != 'columns')}")
    with open_result(path) as file:
        group = file if point is None and layout == "columns" else select_point(file, point)
        verify(group, skip=BULKY)
        if layout == "columns":
            if box != (None, None):
                raise InputError("columns hold the stored frequencies: --bosonic and --fermionic need another --format")
            make_folder(output)
            write_columns(group, output)
        else:
            check_output(output, [path])
            _check_replaceable(output)
            _write_archive(group, layout, output, box, options, Workers(progress=progress_for(console)))
    note(console, f"wrote {output}")


def _check_replaceable(output: Path) -> None:
    """An earlier export is soon made again, but a run file or a result is not."""
    if not output.exists():
        return
    if ".toml" in (output.suffix.lower(), output.resolve().suffix.lower()):
        raise InputError(f"the export would overwrite the run file {output}: choose another with --output")
    with suppress(OSError), h5py.File(output, "r") as file:  # what HDF5 cannot open is no usable result
        if str(file.attrs.get("format")) == FORMAT:
            raise InputError(f"the export would overwrite the result file {output}: choose another with --output")


def _write_archive(
    group: h5py.Group, layout: str, output: Path, box: Box, options: dict[str, Any], workers: Workers
) -> None:
    from nrgkit.solution.two_particle import two_particle

    solution = read_solution(group, workers)
    if not solution.model.flavours or not (solution.T or (layout == "triqs" and "green/real" in group)):
        raise InputError(f"{group.file.filename} holds no Green's function that {layout} files can take")
    stored = [dataset.attrs["legs"] for dataset in _vertices(group)]
    function = None
    if "vertex/matsubara" in group or box != (None, None):
        default = DEFAULT_BOX
        if vertex := group.get("vertex/matsubara"):
            default = int(np.abs(vertex["m"]).max()), len(vertex["n"]) // 2
        bosonic, fermionic = (usual if given is None else given for given, usual in zip(box, default))
        method = next((dataset.attrs["method"] for dataset in _vertices(group)), None)
        function = two_particle(solution, stored, method, bosonic, fermionic)
    count = len(group["green/matsubara/n"]) if "green/matsubara" in group else DEFAULT_MATSUBARA
    if function and layout == "w2dynamics":  # ADGA needs G at all nu + omega
        count = max(count, function.bosonic + function.fermionic)
    matsubara = {}
    if solution.T:
        matsubara = {"G": solution.green().matsubara(range(count))}
        matsubara["Sigma"] = solution.self_energy().matsubara(range(count))
    common: dict[str, Any] = {"flavours": solution.model.flavours, "T": solution.T, "two_particle": function, **options}
    if layout == "w2dynamics":
        write_w2dynamics(output, G=matsubara["G"], Sigma=matsubara["Sigma"], **common)
        return
    if real := group.get("green/real"):
        common["omega"], order = np.unique(real["omega"], return_index=True)
        common["real"] = {name: real[name][()][order] for name in ("G", "Sigma") if name in real}
    write_triqs(output, matsubara=matsubara, **common)


def _vertices(group: h5py.Group) -> list[h5py.Dataset]:
    return [node for kind in group.get("vertex", {}).values() for node in kind.values() if "legs" in node.attrs]
