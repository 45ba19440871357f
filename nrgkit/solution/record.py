"""A solution as nested dictionaries of arrays, numbers and text, and back. The result file stores this tree."""

from collections.abc import Iterable

from nrgkit.bath import bath_from_record
from nrgkit.model.leads import lead_from_record
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, LocalSpin, Mode, Operator
from nrgkit.model.parser import parse_operator
from nrgkit.parallel import Workers
from nrgkit.solution.base import Solution
from nrgkit.solution.solver import Record, plain_values, solver_named


def to_record(solution: Solution) -> Record:
    solver = solution.solver
    return {"solver": solver.name, "model": model_record(solver.model), "T": solver.T} | solver.to_record()


def from_record(record: Record, workers: Workers) -> Solution:
    model, T = model_from_record(record["model"]), float(record["T"])
    return solver_named(record["solver"]).from_record(record, model, T, workers).solution()


def model_record(model: Model) -> Record:
    def flavour_record(flavour: Flavour) -> Record:
        bath = {"bath": model.baths[flavour].to_record()} if flavour in model.baths and not model.leads else {}
        return flavour._asdict() | {"is_core": int(flavour == model.core)} | bath

    modes = numbered(mode._asdict() for mode in model.space.modes)
    optional = {"modes": modes, "leads": numbered(lead.to_record() for lead in model.leads)}
    return {
        "hamiltonian": repr(model.hamiltonian),
        "flavours": numbered(map(flavour_record, model.flavours)),
        "spins": numbered(local._asdict() for local in model.space.spins),
    } | {name: entries for name, entries in optional.items() if entries}


def model_from_record(record: Record) -> Model:
    flavours = {Flavour(entry["name"], int(entry["orbital"])): entry for entry in listed(record["flavours"])}
    spins = [LocalSpin(**plain_values(entry)) for entry in listed(record["spins"])]
    modes = [Mode(**plain_values(entry)) for entry in listed(record.get("modes", {}))]
    baths: dict = {x: bath_from_record(entry["bath"]) for x, entry in flavours.items() if "bath" in entry}
    return Model(
        Operator(parse_operator(record["hamiltonian"], {}).terms, flavours, spins, modes),
        [lead_from_record(entry) for entry in listed(record.get("leads", {}))] or baths,
        core=next((flavour for flavour, entry in flavours.items() if entry["is_core"]), None),
    )


def numbered(entries: Iterable[Record]) -> Record:
    """A list as a record with the keys "0", "1", ..."""
    return {str(i): entry for i, entry in enumerate(entries)}


def listed(record: Record) -> list[Record]:
    return [record[str(i)] for i in range(len(record))]
