"""`susceptibility` for solutions that belong to a lattice: it takes a wave vector as well as an operator."""

from typing import Any, overload

from numpy.typing import ArrayLike

from nrgkit.dmft.probes import Probes
from nrgkit.dmft.susceptibility import LatticeSusceptibility
from nrgkit.errors import InputError
from nrgkit.model.operators import Operator
from nrgkit.solution.base import Solution
from nrgkit.solution.correlator import Correlator
from nrgkit.solution.nrg import NrgSolution


class LatticeResponse(NrgSolution):
    """The part of `DmftResult` that joins the impurities' vertices to the lattice."""

    _is_coarser = False

    @property
    def probes(self) -> Probes:
        raise NotImplementedError

    @property
    def coarser_solution(self) -> Solution | None:
        coarser = self.solver.coarser_solution
        return coarser and _Coarser(coarser, self)

    @overload
    def susceptibility(self, A: Operator, B: Operator | None = None) -> Correlator: ...
    @overload
    def susceptibility(
        self, q: ArrayLike, channel: str = "spin", solver: str | Solution = "nrg"
    ) -> LatticeSusceptibility: ...
    def susceptibility(  # type: ignore[misc]
        self, q: Any = None, channel: Any = "spin", solver: str | Solution = "nrg", *, A: Any = None, B: Any = None
    ) -> Correlator | LatticeSusceptibility:
        """The lattice's susceptibility at q, with the vertex; or with operators (A, B) in its place, the impurity's.

            chi(q) = chi_impurity - L b (1 - F b)^-1 L,      b = sum_k G(k + q) G(k) - G G

        Parameters
        ----------
        q
            One wave vector or an array [..., direction], in units of the reciprocal vectors. A density of states has
            only the uniform (0, 0) and the staggered (0.5, 0.5).
        channel
            "spin" for the total S_z of a cell, or "charge" for its N.
        solver
            Of the vertex at real frequencies: "nrg", "hierarchy", or a solution of this result's `model` and `T`.
        A, B
            As in `Solution.susceptibility`.
        """
        if isinstance(q, Operator):
            A, B = q, B if channel == "spin" else channel
        elif (q is None) == (A is None):
            raise InputError("susceptibility takes either a wave vector, such as (0.5, 0.5), or operators")
        if A is not None:
            return super().susceptibility(A, B)
        return self.probes.susceptibility(q, channel, solver, self._is_coarser)


class _Coarser(LatticeResponse):
    """The coarser run of the impurity, which keeps the lattice for the sake of `estimate_error`."""

    _is_coarser = True

    def __init__(self, solution: Solution, result: LatticeResponse) -> None:
        super().__init__(solution.solver)
        self._result = result

    @property
    def probes(self) -> Probes:
        return self._result.probes
