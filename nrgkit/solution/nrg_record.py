"""The NRG runs of a solution as a record, and back.

It holds its own symmetry generators, multiplet basis and grids, so its PSFs keep their meaning whatever a later release
would choose.
"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, Operator
from nrgkit.model.orbital_basis import OrbitalBasis
from nrgkit.model.parser import parse_operator
from nrgkit.model.symmetries import Generator, Symmetry
from nrgkit.nrg.problem import Problem
from nrgkit.nrg.settings import LATER_FIELDS, Settings
from nrgkit.nrg.summary import ChainSummary
from nrgkit.parallel import Workers
from nrgkit.psf.disconnected import Pairings
from nrgkit.psf.gap_grid import GapGrid
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.invariants import Key
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.real_axis import KINDS, RealAxis, RealAxisRun
from nrgkit.solution.record import listed, numbered
from nrgkit.solution.resolution import resolution_of
from nrgkit.solution.solver import Record, plain_values
from nrgkit.symmetry import SO3, SU_BY_RANK, factor_named
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.tensors import Tensor

AVERAGED = "averages_multipoint"


def to_record(main: NrgSpectra, real_axis: RealAxis | None) -> Record:
    problem = main.problem
    record = {
        "working_T": problem.T,
        "symmetry": numbered(map(_generator_record, problem.symmetry.generators)),
        "multiplets": numbered({"irrep": np.array(q), "states": x} for q, x in problem.impurity.states.items()),
        **_run_record(main),
    }
    if basis := problem.symmetry.basis:
        record["orbital_basis"] = numbered(f._asdict() | {"operator": repr(x)} for f, x in basis.annihilators)
    if real_axis:
        finer = {kind: run.spectra for kind, run in real_axis.runs.items() if run.spectra is not main}
        runs = {kind: _run_record(x) | {"unit": x.unit} for kind, x in finer.items() if x.summaries}
        record["real_axis"] = {"refined": int(real_axis.refined), **runs}
    return record


def from_record(record: Record, model: Model, T: float, workers: Workers) -> tuple[NrgSpectra, RealAxis]:
    """The runs diagonalize again only if they are asked for a PSF that the record lacks.

    Format version 1 has no finer runs for real frequencies. Its solutions go on using their one run for them.
    """
    rows = listed(record.get("orbital_basis", {}))
    basis = OrbitalBasis(tuple((Flavour(x["name"], int(x["orbital"])), _operator(x)) for x in rows))
    symmetry = Symmetry(tuple(map(_generator, listed(record["symmetry"]))), basis)
    impurity = Multiplets(symmetry.group, {_whole(x["irrep"]): x["states"] for x in listed(record["multiplets"])})

    def run(entry: Record) -> NrgSpectra:
        problem = Problem(model, float(record["working_T"]), Settings(**plain_values(entry["settings"])), symmetry)
        problem.impurity = impurity
        spectra = NrgSpectra(problem, T, workers, float(entry["unit"]) if "unit" in entry else None)
        spectra.summaries = [ChainSummary.from_record(shift) for shift in listed(entry["shifts"])]
        grids = (plain_values(entry["grids"][name]) for name in ("fine", "coarse"))
        fine, coarse = ((GapGrid if "gap" in grid else EnergyGrid)(**grid) for grid in grids)
        spectra.grids = Pairings(fine, coarse, precise="unit" in entry)
        spectra.invariants.basis.tensors = [
            Tensor(_whole(x["irrep"]), x["vector"], int(x["adjoint"]), int(x["sign"])) for x in listed(entry["tensors"])
        ]
        _deal_out({_whole(name.split("_")): weights for name, weights in entry["psfs"].items()}, spectra)
        spectra.averages_multipoint = AVERAGED in entry or not spectra.has_exchanged_multipoint
        return spectra

    stored = record.get("real_axis", {})
    real_axis = RealAxis(run(record), bool(stored.get("refined")))
    for kind in (kind for kind in KINDS if kind in stored):
        finer = run(stored[kind])  # it keeps its settings, whatever this release would choose
        resolution = resolution_of(finer.problem.settings, finer.problem.T, float(stored[kind]["unit"]))
        real_axis.runs[kind] = RealAxisRun(finer, resolution)
    return real_axis.main, real_axis


def _deal_out(psfs: dict[Key, ArrayLike], spectra: NrgSpectra) -> None:
    """Of the four-point PSFs, which may still lie in a file, each rank reads only its own."""
    stored, ranks = spectra.invariants.stored, spectra.workers.ranks
    owners: dict[Key, int] = {key: i % ranks.size for i, key in enumerate(key for key in psfs if len(key) == 4)}
    stored.update({key: np.asarray(weights) for key, weights in psfs.items() if key not in owners})
    stored.add(owners, {key: np.asarray(psfs[key]) for key, owner in owners.items() if owner == ranks.rank}, ranks)


def has_averaged_multipoint(record: Record) -> bool:
    """Whether a solver's record lacks PSFs that follow from its own by an exchange of equal channels."""
    return any(AVERAGED in run for run in (record, *(record.get("real_axis", {}).get(kind, {}) for kind in KINDS)))


def has_orbital_entries(record: Record) -> bool:
    """Whether a solver's record holds a change of basis, a group or a setting that release 0.4.0 does not know."""
    groups = {entry["factor"] for entry in record.get("symmetry", {}).values()}
    is_new = any(name in LATER_FIELDS for name in record.get("settings", {}))
    return is_new or "orbital_basis" in record or bool(groups & {SO3.name, *(x.name for x in SU_BY_RANK.values())})


def _generator_record(generator: Generator) -> Record:
    record: Record = {"factor": generator.factor.name, "name": generator.name, "operator": repr(generator.operator)}
    if generator.further:
        record["further"] = numbered({"operator": repr(x)} for x in generator.further)
    return record


def _generator(entry: Record) -> Generator:
    further = tuple(map(_operator, listed(entry.get("further", {}))))
    return Generator(factor_named(entry["factor"]), entry["name"], _operator(entry), further)


def _operator(entry: Record) -> Operator:
    return parse_operator(entry["operator"], {})


def _run_record(spectra: NrgSpectra) -> Record:
    tensors = spectra.invariants.basis.tensors
    return {
        "settings": {name: value for name, value in spectra.problem.settings.in_use().items() if value is not None},
        "tensors": numbered(asdict(tensor) | {"irrep": np.array(tensor.irrep)} for tensor in tensors),
        "grids": {"fine": asdict(spectra.grids.fine), "coarse": asdict(spectra.grids.coarse)},
        "shifts": numbered(summary.to_record() for summary in spectra.summaries),
        "psfs": {"_".join(map(str, key)): weights for key, weights in spectra.invariants.stored.for_root().items()},
    } | ({AVERAGED: 1} if spectra.averages_multipoint and spectra.has_exchanged_multipoint else {})


def _whole(numbers: Iterable[Any]) -> tuple[int, ...]:
    return tuple(map(int, numbers))
