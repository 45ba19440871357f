"""The state of the loop before an iteration, and its place on disk.

A checkpoint and a result file hold the bath in the same group /dmft, so a run can start from either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nrgkit.dmft.double_counting import DoubleCounting
from nrgkit.dmft.problem import DmftProblem
from nrgkit.dmft.start import seeded
from nrgkit.dmft.weiss import WeissField, diagonal, holes_exchanged, is_diagonal
from nrgkit.errors import InputError
from nrgkit.parallel.hdf5 import new_hdf5, read_hdf5

FORMAT_VERSION = 2  # for matrices, several sites or a double counting; all else is still written as version 1
WEISS_KEYS = ("gamma", "mu", "double_counting")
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
    nambu: bool

    @staticmethod
    def of(problem: DmftProblem, weiss: WeissField) -> "SavedBath":
        flavours = tuple(f"{flavour.name} {flavour.orbital}" for flavour in problem.model.flavours)
        return SavedBath(flavours, repr(problem.lattice), problem.mesh.omega, weiss, problem.nambu)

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
                names = ("omega", "gamma", "mu", *(("double_counting", "nambu") if version > 1 else ()))
                saved = SavedBath.from_record(texts | {name: group[name][()] for name in names})
        except InputError:
            raise
        except (OSError, KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"cannot read the start file {path} as a result of nrgkit: {error}") from None
        gamma, levels, count = (
            saved.weiss.gamma,
            np.r_[saved.weiss.mu, saved.weiss.double_counting],
            len(saved.flavours),
        )
        usable = (
            gamma.shape == (len(saved.omega), len(levels) - 1, count, count) and (diagonal(gamma).real > 0).any(0).all()
        )
        if not (usable and np.isfinite(np.r_[gamma.ravel(), saved.omega, levels]).all()):
            raise InputError(f"the bath in the start file {path} is damaged")
        return saved

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "SavedBath":
        weiss = _weiss_field(record["gamma"], record["mu"], record.get("double_counting"))
        return SavedBath(
            tuple(record["flavours"]), record["lattice"], record["omega"], weiss, bool(record.get("nambu"))
        )

    def to_record(self) -> dict[str, Any]:
        is_plain = not self.nambu and _is_plain(self.weiss)
        return {
            "format_version": 1 if is_plain else FORMAT_VERSION,
            "flavours": np.array(self.flavours, h5py.string_dtype()),
            "lattice": self.lattice,
            "omega": self.omega,
            **_weiss_record(self.weiss, is_plain),
            **({} if is_plain else {"nambu": self.nambu}),
        }

    def weiss_field_for(self, problem: DmftProblem) -> WeissField:
        """The same bath on the mesh of another run, whose parameters, temperature and kind of order may differ."""
        own, gamma = SavedBath.of(problem, self.weiss), self.weiss.gamma
        if own.flavours != self.flavours:
            theirs, ours = (", ".join(saved.flavours) for saved in (self, own))
            raise InputError(f"the start is from another model: its flavours are {theirs}, but here they are {ours}")
        if own.lattice != self.lattice:
            raise InputError(f"the start is from another model: its lattice is {self.lattice}, not {own.lattice}")
        if gamma.shape[1] != (sites := len(problem.cell.sites)):
            raise InputError(f"the start is from another model: it has {gamma.shape[1]} sites, not {sites}")
        gamma = np.apply_along_axis(lambda column: np.interp(own.omega, self.omega, column, 0, 0), 0, gamma)
        gamma = gamma if own.nambu == self.nambu else holes_exchanged(gamma)
        mu, formula = 0.0 if problem.density is None else self.weiss.mu, problem.double_counting or DoubleCounting()
        double_counting = self.weiss.double_counting if formula.slope else np.full(sites, formula.constant)
        return problem.admissible(WeissField(seeded(problem, gamma), mu, double_counting))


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
        is_plain = all(map(_is_plain, (self.weiss, *self.inputs, *self.outputs)))
        for name, weiss_fields in (("inputs", self.inputs), ("outputs", self.outputs)):
            records = [_weiss_record(weiss, is_plain) for weiss in weiss_fields]
            datasets |= {f"{name}/{key}": [x[key] for x in records] for key in _weiss_record(self.weiss, is_plain)}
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
                    tuple(map(_weiss_field, *(file[name][key][()] for key in WEISS_KEYS if key in file[name])))
                    for name in ("inputs", "outputs")
                )
                return State(weiss, steps_of(file["dmft/history"]), inputs, outputs)
        except (InputError, OSError, KeyError):
            return None


def columns(history: Sequence[Step]) -> dict[str, np.ndarray]:
    return {field.name: np.array([astuple(step)[i] for step in history]) for i, field in enumerate(fields(Step))}


def steps_of(columns: Mapping[str, Any]) -> tuple[Step, ...]:
    return tuple(map(Step, *(columns[field.name][()].tolist() for field in fields(Step))))


def _is_plain(weiss: WeissField) -> bool:
    """Whether version 1 can hold it, as gamma[omega, flavour]."""
    return weiss.gamma.shape[1] == 1 and is_diagonal(weiss.gamma) and not weiss.double_counting.any()


def _weiss_record(weiss: WeissField, is_plain: bool) -> dict[str, Any]:
    return {"gamma": diagonal(weiss.gamma[:, 0]).real, "mu": weiss.mu} if is_plain else vars(weiss)


def _weiss_field(gamma: np.ndarray, mu: float, double_counting: np.ndarray | None = None) -> WeissField:
    if double_counting is None:
        return WeissField(gamma[:, None, :, None] * np.eye(gamma.shape[1]) + 0j, float(mu), np.zeros(1))
    return WeissField(gamma, float(mu), double_counting)
