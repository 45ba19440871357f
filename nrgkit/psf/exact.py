"""Full diagonalization of an impurity with finite baths, and its PSFs as products of matrices.

The blocks are the sets of basis states that the Hamiltonian connects, so every conserved occupation or parity is used.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy

from nrgkit.bath import Chain
from nrgkit.bath.block_chain import BlockChain
from nrgkit.errors import InputError
from nrgkit.model.bath_blocks import BathBlock
from nrgkit.model.model import Model
from nrgkit.model.operators import SPINS, Fermion, Flavour, Operator, c, n, spin, total
from nrgkit.model.space import FockSpace
from nrgkit.nrg.memory import machine_memory, process_memory, require_memory

MAX_STATES = 2**14
MAX_BLOCK = 2048
EIGH_COPIES = 4  # of the largest block, while it is diagonalized
CACHED_LEGS = 64
ROOM_PER_LEG = 8  # matrices: a leg has about two, and the cache may take a quarter of the memory
ADVICE = "use fewer bath levels, or solve"
DEGENERATE = 5e-14  # levels this close, relative to the largest, differ by rounding
GROUND_STATE = 1e-11  # the same for the states that are occupied at T = 0
EMPTY = 1e-30  # Boltzmann weight

Blocks = dict[int, dict[int, np.ndarray]]  # [row block][column block]


class Eigensystem:
    """Energies and Boltzmann weights by block. With a core level, only states that have it filled are occupied."""

    def __init__(self, model: Model, T: float) -> None:
        self._model, self.T = model, T
        self._space, hamiltonian, self._spin = _with_baths(model)
        H = self._sparse(hamiltonian)
        count, self._labels = scipy.sparse.csgraph.connected_components(abs(H), directed=False)
        self._states = [np.flatnonzero(self._labels == block) for block in range(count)]
        if (largest := max(map(len, self._states))) > MAX_BLOCK:
            raise InputError(f"a symmetry block has {largest} states, above the exact limit of {MAX_BLOCK}: use solve")
        self._bytes = H.dtype.itemsize * sum(len(states) ** 2 for states in self._states)  # of a block matrix
        require_memory(self._bytes + EIGH_COPIES * H.dtype.itemsize * largest**2, "the exact eigenvectors", ADVICE)
        values, self._vectors = zip(*(np.linalg.eigh(H[states][:, states].toarray()) for states in self._states))
        energies = np.concatenate(values)
        scale = np.abs(energies).max()
        energies = _merge_degenerate(energies, DEGENERATE * scale)

        filled = np.ones(len(energies), bool)
        if model.core is not None:
            filled = self._sparse(n(model.core)).diagonal()[np.concatenate(self._states)] > 0
        energies -= energies[filled].min()
        self.threshold = None if model.core is None else float(energies[~filled].min())
        energies[~filled] -= self.threshold or 0
        rho = filled * (np.exp(-energies / T) if T else energies <= GROUND_STATE * scale)
        ends = np.cumsum([len(states) for states in self._states])[:-1]
        self._energies, self._rho = np.split(energies, ends), np.split(rho / rho.sum(), ends)
        room = min(machine_memory(), process_memory()) / (ROOM_PER_LEG * self._bytes)
        self._blocks = lru_cache(maxsize=int(min(CACHED_LEGS, room)))(self._rotate)

    def __reduce__(self) -> tuple[type[Eigensystem], tuple[Model, float]]:
        return type(self), (self._model, self.T)

    def expectation(self, operator: Operator) -> complex:
        matrix = self._sparse(operator)
        return complex(
            sum(
                np.vdot(vectors * rho, matrix[states][:, states] @ vectors)
                for states, vectors, rho in zip(self._states, self._vectors, self._rho)
                if rho.any()
            )
        )

    def states_below(self, limit: float) -> list[tuple[float, float]]:
        """The energy and the S_z of each state that equilibrium can reach; NaN if its block has several."""
        spins, core = self._sparse(self._spin).diagonal(), self._model.core
        filled = np.ones(len(spins)) if core is None else self._sparse(n(core)).diagonal()
        return [
            (float(energy), np.nan if np.ptp(spins[states]) > 1e-9 else float(spins[states[0]]))
            for energies, states in zip(self._energies, self._states)
            for energy in energies[energies < limit]
            if filled[states[0]]
        ]

    def paths(self, choices: tuple[tuple[Operator, ...], ...]) -> Iterator[tuple[tuple[np.ndarray, ...], ...]]:
        """For each closed sequence of blocks: the energies E_j - E_s of each axis, and the matrices of each leg.

        `choices[i]` are alternatives for operator i, stacked along the first axis of its matrix. The first matrix
        includes rho, and s runs over the occupied states only.
        """
        matrices = 1 + sum(map(len, set(choices)))  # with the eigenvectors
        require_memory(matrices * self._bytes, "the operators in the exact eigenbasis", ADVICE)
        rotated = {operators: self._blocks(operators) for operators in dict.fromkeys(choices)}
        legs = [rotated[operators] for operators in choices]
        for first, rho in enumerate(self._rho):
            if not (occupied := np.count_nonzero(rho > EMPTY)):  # energies ascend within a block
                continue
            routes = [[first]]
            for leg in legs:
                routes = [[*route, block] for route in routes for block in leg.get(route[-1], ())]
            for route in (route for route in routes if route[-1] == first):
                start, *links, end = (leg[row][column] for leg, row, column in zip(legs, route, route[1:]))
                energies = tuple(self._energies[i] - self._energies[first][:occupied, None] for i in route[1:-1])
                yield energies, (rho[:occupied, None] * start[:, :occupied], *links, end[:, :, :occupied])

    def _rotate(self, operators: tuple[Operator, ...]) -> Blocks:
        matrices = [self._sparse(operator) for operator in operators]
        rows, columns = sum(abs(matrix) for matrix in matrices).nonzero()  # type: ignore[union-attr]
        blocks: Blocks = {}
        for i, j in sorted(set(zip(self._labels[rows].tolist(), self._labels[columns].tolist()))):
            parts = [matrix[self._states[i]][:, self._states[j]] @ self._vectors[j] for matrix in matrices]
            blocks.setdefault(i, {})[j] = self._vectors[i].conj().T @ np.array(parts)
        return blocks

    def _sparse(self, operator: Operator) -> scipy.sparse.csr_array:
        rows, columns, values = self._space.elements(operator)
        matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(self._space.size,) * 2)
        matrix.eliminate_zeros()
        return matrix


def bath_levels(model: Model) -> int:
    """How many flavours its finite baths add."""
    chains, blocks = _whole_chains(model)
    return sum(len(x.energies) for x in chains.values()) + sum(len(x.copies) * len(y.matrix) for x, y in blocks.items())


def _whole_chains(model: Model) -> tuple[dict[Flavour, Chain], dict[BathBlock, BlockChain]]:
    for flavour, bath in model.baths.items():
        if not bath.is_discrete:
            raise InputError(f"the bath of flavour ({flavour}) is continuous: use solve, or a bath of Levels")
    whole = 2, 1, np.finfo(float).tiny  # a finite bath is not discretized, so only the last one matters
    chains = {flavour: bath.chain(*whole) for flavour, bath in model.scalar_baths.items()}
    return chains, {block: block.chain(*whole) for block in model.bath_blocks}


def _with_baths(model: Model) -> tuple[FockSpace, Operator, Operator]:
    """The whole system, with each bath as a chain of further flavours, and its S_z."""
    if (sites := bath_levels(model)) > np.log2(MAX_STATES / model.space.size):
        raise InputError(
            f"with its {sites} bath levels the model has more than {MAX_STATES} states, the exact limit: use solve"
        )
    (chains, blocks), terms = _whole_chains(model), [model.hamiltonian]
    stem = max((flavour.name for flavour in model.flavours), key=len, default="") + " bath"  # no flavour has this name
    kinds = {flavour: flavour for flavour in model.flavours}  # the flavour of the impurity that each one resembles

    def new_site(row: Fermion) -> Operator:
        kinds[flavour := Flavour(stem, len(kinds))] = row.flavour
        return row._replace(flavour=flavour).operator

    for flavour, chain in chains.items():
        terms.append(chain.shift * n(flavour))
        previous = c(flavour)
        for hopping, energy in zip(chain.hoppings, chain.energies):
            site = new_site(Fermion(False, flavour))
            terms.append(energy * site.dag() * site + hopping * (site.dag() * previous + previous.dag() * site))
            previous = site
    for block, block_chain in blocks.items():
        energies, states = np.linalg.eigh(block_chain.matrix)
        for rows in block.copies:
            for i, (energy, couplings) in enumerate(zip(energies, states.conj().T @ block_chain.couplings)):
                level = new_site(rows[-1] if 2 * i < len(energies) else rows[0])  # with pairing, half are holes
                hopping = level.dag() * total(x * row.operator for x, row in zip(couplings, rows))
                terms.append(energy * level.dag() * level + hopping + hopping.dag())
    spins = [dict(zip(SPINS, (0.5, -0.5))).get(kind.name, 0.0) * n(flavour) for flavour, kind in kinds.items()]
    spins += [spin("z", local.twice_S / 2, local.site) for local in model.space.spins]
    return FockSpace(kinds, model.space.spins, model.space.modes), total(terms), total(spins)


def _merge_degenerate(energies: np.ndarray, tolerance: float) -> np.ndarray:
    """Make degenerate levels equal to the last digit, so that their peaks coincide."""
    ascending = np.sort(energies)
    lowest = ascending[np.append(True, np.diff(ascending) > tolerance)]
    return lowest[np.searchsorted(lowest, energies, "right") - 1]
