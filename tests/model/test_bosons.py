"""The algebra of bosonic modes, their symmetries, and what is refused."""

from functools import reduce
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nrgkit as nk
from nrgkit.model.modes import highest_level, relaxed_energies
from nrgkit.model.operators import Flavour, Mode
from nrgkit.model.parser import parse_operator
from nrgkit.model.relabelling import has_particle_hole_symmetry, has_spin_flip
from nrgkit.model.space import FockSpace
from nrgkit.model.symmetries import detect

UP, DN, B, A = nk.n("up"), nk.n("dn"), nk.boson(4), nk.boson(3, mode=2)
X, FREE = B + B.dag(), B.dag() * B + 0.7 * (UP - 0.5) * (DN - 0.5)
SPACE = FockSpace([Flavour("up")], modes=[Mode(0, 4), Mode(2, 3)])
LOWERING = [
    (nk.c("up"), np.kron(np.eye(12), [[0, 1], [0, 0]])),
    (B, reduce(np.kron, [np.eye(3), np.diag(np.sqrt([1, 2, 3]), 1), np.eye(2)])),
    (A, np.kron(np.diag(np.sqrt([1, 2]), 1), np.eye(8))),
]
FACTORS = LOWERING + [(operator.dag(), matrix.T) for operator, matrix in LOWERING]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(st.sampled_from(FACTORS), min_size=1, max_size=6), min_size=1, max_size=3))
def test_products_are_those_of_the_truncated_matrices_and_survive_as_text(words):
    operator = 1j * sum(prod(factor for factor, _ in word) for word in words)
    matrix = 1j * sum(reduce(np.matmul, (factor for _, factor in word)) for word in words)
    assert_allclose(SPACE.matrix(operator), matrix, atol=1e-12)
    assert_allclose(SPACE.matrix(operator.dag()), matrix.conj().T, atol=1e-12)
    assert parse_operator(repr(operator)) == operator


def test_the_commutator_differs_from_one_only_on_the_highest_level():
    mode = Mode(0, 4)
    assert_allclose(FockSpace([], modes=[mode]).matrix(highest_level(mode)), np.diag([0, 0, 0, 1]), atol=1e-15)


def test_operator_text_takes_the_levels_as_a_parameter():
    assert parse_operator("nk.boson(L, mode=2).dag() * boson(L + 1)", {"L": 3.0}) == A.dag() * B
    for text, cause in [("boson", r"as in boson\(10\)"), ("boson()", "levels, mode"), ("boson(2.5)", "whole number")]:
        with pytest.raises(nk.InputError, match=cause):
            parse_operator(text)


@pytest.mark.parametrize(
    ("coupling", "symmetry", "mirrored", "flips"),
    [
        (0, "SU(2) spin x SU(2) charge x U(1) [n_boson0]", True, True),
        ((UP + DN - 1) * X, "SU(2) spin x U(1) charge", True, True),
        ((UP + DN) * X, "SU(2) spin x U(1) charge", False, True),
        ((UP + DN - 1) ** 2 * X**2, "SU(2) spin x SU(2) charge x Z2 [n_boson0]", True, True),
        ((UP - DN) * X, "SU(2) charge x U(1) [n_up - n_dn]", True, True),
        (nk.c_dag("up") * nk.c("dn") * B + B.dag() * nk.c_dag("dn") * nk.c("up"), "n_boson0]", False, False),
        (
            (nk.c_dag("up") * nk.c("dn") + nk.c_dag("dn") * nk.c("up")) * X + 0.1 * UP,
            "Z2 [n_up + n_boson0]",
            False,
            False,
        ),
    ],
)
def test_symmetries_with_a_mode(coupling, symmetry, mirrored, flips):
    model = nk.Model(FREE + 0.2 * coupling, nk.FlatBand(0.1))
    assert symmetry in str(detect(model)).replace("- n_up + n_dn", "n_up - n_dn")
    assert (has_particle_hole_symmetry(model), has_spin_flip(model)) == (mirrored, flips)


def test_a_mode_settles_in_the_mean_field_of_the_electrons():
    g, omega0, probabilities = 0.2, 0.5, np.array([0.5, 0.2, 0.2, 0.1])
    charges = np.array([-1, 0, 0, 1])
    shift = -g / omega0 * probabilities @ charges
    energies = relaxed_energies(nk.holstein(0.0, g, omega0, 10), probabilities)
    assert_allclose(energies, omega0 * shift**2 + 2 * g * shift * charges, atol=1e-10)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: nk.boson(1), "levels of a boson must be a whole number from 2"),
        (lambda: nk.holstein(1.0, 0.1, 0.2, 10**9), "levels of a boson"),
        (lambda: nk.holstein(1.0, 0.1, 0.0, 10), "omega0"),
        (lambda: nk.Model(UP * DN + 0 * nk.boson(40) * nk.boson(30, 1)), "too many boson levels: 40 x 30.*most 1024"),
        (lambda: nk.Model(FREE + 0 * nk.boson(5)), "two numbers of levels"),
        (lambda: nk.Model(FREE + UP * B), "not Hermitian"),
        (lambda: nk.solve_exact(nk.Model(FREE), 0.1).expectation(nk.boson(5)), r"its modes are boson\(4\)"),
        (lambda: nk.solve_hierarchy(nk.Model(FREE, nk.FlatBand(0.1)), 0.1), "without bosonic modes; use NRG"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(nk.InputError, match=cause):
        build()
