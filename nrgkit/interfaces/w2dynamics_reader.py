"""The hybridization or the Weiss field in an output file of w2dynamics. Its `fiw` is the complex conjugate of Delta."""

import h5py
import numpy as np

from nrgkit.errors import InputError
from nrgkit.interfaces.archives import ONE_FUNCTION, Function, check_size
from nrgkit.interfaces.exchange import has_elements

QUANTITIES = ("fiw", "g0iw")
ITERATIONS = ("dmft-last", "stat-last", "worm-last")


def is_w2dynamics(file: h5py.File) -> bool:
    return ".axes" in file


def read_w2dynamics(file: h5py.File, dataset: str | None) -> Function:
    """`dataset` is a quantity such as "dmft-007/ineq-002/fiw", or the start of that path; by default the last."""
    name = _find(file, (dataset or "").strip("/").removesuffix("/value").removesuffix("-full"))
    data = file.get(f"{name}-full/value") or file[f"{name}/value"]
    check_size(data, data.shape[-1])
    nu, values = file[".axes/iw"][()], np.moveaxis(data[()], -1, 0)
    if len(nu) != len(values):
        raise InputError(f"the axis iw does not fit the {len(values)} values of {name}")
    if values.ndim == 3:
        values = np.einsum("was,ab,st->wasbt", values, np.eye(values.shape[1]), np.eye(2))
    if has_elements(values.swapaxes(1, 2).swapaxes(2, 4), ~np.eye(2, dtype=bool)):
        raise InputError(f"{name} mixes spins, but {ONE_FUNCTION}")
    values = values.conj() if name.endswith("fiw") else values
    return Function(name, 1j * nu, {spin: values[:, :, s, :, s] for s, spin in enumerate(("up", "dn"))})


def _find(file: h5py.File, start: str) -> str:
    path = start or next((name for name in ITERATIONS if name in file), ITERATIONS[0])
    if path.rpartition("/")[2] in QUANTITIES:
        candidates = [path]
    elif "/" in path:
        candidates = [f"{path}/{quantity}" for quantity in QUANTITIES]
    else:
        sites = [name for name in file.get(path, ()) if name.startswith("ineq-")]
        if len(sites) > 1:
            raise InputError(f"there are {len(sites)} impurities; set `dataset` to one, such as {path}/{sites[0]}")
        candidates = [f"{path}/{site}/{quantity}" for site in sites for quantity in QUANTITIES]
    for name in candidates:
        if name in file or f"{name}-full" in file:
            return name
    raise InputError(f"{path} holds neither fiw nor g0iw; `dataset` takes a path such as dmft-last/ineq-001/fiw")
