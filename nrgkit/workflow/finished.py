"""Runs that need no second computation, as when a finished job is submitted again."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from nrgkit.errors import InputError
from nrgkit.io.result import open_result, reading, verify
from nrgkit.io.result_tree import datasets_in
from nrgkit.version import __version__


@dataclass(frozen=True)
class Finished:
    """The `groups` of an earlier output by the fingerprints of their runs, and whether it had the same run file."""

    groups: dict[str, str] = field(default_factory=dict)
    has_same_text: bool = False

    def is_whole(self, fingerprints: list[str], is_sweep: bool) -> bool:
        """The text of a sweep also says in which order its points stand."""
        if is_sweep:
            return self.has_same_text and set(fingerprints) == set(self.groups)
        return self.groups == {fingerprints[0]: "/"}


def finished_runs(path: Path, text: str, fingerprints: Collection[str]) -> Finished:
    """Those of this release that are not damaged. Who runs a job again after an upgrade wants the new numbers.

    The file is read in full only if it has one of these runs.
    """
    with suppress(InputError), open_result(path) as file, reading(path):
        runs = file["points"].values() if "points" in file else [file]
        groups = {run["report"].attrs.get("fingerprint"): run.name for run in runs if "report" in run}
        if file.attrs.get("nrgkit_version") == __version__ and groups.keys() & fingerprints:
            verify(file)
            return Finished(groups, file.attrs["run_file"] == text)
    return Finished()


def is_finished_point(path: Path) -> bool:
    """Of a sweep that was interrupted, perhaps in an earlier release."""
    with suppress(InputError), open_result(path) as file:
        verify(file)
        # Format 1 has another default line shape, and one sweep must not mix the two.
        return file.attrs["format_version"] > 1 or not _has_real_frequencies(file)
    return False


def _has_real_frequencies(file: h5py.File) -> bool:
    functions = (x for name in ("green", "vertex", "correlators") if name in file for x in datasets_in(file[name]))
    has_conductance = "thermodynamics/conductance" in file
    return "dmft" in file or "xray" in file or has_conductance or any("broadening" in x.attrs for x in functions)
