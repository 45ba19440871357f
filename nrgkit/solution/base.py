"""A solved model: everything between a solver's PSFs and the user."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError, integer
from nrgkit.estimators.supercurrent import COLDEST_SUM, supercurrent
from nrgkit.estimators.vertex import Amputated, Line
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import Fermion, FlavourLike, Operator, as_flavour, as_operator, c, spinor
from nrgkit.nrg.settings import energy_reach, working_temperature
from nrgkit.parallel.files import StoredAt
from nrgkit.solution.correlator import Correlator
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.green import Green, SelfEnergy
from nrgkit.solution.identities import schwinger_dyson_residual, ward_residual
from nrgkit.solution.result import Result
from nrgkit.solution.subgap import SubgapStates, subgap_states
from nrgkit.solution.vertex import Component, ThreePointVertex, Vertex
from nrgkit.solution.xray import Xray

if TYPE_CHECKING:
    from nrgkit.solution.solver import Solver

METHODS = ("estimator", "amputation")
UPUP, UPDN, CROSSED = ("up", "up", "up", "up"), ("up", "up", "dn", "dn"), ("up", "dn", "dn", "up")
SPIN_COMBINATIONS = {
    "density": {UPUP: 1, UPDN: 1},
    "magnetic": {UPUP: 1, UPDN: -1},
    "singlet": {UPDN: 1, CROSSED: -1},
    "triplet": {UPDN: 1, CROSSED: 1},
}


class Solution:
    """The results of a model at one temperature. Each is computed when it is first evaluated.

    Attributes
    ----------
    model
        What was solved.
    T
        The temperature.
    file
        After `load`, `run` or `save`, it has the `path` of the result file and the `point` of its sweep.
    solver
        The method behind it, for those who extend nrgkit.

    Examples
    --------
    >>> atom = nk.solve_exact(nk.anderson(U=1.0), T=0.1)
    >>> round(atom.expectation(nk.n("up") * nk.n("dn")), 5)
    0.00335
    >>> atom.green().matsubara(range(8)).shape
    (8, 2, 2)
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.model: Model = solver.model
        self.T: float = solver.T
        self.file: StoredAt | None = None
        self._stand_ins: dict[Solver, None] = {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at T = {self.T:g} of {self.model!r}; {self.solver}>"

    @property
    def threshold(self) -> float | None:
        """The energy that a hole in the core level costs at least; None without a core level."""
        return self.solver.threshold

    @property
    def coarser_solution(self) -> Solution | None:
        """What `estimate_error` compares with; None if this is exact."""
        return self.solver.coarser_solution

    def expectation(self, operator: Operator) -> float | complex:
        """The thermal mean Tr(O exp(-H/T)) / Z; a float if the operator is Hermitian.

        Parameters
        ----------
        operator
            Any expression in the impurity's operators.
        """
        operator = self._checked(operator)
        even = Operator({term: value for term, value in operator.terms.items() if len(term.fermions()) % 2 == 0})
        mean = complex(self.solver.spectra.expectation(even)) if even else 0j
        excess = np.abs(self.model.space.matrix(operator - operator.dag())).max() if operator != operator.dag() else 0
        return mean.real if excess <= TOLERANCE * max(map(abs, operator.terms.values()), default=0) else mean

    def correlator(self, *operators: Operator, connected: bool = False) -> Correlator:
        """The correlator G[O1, .., Ol].

        Parameters
        ----------
        *operators
            Each has a definite fermion parity, and an even number are fermionic. NRG takes up to four.
        connected
            Subtract the disconnected parts, which leaves the cumulant.
        """
        checked = [self._checked(operator) for operator in operators]
        if (solver := self.solver.serving(checked)) is not self.solver:
            self._stand_ins[solver.solve().solver] = None
        return Correlator(solver, checked, connected)

    def susceptibility(self, A: Operator, B: Operator | None = None) -> Correlator:
        """The susceptibility -G[A, B], without the product of the means.

        Parameters
        ----------
        A, B
            Bosonic operators. B is by default the adjoint of A.
        """
        A = self._checked(A)
        B = A.dag() if B is None else self._checked(B)
        if A.is_fermionic or B.is_fermionic:
            raise InputError("a susceptibility needs bosonic operators; for fermionic ones use correlator")
        return Correlator(self.solver, [A, B], connected=True, factor=-1)

    def green(self, nambu: bool = False) -> Green:
        """The one-particle Green's function, as a matrix over `model.flavours`.

        Parameters
        ----------
        nambu
            Over (c_up, c+_dn) of each orbital instead, so that the elements between the spins are anomalous.
        """
        return Green(self.solver, spinor(self.model.flavours, nambu))

    def self_energy(self, nambu: bool = False) -> SelfEnergy:
        """The self-energy, as a matrix over `model.flavours`. With pairing, that is a block of the one in Nambu space.

        Parameters
        ----------
        nambu
            As in `green`.
        """
        return SelfEnergy(self.solver, spinor(self.model.flavours, nambu))

    def vertex(
        self,
        a: FlavourLike,
        b: FlavourLike,
        c: FlavourLike,
        d: FlavourLike,
        method: str | None = None,
        *,
        nambu: bool = False,
    ) -> Vertex:
        """The four-point vertex of (d_a, d_b+, d_c, d_d+). With pairing, its legs are amputated in Nambu space.

        Parameters
        ----------
        a, b, c, d
            The flavours of the legs, such as "up" or ("dn", 1).
        method
            "estimator" or "amputation"; by default the solver chooses.
        nambu
            For spin down, d is the creator. This gives the anomalous components.
        """
        return self.vertex_of(self._rows((a, b, c, d), nambu), method)

    def vertex_of(self, rows: Sequence[Fermion], method: str | None = None) -> Vertex:
        """With any annihilator or creator in the place of each d."""
        return self._vertex([(1, rows)], method)

    def spin_vertex(
        self, combination: str, orbitals: Sequence[int] = (0, 0, 0, 0), method: str | None = None
    ) -> Vertex:
        """The vertex in a spin channel.

            density, magnetic = F(up, up, up, up) +- F(up, up, dn, dn)
            triplet, singlet  = F(up, up, dn, dn) +- F(up, dn, dn, up)

        Parameters
        ----------
        combination
            "density", "magnetic", "triplet" or "singlet".
        orbitals
            The orbital of each leg.
        method
            As in `vertex`.
        """
        terms = SPIN_COMBINATIONS[one_of("the spin combination", combination, list(SPIN_COMBINATIONS))]
        if np.shape(orbitals) != (4,):
            raise InputError(f"orbitals must name the orbital of each of the four legs, not {orbitals!r}")
        return self._vertex([(x, self._rows(list(zip(spins, orbitals)))) for spins, x in terms.items()], method)

    def three_point_vertex(
        self, a: FlavourLike, b: FlavourLike, probe: Operator, method: str | None = None, *, nambu: bool = False
    ) -> ThreePointVertex:
        """The vertex of (d_a, d_b+, probe) for a bosonic probe. Without interaction it is 1 for d_a+ d_b.

        Parameters
        ----------
        a, b
            The flavours of the fermionic legs.
        probe
            A bosonic operator.
        method, nambu
            As in `vertex`.
        """
        if (probe := self._checked(probe)).is_fermionic:
            raise InputError("the probe of a three-point vertex must be bosonic")
        rows = self._rows((a, b), nambu)
        method = one_of("method", "estimator" if method is None else method, METHODS)
        component = self._component(1, rows, probe, method)
        return ThreePointVertex(self.solver, 3, [component], method, f"{_legs_text(rows)}, {probe!r}")

    def xray(self, flavour: FlavourLike | None = None) -> Xray:
        """Absorption and scattering of x rays, for a model with a core level.

        Parameters
        ----------
        flavour
            Where the core electron goes; by default the first other flavour.
        """
        return Xray(self, flavour)

    def subgap_states(self) -> SubgapStates:
        """The Andreev or Yu-Shiba-Rusinov multiplets of a model whose leads all have a gap, whatever T is."""
        return subgap_states(self.solver)

    def supercurrent(self, lead: int) -> float:
        """The Josephson current dF / d phase of a lead, in units of 2e / hbar times energy.

        Parameters
        ----------
        lead
            Its place in the model's list.
        """
        if not (leads := self.model.leads):
            raise InputError("a supercurrent needs a model with a list of leads, such as [Lead(bath, gap=..), ..]")
        chosen, reach = (
            leads[integer("the place of the lead", lead, -len(leads), len(leads) - 1)],
            energy_reach(self.model),
        )
        T = max(working_temperature(self.model, self.T), COLDEST_SUM * reach)
        return supercurrent(self.model, chosen, T, reach, partial(self.green(nambu=True).at_matsubara_indices, T=T))

    def ward_residual(self, omega: ArrayLike, nu: ArrayLike) -> float:
        """How far Sigma(nu + omega) - Sigma(nu) is from its integral over the Keldysh vertex, over the larger.

        Parameters
        ----------
        omega, nu
            Real frequencies, with omega not zero. They broadcast together.
        """
        return ward_residual(self, omega, nu)

    def schwinger_dyson_residual(self, nu: ArrayLike) -> float:
        """How far Sigma(nu) - Hartree is from its double integral over the Keldysh vertex, relative to the larger.

        Parameters
        ----------
        nu
            Real frequencies. Each takes thousands of values of the vertex.
        """
        return schwinger_dyson_residual(self, nu)

    def prepare(self, *results: Result, real: bool = False) -> None:
        """Compute the PSFs of several results now and together, which is quicker than one after the other.

        Parameters
        ----------
        *results
            Of this solution, such as `green()` or `vertex(...)`.
        real
            Take the PSFs for real frequencies with the default broadening, which may come from finer runs.
        """
        solvers = [self.solver, *self._stand_ins]
        if not all(isinstance(result, Result) and result.solver in solvers for result in results):
            raise InputError("prepare takes results of this solution, such as green() or vertex(...)")
        for solver in solvers:
            solver.prepare([result for result in results if result.solver is solver], real)

    def default_broadening(self, points: int) -> Broadening:
        """What a real-frequency function uses unless it is given a broadening.

        Parameters
        ----------
        points
            Its number of legs.
        """
        return self.solver.default_broadening(points)

    def _checked(self, operator: Operator) -> Operator:
        operator = as_operator(operator)
        self.model.space.check_contains(operator)
        return operator

    def _rows(self, flavours: Sequence[FlavourLike], nambu: bool = False) -> tuple[Fermion, ...]:
        for flavour in flavours:
            self._checked(c(as_flavour(flavour)))
        return spinor(map(as_flavour, flavours), nambu)

    def _vertex(self, terms: Sequence[tuple[float, Sequence[Fermion]]], method: str | None) -> Vertex:
        if method is None:
            estimated = self._vertex(terms, "estimator")
            method = self.solver.default_vertex_method(list(dict.fromkeys(estimated.products())))
            if method == "estimator":
                return estimated
        method = one_of("method", method, METHODS)
        allowed = [(factor, legs) for factor, legs in terms if self.solver.rules.allows_vertex(legs)]
        text = " ".join(f"{'-' if factor < 0 else '+'} F[{_legs_text(legs)}]" for factor, legs in terms)
        components = [self._component(factor, legs, None, method) for factor, legs in allowed]
        return Vertex(self.solver, 4, components, method, text.removeprefix("+ "))

    def _component(self, factor: float, rows: Sequence[Fermion], probe: Operator | None, method: str) -> Component:
        # Dressing a core leg fails at small frequencies: its self-energy there is the threshold, which varies with z.
        lines = [Line(x, creates=i % 2 == 1, divided=x.flavour == self.model.core) for i, x in enumerate(rows)]
        whole = Amputated(
            self.solver.spectra, self.model.interaction, self.solver.rules, lines, probe, method == "estimator"
        )
        return factor, whole, whole.diagrams


def _legs_text(rows: Sequence[Fermion]) -> str:
    return ", ".join((f"({x.flavour})" if x.flavour.orbital else str(x.flavour)) + "+" * x.creates for x in rows)
