"""The results of a solved impurity as arrays over the modes of TRIQS, in the conventions of cthyb.

The self-energy holds all of h_int, also terms c_dag * c in it. With pairing it is still 1 / G0 - 1 / G, with the
normal G alone, as a script expects. The two-particle functions are

    G2_iw_ph_abcd(omega, nu, nu') = -G4_dcba(omega, nu', nu)
    G2_iw_pp_abcd(omega, nu, nu') = G2_iw_ph_abcd(omega - nu - nu', nu, nu')
    G2_iw_abcd(nu1, nu2, nu3)     = G2_iw_ph_badc(nu1 - nu2, nu2, nu3)
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from nrgkit.bath.matrix_bath import EQUAL
from nrgkit.interfaces.triqs_solver.imaginary_time import Poles
from nrgkit.interfaces.triqs_solver.impurity import Impurity, Polynomial
from nrgkit.kernels.broadening import Broadening
from nrgkit.model.bath_blocks import hybridization_among
from nrgkit.model.model import Model
from nrgkit.model.operators import Operator, commutator, spinor, total
from nrgkit.nrg.settings import energy_range
from nrgkit.solution.green import SelfEnergy
from nrgkit.solution.nrg import NrgSolution
from nrgkit.solution.two_particle import FourPoint

REACH = 20  # no spectrum has weight beyond so many times the model's energies
ABOVE_AXIS = 1e-12  # of the bandwidth, so that an undamped pole stays finite


@dataclass(frozen=True)
class Results:
    impurity: Impurity
    solution: NrgSolution

    @property
    def is_real(self) -> bool:
        return self.solution.solver.is_real and np.isrealobj(self.impurity.basis)

    def green(self, n: np.ndarray) -> np.ndarray:
        return self.impurity.to_modes(self.solution.green().matsubara(n))

    def self_energy(self, n: np.ndarray) -> np.ndarray:
        return self._self_energy(self._frequencies(n), lambda Sigma: Sigma.matsubara(n))

    def hybridization(self, n: np.ndarray) -> np.ndarray:
        return self.impurity.to_modes(self.solution.model.hybridization_matrix(self._frequencies(n)))

    def connected_by_bath(self) -> np.ndarray:
        """Whether Delta has the element [a, b]."""
        model = self.solution.model
        z = 1j * energy_range(model) * np.array([0.01, 0.1, 1])
        sizes = np.abs(self.impurity.to_modes(model.hybridization_matrix(z))).max(0)
        return sizes > EQUAL * sizes.max()

    def retarded(self, omega: np.ndarray, broadening: Broadening | None) -> tuple[np.ndarray, np.ndarray]:
        """G and Sigma."""
        G = self.impurity.to_modes(self.solution.green().retarded(omega, broadening))
        z = omega + 1j * ABOVE_AXIS * energy_range(self.solution.model)
        return G, self._self_energy(z, lambda Sigma: Sigma.retarded(omega, broadening))

    def poles(self, function: Callable[[np.ndarray], np.ndarray], is_fermionic: bool = True) -> Poles:
        model, T = self.solution.model, self.solution.T
        energies = [T, *map(abs, model.hamiltonian.terms.values())]
        energies += [max((bath.bandwidth + bath.weight**0.5 for bath in model.baths.values()), default=0)]
        return Poles.of(function, T, REACH * sum(energies), is_fermionic)

    def correlation(self, first: Polynomial, second: Polynomial) -> Poles:
        """<second(tau) first(0)>."""
        correlator = self.solution.correlator(self.impurity.operator(second), self.impurity.operator(first))
        return self.poles(lambda m: -correlator.matsubara(m), is_fermionic=False)

    def occupations(self) -> np.ndarray:
        """<c_dag(a) c(b)>."""
        d = self.impurity.annihilators
        return self._means([[a.dag() * b for b in d] for a in d])

    def self_energy_moments(self) -> np.ndarray:
        """[order, a, b] of Sigma = sum moment / z^order."""
        d = self.impurity.annihilators
        q = [commutator(a, self.impurity.h_int) for a in d]
        hartree, square = (self._means([[commutator(a, b.dag()) for b in right] for a in q]) for right in (d, q))
        return np.array([hartree, square - hartree @ hartree], complex)

    def expectation_values(self) -> dict[str, float]:
        """Under the names of NRG Ljubljana. Those that need spins are there if the names of the blocks tell them."""
        numbers = [a.dag() * a for a in self.impurity.annihilators]
        operators = {"n_d": total(numbers), "n_d^2": total(numbers) ** 2}
        if flavours := self.impurity.structure.named_spins():
            named = dict(zip(flavours, numbers))
            pairs = [(x, named[flavour._replace(name="dn")]) for flavour, x in named.items() if flavour.name == "up"]
            operators |= {"n_d_ud": total(up * dn for up, dn in pairs), "SZd": total(up - dn for up, dn in pairs) / 2}
        return {name: self.solution.expectation(operator).real for name, operator in operators.items()}

    def density_matrix(self) -> np.ndarray:
        """On the Fock states of the modes: bit a is mode a, and creators stand in ascending order."""
        space, spectra = self.solution.model.space, self.solution.solver.spectra
        states = np.eye(space.size, 1)
        creators = [space.matrix(a.dag()) for a in self.impurity.annihilators]
        for a, creator in enumerate(creators):  # it passes the creators of the earlier modes
            states = np.hstack([states, creator @ states * (-1.0) ** np.bitwise_count(np.arange(2**a))])
        rho, size = np.mean([summary.impurity_rho for summary in spectra.summaries], 0), states.shape[1]
        without_phonons = np.einsum("kikj->ij", rho.reshape(space.size // size, size, -1, size))
        return states[:size].conj().T @ without_phonons @ states[:size]

    def two_particle(
        self, name: str, pairs: Sequence[Sequence[str]], order: str, bosonic: int, fermionic: int
    ) -> Iterator[tuple[Sequence[str], tuple[int, ...], np.ndarray]]:
        """The pair of blocks, the indices within them, and the values of each component of "G2_iw", "G2_iw_pp" or _ph.

        The meshes have the sizes that TRIQS gives them: |m| < bosonic, and -fermionic <= n < fermionic.
        """
        m, n = np.arange(1 - bosonic, bosonic), np.arange(-fermionic, fermionic)
        first, n1, n2 = np.ix_(n if name == "G2_iw" else m, n, n)
        transfer = {"G2_iw_ph": first, "G2_iw_pp": first - n1 - n2 - 1, "G2_iw": first - n1}[name]
        G4 = FourPoint(self.solution, (transfer, n2, n1))
        components = {}
        for pair in pairs:
            blocks = [self.impurity.structure.slices[pair[letter == "B"]] for letter in order]
            for position in product(*(range(block.stop - block.start) for block in blocks)):
                a, b, c, d = (block.start + index for block, index in zip(blocks, position))
                components[tuple(pair), position] = list(
                    self.impurity.legs((c, d, a, b) if name == "G2_iw" else (d, c, b, a))
                )
        G4.prepare(dict.fromkeys(legs for parts in components.values() for legs, _ in parts))
        for (pair, position), parts in components.items():
            yield pair, position, -reduce(np.add, (coefficient * G4(*legs) for legs, coefficient in parts))

    def _frequencies(self, n: np.ndarray) -> np.ndarray:
        return 1j * np.pi * self.solution.T * (2 * n + 1)

    def _self_energy(self, z: np.ndarray, evaluated: Callable[[SelfEnergy], np.ndarray]) -> np.ndarray:
        """With pairing, a particle may turn into a hole and back."""
        model, solver = self.solution.model, self.solution.solver
        if not solver.rules.has_pairing:
            return self.impurity.to_modes(evaluated(self.solution.self_energy()) + self._levels_in_h_int)
        particles = spinor(model.flavours)
        holes, size = tuple(row.dag() for row in particles), len(particles)
        Sigma = evaluated(SelfEnergy(solver, particles + holes))
        mixing = Sigma + model.levels_among(particles + holes)
        free = z[:, None, None] * np.eye(size) - hybridization_among(model.baths, holes, z, resolved=False)
        detour = mixing[:, :size, size:] @ np.linalg.solve(free - mixing[:, size:, size:], mixing[:, size:, :size])
        return self.impurity.to_modes(Sigma[:, :size, :size] + detour + self._levels_in_h_int)

    @cached_property
    def _levels_in_h_int(self) -> np.ndarray:
        return Model(Operator(self.impurity.h_int.terms, self.solution.model.flavours)).levels

    def _means(self, operators: list[list[Operator]]) -> np.ndarray:
        return np.real_if_close([[self.solution.expectation(operator) for operator in row] for row in operators])
