"""The sections that say how a model is solved: [nrg] and [dmft]."""

import inspect
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, TypeAdapter, model_validator

from nrgkit.bse.bethe_salpeter import LARGEST_BOX
from nrgkit.dmft.loop import PHASES, Control, solve_dmft
from nrgkit.errors import InputError
from nrgkit.solution.solve import solve
from nrgkit.solution.solver import Solver, solvers
from nrgkit.workflow.runfile.declared import declared_by
from nrgkit.workflow.runfile.lattice import LatticeKeys
from nrgkit.workflow.runfile.section import choose, match
from nrgkit.workflow.runfile.values import Whole, listed, real_that, whole

NrgOptions = declared_by(solve, without=["model", "checkpoint", "comm"])


class Nrg(NrgOptions):  # type: ignore[misc, valid-type]
    heading = "[nrg]"

    tolerance: Annotated[float, real_that(lambda x: 0 < x < 1, "between 0 and 1")] | None = None
    """Refine the settings until the estimated relative error of every function of frequency is below this."""
    solver: Annotated[str, BeforeValidator(lambda name: choose(name, ["auto", *solvers()]))] = "auto"
    """"nrg", "hierarchy" or "exact"; "auto" is exact for an atom, and for a small model with finite baths."""

    def options(self) -> dict[str, Any]:
        """The keywords of `Settings.choose`."""
        return {key: getattr(self, key) for key in NrgOptions.model_fields if key != "T"}

    def options_of(self, solver: type[Solver], has_loop: bool) -> dict[str, Any]:
        """The keys that are given. A tolerance that the solver does not take itself is met through its `finer`.

        NRG's keys have a meaning beside any solver if there is a DMFT loop.
        """
        parameters = inspect.signature(solver.of).parameters
        given = {key: value for key, value in self if key in self.model_fields_set - {"T", "solver"}}
        if "tolerance" not in parameters:
            given.pop("tolerance", None)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            return given
        for key in given.keys() - parameters.keys() if self.solver != "auto" and not has_loop else ():
            raise InputError(f'[nrg] {key} has no meaning for solver = "{solver.name}"')
        return {key: value for key, value in given.items() if key in parameters}


Loop = declared_by(
    solve_dmft,
    LatticeKeys,
    without=["model", "lattice", "sites", "checkpoint", "callback", "comm", *Nrg.model_fields.keys() - {"tolerance"}],
)


def _sites(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return TypeAdapter(Whole).validate_python(value)
    return tuple(map(_sites, listed(value)))


class Dmft(Loop):  # type: ignore[misc, valid-type]
    heading = "[dmft]"

    sites: Annotated[Any, BeforeValidator(_sites)] = None
    """The orbitals of each correlated site, such as [[0, 1], [2, 3]], or their number; by default one has all."""
    susceptibility: bool = False
    """Solve the Bethe-Salpeter equations at zero frequency, for irreducible vertices and spin susceptibilities."""
    n_max: Annotated[int, whole(1, LARGEST_BOX)] | None = None
    """Half the number of fermionic frequencies in these equations; by default it follows from the temperature."""

    @classmethod
    def _complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        words = {"start": match(table.get("start"), PHASES), "mixing": match(table.get("mixing"), ["anderson"])}
        return table | {key: word for key, word in words.items() if word}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.susceptibility and (self.lattice != "bethe" or self.antiferromagnet or self.superconductor):
            raise InputError(
                'susceptibility needs lattice = "bethe" and no antiferromagnet or superconductor; '
                "the section [susceptibility] gives chi(q) on any lattice"
            )
        if self.n_max and not self.susceptibility:
            raise InputError("n_max has no use without susceptibility = true")
        self.control()
        return self

    def control(self) -> Control:
        return Control(self.tolerance, self.max_iterations, self.mixing)
