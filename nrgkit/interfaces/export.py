"""Results as plain columns, or in the files of other programs."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import h5py
import numpy as np

from nrgkit.errors import AccuracyWarning, InputError
from nrgkit.interfaces.columns import write_columns
from nrgkit.interfaces.triqs import write_triqs
from nrgkit.interfaces.w2dynamics import write_w2dynamics
from nrgkit.io.paths import check_output, stem_of
from nrgkit.io.result import BULKY, FORMAT, PathLike, file_of, open_result, read_solution, select_point, verify
from nrgkit.model.operators import spinor
from nrgkit.parallel import Workers
from nrgkit.parallel.files import make_folder
from nrgkit.parallel.hdf5 import read_hdf5
from nrgkit.parallel.progress import log

if TYPE_CHECKING:
    from nrgkit.io.sweep import Sweep
    from nrgkit.solution.base import Solution
    from nrgkit.solution.green import Green, SelfEnergy

Box = tuple[int | None, int | None]  # the largest m, and the number of positive n

OPTIONS = {"columns": (), "triqs": ("block_order", "point_mesh"), "w2dynamics": ("convention", "mu")}
DEFAULT_BOX = (0, 8)
DEFAULT_MATSUBARA = 64


def export(
    result: "Solution | Sweep | PathLike",
    output: PathLike | None = None,
    format: Literal["columns", "triqs", "w2dynamics"] = "columns",
    *,
    point: int | None = None,
    bosonic: int | None = None,
    fermionic: int | None = None,
    block_order: str | None = None,
    point_mesh: str | None = None,
    convention: int | None = None,
    mu: float | None = None,
) -> Path:
    """Write a result as plain columns, for TRIQS, or for w2dynamics and ADGA. Returns the path.

    Parameters
    ----------
    result
        A result file, or what `run` or `load` returned for one.
    output
        A file, or a folder for columns; by default RESULT_FORMAT beside the result.
    format
        The layout.
    point
        Of a sweep; without it, "columns" writes the overview.
    bosonic
        The two-particle function at m = -M..M; by default as the stored vertex.
    fermionic
        The two-particle function at n = -N..N-1; by default as the stored vertex.
    block_order
        TRIQS: AABB (the default) or ABBA.
    point_mesh
        TRIQS: keep uneven frequencies, as MeshReFreqPts or PointMesh. TRIQS 3.3 reads neither.
    convention
        w2dynamics: WormPHConvention, 0 or 1 (the default).
    mu
        w2dynamics: the chemical potential to record; by default that of the result.

    Examples
    --------
    >>> result = nk.run({"model": {"kind": "anderson", "U": 1.0}, "nrg": {"T": 0.1}}, "atom.h5")
    >>> nk.export(result, format="triqs").name
    'atom_triqs.h5'
    """
    if format not in list(OPTIONS):
        raise InputError(f"format must be one of {', '.join(map(repr, OPTIONS))}, not {format!r}")
    options = {
        "block_order": block_order and block_order.upper(),
        "point_mesh": point_mesh,
        "convention": convention,
        "mu": mu,
    }
    options = {name: value for name, value in options.items() if value is not None}
    for other, names in OPTIONS.items():
        for name in names if other != format else ():
            if options.pop(name, None) is not None:
                flag = f"--{name.replace('_', '-')}"
                warnings.warn(f"{flag} ({name} in Python) has no effect without the format {other}", stacklevel=2)
    (path, point), box = file_of(result, point), (bosonic, fermionic)
    output = Path(output or path.with_name(f"{stem_of(path, point)}_{format}{'.h5' * (format != 'columns')}"))
    with open_result(path) as file:
        group = file if point is None and format == "columns" else select_point(file, point)
        verify(group, skip=BULKY)
        if format == "columns":
            if box != (None, None):
                raise InputError("columns hold the stored frequencies: bosonic and fermionic need another format")
            make_folder(output)
            write_columns(group, output)
        else:
            check_output(output, [path])
            _check_replaceable(output)
            _write_archive(group, format, output, box, options, Workers())
    log.info("wrote %s", output)
    return output


def _check_replaceable(output: Path) -> None:
    """An earlier export is soon made again, but a run file or a result is not."""
    if not output.exists():
        return
    if ".toml" in (output.suffix.lower(), output.resolve().suffix.lower()):
        raise InputError(f"the export would overwrite the run file {output}: choose another output")
    with suppress(OSError), read_hdf5(output) as file:  # what HDF5 cannot open is no usable result
        if str(file.attrs.get("format")) == FORMAT:
            raise InputError(f"the export would overwrite the result file {output}: choose another output")


def _write_archive(
    group: h5py.Group, layout: str, output: Path, box: Box, options: dict[str, Any], workers: Workers
) -> None:
    from nrgkit.solution.two_particle import two_particle

    solution = read_solution(group, workers)
    if not solution.model.flavours or not (solution.T or (layout == "triqs" and "green/real" in group)):
        raise InputError(f"{group.file.filename} holds no Green's function that {layout} files can take")
    _check_pairing(solution, layout)
    stored = [dataset.attrs["legs"] for dataset in _vertices(group) if not dataset.attrs.get("nambu")]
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
    results: dict[str, Green | SelfEnergy] = {"G": solution.green(), "Sigma": solution.self_energy()}
    if solution.solver.rules.has_pairing:
        results |= {"G_nambu": solution.green(nambu=True), "Sigma_nambu": solution.self_energy(nambu=True)}
    matsubara = {name: result.matsubara(range(count)) for name, result in results.items()} if solution.T else {}
    common: dict[str, Any] = {"flavours": solution.model.flavours, "T": solution.T, "two_particle": function, **options}
    if layout == "w2dynamics":
        if "mu" not in common:
            common["mu"] = _chemical_potential(solution)
        write_w2dynamics(output, G=matsubara["G"], Sigma=matsubara["Sigma"], **common)
        return
    if real := group.get("green/real"):
        common["omega"], order = np.unique(real["omega"], return_index=True)
        common["real"] = {name: real[name][()][order] for name in results if name in real}
    write_triqs(output, matsubara=matsubara, **common)


def _check_pairing(solution: "Solution", layout: str) -> None:
    """Without its anomalous part, Sigma would give a wrong G."""
    rules = solution.solver.rules
    if rules.has_pairing and layout == "w2dynamics":
        raise InputError("the model has pairing, and w2dynamics files have no anomalous G and Sigma: export to TRIQS")
    if rules.has_pairing and not rules.stays_among(spinor(solution.model.flavours, nambu=True)):
        raise InputError(
            "the model has other pairs than of up with dn, or does not conserve S_z, so matrices over (c_up, c+_dn) "
            "would lack some of its anomalous G and Sigma: take those from `correlator`, or export columns"
        )


def _chemical_potential(solution: "Solution") -> float:
    """Minus the mean level. A lattice code has the mean of the band in its H(k), and the impurity in its level."""
    from nrgkit.dmft.result import DmftResult

    centre = solution.loop.centre if isinstance(solution, DmftResult) else 0.0
    if centre is None:
        message = (
            "this older result lacks the mean energy of its lattice: mu is right only if that is 0, or else give mu"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return (centre or 0.0) - float(np.diag(solution.model.levels).real.mean())


def _vertices(group: h5py.Group) -> list[h5py.Dataset]:
    return [node for kind in group.get("vertex", {}).values() for node in kind.values() if "legs" in node.attrs]
