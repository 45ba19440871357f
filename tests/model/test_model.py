import numpy as np
import pytest
from hypothesis import assume, given, settings

from nrgkit.bath import FlatBand, Levels
from nrgkit.errors import InputError
from nrgkit.model.model import Model
from nrgkit.model.operators import Flavour, c, c_dag, n, spin
from tests.model.strategies import SPACE, expressions

EVERYTHING = 0 * (n("up") + n("dn") + n("f", 1) + spin("z") + spin("z", 1, 1))
PARITY = np.diag(SPACE.matrix((1 - 2 * n("up")) * (1 - 2 * n("dn")) * (1 - 2 * n("f", 1))))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(expressions)
def test_a_hamiltonian_is_accepted_if_its_matrix_is_hermitian_and_even(pair):
    operator, matrix = pair
    for H, M in [(operator, matrix), (operator + operator.dag(), matrix + matrix.conj().T)]:
        assume(np.abs(M).max() > 1e-9)
        if np.allclose(M, M.conj().T) and np.allclose(M, PARITY[:, None] * M * PARITY):
            np.testing.assert_allclose(Model(H + EVERYTHING).space.matrix(H), M, atol=1e-12)
        else:
            with pytest.raises(InputError, match=r"Hermitian|parity"):
                Model(H + EVERYTHING)


def test_levels_interaction_and_hybridization():
    hop = 0.2j * c_dag("up") * c("dn")
    model = Model(hop + hop.dag() - n("dn") + 3 * n("up") * n("dn"), {"down": Levels([0.5], [0.1]), "up": None})
    assert model.flavours == (Flavour("up"), Flavour("dn"))
    np.testing.assert_array_equal(model.levels, [[0, 0.2j], [-0.2j, -1]])
    assert model.interaction == 3 * n("up") * n("dn")
    np.testing.assert_allclose(model.hybridization(np.array([1j])), [[0, 0.01 / (1j - 0.5)]])
    assert model.broken_term(n("up") + n("dn")) is None
    assert model.broken_term(n("up")) in (hop + hop.dag()).terms


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Model(1.0), "no operator"),
        (lambda: Model(sum(n("up", a) for a in range(13))), "limit"),
        (lambda: Model(spin("z") + spin("z", 1)), "different size"),
        (lambda: Model(n("up"), 0.1), "must be a bath"),
        (lambda: Model(n("p"), {"p": FlatBand(0.1)}, core="p"), "cannot have a bath"),
        (lambda: Model(c_dag("p") * c("c") + c_dag("c") * c("p"), core="p"), "conserved"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
