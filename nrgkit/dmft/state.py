"""The state of the loop before an iteration, and its place on disk.

A checkpoint and a result file hold the bath in the same group /dmft, so a run can start from either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nrgkit.dmft.problem import DmftProblem, WeissField
from nrgkit.errors import InputError
from nrgkit.parallel.hdf5 import new_hdf5, read_hdf5

FORMAT_VERSION = 1
TABLE_HEADING = "".join(f"{name:>12}" for name in ("iteration", "change", "distance", "mu", "density", "A(0)", "Z"))


@dataclass(frozen=True)
class Step:
    """One line of the convergence table.

    Attributes
    ----------
    iteration
        Counted from 1.
    change
        How far the lattice's Weiss field is from the impurity's.
    distance
        How far the mixer would go next.
    mu, density
        The chemical potential, and the electrons per orbital.
    A0, Z
        A(0) and 1 / (1 - Im Sigma(i nu) / nu), as means over the flavours.

    Examples
    --------
    >>> step = nk.solve_dmft(nk.anderson(U=0.0), T=0.2, accuracy="draft", nz=1).history[-1]
    >>> step.iteration, round(step.Z, 6)
    (1, 1.0)
    """

    iteration: int
    change: float
    distance: float
    mu: float
    density: float
    A0: float
    Z: float

    def table_row(self) -> str:
        formats = "d", ".2e", ".2e", ".6f", ".6f", ".5g", ".5g"
        return "".join(f"{value:>12{form}}" for value, form in zip(astuple(self), formats))


@dataclass(frozen=True, eq=False)
class SavedBath:
    """A Weiss field with all that another run needs to start from it."""

    flavours: tuple[str, ...]
    lattice: str
    omega: np.ndarray
    weiss: WeissField

    @staticmethod
    def of(problem: DmftProblem, weiss: WeissField) -> "SavedBath":
        flavours = tuple(f"{flavour.name} {flavour.orbital}" for flavour in problem.model.flavours)
        return SavedBath(flavours, repr(problem.lattice), problem.mesh.omega, weiss)

    @staticmethod
    def read(path: str | Path) -> "SavedBath":
        try:
            with read_hdf5(path) as file:
                if "dmft" not in file:
                    cause = "it is a sweep" if "points" in file else "it is from a run of another kind"
                    raise InputError(f"the start file {path} holds no single DMFT solution: {cause}")
                group = file["dmft"]
                if (version := group["format_version"][()]) > FORMAT_VERSION:
                    raise InputError(f"the start file {path} has format version {version}: update nrgkit")
                texts = {name: group[name].asstr()[()] for name in ("flavours", "lattice")}
                saved = SavedBath.from_record(texts | {name: group[name][()] for name in ("omega", "gamma", "mu")})
        except (OSError, KeyError, TypeError) as error:
            raise InputError(f"cannot read the start file {path} as a result of nrgkit: {error}") from None
        gamma = saved.weiss.gamma
        usable = gamma.shape == (len(saved.omega), len(saved.flavours)) and (gamma > 0).any(0).all()
        if not (usable and np.isfinite(np.r_[gamma.ravel(), saved.omega, saved.weiss.mu]).all()):
            raise InputError(f"the bath in the start file {path} is damaged")
        return saved

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "SavedBath":
        weiss = WeissField(record["gamma"], float(record["mu"]))
        return SavedBath(tuple(record["flavours"]), record["lattice"], record["omega"], weiss)

    def to_record(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "flavours": np.array(self.flavours, h5py.string_dtype()),
            "lattice": self.lattice,
            "omega": self.omega,
            "gamma": self.weiss.gamma,
            "mu": self.weiss.mu,
        }

    def weiss_field_for(self, problem: DmftProblem) -> WeissField:
        """The same bath on the mesh of another run, whose parameters and temperature may differ."""
        own = SavedBath.of(problem, self.weiss)
        if own.flavours != self.flavours:
            theirs, ours = (", ".join(saved.flavours) for saved in (self, own))
            raise InputError(f"the start is from another model: its flavours are {theirs}, but here they are {ours}")
        if own.lattice != self.lattice:
            raise InputError(f"the start is from another model: its lattice is {self.lattice}, not {own.lattice}")
        gamma = np.stack([np.interp(own.omega, self.omega, column, 0, 0) for column in self.weiss.gamma.T], 1)
        return problem.admissible(problem.seeded(gamma), 0.0 if problem.density is None else self.weiss.mu)


@dataclass(frozen=True, eq=False)
class State:
    """`weiss` is the next input; `inputs` and `outputs` are the mixer's memory."""

    weiss: WeissField
    history: tuple[Step, ...] = ()
    inputs: tuple[WeissField, ...] = ()
    outputs: tuple[WeissField, ...] = ()

    def save(self, path: Path, problem: DmftProblem, identity: str) -> None:
        datasets = {f"dmft/{name}": value for name, value in SavedBath.of(problem, self.weiss).to_record().items()}
        datasets |= {f"dmft/history/{name}": column for name, column in columns(self.history).items()}
        for name, weiss_fields in (("inputs", self.inputs), ("outputs", self.outputs)):
            datasets |= {f"{name}/gamma": [m.gamma for m in weiss_fields], f"{name}/mu": [m.mu for m in weiss_fields]}
        with new_hdf5(path) as file:
            file.attrs["identity"] = identity
            for name, value in datasets.items():
                file.create_dataset(name, data=value, fletcher32=name.endswith("gamma") and len(value) > 0)

    @staticmethod
    def restore(path: Path, identity: str) -> "State | None":
        """None if the file is missing, damaged, or from other inputs."""
        try:
            weiss = SavedBath.read(path).weiss
            with read_hdf5(path) as file:
                if file.attrs["identity"] != identity:
                    return None
                inputs, outputs = (
                    tuple(map(WeissField, file[name]["gamma"][()], file[name]["mu"][()].tolist()))
                    for name in ("inputs", "outputs")
                )
                return State(weiss, steps_of(file["dmft/history"]), inputs, outputs)
        except (InputError, OSError, KeyError):
            return None


def columns(history: Sequence[Step]) -> dict[str, np.ndarray]:
    return {field.name: np.array([astuple(step)[i] for step in history]) for i, field in enumerate(fields(Step))}


def steps_of(columns: Mapping[str, Any]) -> tuple[Step, ...]:
    return tuple(map(Step, *(columns[field.name][()].tolist() for field in fields(Step))))
