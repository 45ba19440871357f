"""A run file as a whole: its sections, the checks that span several, and the model and solver that it describes."""

from __future__ import annotations

import hashlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from nrgkit.bath import Semicircle
from nrgkit.bse.bethe_salpeter import check_one_orbital
from nrgkit.dmft.checks import checked_problem
from nrgkit.dmft.loop import PHASES
from nrgkit.dmft.problem import DmftProblem
from nrgkit.errors import InputError, non_negative
from nrgkit.estimators.selection import SelectionRules
from nrgkit.estimators.transport import terminals
from nrgkit.interfaces.reading import Reading
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, n
from nrgkit.model.parser import parse_operator
from nrgkit.model.symmetries import detect
from nrgkit.nrg.settings import Settings
from nrgkit.parallel import Workers
from nrgkit.solution.exact import count_states
from nrgkit.solution.solver import Solver, solver_named
from nrgkit.version import NUMBERS_SINCE
from nrgkit.workflow.runfile.assembly import assemble, connect
from nrgkit.workflow.runfile.fingerprint import as_first_released
from nrgkit.workflow.runfile.lattice import FermiSurface, Spectral, Transport
from nrgkit.workflow.runfile.leads import Conductance, LeadSection
from nrgkit.workflow.runfile.method import Dmft, Nrg
from nrgkit.workflow.runfile.physics import Thermodynamics, Xray
from nrgkit.workflow.runfile.requests import Correlator, Green, Vertex
from nrgkit.workflow.runfile.section import Section, about, lookup, match
from nrgkit.workflow.runfile.susceptibility import Susceptibility
from nrgkit.workflow.runfile.system import AnyBath, AnyModel, TableBath, locate
from nrgkit.workflow.runfile.values import listed

BAND_MODELS = ("kondo", "mahan")  # they bring a conduction band of their own
MAX_EXACT_STATES = 64
MAX_EXACT_VALUES = 2**15  # of a vertex; each costs far more than it does from binned PSFs
MAX_NRG_OPERATORS = 4
RESULT_NAME = re.compile(r"\w[\w+\-. ]{0,99}")


class RunFile(Section):
    """In a sweep the sections hold the first point; `points()` gives them all."""

    heading = "a section of its own"

    model: AnyModel
    bath: Annotated[tuple[AnyBath, ...], BeforeValidator(listed)] = ()
    lead: Annotated[tuple[LeadSection, ...], BeforeValidator(listed)] = ()
    dmft: Dmft | None = None
    nrg: Nrg
    green: Green | None = None
    vertex: Vertex | None = None
    observables: dict[str, str] = Field(default_factory=dict)
    correlators: dict[str, Correlator] = Field(default_factory=dict)
    thermodynamics: Thermodynamics | None = None
    conductance: Conductance | None = None
    xray: Xray | None = None
    spectral: Spectral | None = None
    fermi_surface: FermiSurface | None = None
    transport: Transport | None = None
    susceptibility: Susceptibility | None = None

    _text: str = PrivateAttr("")
    _folder: Path = PrivateAttr(Path())
    _sweep: tuple[Point, ...] = PrivateAttr(())
    _problem: DmftProblem | None = PrivateAttr(None)

    def place(self, text: str, folder: Path, sweep: tuple[Point, ...] = ()) -> None:
        """Tell it the file that it is from."""
        self._text, self._folder, self._sweep, self._problem = text, folder, sweep, None

    @property
    def text(self) -> str:
        """The whole file, also for one point of a sweep."""
        return self._text

    @property
    def is_sweep(self) -> bool:
        return bool(self._sweep)

    @property
    def is_atom(self) -> bool:
        """Whether there is no bath, so that the model is solved exactly."""
        return not (self.bath or self.lead or self.dmft) and self.model.kind not in BAND_MODELS

    @property
    def solves_after_loop(self) -> bool:
        """Whether another solver takes over the bath that NRG's loop has found."""
        return bool(self.dmft) and self.nrg.solver not in ("auto", "nrg")

    def is_exact(self, model: Model) -> bool:
        """Whether to diagonalize its model in full: an atom, or a small one with finite baths if that is quick."""
        if self.nrg.solver != "auto":
            return self.nrg.solver == "exact"
        if self.is_atom:
            return True
        if self.dmft or self.nrg.keep or not model.is_finite:
            return False
        largest = max((math.prod(box.shape) for _, box in self.vertex or () if box), default=0)
        return count_states(model) <= MAX_EXACT_STATES and largest <= MAX_EXACT_VALUES

    def solver(self, model: Model, workers: Workers) -> Solver:
        """It has computed nothing yet."""
        name = self.nrg.solver if self.nrg.solver != "auto" else "exact" if self.is_exact(model) else "nrg"
        solver = solver_named(name).of(
            model, self.nrg.T, workers, **self.nrg.options_of(solver_named(name), bool(self.dmft))
        )
        for correlator in self.correlators.values():
            solver = solver.serving([self.operator(text) for text in correlator.operators])
        return solver

    def fingerprint(self) -> str:
        """Changes with all that the result depends on, the contents of the files that it names included."""
        digest = hashlib.sha256(repr((NUMBERS_SINCE, as_first_released(self.model_dump()))).encode())
        for path in (*self.tables(), *([self.path(self.dmft.start)] if self.dmft else [])):
            if path.is_file():
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:32]

    def tables(self) -> list[Path]:
        """The files of baths and lattices that it reads."""
        names = [section.file for section in self.bath if isinstance(section, TableBath)]
        names += [name for lead in self.lead for name in lead.files()]
        return [*map(self.path, names), *(self.dmft.lattice_files(self._folder) if self.dmft else ())]

    def points(self) -> tuple[Point, ...]:
        """The product of all sweeps, the last running fastest; without a sweep, this run alone."""
        return self._sweep or (Point({}, self),)

    def path(self, name: str) -> Path:
        """A file that the run file names."""
        return locate(name, self._folder)

    def operator(self, text: str) -> Operator:
        """Operator text of [observables] or [correlators], which may use the model's parameters."""
        return parse_operator(text, self.model.named_values())

    def build_model(self) -> Model:
        """The model with its baths. For DMFT it has none: the loop supplies them."""
        if self.is_sweep:
            raise InputError("a sweep has one model for each of its points()")
        if self.lead:
            return connect(self.model, self.lead, self.nrg.T, self._folder)
        return assemble(self.model, self.bath, self.nrg.T, self._folder)

    def readings(self) -> list[tuple[str, Reading]]:
        """The file of each bath that has one, and what was read from it."""
        baths = (*self.bath, *(lead.bath for lead in self.lead))
        return [(x.file, x.reading(self._folder)) for x in baths if isinstance(x, TableBath)]

    def dmft_problem(self) -> DmftProblem:
        section = self.dmft
        assert section
        if self._problem is None:
            model = self.build_model()
            with about("[dmft]"):
                order = section.antiferromagnet, section.superconductor
                lattice, sites = section.build_lattice(self._folder), (section.sites, section.double_counting)
                self._problem = checked_problem(model, self.nrg.T, lattice, section.density, *order, *sites)
        return self._problem

    def dmft_start(self) -> str | Path:
        """A phase, or a file."""
        assert self.dmft
        if self.dmft.start in PHASES:
            return self.dmft.start
        if not (path := self.path(self.dmft.start)).is_file():
            raise InputError(f'[dmft] start must be "metal", "insulator" or a file, but {path} does not exist')
        return path

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        kind = match(lookup(table.get("model"), "kind"), BAND_MODELS)
        if kind and table.get("bath"):
            table["bath"] = [_with_default(bath, "conduction", True) for bath in listed(table["bath"])]
        table.setdefault("nrg", {})
        if kind == "mahan":
            table["nrg"] = _with_default(table["nrg"], "T", 0.0)
            table.setdefault("xray", {})
        return table

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        for name in ("spectral", "fermi_surface", "transport") if not self.dmft else ():
            if getattr(self, name):
                raise InputError(f"[{name}] needs a lattice: add the section [dmft]")
        if self.lead and (self.bath or self.dmft or self.model.kind in BAND_MODELS):
            other = "[bath]" if self.bath else "[dmft]" if self.dmft else f'a model of kind "{self.model.kind}"'
            raise InputError(f"[[lead]] and {other} exclude each other: give all baths as leads, or none")
        if self.conductance and (self.dmft or self.nrg.solver not in ("auto", "nrg")):
            raise InputError("[conductance] is that of a dot, and needs NRG; for a lattice, see [transport]")
        if self.dmft:
            if self.bath:
                raise InputError("[bath] and [dmft] exclude each other, since the loop finds the bath: remove one")
            if self.model.kind in BAND_MODELS:
                raise InputError(f'[dmft] needs a model with hybridization, not one of kind "{self.model.kind}"')
            if self.nrg.solver == "exact":
                raise InputError('[dmft] needs NRG for its loop, not [nrg] solver = "exact"')
        if self.susceptibility and not self.dmft:
            raise InputError(
                "[susceptibility] is that of a lattice, and needs [dmft]; for an impurity use [correlators]"
            )
        if self.nrg.solver == "hierarchy" and self.vertex and self.vertex.matsubara:
            raise InputError('[vertex.matsubara] needs solver = "nrg"; the hierarchy gives [vertex.keldysh]')
        on_matsubara = {
            "[dmft] susceptibility": self.dmft and self.dmft.susceptibility,
            "[green] matsubara": self.green and self.green.matsubara,
            "[vertex.matsubara]": self.vertex and self.vertex.matsubara,
            **{f"[correlators.{name}]": one.formalism == "matsubara" for name, one in self.correlators.items()},
        }
        for place, asked in on_matsubara.items():
            if asked and self.nrg.T == 0:
                raise InputError(f"{place} needs Matsubara frequencies, but [nrg] T is 0")
        for name in (*self.observables, *self.correlators):
            if not RESULT_NAME.fullmatch(name):
                raise InputError(f"{name!r} cannot name a result: use letters, digits and _")
        return self

    def check_physics(self) -> None:
        """All checks that need the model or other files."""
        model = self.build_model()
        with about("[nrg]"):
            non_negative("T", self.nrg.T)
        if self.dmft:
            self.dmft_start()
            problem = self.dmft_problem()
            if self.dmft.susceptibility:
                check_one_orbital(model)
            if self.susceptibility:
                with about("[susceptibility]"):
                    self.susceptibility.check(problem)
            model = Model(model.hamiltonian, Semicircle(1.0, problem.cell.scale))  # stands in for those to come
        with about("[nrg]"):
            Settings.choose(model, self.nrg.T, **self.nrg.options())
            if self.nrg.symmetry == "spin":
                detect(model, self.nrg.symmetry)
        if self.conductance:
            with about("[conductance]"):
                terminals(model, self.conductance.leads, SelectionRules(model).has_pairing)
        if self.xray and model.core is None:
            raise InputError('[xray] needs a core level: use kind = "mahan", or a custom model with core')
        if self.xray:
            with about("[xray]"):
                self.xray.check(model)
        for name, text in self.observables.items():
            with about(f"[observables] {name}:"):
                model.space.check_contains(self.operator(text))
        for name, correlator in self.correlators.items():
            with about(f"[correlators.{name}] operators:"):
                operators = [self.operator(text) for text in correlator.operators]
                for operator in operators:
                    model.space.check_contains(operator)
                if sum(operator.is_fermionic for operator in operators) % 2:
                    raise InputError("an odd number of them is fermionic")
                if len(operators) > MAX_NRG_OPERATORS and not self.is_exact(model):
                    raise InputError(f"NRG takes at most {MAX_NRG_OPERATORS}; more need a model that is solved exactly")
        for name, request in self.vertex or ():
            with about(f"[vertex.{name}] components:"):
                for legs in (request and request.components) or ():
                    for leg in legs:
                        model.space.check_contains(n(leg))


@dataclass(frozen=True)
class Point:
    """One run of a sweep, with the values that are swept, by name."""

    values: dict[str, Any]
    run: RunFile

    @property
    def label(self) -> str:
        """Such as "U = 0.2, T = 0.01"."""
        return ", ".join(f"{name} = {_short(value)}" for name, value in self.values.items())


def _with_default(table: Any, key: str, value: Any) -> Any:
    return table | {key: value} if isinstance(table, dict) and not match(key, table) else table


def _short(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_short, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
