"""A solved model: everything between a solver's PSFs and the user."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nrgkit.errors import InputError
from nrgkit.estimators.selection import SelectionRules
from nrgkit.estimators.self_energy import BlockEstimator
from nrgkit.estimators.vertex import Amputated, Line
from nrgkit.kernels.broadening import Broadening
from nrgkit.kernels.flat_top import FlatTop
from nrgkit.model.model import TOLERANCE, Model
from nrgkit.model.operators import Flavour, FlavourLike, Operator, Term, as_flavour, as_operator, c
from nrgkit.parallel import Workers
from nrgkit.psf.container import Spectra
from nrgkit.solution.correlator import Correlator
from nrgkit.solution.frequencies import one_of
from nrgkit.solution.green import Green, SelfEnergy
from nrgkit.solution.identities import schwinger_dyson_residual, ward_residual
from nrgkit.solution.real_axis import RealAxis, RealAxisRun, kind_of
from nrgkit.solution.result import Result
from nrgkit.solution.vertex import Component, ThreePointVertex, Vertex
from nrgkit.solution.xray import Xray

METHODS = ("estimator", "amputation")
UPUP, UPDN, CROSSED = ("up", "up", "up", "up"), ("up", "up", "dn", "dn"), ("up", "dn", "dn", "up")
SPIN_COMBINATIONS = {
    "density": {UPUP: 1, UPDN: 1},
    "magnetic": {UPUP: 1, UPDN: -1},
    "singlet": {UPDN: 1, CROSSED: -1},
    "triplet": {UPDN: 1, CROSSED: 1},
}


class Solution:
    """The results of `model` at temperature `T`. Each is computed when it is first evaluated."""

    threshold: float | None
    _real_axis: RealAxis | None = None

    def __init__(
        self,
        model: Model,
        spectra: Spectra[Operator],
        default_broadening: Broadening | Callable[[int], Broadening],
        workers: Workers | None = None,
    ) -> None:
        self.model, self.T = model, spectra.T
        self._spectra, self._default_broadening, self._workers = spectra, default_broadening, workers
        self._most_legs = 0  # of the results evaluated; tells `estimate_error` what a user's function has asked for

    def expectation(self, operator: Operator) -> float | complex:
        """The thermal mean; a float if the operator is Hermitian."""
        operator = self._checked(operator)
        even = Operator({term: value for term, value in operator.terms.items() if len(term.fermions()) % 2 == 0})
        mean = complex(self._spectra.expectation(even)) if even else 0j
        excess = np.abs(self.model.space.matrix(operator - operator.dag())).max() if operator != operator.dag() else 0
        return mean.real if excess <= TOLERANCE * max(map(abs, operator.terms.values()), default=0) else mean

    def correlator(self, *operators: Operator, connected: bool = False) -> Correlator:
        """G[O1, .., Ol] of operators with definite fermion parity; `connected` gives its cumulant."""
        return Correlator(self, [self._checked(operator) for operator in operators], connected)

    def susceptibility(self, A: Operator, B: Operator | None = None) -> Correlator:
        """-G[A, B] without the product of the means. B defaults to the adjoint of A."""
        A = self._checked(A)
        B = A.dag() if B is None else self._checked(B)
        if A.is_fermionic or B.is_fermionic:
            raise InputError("a susceptibility needs bosonic operators; for fermionic ones use correlator")
        return Correlator(self, [A, B], connected=True, factor=-1)

    def green(self) -> Green:
        """The one-particle Green's function, as a matrix over `model.flavours`."""
        return Green(self)

    def self_energy(self) -> SelfEnergy:
        """The self-energy, as a matrix over `model.flavours`."""
        self._refuse_pairing("self-energy")
        return SelfEnergy(self)

    def vertex(
        self, a: FlavourLike, b: FlavourLike, c: FlavourLike, d: FlavourLike, method: str | None = None
    ) -> Vertex:
        """The vertex of (d_a, d_b+, d_c, d_d+), by `method` "estimator" or "amputation"; by default the solver's."""
        return self._vertex([(1, (a, b, c, d))], method)

    def spin_vertex(
        self, combination: str, orbitals: Sequence[int] = (0, 0, 0, 0), method: str | None = None
    ) -> Vertex:
        """ "density" or "magnetic", F_upup +- F_updn; "triplet" or "singlet", F_updn +- F_(up, dn, dn, up)."""
        terms = SPIN_COMBINATIONS[one_of("the spin combination", combination, list(SPIN_COMBINATIONS))]
        if np.shape(orbitals) != (4,):
            raise InputError(f"orbitals must name the orbital of each of the four legs, not {orbitals!r}")
        return self._vertex([(factor, list(zip(spins, orbitals))) for spins, factor in terms.items()], method)

    def three_point_vertex(
        self, a: FlavourLike, b: FlavourLike, probe: Operator, method: str | None = None
    ) -> ThreePointVertex:
        """The vertex of (d_a, d_b+, probe) for a bosonic probe. Without interaction it is 1 for d_a+ d_b."""
        if (probe := self._checked(probe)).is_fermionic:
            raise InputError("the probe of a three-point vertex must be bosonic")
        flavours = self._leg_flavours((a, b))
        method = one_of("method", "estimator" if method is None else method, METHODS)
        return ThreePointVertex(self, 3, [self._component(1, flavours, probe, method)], method)

    def xray(self, flavour: FlavourLike | None = None) -> Xray:
        """Absorption and scattering from the core level into `flavour`, by default the first other one."""
        return Xray(self, flavour)

    def ward_residual(self, omega: ArrayLike, nu: ArrayLike) -> float:
        """How far Sigma(nu + omega) - Sigma(nu) is from its integral over the Keldysh vertex, over the larger."""
        return ward_residual(self, omega, nu)

    def schwinger_dyson_residual(self, nu: ArrayLike) -> float:
        """How far Sigma(nu) - Hartree is from its double integral over the Keldysh vertex, relative to the larger."""
        return schwinger_dyson_residual(self, nu)

    def prepare(self, *results: Result, real: bool = False) -> None:
        """Compute the PSFs of several results now and together, which is quicker than one after the other.

        With `real`, they are the PSFs for real frequencies with the default broadening, which may come from finer runs.
        """
        if not all(isinstance(result, Result) and result._solution is self for result in results):
            raise InputError("prepare takes results of this solution, such as green() or vertex(...)")
        self._most_legs = max([self._most_legs, *(result._points for result in results)])
        if real and self._real_axis:
            for run, products in self._real_axis.by_run((x._points, x._products()) for x in results).items():
                run.prepare(products)
        elif products := list(dict.fromkeys(operators for result in results for operators in result._products())):
            self._spectra.prepare(products)

    def default_broadening(self, points: int) -> Broadening:
        """What a real-frequency function with this number of legs uses unless it is given a broadening."""
        if not self._real_axis:
            return self._peak_broadening(points)
        resolution = self._real_axis[kind_of(points)].resolution
        return resolution.two_point if points == 2 else resolution.multipoint

    def _peak_broadening(self, points: int) -> Broadening:
        """The default for the PSFs of `_spectra`."""
        default = self._default_broadening
        return default if isinstance(default, Broadening) else default(points)

    def _run_for(self, broadening: Broadening, points: int) -> RealAxisRun | None:
        return self._real_axis[kind_of(points)] if self._real_axis and isinstance(broadening, FlatTop) else None

    def _default_vertex_method(self, products: list[tuple[Operator, ...]]) -> str:
        """For a solver to override; `products` are the PSFs that the estimator would need."""
        return "estimator"

    def _check_broadening(self, broadening: Broadening, points: int) -> None:
        """For a solver to override: warn if the user's broadening is too narrow for its PSFs of `points` operators."""

    def _check_lifetime(self, Gamma: float, incident: float) -> None:
        """For a solver to override: warn if its PSFs cannot resolve the width Gamma at this incident frequency."""

    def _displaced_charge(self) -> float | None:
        """For a solver of continuous baths to override: the electrons that a core hole draws in."""
        return None

    @cached_property
    def _rules(self) -> SelectionRules:
        return SelectionRules(self.model)

    @cached_property
    def _blocks(self) -> list[BlockEstimator]:
        return [BlockEstimator(self._spectra, self.model.interaction, flavours) for flavours in self._rules.blocks]

    @cached_property
    def _is_real(self) -> bool:
        return not any(value.imag for value in self.model.hamiltonian.terms.values())

    def _checked(self, operator: Operator) -> Operator:
        operator = as_operator(operator)
        self.model.space.check_contains(operator)
        return operator

    def _refuse_pairing(self, result: str) -> None:
        if self._rules.has_pairing:
            raise InputError(
                f"the Hamiltonian has pairing terms, and the {result} is not available in Nambu form: "
                "use correlator, which takes anomalous operator products too"
            )

    def _leg_flavours(self, flavours: Sequence[FlavourLike]) -> tuple[Flavour, ...]:
        self._refuse_pairing("vertex")
        for flavour in flavours:
            self._checked(c(as_flavour(flavour)))
        return tuple(map(as_flavour, flavours))

    def _vertex(self, terms: Sequence[tuple[float, Sequence[FlavourLike]]], method: str | None) -> Vertex:
        if method is None:
            estimated = self._vertex(terms, "estimator")
            method = self._default_vertex_method(list(dict.fromkeys(estimated._products())))
            if method == "estimator":
                return estimated
        method = one_of("method", method, METHODS)
        checked = [(factor, self._leg_flavours(flavours)) for factor, flavours in terms]
        allowed = [(factor, legs) for factor, legs in checked if self._rules.allows(Term(legs[1::2], legs[::2]))]
        return Vertex(self, 4, [self._component(factor, legs, None, method) for factor, legs in allowed], method)

    def _component(self, factor: float, flavours: Sequence[Flavour], probe: Operator | None, method: str) -> Component:
        # Dressing a core leg fails at small frequencies: its self-energy there is the threshold, which varies with z.
        lines = [Line(f, creates=i % 2 == 1, divided=f == self.model.core) for i, f in enumerate(flavours)]
        whole = Amputated(self._spectra, self.model.interaction, self._rules, lines, probe, method == "estimator")
        return factor, whole, whole.diagrams
