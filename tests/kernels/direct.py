"""Independent references for the kernels: random small models, and their correlators written out by brute force."""

from functools import reduce
from itertools import combinations, permutations, product

import numpy as np
from scipy.linalg import expm

import nrgkit as nk
from nrgkit.psf.container import Peaks
from nrgkit.solution.solver import Solver


def random_complex(rng):
    return complex(*rng.normal(size=2))


def random_model(rng, names="abc", three_body=False, baths=None):
    """Complex hopping and a general interaction among spinless flavours."""
    H = sum(random_complex(rng) * nk.c_dag(a) * nk.c(b) for a, b in product(names, repeat=2))
    for body in (2, 3) if three_body else (2,):
        for left, right in product(combinations(names, body), repeat=2):
            H += reduce(lambda x, y: x * y, [*map(nk.c_dag, left), *map(nk.c, right)], random_complex(rng))
    return nk.Model(0.2 * (H + H.dag()), baths)


def random_operator(rng, fermionic, names="abc"):
    """It has definite parity, but no definite charge."""
    singles = [nk.c(name) for name in names] + [nk.c_dag(name) for name in names]
    odd = [sum(random_complex(rng) * single for single in singles) for _ in range(2)]
    return odd[0] if fermionic else odd[0] * odd[1]


def sign(order, operators):
    odd = [i for i in order if operators[i].is_fermionic]
    return round(np.linalg.det(np.eye(len(odd))[np.argsort(odd)]))


def imaginary_time_integral(model, T, operators, indices):
    """The Matsubara correlator at one point. A block-triangular matrix exponential holds each ordered integral."""
    H = model.space.matrix(model.hamiltonian)
    H = H - np.linalg.eigvalsh(H)[0] * np.eye(len(H))
    matrices, size, count = [model.space.matrix(op) for op in operators], len(H), len(operators)
    w = [np.pi * T * (2 * index + op.is_fermionic) for index, op in zip(indices, operators)]
    total = 0
    for order in permutations(range(count - 1)):
        generator = np.kron(np.eye(count), -H).astype(complex)
        for position, leg in enumerate(order):
            here, after = (
                slice(position * size, (position + 1) * size),
                slice((position + 1) * size, (position + 2) * size),
            )
            generator[here, after] = -matrices[leg]
            generator[after, after] += 1j * sum(w[i] for i in order[: position + 1]) * np.eye(size)
        total += sign(order, operators) * np.trace(expm(generator / T)[:size, -size:] @ matrices[-1])
    return total / np.trace(expm(-H / T))


def _ordered_sums(model, T, operators):
    """For each order: its signed weights [state 1, .., state l], and the energies E_(i+1) - E_1 of each partial sum."""
    E, vectors = np.linalg.eigh(model.space.matrix(model.hamiltonian))
    rho = np.exp((E[0] - E) / T) if T else 1.0 * (E - E[0] < 1e-10)
    matrices = [vectors.conj().T @ model.space.matrix(op) @ vectors for op in operators]
    states = np.indices((len(E),) * len(operators), sparse=True)
    for order in permutations(range(len(operators))):
        elements = [matrices[leg][states[i], states[(i + 1) % len(order)]] for i, leg in enumerate(order)]
        weights = reduce(np.multiply, elements, sign(order, operators) * rho[states[0]] / rho.sum())
        yield order, weights, [E[state] - E[states[0]] for state in states[1:]]


def _resolvents(z, order, weights, energies):
    return reduce(np.divide, [total - e for total, e in zip(np.cumsum(z[list(order)]), energies)], weights).sum()


def latest(w, leg, gamma):
    """The complex frequencies of the paper that make one leg the latest."""
    return np.append(w, -np.sum(w)) + 1j * gamma * ((len(w) + 1) * (np.arange(len(w) + 1) == leg) - 1)


def time_ordered(model, T, operators, w, gamma, choice):
    return sum(
        _resolvents(latest(w, order[0], gamma) if choice == "i" else latest(w, order[-1], gamma).conj(), order, *peaks)
        for order, *peaks in _ordered_sums(model, T, operators)
    )


def contour(model, T, operators, w, gamma):
    """All contour components at one point: the backward branch holds the first operators of an order."""
    count = len(operators)
    result = np.zeros((2,) * count, complex)
    for order, *peaks in _ordered_sums(model, T, operators):
        retarded = [0, *(_resolvents(latest(w, leg, gamma), order, *peaks) for leg in order), 0]
        for backward in range(count + 1):
            branches = tuple(int(leg in order[:backward]) for leg in range(count))
            result[branches] += (-1) ** backward * (retarded[backward + 1] - retarded[backward])
    return result


class OnOneGrid:
    """Exact PSFs as NRG offers them: one dense array each, here on all level spacings, so that nothing is rounded."""

    def __init__(self, exact):
        self.exact, self.T, self.expectation, self.announced = exact, exact.T, exact.expectation, set()

    def prepare(self, products):
        self.announced.update(products)

    def psf(self, operators, connected):
        assert operators in self.announced
        parts = self.exact.psf(operators, connected)
        if not parts:
            return []
        nodes = [np.unique(np.concatenate(axis)) for axis in zip(*(part.energies for part in parts))]
        weights = np.zeros([len(axis) for axis in nodes], np.result_type(*{part.weights.dtype for part in parts}))
        for part in parts:
            np.add.at(weights, np.ix_(*map(np.searchsorted, nodes, part.energies)), part.weights)
        return [Peaks(tuple(nodes), weights)]


class Given(Solver):
    """Any PSFs as those of a model."""

    name = "given"

    def __init__(self, model, spectra, broadening, workers=None):
        super().__init__(model, spectra, workers)
        self.broadening = broadening

    @classmethod
    def of(cls, model, T, workers):
        exact = nk.solve_exact(model, T)
        return cls(model, OnOneGrid(exact.solver.spectra), exact.default_broadening(2), workers)

    def default_broadening(self, points):
        return self.broadening

    def coarser(self):
        return None


def solve(model, T, on_grid, workers=None):
    return Given.of(model, T, workers).solve() if on_grid else nk.solve_exact(model, T)
