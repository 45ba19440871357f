import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrgkit.symmetry import SU2, U1, Z2
from nrgkit.symmetry.group import group_of

twice_spins = st.integers(0, 7)


def raising(twice_j):
    steps = np.arange(1, twice_j + 1)
    return np.diag(np.sqrt(steps * (twice_j + 1 - steps)), 1)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(twice_spins, twice_spins)
def test_clebsch_gordan_coefficients_are_unitary_and_carry_the_raising_operator(a, b):
    columns = {c: SU2.cg(a, b, c).reshape(-1, c + 1) for c in SU2.fuse(a, b)}
    unitary = np.concatenate(list(columns.values()), 1)
    assert unitary @ unitary.T == pytest.approx(np.eye((a + 1) * (b + 1)), abs=1e-14)
    total = np.kron(raising(a), np.eye(b + 1)) + np.kron(np.eye(a + 1), raising(b))
    for c, isometry in columns.items():
        assert total @ isometry == pytest.approx(isometry @ raising(c), abs=1e-13)


def test_the_singlet_has_the_usual_sign():
    assert SU2.cg(1, 1, 0)[:, :, 0] == pytest.approx(np.array([[0, 1], [-1, 0]]) / np.sqrt(2))


def test_a_product_fuses_factor_by_factor():
    group = group_of((Z2, SU2, U1, SU2))
    a, b = (1, 1, -1, 2), (1, 1, 3, 1)
    assert set(group.fuse(a, b)) == {(0, s, 2, t) for s in (0, 2) for t in (1, 3)}
    assert sum(map(group.dim, group.fuse(a, b))) == group.dim(a) * group.dim(b)
    assert group.trivial in group.fuse(a, group.dual(a))
