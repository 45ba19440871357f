"""Random two-orbital Hamiltonians, from fully symmetric to complex and spin-mixing."""

from itertools import combinations, product

import numpy as np

import nrgkit as nk

FLAVOURS = [(spin, orbital) for orbital in (0, 1) for spin in ("up", "dn")]


def two_orbitals(seed, kind):
    """`kind` is "spin" (real, SU(2)), "complex" (conserves S_z) or "mixing" (conserves only the charge)."""
    rng = np.random.default_rng(seed)
    if kind == "spin":
        hopping = sum(nk.c_dag(spin, 0) * nk.c(spin, 1) for spin in ("up", "dn"))
        local = nk.kanamori(rng.uniform(0.6, 1.2), rng.uniform(0, 0.2), eps=rng.uniform(-1, -0.3, 2)).hamiltonian
        return local + rng.uniform(0.1, 0.3) * (hopping + hopping.dag())
    H = sum(0.3 * nk.n(a) * nk.n(b) for a, b in combinations(FLAVOURS, 2)) - 0.4 * sum(map(nk.n, FLAVOURS))
    for size, scale in ((1, 0.1), (2, 0.03)):
        for created, removed in product(combinations(FLAVOURS, size), repeat=2):
            if kind == "mixing" or sorted(s for s, _ in created) == sorted(s for s, _ in removed):
                term = scale * complex(*rng.normal(size=2)) * np.prod([*map(nk.c_dag, created), *map(nk.c, removed)])
                H = H + term + term.dag()
    return H
