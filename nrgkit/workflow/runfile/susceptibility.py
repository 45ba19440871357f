"""The section that asks for the lattice's susceptibilities."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from nrgkit.bse.impurities import CHANNELS
from nrgkit.dmft.probes import SOLVERS, check_real_axis, check_request
from nrgkit.dmft.problem import DmftProblem
from nrgkit.errors import InputError
from nrgkit.lattice.cell import AnyLattice
from nrgkit.lattice.paths import MOST_POINTS, k_path
from nrgkit.lattice.tight_binding import TightBinding
from nrgkit.lattice.wavevectors import checked_q
from nrgkit.workflow.runfile.requests import check_box
from nrgkit.workflow.runfile.section import Section, one_of
from nrgkit.workflow.runfile.values import Indices, OneSidedFrequencies, Reals, listed, whole


def _vectors(value: Any) -> Any:
    """One vector needs no outer brackets."""
    vectors = listed(value) if any(isinstance(each, list | tuple) for each in listed(value)) else [value]
    if len({len(listed(each)) for each in vectors}) > 1:
        raise InputError("must hold wave vectors of one length, such as [[0, 0], [0.5, 0.5]]")
    return vectors


Vectors = Annotated[tuple[Reals, ...], BeforeValidator(_vectors)]


class Susceptibility(Section):
    heading = "[susceptibility]"

    channels: Annotated[tuple[Annotated[str, one_of(*CHANNELS)], ...], BeforeValidator(listed)] = ("spin",)
    """"spin" for the total S_z of a cell, and "charge" for its N."""
    q: Vectors | None = None
    """Wave vectors in units of the reciprocal vectors, such as [[0, 0], [0.5, 0.5]]."""
    path: Vectors | None = None
    """In place of `q`, the corners of a path."""
    points: Annotated[int, whole(2, MOST_POINTS)] = 60
    """About so many wave vectors along the path."""
    labels: tuple[str, ...] | None = None
    """The names of the corners, for the figure."""
    m: Indices = (0,)
    """Indices of the Matsubara frequencies."""
    omega: OneSidedFrequencies | None = None
    """Real frequencies, for sites with one orbital."""
    solver: Annotated[str, one_of(*SOLVERS)] | None = None
    """Of the vertex at real frequencies, "nrg" or "hierarchy"; by default that of [nrg]."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.q is None) == (self.path is None):
            raise InputError("needs either q, such as [[0, 0], [0.5, 0.5]], or the corners of a path")
        if self.q and self.model_fields_set & {"points", "labels"}:
            raise InputError("points and labels have no use without a path")
        if self.path and self.labels and len(self.labels) != len(self.path):
            raise InputError(f"labels must name each of the {len(self.path)} corners of the path")
        if self.solver and not self.omega:
            raise InputError("solver has no use without omega: Matsubara frequencies always take NRG's vertex")
        check_box(len(self.q) if self.q else self.points, len(self.m) + len(self.omega or ()))
        return self

    def wave_vectors(self, lattice: AnyLattice) -> dict[str, np.ndarray]:
        """`q`, and for a path the `distance` along it and its `ticks` and their `labels`."""
        if self.q:
            return {"q": checked_q(lattice, self.q)}
        if not isinstance(lattice, TightBinding):
            raise InputError("a path needs a lattice with hoppings; a density of states takes q = [[0, 0], [0.5, 0.5]]")
        assert self.path
        labels = self.labels or [", ".join(f"{x:.3g}" for x in corner) for corner in self.path]
        q, distance, ticks = k_path(lattice, self.path, self.points)
        return {"q": q, "distance": distance, "ticks": ticks, "labels": np.array(labels, str)}

    def check(self, problem: DmftProblem) -> None:
        self.wave_vectors(problem.lattice)
        for channel in self.channels:
            check_request(problem.cell, problem.T, channel)
        if self.omega:
            check_real_axis(problem.model)
