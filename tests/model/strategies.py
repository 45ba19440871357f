"""Random operator expressions, each with its matrix from Kronecker products."""

from functools import reduce

import numpy as np
from hypothesis import strategies as st

from nrgkit.model.operators import Flavour, LocalSpin, c, c_dag, spin
from nrgkit.model.space import FockSpace

SPACE = FockSpace([Flavour("up"), Flavour("dn"), Flavour("f", 1)], [LocalSpin(0, 1), LocalSpin(1, 2)])
SPIN_MATRICES = {
    0.5: {"x": [[0, 0.5], [0.5, 0]], "y": [[0, -0.5j], [0.5j, 0]], "z": np.diag([0.5, -0.5])},
    1: {
        "x": np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2),
        "y": np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / np.sqrt(2),
        "z": np.diag([1, 0, -1]),
    },
}


def embed(factors):
    return reduce(np.kron, [np.asarray(factors.get(i, np.eye(size))) for i, size in enumerate([2, 2, 2, 2, 3])][::-1])


def generators():
    for i, flavour in enumerate(SPACE.flavours):
        lower = embed({j: np.diag([1, -1]) for j in range(i)} | {i: [[0, 1], [0, 0]]})
        yield from [(c(flavour), lower), (c_dag(flavour), lower.T)]
    for site, (S, matrices) in enumerate(SPIN_MATRICES.items()):
        yield from ((spin(axis, S, site), embed({3 + site: matrix})) for axis, matrix in matrices.items())


def combine(parts):
    pairs = st.tuples(parts, parts)
    numbers = st.sampled_from([2, -0.3, 1j, 0.7 - 1.1j, np.float64(1 / 3)])
    return st.one_of(
        pairs.map(lambda p: (p[0][0] * p[1][0], p[0][1] @ p[1][1])),
        pairs.map(lambda p: (p[0][0] + p[1][0], p[0][1] + p[1][1])),
        pairs.map(lambda p: (p[0][0] - p[1][0], p[0][1] - p[1][1])),
        st.tuples(numbers, parts).map(lambda p: (p[0] * p[1][0], p[0] * p[1][1])),
        st.tuples(numbers, parts).map(lambda p: (p[0] - p[1][0] / 3, p[0] * np.eye(SPACE.size) - p[1][1] / 3)),
        parts.map(lambda p: (p[0].dag(), p[1].conj().T)),
    )


expressions = st.recursive(st.sampled_from(list(generators())), combine, max_leaves=8)
