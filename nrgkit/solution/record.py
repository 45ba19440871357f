"""A solution as nested dictionaries of arrays, numbers and text, and back. The result file stores this tree.

An NRG record holds its own symmetry generators, multiplet basis and grids, so its PSFs keep their meaning whatever a
later release would choose. Lists are dictionaries with the keys "0", "1", ...
"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from nrgkit.bath import bath_from_record
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, LocalSpin, Operator
from nrgkit.model.parser import parse_operator
from nrgkit.model.symmetries import Generator, Symmetry
from nrgkit.nrg.iteration import Problem
from nrgkit.nrg.settings import Settings
from nrgkit.nrg.summary import ChainSummary, ShellSummary
from nrgkit.parallel import Workers
from nrgkit.psf.disconnected import Pairings
from nrgkit.psf.grid import EnergyGrid
from nrgkit.psf.nrg import NrgSpectra
from nrgkit.solution.base import Solution
from nrgkit.solution.exact import solve_exact
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.real_axis import KINDS, RealAxisRun
from nrgkit.solution.resolution import resolution_of
from nrgkit.symmetry.group import SU2, U1, Z2
from nrgkit.symmetry.multiplets import Multiplets
from nrgkit.symmetry.tensors import Tensor

Record = dict[str, Any]
FACTORS = {factor.name: factor for factor in (U1, Z2, SU2)}


def to_record(solution: Solution) -> Record:
    record = {"solver": "exact", "model": model_record(solution.model), "T": solution.T}
    if not isinstance(solution, NrgSolution):
        return record
    problem = solution._spectra.problem
    record |= {
        "solver": "nrg",
        "working_T": problem.T,
        "symmetry": _numbered(
            {"factor": g.factor.name, "name": g.name, "operator": repr(g.operator)} for g in problem.symmetry.generators
        ),
        "multiplets": _numbered({"irrep": np.array(q), "states": x} for q, x in problem.impurity.states.items()),
        **_run_record(solution._spectra),
    }
    if real_axis := solution._real_axis:
        finer = {kind: run.spectra for kind, run in real_axis.runs.items() if run.spectra is not real_axis.main}
        runs = {kind: _run_record(x) | {"unit": x.unit} for kind, x in finer.items() if x.summaries}
        record["real_axis"] = {"refined": int(real_axis.refined), **runs}
    return record


def from_record(record: Record, workers: Workers) -> Solution:
    """An NRG solution diagonalizes again only if it is asked for a PSF that the record lacks.

    Format version 1 has no finer runs for real frequencies. Its solutions go on using their one run for them.
    """
    model, T = model_from_record(record["model"]), float(record["T"])
    if record["solver"] == "exact":
        return solve_exact(model, T)
    generators = _listed(record["symmetry"])
    symmetry = Symmetry(tuple(Generator(FACTORS[g["factor"]], g["name"], _operator(g["operator"])) for g in generators))
    impurity = Multiplets(symmetry.group, {_whole(x["irrep"]): x["states"] for x in _listed(record["multiplets"])})

    def run(entry: Record) -> NrgSpectra:
        problem = Problem(model, float(record["working_T"]), Settings(**_plain(entry["settings"])), symmetry)
        problem.impurity = impurity
        spectra = NrgSpectra(problem, T, workers, float(entry["unit"]) if "unit" in entry else None)
        spectra.summaries = [_summary(shift) for shift in _listed(entry["shifts"])]
        fine, coarse = (EnergyGrid(**_plain(entry["grids"][name])) for name in ("fine", "coarse"))
        spectra.grids = Pairings(fine, coarse, precise="unit" in entry)
        spectra.invariants.basis.tensors = [
            Tensor(_whole(x["irrep"]), x["vector"], int(x["adjoint"]), int(x["sign"]))
            for x in _listed(entry["tensors"])
        ]
        spectra.invariants.stored = {_whole(name.split("_")): weights for name, weights in entry["psfs"].items()}
        return spectra

    stored = record.get("real_axis", {})
    solution = NrgSolution(run(record), bool(stored.get("refined")))
    for kind in (kind for kind in KINDS if kind in stored):
        assert solution._real_axis
        finer = run(stored[kind])  # it keeps its settings, whatever this release would choose
        resolution = resolution_of(finer.problem.settings, finer.problem.T, float(stored[kind]["unit"]))
        solution._real_axis.runs[kind] = RealAxisRun(finer, resolution)
    return solution


def _run_record(spectra: NrgSpectra) -> Record:
    tensors = spectra.invariants.basis.tensors
    return {
        "settings": {name: value for name, value in asdict(spectra.problem.settings).items() if value is not None},
        "tensors": _numbered(asdict(tensor) | {"irrep": np.array(tensor.irrep)} for tensor in tensors),
        "grids": {"fine": asdict(spectra.grids.fine), "coarse": asdict(spectra.grids.coarse)},
        "shifts": _numbered(map(_summary_record, spectra.summaries)),
        "psfs": {"_".join(map(str, key)): weights for key, weights in spectra.invariants.stored.items()},
    }


def model_record(model: Model) -> Record:
    def flavour_record(flavour: Flavour) -> Record:
        bath = {"bath": model.baths[flavour].to_record()} if flavour in model.baths else {}
        return flavour._asdict() | {"is_core": int(flavour == model.core)} | bath

    return {
        "hamiltonian": repr(model.hamiltonian),
        "flavours": _numbered(map(flavour_record, model.flavours)),
        "spins": _numbered(local._asdict() for local in model.space.spins),
    }


def model_from_record(record: Record) -> Model:
    flavours = {Flavour(entry["name"], int(entry["orbital"])): entry for entry in _listed(record["flavours"])}
    spins = [LocalSpin(**_plain(entry)) for entry in _listed(record["spins"])]
    return Model(
        Operator(_operator(record["hamiltonian"]).terms, flavours, spins),
        {flavour: bath_from_record(entry["bath"]) for flavour, entry in flavours.items() if "bath" in entry},
        core=next((flavour for flavour, entry in flavours.items() if entry["is_core"]), None),
    )


def _summary_record(summary: ChainSummary) -> Record:
    """`blocks` has a row (shell, multiplets, kept, with weight, irrep ...) for each run of `energies`."""
    shells = summary.shells
    blocks = [
        (n, len(energies), shell.kept[q], shell.rows.get(q, 0), *q)
        for n, shell in enumerate(shells)
        for q, energies in shell.energies.items()
    ]
    return {
        "blocks": np.array(blocks),
        "energies": np.concatenate([energies for shell in shells for energies in shell.energies.values()]),
        "scales": np.array([shell.scale for shell in shells]),
        "offsets": np.array([shell.offset for shell in shells]),
        "log_later_states": np.array([shell.log_later_states for shell in shells]),
        "threshold": summary.threshold,
        "impurity_rho": summary.impurity_rho,
    }


def _summary(record: Record) -> ChainSummary:
    columns = (record[name].tolist() for name in ("scales", "offsets", "log_later_states"))
    shells = [ShellSummary({}, {}, {}, *values) for values in zip(*columns)]
    runs = np.split(record["energies"], np.cumsum(record["blocks"][:-1, 1]))
    for (n, _, kept, rows, *labels), energies in zip(record["blocks"].tolist(), runs):
        q = tuple(labels)
        shells[n].energies[q], shells[n].kept[q] = energies, kept
        if rows:
            shells[n].rows[q] = rows
    return ChainSummary(shells, float(record["threshold"]), record["impurity_rho"])


def _operator(text: str) -> Operator:
    return parse_operator(text, {})


def _numbered(entries: Iterable[Record]) -> Record:
    return {str(i): entry for i, entry in enumerate(entries)}


def _listed(record: Record) -> list[Record]:
    return [record[str(i)] for i in range(len(record))]


def _whole(numbers: Iterable[Any]) -> tuple[int, ...]:
    return tuple(map(int, numbers))


def _plain(record: Record) -> Record:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in record.items()}
