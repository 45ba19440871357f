"""Where a result file keeps its error estimates. A `run` is the file, or a point of a sweep."""

import h5py

from nrgkit.io.result_tree import datasets_in

# Not beside the vertices: released programs take every dataset there for a component, and export every new group.
ERROR_MAPS = "report/error_maps"
ESTIMATED_GROUPS = ("dmft", "xray", "green", "vertex", "correlators", "susceptibility")


def stored_errors(run: h5py.Group) -> dict[str, float]:
    """The estimate of each function, by its path."""
    datasets = (dataset for name in ESTIMATED_GROUPS if name in run for dataset in datasets_in(run[name]))
    return {_path(run, dataset): dataset.attrs["error"] for dataset in datasets if "error" in dataset.attrs}


def stored_error_map(run: h5py.Group, vertex: h5py.Dataset) -> h5py.Dataset | None:
    """None for an exact solution, and in the files of earlier releases."""
    return run.get(f"{ERROR_MAPS}/{_path(run, vertex)}")


def _path(run: h5py.Group, dataset: h5py.Dataset) -> str:
    return dataset.name.removeprefix(run.name).lstrip("/")
