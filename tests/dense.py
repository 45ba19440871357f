"""Dense diagonalization from Kronecker products, without any code of nrgkit."""

from functools import reduce
from itertools import combinations, permutations

import numpy as np
import scipy


def annihilators(count):
    return [
        reduce(np.kron, [*[np.diag([1, -1])] * i, [[0, 1], [0, 0]], np.eye(2 ** (count - 1 - i))]) for i in range(count)
    ]


class System:
    """It has a Hamiltonian H and a temperature T."""

    def correlator(self, operators, multiples):
        """G[O1, .., Ol] with the frequencies of all but the last in units of pi T, which are odd for fermions.

        Each time-ordered integral is a corner of the exponential of a block matrix (Van Loan, 1978).
        """
        size, count, total = len(self.H), len(operators), 0
        for order in permutations(range(count - 1)):
            sums = np.cumsum([0, *(multiples[i] for i in order)])
            blocks = scipy.linalg.block_diag(*(1j * np.pi * self.T * k * np.eye(size) - self.H for k in sums))
            blocks[:-size, size:] += scipy.linalg.block_diag(*(operators[i] for i in order))
            exchanges = sum(i > j and multiples[i] * multiples[j] % 2 for i, j in combinations(order, 2))
            total += (-1) ** exchanges * np.trace(scipy.linalg.expm(blocks / self.T)[:size, -size:] @ operators[-1])
        return (-1) ** (count - 1) * total / np.trace(scipy.linalg.expm(-self.H / self.T))


class Dots(System):
    """Hubbard orbitals on leads of one level each, which are given as (energy, couplings, gap, phase)."""

    def __init__(self, U, levels, leads, T):
        fermions = annihilators(2 * (len(levels) + len(leads)))
        self.d, self.T = fermions[: 2 * len(levels)], T
        self.H = sum(
            eps * (up.T @ up + dn.T @ dn) + U * up.T @ up @ dn.T @ dn + 0j
            for eps, up, dn in zip(levels, self.d[::2], self.d[1::2])
        )
        for i, (energy, couplings, gap, phase) in enumerate(leads, len(levels)):
            pair = fermions[2 * i : 2 * i + 2]
            half = -gap * np.exp(1j * phase) * pair[0].T @ pair[1].T
            for spin, f in enumerate(pair):
                half += energy / 2 * f.T @ f + f.T @ sum(x * d for x, d in zip(couplings, self.d[spin::2]))
            self.H += half + half.conj().T

    def rows(self, nambu):
        return [d.T if nambu and i % 2 else d for i, d in enumerate(self.d)]

    def green(self, n, nambu):
        energies, states = np.linalg.eigh(self.H)
        weights = scipy.special.softmax(-energies / self.T)
        rows = np.array([states.conj().T @ row @ states for row in self.rows(nambu)])
        kernel = (weights[:, None] + weights) / (1j * np.pi * self.T * (2 * n + 1) + energies[:, None] - energies)
        return np.einsum("aij,bij->ab", rows * kernel, rows.conj())

    def connected(self, legs, m, n, n2, nambu):
        """The cumulant of (d_a, d_b+, d_c, d_d+)."""
        (a, b, c, d), rows = legs, self.rows(nambu)
        multiples = [2 * n + 1, -2 * (n + m) - 1, 2 * (n2 + m) + 1]
        G = [self.green(index, nambu) for index in (n, n + m, n2)]
        disconnected = (n == n2) * G[0][a, d] * G[1][c, b] - (m == 0) * G[0][a, b] * G[2][c, d]
        return self.correlator([rows[a], rows[b].T, rows[c], rows[d].T], multiples) - disconnected / self.T

    def free_energy(self):
        return -self.T * scipy.special.logsumexp(-np.linalg.eigvalsh(self.H) / self.T)
