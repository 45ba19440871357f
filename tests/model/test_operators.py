import numpy as np
import pytest
from hypothesis import given, settings

from nrgkit.errors import InputError
from nrgkit.model.operators import c, c_dag, commutator, n, spin
from tests.model.strategies import SPACE, expressions


@settings(derandomize=True, deadline=None, max_examples=150)
@given(expressions, expressions)
def test_the_algebra_is_that_of_the_matrices(first, second):
    (a, A), (b, B) = first, second
    for operator, matrix in [(a, A), (a * b, A @ B), ((b * a).dag(), (B @ A).conj().T), (b**2, B @ B)]:
        np.testing.assert_allclose(SPACE.matrix(operator), matrix, atol=1e-10)


def test_equal_operators_compare_equal():
    assert c("down") * c_dag("dn") == 1 - n("dn")
    assert len({n("up") * n("dn"), n("dn") * n("up") ** 3}) == 1
    assert not 0.1 * n("up") + 0.2 * n("up") - 0.3 * n("up")
    assert commutator(c("up"), 2 * n("up") * n("dn")) == 2 * c("up") * n("dn")
    assert commutator(c("up"), c_dag("up")) == n("up") ** 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: c(0),
        lambda: c("up", -1),
        lambda: c(("up", 1), 2),
        lambda: spin("w"),
        lambda: spin("z", 0.7),
        lambda: np.nan * n("up"),
        lambda: n("up") ** -1,
        lambda: (c("up") + n("up")).is_fermionic,
        lambda: SPACE.matrix(n("up", 2)),
        lambda: SPACE.matrix(spin("z", 1.5)),
    ],
)
def test_bad_input(build):
    with pytest.raises(InputError):
        build()
